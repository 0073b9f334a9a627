"""The certified controller of `reactor`, as C around SciPy's integrator, on steps of no task."""

import contextlib
import tempfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from robusttune.plants.reactor.reactor import rates
from scipy.integrate import odeint
from scipy.optimize import fsolve

import robusttune as rt
from experiments.compiling_c import Compiled, write_sources
from experiments.harness import Experiment, panels

DT, STEPS, FIRST_STEP, SENSOR_LAG, FEED, LIMIT = 0.01, 400, 20, 0.005, 350.0, 362.0
# The ranges of the set-point before and after the step.
STEPS_TRIED = {
    "from and to anywhere in 340 to 360 K": ((340, 360), (340, 360)),
    "from 340 to 355 K, up to 360 K": ((340, 355), (360, 360)),
    "from 325 to 340 K, colder than any task, up to 360 K": ((325, 340), (360, 360)),
}


def temperatures(controller: Compiled, plant: Any, before: float, after: float) -> Any:
    p, delay = plant.p, plant.parameters()["sensor delay of temperature"]
    concentration, coolant = fsolve(lambda z: rates((z[0], before), (z[1], FEED), p), (0.5, 300))
    controller.reset(coolant)
    back = int(np.ceil(delay / DT))

    def with_sensor(z: Any, time: float, coolant: float) -> tuple[float, ...]:
        return *rates(z, (coolant, FEED), p), (z[1] - z[2]) / SENSOR_LAG

    state, readings, found = [concentration, before, before], [before] * back, []
    for k in range(STEPS):
        found.append(state[1])
        code, u = controller.step([readings[k]], [before if k < FIRST_STEP else after])
        assert code == 0
        times = 0, back * DT - delay, DT
        _, read, state = odeint(with_sensor, state, times, (u[0],), rtol=1e-9, atol=1e-9)
        readings.append(read[2])
    return np.array(found)


def steps(simulations: int, tested: int, plants: int) -> dict[str, Any]:
    problem, rng = rt.load_problem("reactor"), np.random.default_rng(1)
    result = rt.tune(problem, max_simulations=simulations, fleet_plants=tested)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_sources(problem, result.controller)
        controller = Compiled(1)
    fleet, rows, curves = [problem.sample_plant(rng) for _ in range(plants)], [], []
    for name, ranges in STEPS_TRIED.items():
        ends = [[rng.uniform(*within) for within in ranges] for _ in fleet]
        runs = np.array([temperatures(controller, p, *e) for p, e in zip(fleet, ends, strict=True)])
        offsets = np.abs(runs[:, -STEPS // 10 :] - np.array(ends)[:, 1:]).max(axis=1)
        passed = np.sum((runs.max(axis=1) <= LIMIT) & (offsets <= 0.1))
        rows.append([name, f"{passed} of {plants}", runs.max()])
        curves.append(runs[:30].tolist())
    ours = problem.simulate(result.controller, fleet[0], task="heat up").y[:, 0]
    differs = np.abs(temperatures(controller, fleet[0], 340, 360) - ours).max()
    tuned = [problem.family.brief(result.controller), result.status, result.fleet.passed, differs]
    return {"rows": rows, "curves": curves, "tuned": tuned}


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    (found,) = experiment.each("steps", steps, [experiment.size((4800, 500, 500), (90, 2, 2))])
    header = ["Controller", "Status", "Passed in its test", "Largest difference from ours [K]"]
    experiment.table("Tuned", header, [found["tuned"]])
    header = ["Step", "Under the limit, and settled", "Hottest [K]"]
    experiment.table("On other steps", header, found["rows"])
    figure, axes = panels(1, len(STEPS_TRIED))
    for axis, name, curves in zip(axes, STEPS_TRIED, found["curves"], strict=True):
        axis.plot(DT * np.arange(STEPS), np.transpose(curves), "C0", linewidth=0.6)
        axis.axhline(LIMIT, color="C3", linestyle=":")
        axis.set(xlabel="Time [min]", ylabel="Temperature [K]")
        axis.set_title(name, fontsize="medium")
    experiment.save(figure, "reactor")


if __name__ == "__main__":
    main()
