"""Our closed loop against cvxpy, OSQP and DAQP, on the same candidates and plants in one run.

A sample is a candidate's set-up, its nominal run and one run on a plant. Each peer is timed in
several forms and settings, and its fastest that agrees on the costs is the one reported. The solver
alone is the time that a peer reports for itself, over the time in our whole compiled loop.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import robusttune as rt
from experiments import peers
from experiments.diesel_variants import diesel_sections
from experiments.harness import Experiment, timed
from robusttune.loop import driver

PEERS = {
    "DAQP": (peers.by_daqp, ["prestabilised", "condensed"]),
    "OSQP": (peers.by_osqp, ["prestabilised", "condensed", "sparse"]),
    "cvxpy": (peers.by_cvxpy, ["prestabilised", "sparse"]),
}
CHAINS = [(states, horizon) for states in (4, 12, 30, 60) for horizon in (10, 30, 100)]
AGREEMENT = 1e-3
OSQP_SETTINGS = [{"check_termination": every, "check_dualgap": False} for every in (2, 5, 10, 25)]


def chain(states: int, horizon: int) -> rt.MpcProblem:
    """Unit masses and springs between two walls, with a limited force on every third mass."""
    masses = states // 2
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    A = np.block([[np.zeros((masses, masses)), np.eye(masses)], [springs, 0.02 * springs]])
    B = np.eye(states)[:, masses::3]
    return rt.mpc_problem(
        {"A": A, "B": B, "dt": 0.5, "continuous": True},
        uncertainty={"relative_std": 0.01},
        mpc={"horizon": horizon, "u_min": -0.5, "u_max": 0.5, "du_max": 0.25},
        task={"steps": 100, "x0": np.append(2 * np.cos(np.arange(masses)), np.zeros(masses))},
    )


def time_in_the_loop(function: Callable[[], Any]) -> float:
    run_loop, spans = driver.run_loop, []

    def clocked(*arguments: int) -> int:
        started, status = time.process_time(), run_loop(*arguments)
        spans.append(time.process_time() - started)
        return status

    with mock.patch.object(driver, "run_loop", clocked):
        function()
    return sum(spans)


def floor(runs: int) -> list[float]:
    """Milliseconds for a diesel run: nominal, then on a plant, and with limits out of reach."""
    sections = diesel_sections()
    wide = {"u_min": -1e6, "u_max": 1e6, "du_max": 1e6}
    wide |= {
        key: 1e6 * (-1) ** key.endswith("min") for key in sections["mpc"] if key[:2] in ("x_", "y_")
    }
    limited, free = (rt.mpc_problem(**sections | {"mpc": sections["mpc"] | m}) for m in ({}, wide))
    rng, times = np.random.default_rng(0), []
    for _ in range(runs):
        weights, plant = limited.sample_controller(rng), limited.sample_plant(rng)
        turns = (limited, None), (limited, plant), (free, None)
        times.append([time_in_the_loop(partial(p.simulate, weights, on)) for p, on in turns])
    return (1e3 * np.mean(times, axis=0)).tolist()


def measure(name: str | tuple[int, int], seconds: float) -> dict[str, Any]:
    problem = rt.load_problem(name) if isinstance(name, str) else chain(*name)
    rng = np.random.default_rng(0)
    draws = [(problem.sample_controller(rng), problem.sample_plant(rng)) for _ in range(200)]
    problem.prepare()
    runs = [problem.simulate(*draw) for draw in draws[:5]]
    case = peers.Case(problem, runs[0])
    row: dict[str, Any] = {
        "constrained": np.mean([run.constrained_steps / len(run.x) for run in runs])
    }

    def ours(weights: rt.Weights, plant: Any) -> list[float]:
        return [problem.nominal_cost(weights), problem.cost(weights, plant)]

    def race(build: Any, form: str, budget: float, most: int) -> dict[str, Any]:
        """Time ours and a peer in turn, so that a busy machine slows both. No set-up is reused."""
        own = other = error = looping = solving = 0.0
        for count, (weights, plant) in enumerate(draws[:most], 1):
            looping += time_in_the_loop(partial(ours, weights, plant))
            ours(*draws[-1])
            own_time, expected = timed(partial(ours, weights, plant))
            plants = [problem.nominal_plant, plant]
            started, peers.OWN_TIME[0] = time.perf_counter(), 0.0
            other_time, found = timed(partial(peers.costs, case, build, form, weights, plants))
            # The peers use the wall clock, which also runs while another process has the core.
            solving += peers.OWN_TIME[0] * other_time / (time.perf_counter() - started)
            own, other = own + own_time, other + other_time
            error = max(
                error, np.nan_to_num(np.abs(np.divide(found, expected) - 1).max(), nan=np.inf)
            )
            if other > budget and (count > 1 or other > peers.PATIENCE):
                break
        return {
            "ratio": other / own,
            "alone": solving / looping,
            "error": error,
            "form": form,
            "samples": count,
            "ours": own / count,
        }

    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for peer, (build, forms) in PEERS.items():
            build(
                peers.Point(case, 0, draws[0][0].Q[0], draws[0][0].R[0]), forms[0], False
            )  # imports
            # cvxpy calls OSQP, so it takes OSQP's best form where it has that form.
            forms = (
                [row["OSQP"]["form"]] if peer == "cvxpy" and row["OSQP"]["form"] in forms else forms
            )
            trials = [race(build, form, seconds / 5, 1 if peer != "DAQP" else 20) for form in forms]
            best = min(trials, key=lambda trial: (trial["error"] > AGREEMENT, trial["ratio"]))
            if peer == "OSQP" and best["ratio"] * best["ours"] < seconds:
                builds = [build, *(partial(build, **settings) for settings in OSQP_SETTINGS)]
                tried = [race(one, best["form"], seconds / 8, 5) for one in builds]
                best, build = min(
                    zip(tried, builds, strict=True),
                    key=lambda t: (t[0]["error"] > AGREEMENT, t[0]["ratio"]),
                )
            slow = best["ratio"] * best["ours"] > seconds
            row[peer] = best if slow else race(build, best["form"], seconds, len(draws) - 1)
    return row


def ratio_text(found: dict[str, Any]) -> str:
    ratio = f"{found['ratio']:.{int(found['ratio'] < 100)}f}"
    if found["error"] > 1e100:
        return f"over {ratio} (unfinished)"
    return f"{ratio} ({found['error']:.0e}, {found['form'][0]})"


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    cases = experiment.size(
        [("diesel", 8.0), ("afti16", 3.0), *((size, 1.5) for size in CHAINS)],
        [("afti16", 0.0), ((4, 10), 0.0)],
    )
    rows = []
    for (name, _), row in zip(cases, experiment.each("ratios", measure, cases), strict=True):
        label = name if isinstance(name, str) else f"chain, {name[0]} states, horizon {name[1]}"
        ratios = [ratio_text(row[peer]) for peer in PEERS]
        ratios += [f"{row[peer]['alone']:.3g}" for peer in ("DAQP", "OSQP")]
        rows.append(
            [label, f"{row['constrained']:.0%}", f"{500 * row['DAQP']['ours']:.3g}", *ratios]
        )
    experiment.table(
        "Each peer's time over ours (largest relative difference in cost, form)",
        ["Plant", "Constrained steps", "Ours, ms a run", *PEERS, "DAQP alone", "OSQP alone"],
        rows,
    )
    floors = experiment.each("floor", floor, [(experiment.size(1000, 2),)])
    header = ["Nominal", "On a plant", "No limit active"]
    experiment.table("Our compiled loop on the diesel, ms a run", header, floors)


if __name__ == "__main__":
    main()
