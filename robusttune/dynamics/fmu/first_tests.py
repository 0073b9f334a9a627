"""Surveying a nominal FMU whose states cannot be set, by running it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from robusttune.dynamics.fmu import identification as era
from robusttune.dynamics.fmu.by_running import Running, Settled, after, has_settled, settle
from robusttune.dynamics.fmu.instance import started
from robusttune.dynamics.fmu.method import Survey
from robusttune.dynamics.fmu.probing import GOOD_FIT, SIZES, Site, random_levels
from robusttune.dynamics.fmu.reduction import Reduction
from robusttune.dynamics.fmu.rig import Rig
from robusttune.loop.stepping import PlantError
from robusttune.problem import Array
from robusttune.systems.model import System

# It is at rest from the start if nothing moves for this many steps, which a dead time may take.
QUIET_STEPS = 512
WINDOWS = 16 * 2 ** np.arange(9)
# A response that grows by this factor in the second half of a window is not followed further.
RUNAWAY = 30


class _Tests(NamedTuple):
    """The step responses at each point, and the model that they give."""

    size: Array
    steps: Array
    system: System
    x: Array
    fit: float


def survey(rig: Rig, values: Array, u: Array, scale: Array) -> Survey:
    """Without a steady state, the tests start from the FMU's initial state."""
    found = [_rest(rig, values, row) for row in u]
    rests = all(found)
    starts = [
        one if one and rests else Settled(0, started(rig, values, row).play(row, 0)[0])
        for one, row in zip(found, u, strict=True)
    ]
    sites = [
        Site(rig, partial(after, rig, values, (row, start.steps)), row)
        for row, start in zip(u, starts, strict=True)
    ]
    y, best, failure = np.array([start.seen for start in starts]), None, None
    y[np.abs(y) < [1e-12 * one.variable.nominal for one in rig.outputs]] = 0.0  # a decay's end
    try:
        for tests in _attempts(sites, scale, y):
            best = tests if best is None or tests.fit > best.fit else best
            if best.fit >= GOOD_FIT:
                break
    except PlantError as error:
        failure = error
    if best is None and failure:
        raise failure
    if best is None:
        nothing = np.zeros((len(u), 1, 1)), np.zeros((len(u), 1, u.shape[1]))
        gains = np.zeros((len(u), y.shape[1], u.shape[1]))
        system = System(*nothing, gains[:, :, :1], gains, False)
        best = _Tests(
            scale, np.tile(gains[:, None], (1, 65, 1, 1)), system, np.zeros((len(u), 1)), 0
        )
    window, settles = best.steps.shape[1] - 1, rests and all(map(has_settled, best.steps))
    delay = max(int(era.dead_times(steps).max()) for steps in best.steps)
    how = best.size, window, delay, best.steps[:, -1] if settles else None
    method = Running(u, None, *how, tuple(start.steps for start in starts))
    plain = Survey(method, best.system, best.x, y, "small test signals", best.fit, window, rests)
    if rests and rig.interface.has_derivatives and rig.states and not rig.is_exchange:
        with suppress(PlantError):
            return _by_derivatives(plain, method, sites, scale, values)
    return plain


def _rest(rig: Rig, values: Array, u: Array) -> Settled | None:
    for window in (QUIET_STEPS, WINDOWS[0]):  # an unstable one may fail within the first
        with suppress(PlantError):
            return settle(started(rig, values, u), u, int(window))
    return None


def _attempts(sites: list[Site], scale: Array, y: Array) -> Iterator[_Tests]:
    """A model for each size of step. One that is unstable may fit only the responses' start."""
    for size in (share * scale for share in SIZES):
        steps, sides = _long_steps(sites, size)
        if not steps.any():
            continue
        for window in WINDOWS[steps.shape[1] > WINDOWS][::-1].tolist():
            part = steps[:, : window + 1]
            tests = _identified(sites, size, part, sides, y)
            grows = np.abs(np.linalg.eigvals(tests.system.A)).max() >= 1 - 1e-4
            if part.any() and (grows or part.shape == steps.shape):
                yield tests


def _long_steps(sites: list[Site], size: Array) -> tuple[Array, Array]:
    """Step responses over the shortest window in which they settle, or else the longest."""
    found = None
    for window in WINDOWS.tolist():
        try:
            tried = [site.steps(size, window) for site in sites]
        except PlantError:
            if found is None:
                raise
            break
        found = np.array([steps for steps, _ in tried]), np.array([sides for _, sides in tried])
        peaks = np.maximum.accumulate(np.abs(found[0]).max(axis=(0, 2, 3)))
        quarter, half, whole = peaks[[window // 4, window // 2, window]]
        runs_away = quarter > 0 and whole / half > max(RUNAWAY, (half / quarter) ** 1.5)
        # An input that has not acted yet may have a long dead time.
        waits = window < QUIET_STEPS and not found[0].any(axis=(1, 2)).all()
        if runs_away or (window >= 64 and all(map(has_settled, found[0])) and not waits):
            break
    assert found
    return found


def _identified(sites: list[Site], size: Array, steps: Array, sides: Array, y: Array) -> _Tests:
    delay = np.min([era.dead_times(one) for one in steps], axis=0)
    scales, dt = era.scales_of(np.vstack([*steps]), size), sites[0].rig.dt
    found = [era.realise(one, delay, scales, decays=has_settled(one)) for one in steps]
    order = max(len(one.A) for one in found)
    found = [
        one if len(one.A) == order else era.realise(own, delay, scales, decays=False, order=order)
        for one, own in zip(found, steps, strict=True)
    ]
    found, fits = era.in_common_states(found), []
    for site, one, own in zip(sites, found, sides, strict=True):
        try:
            fits.append(site.fit(era.as_system([one], dt), own, steps.shape[1] - 1))
        except PlantError:
            fits.append(0.0)
    system, u = era.as_system(found, dt), np.array([site.u for site in sites])
    x = era.steady_states(system, u, y, scales[:, 0] * size[0])
    return _Tests(size, steps, system, x, min(fits))


def _by_derivatives(
    plain: Survey, method: Running, sites: list[Site], scale: Array, values: Array
) -> Survey:
    """A survey from the directional derivatives, or the `plain` one if that fits better."""
    slopes, rig = np.array([site.begin().slopes() for site in sites]), sites[0].rig
    (stirred := sites[0].begin()).play(sites[0].u + method.size * random_levels(8, len(scale)))
    reduction = Reduction.of(np.array([*slopes, stirred.slopes()]), len(rig.states))
    if not (reduction.kept and np.isfinite(slopes).all()):
        return plain
    fit = min(
        site.best_fit(reduction.system(own[None]), scale)
        for site, own in zip(sites, slopes, strict=True)
    )
    if fit < min(GOOD_FIT, plain.fit) or not fit:
        return plain
    # The states are now read too, so their steady values and gains are needed.
    rig, p = replace(rig, shown=tuple(reduction.kept)), len(rig.outputs)
    sites = [
        Site(rig, partial(after, rig, values, (u, steps)), u)
        for u, steps in zip(method.u, method.lead, strict=True)
    ]
    x, gain = np.array([site.begin().play(site.u, 0)[0, p:] for site in sites]), None
    if method.gain is not None:
        gain = np.array([site.steps(method.size, method.window)[0][-1] for site in sites])
    method = replace(method, reduction=reduction, gain=gain)
    source, system = "its directional derivatives", reduction.system(slopes)
    return plain._replace(method=method, system=system, x=x, source=source, fit=fit)
