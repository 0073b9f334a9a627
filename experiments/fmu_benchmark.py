"""The time for a closed-loop run on an FMU, beside the same loop written around FMPy."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import fmpy
import numpy as np
import psutil
from fmpy.fmi2 import FMU2Slave
from fmpy.fmi3 import FMU3Slave

import robusttune as rt
from experiments import building_fmus as build
from experiments.harness import Experiment

DT, KP, TI, REFERENCE = 0.1, 1.0, 1.5, 3.0
ROUNDS = 5
REFERENCES = {name: reference for name, _, _, reference in build.DRIVE.variables()}


class AroundFmpy:
    """As one would write it: the library is loaded once, and the PI works on plain floats."""

    def __init__(self, file: Path, version: int) -> None:
        folder = fmpy.extract(file, unzipdir=file.with_suffix("").absolute())
        kind, self.version = FMU2Slave if version == 2 else FMU3Slave, version
        self.fmu = kind(guid="{0}", modelIdentifier="model", unzipDirectory=str(folder))

    def outputs(self, parameters: dict[str, float], steps: int) -> list[float]:
        fmu, real = self.fmu, "Real" if self.version == 2 else "Float64"
        read, write, step = getattr(fmu, f"get{real}"), getattr(fmu, f"set{real}"), fmu.doStep
        fmu.instantiate()
        write([REFERENCES[name] for name in parameters], list(parameters.values()))
        if self.version == 2:
            fmu.setupExperiment()
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        demand, speed, integral, outputs = [REFERENCES["demand"]], [REFERENCES["speed"]], 0.0, []
        for k in range(steps):
            (y,) = read(speed)
            outputs.append(y)
            write(demand, [KP * (REFERENCE - y) + integral])
            integral += KP * DT / TI * (REFERENCE - y)
            step(k * DT, DT)
        getattr(fmu, f"fmi{self.version}FreeInstance")(fmu.component)
        return outputs


def processor_seconds() -> float:
    """With those of the process in which our runs take place."""
    children = psutil.Process().children()
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)


def measure(folder: Path, version: int, steps: int, plants: int) -> list[Any]:
    file = folder / f"drive{version}-{steps}.fmu"
    text = build.description(build.DRIVE, version, ("co-simulation",))
    binary = {build.binary_path(version): build.binary(build.DRIVE, version)}
    file.write_bytes(build.zipped({"modelDescription.xml": text} | binary))
    spreads = {"inertia.J": {"std": 0.05}, "friction": {"std": 0.04}}
    problem = rt.loop_problem(
        {"dt": DT},
        fmu={"file": file, "inputs": ["demand"], "parameters": spreads},
        pid={"terms": "PI"},
        task={"steps": steps, "reference": REFERENCE},
    )
    peer, gains = AroundFmpy(file, version), rt.PidGains(Kp=KP, Ti=TI)
    rng, spent, error = np.random.default_rng(0), np.zeros(2), 0.0
    problem.simulate(gains)
    for _ in range(ROUNDS):  # in turn, so that a busy spell slows both
        fleet = [problem.sample_plant(rng) for _ in range(plants)]
        clock = [processor_seconds()]
        ours = [problem.simulate(gains, plant).y[:, 0] for plant in fleet]
        clock.append(processor_seconds())
        theirs = [peer.outputs(plant.parameters(), steps) for plant in fleet]
        spent += np.diff([*clock, processor_seconds()])
        error = max(error, float(np.abs(np.subtract(ours, theirs)).max()))
    problem.release()  # or its process may end, and take its time along, during the next case
    own, other = (1e3 * spent / (ROUNDS * plants)).tolist()
    return [f"FMI {version}", steps, own, other, other / own, error]


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    rows = [
        measure(experiment.folder, version, steps, experiment.size(50_000 // steps, 1))
        for version in (2, 3)
        for steps in experiment.size((100, 300, 1000, 3000, 10_000), (300,))
    ]
    header = ["FMU", "Steps", "Ours [ms]", "Around FMPy [ms]", "Ratio", "Largest difference in y"]
    experiment.table("A closed-loop run on an FMU", header, rows)


if __name__ == "__main__":
    main()
