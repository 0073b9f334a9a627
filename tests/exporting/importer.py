"""An exported FMU under FMPy, by its variables' names."""

from pathlib import Path
from tempfile import mkdtemp

import fmpy
import numpy as np
from fmpy.validation import validate_fmu

from experiments.compiling_c import write_sources
from robusttune.exporting.fmu.archive import wrap


def wrapped(problem, controller, name="law", single=False, folder=Path()):
    """The FMU of a controller that no run has tested."""
    scratch = Path(mkdtemp(dir=folder))
    write_sources(problem, controller, name, single, scratch)
    fmu = wrap(problem, controller, scratch, folder / f"{name}.fmu", name, single, {})
    assert validate_fmu(str(fmu.path)) == []
    return fmu


class Imported:
    def __init__(self, path, start=0.0, like=None, **values):
        """`like` is another instance, whose library this one shares."""
        self.folder = (
            like.folder if like else fmpy.extract(str(path), Path(mkdtemp(dir=".")).resolve())
        )
        self.description = fmpy.read_model_description(self.folder)
        self.variables = {v.name: v for v in self.description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(str(self.folder), self.description)
        self.initialise(start, **values)

    def initialise(self, start=0.0, **values):
        self.fmu.setupExperiment(startTime=start)
        self.fmu.enterInitializationMode()
        self.set(**values)
        self.fmu.exitInitializationMode()
        self.time = start

    def set(self, **values):
        for name, value in values.items():
            variable = self.variables[name]
            getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [value])

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.fmu, f"get{variable.type}")([variable.valueReference])[0]

    def step(self, size, **values):
        self.set(**values)
        self.fmu.doStep(self.time, size)
        self.time += size


def closed_loop(path, problem, controller, plant, reads_first=False):
    """The FMU around a linear plant, wired as the manual says. Returns its moves and statuses."""
    family, task, model, signals = problem.family, problem.task, problem.model, problem.signals
    fmu, moves, codes = Imported(path), [], []
    x, u = problem.simulate(controller, plant).x[0], np.zeros(plant.B.shape[2])
    u[model.moved] = task.u0
    steady = model.x_steady if plant.x_steady is None else plant.x_steady
    offset = model.y_offset if plant.y_offset is None else plant.y_offset
    for k, point in enumerate(problem.schedule):
        u[[*model.measured, *model.unmeasured]] = task.exogenous[k]
        seen = plant.C[point] @ x + plant.D[point] @ u + offset[point] if family.sees_outputs else x
        seen = seen + (0 if plant.noise is None else plant.noise[k])
        given = dict(zip(family.seen.names, seen, strict=True))
        for ahead in range(family.window_rows):
            row, suffix = min(k + ahead, task.steps - 1), f"_ahead{ahead}" * (ahead > 0)
            for name, value in zip(signals.y.names, task.reference[row], strict=True):
                given[f"{name}_ref{suffix}"] = value
            for name, value in zip(signals.others.names, task.exogenous[row], strict=True):
                if name in fmu.variables:
                    given[name + suffix] = value
        fmu.set(**given, **({"point": int(point)} if "point" in fmu.variables else {}))
        early = [fmu[name] for name in signals.u.names] if reads_first else None
        fmu.step(model.dt)
        u[model.moved] = early or [fmu[name] for name in signals.u.names]
        moves.append(u[model.moved]), codes.append(fmu["status"])
        x = steady[point] + plant.A[point] @ (x - steady[point])
        x += plant.B[point] @ (u - model.u_steady[point])
        x += 0 if plant.disturbance is None else plant.disturbance[k]
    assert fmu["stale_samples"] == 0
    return np.array(moves), np.array(codes)
