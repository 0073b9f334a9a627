"""How often the true pass rate is under the bounds that we print, with 5, 10 and 20 units.

Each trial draws units from a known population of lags with delays, and makes a fleet of them as
`fit` does. It raises a PI's gain as far as that fleet allows, tests it on fresh draws, and compares
the bound with the population's own pass rate. A plant passes with a phase margin of 45 degrees,
which has a closed form. The units' parameters are exact, so errors of fitting are left out.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from experiments.harness import Experiment, panels
from robusttune.dynamics.linear.predictive import Predictive
from robusttune.dynamics.linear.process import PROCESSES
from robusttune.ordinal.estimates import pass_rate_bounds
from robusttune.problem import Array

# Rows of gain, lag and delay, from a generator and a count.
Draw = Callable[[np.random.Generator, int], Array]

TYPICAL, SPREAD = np.array([0.7, 140.0, 16.0]), np.array([0.1, 0.1, 0.15])
MARGIN, NEEDED, AIM = 45.0, 0.95, 0.98
TUNING_PLANTS, TEST_PLANTS, TRUE_PLANTS = 500, 1000, 20_000


def log_normal(rng: np.random.Generator, count: int) -> Array:
    """Poor cooling raises the gain and the lag together."""
    z = rng.standard_normal((count, 3))
    z[:, 1] = 0.6 * z[:, 0] + 0.8 * z[:, 1]
    return TYPICAL * np.exp(SPREAD * z)


def rare_batch(rng: np.random.Generator, count: int) -> Array:
    """One unit in ten has twice the delay, which no log-normal describes."""
    units = log_normal(rng, count)
    units[:, 2] *= np.where(rng.random(count) < 0.1, 2.0, 1.0)
    return units


POPULATIONS = {"log-normal": log_normal, "a tenth with twice the delay": rare_batch}


def predictive(units: Array) -> Draw:
    fleet = Predictive(PROCESSES["lag"], units[:, :, None, None], {})
    return lambda rng, count: fleet.draw(rng, count)[:, :, 0, 0]


def gaussian(units: Array) -> Draw:
    logs = np.log(units)
    return lambda rng, count: np.exp(rng.multivariate_normal(logs.mean(0), np.cov(logs.T), count))


FLEETS = {"predictive t": predictive, "fitted Gaussian": gaussian}


def phase_margins(plants: Array, Kp: float, Ti: float) -> Array:
    gain, lag, delay = plants.T
    # |L| = 1 is a quadratic in the frequency squared.
    b, c = 1 - (Kp * gain) ** 2, (Kp * gain / Ti) ** 2
    w = np.sqrt(2 * c / (b + np.sqrt(b**2 + 4 * lag**2 * c)))
    return np.degrees(np.pi / 2 + np.arctan(w * Ti) - np.arctan(w * lag) - w * delay)


def trial(
    population: Draw, fleet_of: Callable[[Array], Draw], count: int, seed: int
) -> list[float]:
    """The true rate, the bounds from the fleet and from the units, and the controller's gain."""
    rng = np.random.default_rng([count, seed])
    units, truth = population(rng, count), population(rng, TRUE_PLANTS)
    fleet, Ti = fleet_of(units), float(np.exp(np.log(units[:, 1]).mean()))
    seen, low, high = fleet(rng, TUNING_PLANTS), 0.01, 100.0
    with np.errstate(divide="ignore", invalid="ignore"):  # a wild plant fails
        for _ in range(14):
            Kp = np.sqrt(low * high)
            passes = np.mean(phase_margins(seen, Kp, Ti) >= MARGIN) >= AIM
            low, high = (Kp, high) if passes else (low, Kp)
        margins = partial(phase_margins, Kp=low, Ti=Ti)
        bounds = [
            pass_rate_bounds(int(np.sum(margins(plants) >= MARGIN)), len(plants)).lower
            for plants in (fleet(rng, TEST_PLANTS), units)
        ]
        return [float(np.mean(margins(truth) >= MARGIN)), *bounds, float(low)]


def trials(population: str, fleet: str, count: int, repeats: int) -> list[list[float]]:
    return [trial(POPULATIONS[population], FLEETS[fleet], count, seed) for seed in range(repeats)]


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    repeats, counts = experiment.size(1000, 5), (5, 10, 20)
    cases = [(p, f, count, repeats) for p in POPULATIONS for f in FLEETS for count in counts]
    figure, axes = panels(1, len(POPULATIONS))
    rows = []
    for case, found in zip(cases, experiment.each("trials", trials, cases), strict=True):
        true, fitted, measured, Kp = np.transpose(found)
        shares = (true < fitted, (fitted >= NEEDED) & (true < NEEDED), true < measured)
        figures = [*map(np.mean, shares), np.quantile(true, 0.05)]
        rows.append([*case[:3], *(f"{share:.1%}" for share in figures), f"{np.median(Kp):.2f}"])
        ax = axes[list(POPULATIONS).index(case[0])]
        style = {"color": f"C{counts.index(case[2])}", "ls": "-" if "pred" in case[1] else ":"}
        ax.ecdf(100 * (true - fitted), label=f"{case[1]}, {case[2]} units", **style)
        ax.set(title=case[0], xlim=(-25, 6), xlabel="true rate less the printed bound [points]")
    axes[0].set_ylabel("share of trials under it")
    axes[0].legend(fontsize="small")
    experiment.save(figure, "coverage")
    header = ["Population", "Fleet", "Units", "Under the fleet's bound", "Certified, and under 95%"]
    header += ["Under the units' bound", "True rate, 5th percentile", "Median Kp"]
    experiment.table(f"The true pass rate in {repeats:,} trials", header, rows)


if __name__ == "__main__":
    main()
