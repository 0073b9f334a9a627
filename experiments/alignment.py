"""Lau and Ho: Figure 2, subset sizes by simulation against Table 1, and the three examples."""

import math
from collections.abc import Sequence

import numpy as np

from experiments.harness import Experiment, panels
from robusttune import ordinal

N = 1000


def aligned(observed: np.ndarray, true: np.ndarray, good: int, size: int) -> np.ndarray:
    """How many of the truly best are among the best observed, along the last axis."""
    # Stable, or the order of ties would depend on the processor.
    ranks, picked = true.argsort(stable=True).argsort(), observed.argsort(stable=True)[..., :size]
    return (np.take_along_axis(ranks, picked, axis=-1) < good).sum(-1)


def least_alignment(
    observed: np.ndarray, true: np.ndarray, goods: Sequence[int], noise: float
) -> float:
    """The lowest alignment probability of Table 1's neutral sizes, over these g and k up to 3."""
    return min(
        float(
            np.mean(
                aligned(observed, true, good, math.ceil(ordinal.subset_size(good, k, noise=noise)))
                >= k
            )
        )
        for good in goods
        for k in (1, 2, 3)
    )


def approximate_model(runs: int) -> float:
    """Example 5.1. The error of the crude model spans 6 of the true model's range of 11."""
    theta = np.random.default_rng(0).random((runs, N))
    true = 3 * np.sin(2 * np.pi * 500 * theta) + 5 * theta + 2
    return least_alignment(5 * theta, true, (20, 50, 100, 200), noise=0.5)


def cyclic_server(last_job: int) -> list[int]:
    """Example 5.2: good policies among those selected after 161 and after 330 jobs."""
    rng, policy = np.random.default_rng(0), np.arange(N)
    quotas, prices = rng.integers(0, 11, (N, 10)), np.array([1, 1, 1, 10, 1, 50, 1, 1, 1, 1])
    queues, at, served = np.zeros((N, 10), int), np.zeros(N, int), np.zeros(N, int)
    moving, held, holding, jobs, snapshots = np.ones(N, bool), np.zeros(N), np.zeros(N), 0, {}
    while jobs < last_job:
        # One clock for all policies, with rates of 10 arrivals, 20 services and 30 changeovers.
        event = rng.integers(60)
        if event < 10:
            queues[:, event] += 1
            holding, jobs = holding + prices[event], jobs + 1
        elif event < 30:
            queues[policy, at] -= ~moving
            holding, served = holding - prices[at] * ~moving, served + ~moving
        else:
            at, served = (at + moving) % 10, served * ~moving
        if event >= 10:
            finished = (queues[policy, at] == 0) | (served >= quotas[policy, at])
            moving = finished | (moving & (event < 30))
        held += holding
        if jobs in (161, 330):
            snapshots[jobs] = held.copy()
    return [int(aligned(snapshots[jobs], held, 20, size)) for jobs, size in ((161, 65), (330, 47))]


def random_processes(runs: int) -> float:
    """Example 5.3, in which larger is better."""
    rng, rates, positions = (
        np.random.default_rng(0),
        np.linspace(0.002, 0.001, N),
        np.full((runs, N), 100.0),
    )
    for _ in range(1000):
        positions = np.maximum((1 + rates) * positions + 20 * rng.standard_normal((runs, N)), 0)
    return least_alignment(
        -positions, np.broadcast_to(-rates, positions.shape), (30, 50), noise=1.0
    )


def simulated_size(curve: str, noise: float, runs: int) -> int:
    return ordinal.horse_race_size(N, 50, 1, curve=curve, noise=noise, runs=runs)


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    figure, (axis,) = panels(1, 1)
    levels = range(1, experiment.size(11, 3))
    for target in (0.99, 0.95, 0.9):
        axis.plot(
            levels,
            [ordinal.blind_pick_size(N, k=k, target=target) for k in levels],
            "o-",
            label=f"probability {target}",
        )
    axis.set(
        xlabel="Alignment level k [count]", ylabel="Subset size s = g [count]", title="Figure 2"
    )
    axis.legend()
    experiment.save(figure, "figure2")

    noises, rows = (0.5, 1.0, 2.5), []
    for curve in ordinal.CURVE_CLASSES:
        sizes = experiment.each(
            curve, simulated_size, [(curve, w, experiment.size(10_000, 20)) for w in noises]
        )
        rows.append(
            [
                curve,
                *(
                    f"{size} ({ordinal.subset_size(50, curve=curve, noise=w):.0f})"
                    for size, w in zip(sizes, noises, strict=True)
                ),
            ]
        )
    experiment.table(
        "Subset sizes for g 50, k 1 (Table 1 in brackets)",
        ["Class", *(f"W {w}" for w in noises)],
        rows,
    )

    (first,) = experiment.each("example1", approximate_model, [(experiment.size(1000, 5),)])
    (second,) = experiment.each("example2", cyclic_server, [(experiment.size(16_753, 400),)])
    (third,) = experiment.each("example3", random_processes, [(experiment.size(200, 2),)])
    experiment.table(
        "Lau and Ho",
        ["Quantity", "Published", "Measured"],
        [
            [
                "Blind pick at 0.99 and 0.90",
                "67, 48",
                ", ".join(str(ordinal.blind_pick_size(N, target=t)) for t in (0.99, 0.9)),
            ],
            [
                "Neutral, g 20, W 1 and 0.5",
                "65, 47",
                ", ".join(f"{ordinal.subset_size(20, noise=w):.1f}" for w in (1, 0.5)),
            ],
            ["Example 5.1: least alignment probability", "above 0.95 in general", first],
            ["Example 5.2: good policies caught", "6, 10", ", ".join(map(str, second))],
            ["Example 5.3: least alignment probability", "about 0.95", third],
        ],
    )


if __name__ == "__main__":
    main()
