"""The tracking form against a Python loop around DAQP, and the engine against other integrators."""

import time
import tomllib
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import control
import daqp
import numba
import numpy as np
from robusttune.plants.diesel import engine
from scipy import linalg
from threadpoolctl import threadpool_limits

import robusttune as rt
from experiments.diesel_variants import FOLDER
from experiments.harness import Experiment, timed
from robusttune.dynamics.equations.compiling import jitted


class ShellLoop:
    """The loop of `shell` around DAQP. What no candidate changes is set up once, and not timed."""

    def __init__(self, problem: rt.MpcProblem) -> None:
        controller = problem.controller(problem.baseline)
        form, self.task, self.signals = controller.formulation, controller.task, problem.signals
        self.estimator, self.horizon, self.moves = (
            form.estimator,
            form.horizon,
            form.options.control_horizon,
        )
        self.model, m, size = problem.model, problem.model.inputs, form.estimator.states
        self.A, self.B = np.hsplit(form.estimator.prediction[0][:, : size + m], [size])
        self.C, D = np.hsplit(form.estimator.outputs[0][:, : size + m], [size])
        self.seen = form.estimator.expectation[0][:, : size + m]
        columns = np.eye(size + m + self.moves * m)
        z, u, rows = columns[:size], columns[size : size + m], []
        for k in range(self.horizon):
            u = u + columns[size + m + k * m :][:m] if k < self.moves else u
            z = self.A @ z + self.B @ u
            rows.append(self.C @ z + D @ u)
        self.free, self.forced = np.hsplit(np.vstack(rows), [size + m])
        self.sums = np.kron(np.tri(self.moves), np.eye(m))

    def gain(self, stacks: dict[str, np.ndarray]) -> np.ndarray:
        entry = np.hstack([self.B, np.eye(len(self.A))[:, -len(self.C) :]])
        process = entry * np.append(stacks["input_noise"], stacks["disturbance_noise"]) @ entry.T
        sensor = np.diag(stacks["sensor_noise"][0])
        P = linalg.solve_discrete_are(self.A.T, self.C.T, (process + process.T) / 2, sensor)
        return np.linalg.solve(self.C @ P @ self.C.T + sensor, self.C @ P).T

    def inputs(self, weights: rt.TrackingWeights, plant: Any, our_filter: bool) -> np.ndarray:
        model, m, size, limits = self.model, self.model.inputs, len(self.A), self.signals
        stacks = weights.stacked(1, m, model.outputs)
        gain = self.estimator.gain(stacks)[0] if our_filter else self.gain(stacks)
        weighted = self.forced.T * np.tile(stacks["output"][0], self.horizon)
        H = weighted @ self.forced + np.diag(np.tile(stacks["move"][0], self.moves))
        F, slew = weighted @ self.free, np.tile(limits.du_max, self.moves)
        high, low = (
            np.append(sign * slew, np.tile(u, self.moves))
            for sign, u in ((1, limits.u.high), (-1, limits.u.low))
        )
        last = np.vstack([np.zeros((len(slew), m)), np.tile(np.eye(m), (self.moves, 1))])
        solver = daqp.Model()
        solver.setup(H, np.zeros(len(H)), self.sums, high, low)
        known, x = np.zeros(size + m), np.zeros(plant.A.shape[1])
        z, u, step = known[:size], known[size:], np.hstack([self.A, self.B])
        A, C, B = plant.A[0], plant.C[0], plant.B[0][:, model.moved]
        pushes, found = self.task.exogenous @ plant.B[0][:, list(model.unmeasured)].T, []
        for push in pushes:
            z += gain.dot(C.dot(x) - self.seen.dot(known))
            used = last.dot(u)
            solver.update(f=F.dot(known), bupper=high - used, blower=low - used)
            u += solver.solve()[0][:m]
            z[:], x = step.dot(known), A.dot(x) + B.dot(u) + push
            found.append(u.copy())
        return np.array(found)


def speed(times: np.ndarray, runs: int) -> str:
    return f"{times[1] / times[0]:.1f} times as fast, at {1e3 * times[0] / runs:.3g} ms"


def shell(runs: int, our_filter: bool) -> str:
    problem, rng = rt.load_problem("shell"), np.random.default_rng(0)
    peer, times, error = ShellLoop(problem), np.zeros(2), 0.0
    for _ in range(runs):
        weights, plant = problem.sample_controller(rng), problem.sample_plant(rng)
        own, run = timed(partial(problem.simulate, weights, plant))
        other, inputs = timed(partial(peer.inputs, weights, plant, our_filter))
        times, error = times + np.array([own, other]), max(error, np.abs(inputs - run.u).max())
    return f"{speed(times, runs)}; inputs within {error:.0e}"


