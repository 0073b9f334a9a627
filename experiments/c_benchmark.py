"""The exported C against OSQP's generated C and DAQP, on the same recorded steps.

Ours takes the whole step. The peers only solve its QP, with the limits worked out for them, and are
told which steps to relax. Each is timed in its best form and at its loosest tolerance that keeps
the moves within 1e-6. DAQP_SOURCE names daqp's unpacked source distribution, or it is left out.

Each step is repeated. Its best repeat is the code's own time, and its worst includes whatever the
operating system did meanwhile. Neither is a worst-case execution time.
"""

import ctypes
import itertools
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osqp
from scipy import sparse

import robusttune as rt
from experiments.compiling_c import CC, write_sources
from experiments.harness import Experiment
from robusttune.controllers.mpc.solvers.by_osqp import OsqpStep
from robusttune.exporting.c.recording import recorded_run
from robusttune.exporting.c.text import initialiser
from robusttune.loop.trajectory import RELAXED

DRIVERS = Path(__file__).parent / "c_drivers"
ACCURACY, HUGE = 1e-6, 1e20
COUNT = "real length = 1, side; iterations++;"
BOUND = "const int bound = (ATTEMPTS + 2) * ITERATIONS;"
# What DAQP's own build adds.
DAQP_FLAGS = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]


class Qps(NamedTuple):
    """Step k: least v'Hv with limits[k] on G v, for the matrices `which[k]`. The move is T v."""

    H: list[np.ndarray]
    G: list[np.ndarray]
    T: list[np.ndarray]
    which: np.ndarray
    limits: np.ndarray
    moves: np.ndarray


def posed(problem: Any, weights: Any, steps: list[Any], in_inputs: bool) -> Qps:
    """The QPs of the recorded steps: in w, for which H = I, or in the inputs, with a sparse G."""
    controller, keys, which, limits, moves = problem.controller(weights), {}, [], [], []
    form, targets, law = problem.family, problem.family.targets(problem.task), controller.design.law
    signal, m = form.layout.signal[: form.layout.rows], problem.model.inputs
    for k, step in enumerate(steps):
        target = targets.of_step[k]
        features = (step.measurement - targets.x[target]) / form.seen.scale
        if problem.form == "tracking":
            ahead = [part.reshape(form.window_rows, -1) for part in (step.measured, step.reference)]
            features = np.concatenate(
                [step.before[m:], step.before[:m], [1], np.hstack(ahead).ravel()]
            )
            expected = form.estimator.expectation[step.point]
            surprise = step.measurement - expected @ features[: expected.shape[1]]
            features[: form.estimator.states] += law["gain"][step.point] @ surprise
        scaled = [
            (u[:m] - targets.u[target]) / problem.signals.u.scale for u in (step.before, step.after)
        ]
        qp = OsqpStep(form, controller.design, step.point)
        qp.update(features, scaled[0], targets.low[target], targets.high[target])
        limits.append(np.append(qp.low, qp.high).clip(-HUGE, HUGE))
        moves.append(scaled[1] - law["K"][step.point] @ features)
        which.append(keys.setdefault((step.point, step.effect == RELAXED), len(keys)))
    matrices = []
    for point, relaxed in keys:
        G, softness = law.matrices(point)[1], law["softness"][point, signal]
        slack = np.diag(np.sqrt(softness))[:, (softness > 0) & relaxed]
        change, G = np.eye(G.shape[1] + slack.shape[1]), np.hstack([G, slack])
        if in_inputs:
            width = form.layout.width
            change[:width, :width] = np.linalg.inv(G[signal < m][:, :width])
        T, G = law["T"][point], G @ change
        matrices.append(
            (change.T @ change, np.where(abs(G) > 1e-11, G, 0), T @ change[: T.shape[1]])
        )
    H, G, T = map(list, zip(*matrices, strict=True))
    return Qps(H, G, T, np.array(which), np.array(limits), np.array(moves))


def built(folder: Path, driver: str, *arguments: Any) -> tuple[Any, list[int]]:
    """The library, and the bytes of its code and constants, and of its writable memory."""
    library = folder / "library.so"
    flags = ["-O3", "-w", "-shared", "-fPIC", "-fno-semantic-interposition", "-o", library]
    subprocess.run([*CC, *flags, DRIVERS / driver, f"-I{folder}", *arguments, "-lm"], check=True)
    sizes = [0, 0]
    if shutil.which("size"):
        text, data, bss = map(int, subprocess.check_output(["size", library]).split()[6:9])
        sizes = [text, data + bss]
    return ctypes.CDLL(str(library)), sizes


