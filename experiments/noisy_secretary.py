"""Figure 1 and Table 1 of Chin et al., "... the Offline Multiple Noisy Secretary Problem"."""

import math
from collections.abc import Sequence

import numpy as np

from experiments.harness import Experiment, panels
from robusttune import ordinal

DELTAS = (0.01, 0.05, 0.1)
TABLE_1 = {
    0.01: ("8.144e47007", "5.427e34246", "8.943e28267"),
    0.3: ("3.289e51", "1.619e38", "8.775e31"),
    0.6: ("8.703e11", "1.988e9", "1.078e8"),
    0.9: ("16744", "4338", "2188"),
    0.99: ("893", "505", "372"),
}


def size_text(log10: float) -> str:
    return str(math.ceil(10**log10)) if log10 < 5 else f"{10 ** (log10 % 1):.3f}e{int(log10)}"


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    count, base = experiment.size(60, 4), {"n": 100, "alpha": 0.05, "rho": 0.4}
    shares = np.linspace(0.001, 0.999, count)
    sweeps = [
        ("n", np.logspace(0, 15, count).round()),
        ("n", np.logspace(15, 35, count).round()),
        ("rho", shares),
        ("alpha", shares),
    ]
    figure, axes = panels(2, 2)
    for axis, letter, (name, values) in zip(axes, "abcd", sweeps, strict=True):
        at = base | {name: values}
        axis.plot(values, ordinal.success_lower_bound(**at), "--", color="C1", label="lower bound")
        if letter != "b":
            axis.plot(values, ordinal.success_probability(m=1, **at), color="C0", label="exact")
        axis.set(xlabel=f"{name} [-]", ylabel="Success probability [-]", title=f"Figure 1{letter}")
        axis.set_xscale("log" if name == "n" else "linear")
        axis.legend()
    experiment.save(figure, "figure1")
    experiment.table(
        "Noisy secretary, Table 1 (published in brackets)",
        ["rho", *(f"delta {delta}" for delta in DELTAS)],
        [
            [
                rho,
                *(
                    f"{size_text(size)} ({text})"
                    for size, text in zip(
                        ordinal.log10_sample_size(0.01, rho, DELTAS), row, strict=True
                    )
                ),
            ]
            for rho, row in TABLE_1.items()
        ],
    )


if __name__ == "__main__":
    main()