def growth(steps: int) -> str:
    sections, found = tomllib.loads((FOLDER.with_name("shell") / "campaign.toml").read_text()), []
    sections["uncertainty"] = {}
    for count in (steps, 10 * steps):
        problem = rt.mpc_problem(**sections | {"task": sections["task"] | {"steps": count}})
        run = partial(problem.simulate, problem.baseline)
        seconds = min(timed(run)[0] for _ in range(5))
        tracemalloc.start()
        run()
        found.append([seconds, tracemalloc.get_traced_memory()[1]])
        tracemalloc.stop()
    return "{:.1f} times the time, {:.1f} times the memory".format(*np.divide(found[1], found[0]))


def runge_kutta(substeps: int) -> Callable[..., np.ndarray]:
    rates = jitted(engine.fleet_rates, {})

    @numba.njit(error_model="numpy")
    def advance(x: np.ndarray, u: np.ndarray, p: Any, dt: float) -> np.ndarray:
        h, x, at, total = dt / substeps, x.copy(), x.copy(), np.zeros(4)
        for _ in range(substeps):
            for ahead, weight in ((0.5, 1.0), (0.5, 2.0), (1.0, 2.0), (0.0, 1.0)):
                slope = rates(at, u, p)
                for i in range(4):
                    total[i] += weight * slope[i]
                    at[i] = x[i] + ahead * h * slope[i]
            for i in range(4):
                x[i] = at[i] = x[i] + h / 6 * total[i]
                total[i] = 0.0
        return x

    return advance


def by_control(x: np.ndarray, u: np.ndarray, p: Any, dt: float) -> np.ndarray:
    system = control.nlsys(lambda t, x, u, _: engine.fleet_rates(x, u, p), states=4, inputs=5)
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 2e-4}}
    return control.input_output_response(
        system, [0, dt], np.column_stack([u, u]), x, **options
    ).states[:, -1]


def engine_run(
    problem: Any, plant: Any, advance: Callable[..., np.ndarray], steps: int
) -> tuple[float, float]:
    """The cost over some steps, and the time in the integrator alone."""
    controller, p, cost, seconds = (
        problem.controller(problem.baseline),
        engine.Build(*plant.p),
        0.0,
        0.0,
    )
    x, u = problem.simulate(problem.baseline, plant).x[0], controller.task.u0
    for reference, load in zip(problem.reference[:steps], controller.task.exogenous, strict=False):
        y = np.array(engine.fleet_outputs(x, np.append(u, load), p))
        cost += np.square((y - reference) / problem.signals.y.scale).sum()
        u, started = controller.step(y), time.process_time()
        x = advance(x, np.append(u, load), p, problem.model.dt)
        seconds += time.process_time() - started
    return cost, seconds


def integrator(substeps: int, runs: int, steps: int) -> str:
    problem, rng = rt.load_problem("diesel-engine"), np.random.default_rng(0)
    advance, times, error = runge_kutta(substeps) if substeps else by_control, np.zeros(2), 0.0
    engine_run(problem, problem.nominal_plant, advance, 1)
    for plant in (problem.sample_plant(rng) for _ in range(runs)):
        own, expected = timed(partial(problem.cost, problem.baseline, plant))
        cost, other = engine_run(problem, plant, advance, steps)
        times, error = times + np.array([own, other]), max(error, abs(cost / expected - 1))
    return f"{speed(times, runs)}; costs within {error:.3%}"


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    measurements = [
        (
            "`shell`, set-up included, against a Python loop around DAQP",
            shell,
            (200, False),
            (2, False),
        ),
        ("The same, with our filter design lent to that loop", shell, (200, True), None),
        ("`shell` with 100,000 steps against 10,000", growth, (10_000,), (200,)),
        (
            "`diesel-engine` against compiled Runge-Kutta, 100 steps a period",
            integrator,
            (100, 20, 780),
            None,
        ),
        ("The same with 400 steps a period", integrator, (400, 20, 780), None),
        (
            "`diesel-engine` against python-control with LSODA",
            integrator,
            (0, 2, 780),
            None,
        ),
    ]
    with threadpool_limits(1):
        rt.load_problem("shell").prepare()
        rows = [
            [label, *experiment.each(function.__name__, function, [case])]
            for label, function, *cases in measurements
            if (case := experiment.size(*cases))
        ]
    experiment.table("Tracking and nonlinear plants", ["Measurement", "Measured"], rows)


if __name__ == "__main__":
    main()
