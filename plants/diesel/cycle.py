"""Engine speed and fuelling of a lorry over the third section of the ECE-15 urban cycle."""

from typing import Any

import numpy as np
from robusttune.plants.diesel import engine

SECONDS = [117, 122, 124, 133, 135, 143, 155, 163, 176, 178, 185, 188, 195]
KILOMETRES_PER_HOUR = [0, 15, 15, 35, 35, 50, 50, 35, 35, 32, 10, 0, 0]

# The vehicle is our choice: a laden two-axle lorry.
MASS, ROLLING, DRAG_AREA, DRIVELINE_EFFICIENCY = 12000.0, 0.008, 6.0, 0.9
IDLE_SPEED, AUXILIARY_TORQUE = 700.0, 60.0
# Until each time, the engine's rpm per km/h: first, second, third and second gear, then no clutch.
GEARS = {123: 105.0, 134: 50.0, 177: 33.0, 185: 50.0, 195: 0.0}


def road_speed(time: Any) -> Any:
    """In m/s, with time counted from the start of the section."""
    return np.interp(time + SECONDS[0], SECONDS, KILOMETRES_PER_HOUR) / 3.6


def gear_ratio(time: Any) -> Any:
    """In rpm for each km/h."""
    return np.array(list(GEARS.values()))[np.searchsorted(list(GEARS), time + SECONDS[0] + 1e-9)]


def engine_load(
    time: Any, road_speed: Any = road_speed, gear_ratio: Any = gear_ratio
) -> engine.Load:
    """The demand averaged over the last second, as gear changes and pedal moves take that long."""
    times = np.maximum(time[:, None] - np.linspace(0, 1, 11), 0.0)
    speed = road_speed(times)
    demand = _demand(speed, (road_speed(times + 1e-3) - speed) / 1e-3, 3.6 * gear_ratio(times))
    return engine.Load(demand.speed.mean(axis=1), demand.fuel.mean(axis=1))


def _demand(speed: Any, acceleration: Any, rpm_per_speed: Any) -> engine.Load:
    force = MASS * (acceleration + 9.81 * ROLLING * (speed > 0)) + 0.6 * DRAG_AREA * speed**2
    rpm = np.maximum(rpm_per_speed * speed, IDLE_SPEED)
    radians_per_metre = np.where(rpm_per_speed > 0, rpm_per_speed * np.pi / 30, np.inf)
    torque = np.maximum(force, 0.0) / radians_per_metre / DRIVELINE_EFFICIENCY
    return engine.Load(rpm, engine.fuel_for_torque(torque + AUXILIARY_TORQUE, rpm))
