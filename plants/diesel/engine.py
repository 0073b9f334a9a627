"""Mean-value air path of a 12.74 L six-cylinder diesel engine with EGR and a VGT.

Equations and parameters are from Wahlstrom and Eriksson (2011), doi 10.1177/0954407011398177. The
intake throttle and the volume ahead of it are our addition. SI units, but for speed in rpm, fuel
in mg per cycle, and actuators in percent. Every function accepts arrays.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import root

R_AIR, R_EXHAUST, CP_AIR, CP_EXHAUST = 287.0, 286.0, 1011.0, 1332.0
GAMMA_AIR, GAMMA_EXHAUST, GAMMA_CYLINDER = 1.39640884, 1.27342256, 1.35
P_AMBIENT, T_AMBIENT, T_INTAKE = 101111.3415, 298.463622, 300.618573
V_INTAKE, V_EXHAUST, V_COOLER, V_DISPLACED = 0.022, 0.020, 0.020, 0.01274
CYLINDERS, COMPRESSION, HEATING_VALUE = 6, 17.0, 42.9e6
TURBO_INERTIA, WHEEL_RADIUS = 2e-4, 0.04


class Load(NamedTuple):
    speed: Any
    fuel: Any


class Build(NamedTuple):
    """How one engine differs from the drawing, as factors."""

    volumetric_efficiency: float = 1.0
    egr_valve_area: float = 1.0
    turbine_area: float = 1.0
    turbine_efficiency: float = 1.0
    compressor_efficiency: float = 1.0
    turbo_inertia: float = 1.0
    throttle_area: float = 1.0
    ambient_pressure: float = 1.0


AS_DRAWN = Build()


def within(value: Any, low: float, high: float) -> Any:
    """numba has no np.clip for single numbers."""
    return np.minimum(np.maximum(value, low), high)


def cylinder_flows(p_im: Any, p_em: Any, load: Load, p: Build) -> tuple[Any, Any, Any]:
    """Mass flow in, mass flow out, and the exhaust manifold's temperature."""
    efficiency = -2.08166198e-4 * np.sqrt(p_im) - 3.44651581e-3 * np.sqrt(load.speed) + 1.14970210
    efficiency = efficiency * p.volumetric_efficiency
    flow_in = efficiency * p_im * load.speed * V_DISPLACED / (120 * R_AIR * T_INTAKE)
    fuel_flow = 1e-6 * load.fuel * load.speed * CYLINDERS / 120
    flow_out, ratio = flow_in + fuel_flow, p_em / p_im
    heating = COMPRESSION ** (GAMMA_AIR - 1)
    residual, t_start = 0.0, T_INTAKE
    for _ in range(8):
        heat = fuel_flow * HEATING_VALUE * (1 - residual) / flow_out
        residual = ratio ** (1 / GAMMA_AIR) / (
            COMPRESSION * (1 + heat / (CP_AIR * t_start * heating))
        )
        t_out = 1.10152946 * ratio ** (1 - 1 / GAMMA_AIR) * (heat / CP_AIR / heating + t_start)
        t_start = residual * t_out + (1 - residual) * T_INTAKE
    pipe_conductance = 96.2754598 * np.pi * 0.1 * 1.0 * 2
    cooling = np.exp(-pipe_conductance / (flow_out * CP_EXHAUST))
    return flow_in, flow_out, T_AMBIENT + (t_out - T_AMBIENT) * cooling


def egr_flow(p_im: Any, p_em: Any, t_em: Any, u_egr: Any, p: Build) -> Any:
    choked = 0.65000405
    ratio = within(p_im / p_em, choked, 1.0)
    opening = np.minimum(u_egr, 80.06)
    area = 4e-4 * p.egr_valve_area * (-1.1104e-4 * opening**2 + 1.778061e-2 * opening)
    return area * p_em * (1 - ((1 - ratio) / (1 - choked) - 1) ** 2) / np.sqrt(R_EXHAUST * t_em)


