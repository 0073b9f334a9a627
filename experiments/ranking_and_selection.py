"""The Gaussian test cases of Goerder and Kolonko, with their unfavourable means."""

from collections.abc import Sequence

import numpy as np

import robusttune as rt
from experiments.harness import Experiment, panels

COUNT = 20
CASES = {
    "best 1": (np.minimum(np.arange(COUNT), 1), {"best": 1}),
    "best 10": (np.arange(COUNT) // 10, {"best": 10}),
    "best 10 in order": (np.minimum(np.arange(COUNT), 10), {"best": 10, "target": "ordered"}),
}
METHODS = {
    "equal": {"allocation": "equal"},
    "OCBA": {"allocation": "ocba"},
    "DPW+": {"allocation": "dpw+"},
    "DPW+, dependence ignored": {"allocation": "dpw+", "dependence": False},
    # The paper gives KN++ the true gap as its indifference, as it does not finish with 0.01.
    "KN++": {"allocation": "kn++", "indifference": 0.99},
}


def gaussian_problem(means: np.ndarray, correlation: float, seed: int) -> rt.BlackBox:
    deviations = np.sqrt(np.random.default_rng(seed).uniform(1, 10, len(means)))
    own, shared = deviations * np.sqrt(1 - correlation), deviations * np.sqrt(correlation)
    return rt.BlackBox(
        sample_controller=lambda rng: rng.integers(len(means)),
        sample_plant=lambda rng: rng.standard_normal(len(means) + 1),
        cost=lambda i, plant: means[i] + own[i] * plant[i] + shared[i] * plant[-1],
    )


def repeat(case: str, correlation: float, method: str, runs: int) -> list[float]:
    """The mean number of simulations, and the share of correct selections."""
    (means, target), outcomes = CASES[case], []
    for seed in range(runs):
        problem = gaussian_problem(means, correlation, seed)
        choice = rt.select(problem, range(COUNT), seed=seed, **target, **METHODS[method])
        selected = choice.selected if "target" in target else sorted(choice.selected)
        outcomes.append([choice.simulations, selected == list(range(target["best"]))])
    return np.mean(outcomes, axis=0).tolist()


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    settings = [("best 1", correlation, 150) for correlation in (0.0, 0.5, 0.9)]
    settings += [("best 10", 0.5, 40), ("best 10 in order", 0.5, 40)]
    figure, (axis,) = panels(1, 1)
    rows, curves = [], {method: [] for method in METHODS}
    for case, correlation, runs in experiment.size(settings, [("best 1", 0.9, 1)]):
        methods = [method for method in METHODS if method != "KN++" or case == "best 1"]
        found = experiment.each("runs", repeat, [(case, correlation, m, runs) for m in methods])
        cells = [f"{simulations:.0f} ({correct:.1%})" for simulations, correct in found]
        rows.append([case, correlation, runs, *cells, *[None] * (len(METHODS) - len(cells))])
        for method, (simulations, _) in zip(methods, found, strict=True):
            curves[method] += [(correlation, simulations)] * (case == "best 1")
    for method, points in curves.items():
        axis.plot(*np.transpose(points), "o-", label=method)
    axis.set(xlabel="Correlation [-]", ylabel="Mean simulations [count]", title="Best 1 of 20")
    figure.set_size_inches(7, 3.5)
    figure.legend(loc="outside right center", fontsize="small")
    experiment.save(figure, "allocations")
    experiment.table(
        "Mean simulations (correct selections)", ["Target", "Correlation", "Runs", *METHODS], rows
    )


if __name__ == "__main__":
    main()
