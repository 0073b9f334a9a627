"""The engine's equations, with the jump in its turbine's efficiency bridged.

At light load a shaft can ride that jump for seconds, and an integrator then crawls. Within a band
of 0.2% of its speed the rates are a mixture of the two sides, as in Filippov's solution.
"""

from typing import Any

from robusttune.plants.diesel.engine import Build, fleet_outputs, fleet_rates

JUMP, BAND = 2769.20920, 5.0  # rad/s


def rates(x: Any, u: Any, p: Build) -> tuple[Any, Any, Any, Any]:
    share = (x[2] - JUMP) / BAND
    if not 0 < share < 1:
        return fleet_rates((x[0], x[1], x[2], x[3]), u, p)
    below = fleet_rates((x[0], x[1], JUMP, x[3]), u, p)
    above = fleet_rates((x[0], x[1], JUMP + BAND, x[3]), u, p)
    return (
        below[0] + share * (above[0] - below[0]),
        below[1] + share * (above[1] - below[1]),
        below[2] + share * (above[2] - below[2]),
        below[3] + share * (above[3] - below[3]),
    )


def outputs(x: Any, u: Any, p: Build) -> tuple[Any, Any]:
    return fleet_outputs(x, u, p)