def turbine(p_em: Any, t_em: Any, shaft: Any, u_vgt: Any, p: Build) -> tuple[Any, Any]:
    """Mass flow and power."""
    ratio = np.minimum(P_AMBIENT * p.ambient_pressure / p_em, 0.9999)
    head = CP_EXHAUST * t_em * (1 - ratio ** (1 - 1 / GAMMA_EXHAUST))
    vanes = -0.77631189 + 1.94796270 * np.sqrt(1 - ((u_vgt - 117.144747) / 126.871936) ** 2)
    area = 8.45576726e-4 * p.turbine_area
    flow = area * p_em * np.sqrt(1 - ratio**2.89019266) * vanes / np.sqrt(R_EXHAUST * t_em)
    best_blade_ratio = 0.97552032
    blade_ratio = np.minimum(WHEEL_RADIUS * shaft / np.sqrt(2 * head), 2 * best_blade_ratio)
    loss = 1.35634407 * np.maximum(0.0, shaft - 2769.20920) ** 0.0100000987
    efficiency = np.maximum(0.81800273 - loss * (blade_ratio - best_blade_ratio) ** 2, 0.2)
    return flow, p.turbine_efficiency * efficiency * flow * head


def compressor(p_out: Any, shaft: Any, p: Build) -> tuple[Any, Any]:
    """Mass flow and power."""
    ambient = P_AMBIENT * p.ambient_pressure
    ratio = np.maximum(p_out / ambient, 1.0)
    head = CP_AIR * T_AMBIENT * (ratio ** (1 - 1 / GAMMA_AIR) - 1)
    loading = 2 * head / (WHEEL_RADIUS * shaft) ** 2
    a = np.maximum(0.0, (1.08820511e-8 * shaft - 1.73197604e-4) * shaft + 1.02861648)
    b = np.maximum(0.1, (-1.42977827e-8 * shaft - 1.54988141e-3) * shaft + 29.6461722)
    swept = ambient * np.pi * WHEEL_RADIUS**3 * shaft / (R_AIR * T_AMBIENT)
    flow = np.maximum(swept * np.sqrt(np.maximum(0.0, 1 - a * loading**2) / b), 1e-4)
    off_flow, off_ratio = flow - 0.27533757, (ratio - 1) ** 0.27075947 - 1.04551775
    loss = (
        3.09189777 * off_flow**2 - 2 * 2.48232014 * off_flow * off_ratio + 2.14785596 * off_ratio**2
    )
    return flow, flow * head / (p.compressor_efficiency * np.maximum(0.73636079 - loss, 0.2))


def throttle_flow(p_ic: Any, p_im: Any, u_throttle: Any, p: Build) -> Any:
    ratio = within(p_im / p_ic, 0.5, 1.0)
    area = 60e-4 * p.throttle_area * (1 - np.cos(np.pi * u_throttle / 200))
    return area * p_ic * np.sqrt(2 * ratio * (1 - ratio) / (R_AIR * T_INTAKE))


def _balance(state: Any, u: Any, load: Load, p: Build, flow_in: Any) -> tuple[Any, Any, Any, Any]:
    """Rates of p_im, p_em, shaft speed and p_ic."""
    p_im, p_em, shaft, p_ic = state[0], state[1], state[2], state[3]
    swallowed, exhausted, t_em = cylinder_flows(p_im, p_em, load, p)
    recirculated = egr_flow(p_im, p_em, t_em, u[1], p)
    through_turbine, supplied = turbine(p_em, t_em, shaft, u[2], p)
    compressed, absorbed = compressor(p_ic, shaft, p)
    return (
        R_AIR * T_INTAKE * (flow_in + recirculated - swallowed) / V_INTAKE,
        R_EXHAUST * t_em * (exhausted - through_turbine - recirculated) / V_EXHAUST,
        (supplied - absorbed) / (TURBO_INERTIA * p.turbo_inertia * shaft),
        R_AIR * T_INTAKE * (compressed - flow_in) / V_COOLER,
    )