class Entrant:
    """A solver on its steps, with each one's best and worst microseconds and its last answer."""

    def __init__(self, library: Any, sizes: list[int], which: Any, given: Any, width: int) -> None:
        self.library, self.sizes, self.given = library, sizes, given
        self.which, self.answers = np.array(which, np.intc), np.zeros((len(given), width))
        self.error = np.nan
        self.forget_times()

    def forget_times(self) -> None:
        self.best, self.worst = np.full(len(self.given), np.inf), np.zeros(len(self.given))

    def run(self, repeats: int) -> None:
        given, answers = self.given, self.answers
        arrays = given.ctypes, given.shape[1], answers.ctypes, answers.shape[1]
        times = self.best.ctypes, self.worst.ctypes
        self.library.race(len(given), repeats, self.which.ctypes, *arrays, *times)

    def row(self, less: Any = 0.0) -> list[float]:
        best, worst = self.best - less, self.worst - less
        return [np.median(best), best.max(), worst.max(), self.error, *self.sizes]


def peer(library: Any, sizes: list[int], qps: Qps) -> Entrant:
    """A peer's solver, at the loosest tolerance that is accurate enough."""
    for accuracy in 10.0 ** -np.arange(5, 12):
        library.set_accuracy(ctypes.c_double(accuracy))
        entrant = Entrant(library, sizes, qps.which, qps.limits, max(map(len, qps.H)))
        entrant.run(2)
        answers = zip(qps.which, entrant.answers, strict=True)
        moves = [qps.T[i] @ v[: len(qps.H[i])] for i, v in answers]
        entrant.error = np.nan_to_num(np.abs(moves - qps.moves).max(), nan=HUGE)
        if entrant.error <= ACCURACY:
            break
    return entrant


def by_osqp(folder: Path, qps: Qps, check_every: int) -> Entrant:
    for i, (H, G) in enumerate(zip(qps.H, qps.G, strict=True)):
        solver, wide = osqp.OSQP(algebra="builtin"), np.ones(len(G))
        solver.setup(
            sparse.csc_matrix(np.triu(H)),
            np.zeros(len(H)),
            sparse.csc_matrix(G),
            -wide,
            wide,
            verbose=False,
            check_termination=check_every,
            check_dualgap=False,
            adaptive_rho_interval=25,
            max_iter=20_000,
        )
        solver.codegen(
            str(folder),
            parameters="matrices",
            prefix=f"p{i}_",
            force_rewrite=True,
            extension_name=None,
        )
    names = [f"p{i}_" for i in range(len(qps.H))]
    headers = "".join(f'#include "{name}workspace.h"\n' for name in names)
    solvers = ", ".join(f"&{name}solver" for name in names)
    (folder / "problems.h").write_text(f"{headers}static OSQPSolver *all[] = {{{solvers}}};")
    sources = [*folder.glob("src/*.c"), *folder.glob("p*_workspace.c")]
    includes = [f"-I{folder / part}" for part in ("", "inc/public", "inc/private")]
    return peer(*built(folder, "osqp.c", *sources, *includes), qps)


def by_daqp(folder: Path, qps: Qps, source: Path) -> Entrant:
    arrays = [
        f"static double G{i}[] = {initialiser(G.ravel(), False)};" for i, G in enumerate(qps.G)
    ]
    arrays += [
        f"static double {name}[] = {initialiser(np.full(len(qps.G[0]), v), False)};"
        for name, v in (("low", -HUGE), ("high", HUGE))
    ]
    # With no Hessian it takes the identity, which is its own form.
    problems = (
        f"{{{G.shape[1]}, {len(G)}, 0, 0, 0, G{i}, high, low}}" for i, G in enumerate(qps.G)
    )
    arrays.append(f"static DAQPProblem qp[] = {{{', '.join(problems)}}};")
    (folder / "problems.h").write_text("\n".join(arrays))
    code = source / "csrc"
    library, sizes = built(
        folder, "daqp.c", *code.glob("src/*.c"), f"-I{code / 'include'}", *DAQP_FLAGS
    )
    entrant = peer(library, sizes, qps)
    entrant.sizes[1] += ctypes.c_long.in_dll(library, "heap").value
    return entrant


def replaced(code: str, old: str, new: str) -> str:
    if code.count(old) != 1:
        raise ValueError(f"the exported C no longer has exactly one {old!r}")
    return code.replace(old, new)


def iterations(folder: Path, exported: Path, course: tuple[Any, ...]) -> list[int]:
    """The most that a step took, from a copy that counts them, and the most that one can take."""
    code = replaced((exported / "mpc.c").read_text(), "real length = 1, side;", COUNT)
    (folder / "mpc.c").write_text(f"int iterations;\n{code}\n{BOUND}")
    library, sizes = built(folder, "ours.c", folder / "mpc.c", f"-I{exported}", "-DCOUNTING")
    counting = Entrant(library, sizes, *course)
    counting.run(1)
    return [int(counting.answers[:, 0].max()), ctypes.c_int.in_dll(library, "bound").value]


