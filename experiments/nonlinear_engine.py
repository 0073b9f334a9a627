"""The controller tuned on the linear models, driving the nonlinear engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from robusttune.plants.diesel import cycle, derive, engine

import robusttune as rt
from experiments.harness import Experiment, panels

DRIVERS = ("tuned MPC", "median candidate", "steady inputs only")
LOADS = ("held at the grid points", "following the cycle")


def drive(max_samples: int, steps: int) -> dict[str, Any]:
    """Every driver under both loads, side by side as columns of one engine."""
    problem = rt.load_problem("diesel")
    tuned = rt.tune(problem, max_samples=max_samples, fleet_plants=0).controller
    rng = np.random.default_rng(0)
    median = sorted((problem.sample_controller(rng) for _ in range(21)), key=problem.nominal_cost)[
        10
    ]
    controllers = [problem.controller(weights) for weights in (tuned, median) for _ in LOADS]

    points = problem.schedule[:steps]
    on_cycle = cycle.engine_load(derive.DT * np.arange(steps))
    speed, fuel = (
        np.tile(np.column_stack([grid[points], own]), len(DRIVERS))
        for grid, own in zip(derive.GRID, on_cycle, strict=True)
    )
    u = np.tile(derive.U_STEADY[points[0]], (speed.shape[1], 1)).T
    state = engine.equilibrium(u, engine.Load(speed[0], fuel[0]))
    measured, outputs = engine.measure(state, u, engine.Load(speed[0], fuel[0])), []
    for k, point in enumerate(points):
        outputs.append(problem.model.C[0] @ measured)
        moves = [mpc.step(x) for mpc, x in zip(controllers, measured.T, strict=False)]
        u = np.column_stack([*moves, *[derive.U_STEADY[point]] * len(LOADS)])
        load = engine.Load(speed[k], fuel[k])
        state = engine.advance(state, u, load, derive.DT, substeps=200)
        measured = engine.measure(state, u, load)

    linear = problem.simulate(tuned)
    errors = (np.array(outputs) - linear.reference[:steps, :, None]) / problem.signals.y.scale[
        :, None
    ]
    return {
        "costs": np.square(errors).sum(axis=(0, 1)).reshape(len(DRIVERS), -1).tolist(),
        "linear_costs": [problem.nominal_cost(tuned), problem.nominal_cost(median), None],
        "labels": [problem.signals.y.label(i) for i in range(2)],
        "curves": {
            "reference": linear.reference[:steps].tolist(),
            "linear models": linear.y[:steps].tolist(),
            "nonlinear engine": np.array(outputs)[:, :, 0].tolist(),
        },
    }


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    (found,) = experiment.each("drive", drive, [experiment.size((100_000, derive.STEPS), (10, 3))])
    figure, axes = panels(2, 1)
    figure.set_size_inches(9, 5.5)
    for output, axis in enumerate(axes):
        for (name, curve), colour in zip(
            found["curves"].items(), ("grey", "C0", "C1"), strict=True
        ):
            axis.plot(
                derive.DT * np.arange(len(curve)),
                np.array(curve)[:, output],
                color=colour,
                label=name,
            )
        axis.set(xlabel="Time [s]", ylabel=found["labels"][output])
    axes[0].legend()
    experiment.save(figure, "engine")
    experiment.table(
        "Tracking cost on the nonlinear engine",
        ["Controller", "Linear models", *(f"Engine, load {load}" for load in LOADS)],
        [
            [name, linear, *costs]
            for name, linear, costs in zip(
                DRIVERS, found["linear_costs"], found["costs"], strict=True
            )
        ],
    )


if __name__ == "__main__":
    main()
