"""The quadruple tank of Johansson (2000). Levels are in cm, and the pumps' inputs in volts."""

from typing import Any

import numpy as np


def rates(x: np.ndarray, u: np.ndarray, p: Any) -> np.ndarray:
    outlets = np.array([p.outlet_1, p.outlet_2, p.outlet_3, p.outlet_4])
    drain = outlets * np.sqrt(2 * 981 * np.maximum(x, 0.0))
    first, second = p.pump_1 * u[0], p.pump_2 * u[1]
    return np.array(
        [
            (p.valve_1 * first + drain[2] - drain[0]) / 28,
            (p.valve_2 * second + drain[3] - drain[1]) / 32,
            ((1 - p.valve_2) * second - drain[2]) / 28,
            ((1 - p.valve_1) * first - drain[3]) / 32,
        ]
    )


def outputs(x: np.ndarray, u: np.ndarray, p: Any) -> np.ndarray:
    return x[:2]
