"""A car's errors from the centre of its lane, by the linear bicycle model. SI units.

The states are the lateral offset, its rate, the heading error and its rate. The inputs are the
steering angle and the road's curvature. Running this file writes nominal.npz.
"""

from pathlib import Path
from typing import Any

import numpy as np

SPEED, TO_FRONT, TO_REAR, GYRATION_RADIUS = 20.0, 1.2, 1.6, 1.35
# The stiffnesses are those of a whole axle, in N/rad.
NOMINAL = {"mass": 1600.0, "front_stiffness": 80_000.0, "rear_stiffness": 90_000.0}
SPREAD = {"mass": 0.15, "front_stiffness": 0.25, "rear_stiffness": 0.25}


def bicycle(mass: float, front_stiffness: float, rear_stiffness: float) -> dict[str, Any]:
    inertia, total = mass * GYRATION_RADIUS**2, front_stiffness + rear_stiffness
    moment = front_stiffness * TO_FRONT - rear_stiffness * TO_REAR
    damping = front_stiffness * TO_FRONT**2 + rear_stiffness * TO_REAR**2
    A = [
        [0, 1, 0, 0],
        [0, -total / (mass * SPEED), total / mass, -moment / (mass * SPEED)],
        [0, 0, 0, 1],
        [0, -moment / (inertia * SPEED), moment / inertia, -damping / (inertia * SPEED)],
    ]
    B = [
        [0, 0],
        [front_stiffness / mass, -moment / mass - SPEED**2],
        [0, 0],
        [front_stiffness * TO_FRONT / inertia, -damping / inertia],
    ]
    return {"A": np.array(A), "B": np.array(B)}


def sample_car(rng: np.random.Generator) -> dict[str, Any]:
    drawn = {
        name: value * (1 + SPREAD[name] * rng.uniform(-1, 1)) for name, value in NOMINAL.items()
    }
    return bicycle(**drawn) | {"parameters": drawn}


if __name__ == "__main__":
    np.savez(Path(__file__).with_name("nominal.npz"), **bicycle(**NOMINAL))
