"""An exothermic stirred tank with the usual textbook values, in minutes, mol/L and K."""

import math
from typing import Any


def rates(x: Any, u: Any, p: Any) -> tuple[float, float]:
    """x is the concentration and the temperature. u is the coolant's and the feed's temperature."""
    reaction = 7.2e10 * p.activity * math.exp(-8750 / x[1]) * x[0]
    cooling = 2.092 * p.heat_transfer * (u[0] - x[1])
    return p.feed_concentration - x[0] - reaction, u[1] - x[1] + 209.2 * reaction + cooling


def outputs(x: Any, u: Any, p: Any) -> tuple[float]:
    return (x[1],)
