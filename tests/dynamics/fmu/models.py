"""The tests' FMUs, each compiled once, and the same plants as equations."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import robusttune as rt
from experiments.building_fmus import DRIVE, Source, binary, binary_path, description, zipped

CS, ME = "co-simulation", "model exchange"
GAINS = rt.PidGains(Kp=1.0, Ti=1.5)
SPREAD = {"inertia.J": {"nominal": 0.5, "std": 0.05}, "friction": {"low": 0.3, "high": 0.5}}
_binaries = {}


def files_of(source=DRIVE, version=2, kinds=(CS,), **flags):
    if (key := (repr(replace(source, attributes={})), version)) not in _binaries:
        _binaries[key] = binary(source, version)
    text = description(source, version, kinds, **flags)
    return {"modelDescription.xml": text, binary_path(version): _binaries[key]}


def write_fmu(source=DRIVE, version=2, kinds=(CS,), name="plant.fmu", more=None, **flags):
    Path(name).write_bytes(zipped(files_of(source, version, kinds, **flags) | (more or {})))
    return name


def drive_rates(x, u, p):
    losses = p.friction * x[0] + 0.05 * x[0] * abs(x[0])
    return np.array([(x[1] - u[1] - losses) / p.J, (u[0] - x[1]) / 0.2])


def drive_speed(x, u, p):
    return x[:1]


@cache
def _equations():
    parameters = {"J": SPREAD["inertia.J"], "friction": SPREAD["friction"]}
    return {"rates": drive_rates, "outputs": drive_speed, "parameters": parameters}


def drive_problem(file=None, fmu=None, plant=None, task=None, **sections):
    """Of the FMU in this file, or else of the drive's equations."""
    plant = {"dt": 0.1, "u_steady": [1.0, 0.0], "unmeasured_inputs": [1]} | (plant or {})
    if file is None:
        kind = {"dynamics": _equations() | {"x_steady": [2.0, 1.0], "tolerance": 1e-9}}
    else:
        kind = {"fmu": {"file": file, "parameters": SPREAD} | (fmu or {})}
    if not sections.keys() & {"mpc", "controller"}:
        sections.setdefault("pid", {"terms": "PI", "u_min": -4, "u_max": 4})
    if not isinstance(task, list):
        task = {"steps": 80, "reference": 3.0, "unmeasured": [[0, 0], [4, 0.3]]} | (task or {})
    return rt.loop_problem(plant, task=task, **kind, **sections)


def lag(**changes):
    """dx/dt = (gain u - x) / tau, with some of its parts replaced."""
    parts = {
        "states": {"x": 0.0},
        "inputs": {"u": 0.0},
        "outputs": {"y": 0.0},
        "parameters": {"gain": 2.0, "tau": 1.0},
        "rates": "der_x = (gain * u - x) / tau",
        "results": "y = x",
    }
    return Source(**parts | changes)


def simple_problem(file, fmu=None, plant=None, task=None, **sections):
    if not sections.keys() & {"mpc", "controller"}:
        sections.setdefault("pid", {"terms": "PI"})
    return rt.loop_problem(
        {"dt": 0.1} | (plant or {}),
        fmu={"file": file} | (fmu or {}),
        task={"steps": 60, "reference": 1.0} | (task or {}),
        **sections,
    )


def drawn(problem, seed=0):
    return problem.sample_plant(np.random.default_rng(seed))