def _egr_percent(state: Any, u: Any, load: Load, p: Build) -> Any:
    t_em = cylinder_flows(state[0], state[1], load, p)[2]
    recirculated = egr_flow(state[0], state[1], t_em, u[1], p)
    flow_in = throttle_flow(state[3], state[0], u[0], p)
    return 100 * recirculated / np.maximum(flow_in + recirculated, 1e-9)


def fleet_rates(x: Any, u: Any, p: Build) -> tuple[Any, Any, Any, Any]:
    """x is [p_im, p_em, shaft speed, p_ic], and u is [throttle, EGR, VGT, speed, fuel]."""
    return _balance(x, u, Load(u[3], u[4]), p, throttle_flow(x[3], x[0], u[0], p))


def fleet_outputs(x: Any, u: Any, p: Build) -> tuple[Any, Any]:
    """p_im in kPa, and the EGR rate in percent."""
    return x[0] / 1e3, _egr_percent(x, u, Load(u[3], u[4]), p)


def unthrottled_rates(state: Any, u_egr: Any, u_vgt: Any, load: Load) -> Any:
    """The published engine, whose state is [p_im, p_em, shaft speed]."""
    flow_in = compressor(state[0], state[2], AS_DRAWN)[0]
    return np.array(_balance([*state, state[0]], [0, u_egr, u_vgt], load, AS_DRAWN, flow_in)[:3])


def rates(state: Any, u: Any, load: Load) -> Any:
    """Of the engine as drawn. u is [throttle, EGR, VGT]."""
    return np.array(fleet_rates(state, [*u, *load], AS_DRAWN))


def measure(state: Any, u: Any, load: Load) -> Any:
    """p_im and p_em in kPa, compressor flow in g/s, and the EGR rate in percent."""
    compressed = compressor(state[3], state[2], AS_DRAWN)[0]
    egr_rate = _egr_percent(state, u, load, AS_DRAWN)
    return np.array([state[0] / 1e3, state[1] / 1e3, compressed * 1e3, egr_rate])


def advance(state: Any, u: Any, load: Load, dt: float, substeps: int = 100) -> Any:
    """The state after holding u for dt, by Runge-Kutta steps short enough for the throttle."""
    h = dt / substeps
    for _ in range(substeps):
        k1 = rates(state, u, load)
        k2 = rates(state + h / 2 * k1, u, load)
        k3 = rates(state + h / 2 * k2, u, load)
        k4 = rates(state + h * k3, u, load)
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


def equilibrium(u: Any, load: Load) -> Any:
    """The state at rest, with a column for each load if there are several."""
    start = np.multiply.outer([1.2e5, 1.3e5, 5000.0, 1.21e5], np.ones_like(load.speed))
    # Fixed steps, because an adaptive integrator can stall at the kink in turbine efficiency.
    near = advance(start, u, load, dt=1.0, substeps=500)

    def imbalance(relative: Any) -> Any:
        return (rates(near * relative.reshape(near.shape), u, load) / near).ravel()

    found = root(imbalance, np.ones(near.size), tol=1e-10)
    if not found.success:
        raise ArithmeticError(f"The engine has no resting state near {near}: {found.message}")
    return near * found.x.reshape(near.shape)


def fuel_for_torque(torque: Any, speed: Any) -> Any:
    """The lean-mixture torque equation, inverted, without the pumping loss."""
    thousands = speed / 1000
    friction = 1e5 * V_DISPLACED * np.polyval([0.97272276, -0.67688303, 0.59818913], thousands)
    efficiency = 0.68935630 * (1 - COMPRESSION ** (1 - GAMMA_CYLINDER))
    return (4 * np.pi * torque + friction) / (1e-6 * CYLINDERS * HEATING_VALUE * efficiency)