def single_error(folder: Path, problem: Any, weights: Any) -> str:
    write_sources(problem, weights, single=True, folder=folder)
    subprocess.run([*CC, "-O2", "check.c", "mpc.c", "-lm", "-o", "check"], cwd=folder, check=True)
    said = subprocess.run([folder / "check"], capture_output=True, text=True)
    return said.stdout.split("error ")[1].split()[0] + (", check fails" if said.returncode else "")


def tuned(name: str, simulations: int) -> tuple[Any, Any]:
    problem = rt.load_problem(name)
    return problem, rt.tune(
        problem, rule="search", max_simulations=simulations, fleet_plants=0
    ).controller


def measure(name: str, simulations: int, settings: int, rounds: int) -> dict[str, Any]:
    problem, weights = tuned(name, simulations)
    steps = recorded_run(problem, weights, problem.sample_plant(np.random.default_rng(0)), 1000)
    m, forms = problem.model.inputs, [posed(problem, weights, steps, way) for way in (False, True)]
    with tempfile.TemporaryDirectory() as scratch:
        folders = (Path(tempfile.mkdtemp(dir=scratch)) for _ in itertools.count())
        write_sources(problem, weights, folder=(folder := next(folders)))
        given = np.array([np.concatenate([s.measurement, s.reference, s.measured]) for s in steps])
        course = [step.point for step in steps], given, m
        ours = Entrant(*built(folder, "ours.c", folder / "mpc.c"), *course)
        code = replaced((folder / "mpc.c").read_text(), "if (solve(s, &p, 0, &wanting))", "if (1)")
        ((bare := next(folders)) / "mpc.c").write_text(code)
        unsolving = Entrant(*built(bare, "ours.c", bare / "mpc.c", f"-I{folder}"), *course)
        counts, peers = iterations(next(folders), folder, course), {}
        if source := os.environ.get("DAQP_SOURCE"):
            peers["DAQP"] = by_daqp(next(folders), forms[0], Path(source))
        choices = list(itertools.product(forms, (5, 25)))[:settings]
        trials = [by_osqp(next(folders), qps, check_every) for qps, check_every in choices]
        peers["OSQP"] = min(trials, key=lambda one: (one.error > ACCURACY, one.best.max()))
        entrants = [ours, unsolving, *peers.values()]
        for entrant in entrants:  # so that all are warm, and have as many repeats
            entrant.run(1)
            entrant.forget_times()
        # In turn, so that a busy machine slows all alike.
        for _, entrant in itertools.product(range(rounds), entrants):
            entrant.run(3)
    moves = [step.after[:m] for step in steps]
    ours.error = np.abs((ours.answers - moves) / problem.signals.u.scale).max()
    rows = {"ours": ours.row(), "ours, the QP alone": ours.row(less=unsolving.best)}
    rows |= {name: entrant.row() for name, entrant in peers.items()}
    return {"solvers": rows, "iterations": counts}


def precision(name: str, simulations: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        return single_error(Path(folder), *tuned(name, simulations))


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    names = experiment.size(["diesel", "afti16", "shell"], ["afti16"])
    cases, rows = [(name, *experiment.size((1000, 4, 15), (30, 1, 1))) for name in names], []
    found = dict(zip(names, experiment.each("times", measure, cases), strict=True))
    for name, measured in found.items():
        for solver, (*microseconds, error, code, memory) in measured["solvers"].items():
            times = [f"{float(f'{value:.3g}'):g}" for value in microseconds]
            rows.append(
                [name, solver, *times, f"{error:.0e}", round(code / 1e3), round(memory / 1e3)]
            )
    header = [
        "Campaign",
        "Solver",
        "Median step, best repeat, µs",
        "Slowest step, best repeat, µs",
        "Worst seen, µs",
        "Error",
        "Read-only, kB",
        "Writable, kB",
    ]
    experiment.table("A step in C", header, rows)
    counts = ([name, *measured["iterations"]] for name, measured in found.items())
    experiment.table(
        "Our solver's iterations in a step", ["Campaign", "Most seen", "Bound"], counts
    )
    names += experiment.size(
        ["diesel-engine", "lane-keeping", "nonlinear-tank", "quadruple-tank"], []
    )
    errors = experiment.each("single", precision, [(name, cases[0][1]) for name in names])
    experiment.table(
        "Single precision",
        ["Campaign", "Largest error in check.c"],
        zip(names, errors, strict=True),
    )


if __name__ == "__main__":
    main()
