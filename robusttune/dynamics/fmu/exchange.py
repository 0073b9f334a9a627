"""Model exchange: integrating an FMU's derivatives, and handling its events.

Time is one more state, after the FMU's own. An event is found by bisecting the step that held it.
"""

import math

from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.structs import Ints, Reals, Struct, call, view
from robusttune.dynamics.fmu.link import (
    ASKED_TO_STOP,
    DISCARD,
    GAVE_UP,
    Link,
    beat,
    fetch,
    reals_at,
    succeeded,
)
from robusttune.dynamics.rosenbrock import Equations, integrate

# The integrator's steps in one period, and the rounds of one event.
MOST_STEPS, MOST_ROUNDS = 200_000, 1000
# As shares of the period: how closely an event is found, and a time that is none.
EVENT_SHARE, NO_TIME = 1e-9, 1e-11


class Exchange(Struct):
    link: Link
    equations: Equations
    send: int
    leave: int
    # The FMU's functions
    set_time: int
    set_states: int
    get_states: int
    get_rates: int
    get_indicators: int
    completed: int
    enter_event: int
    update: int
    enter_continuous: int
    states: int
    x: Reals
    before: Reals
    indicators: int
    z: Reals
    z_before: Reals
    info: int  # the address of five 32-bit flags and, at byte 24, a time
    next_event: Reals


_exchange_at, _ints_at = view(Exchange), view(Ints)


@helper
def _put(own: Exchange, x: Reals) -> bool:
    link, n = own.link, own.states
    if not succeeded(link, call(own.set_time, link.component, x[n])):
        return False
    return n == 0 or succeeded(link, call(own.set_states, link.component, x, n))


@helper
def _indicators(own: Exchange, z: Reals) -> bool:
    link, count = own.link, own.indicators
    return count == 0 or succeeded(link, call(own.get_indicators, link.component, z, count))


@Kernel
def fmu_rates(x_address: int, u_address: int, address: int, result_address: int) -> int:
    """As the integrator calls it. Only a trial that the FMU discards is tried again."""
    own, rates = _exchange_at(address), reals_at(result_address)
    link, n = own.link, own.states
    if link.status == DISCARD:
        link.status = 0
    if link.status or not _put(own, reals_at(x_address)):
        return 0
    if n and not succeeded(link, call(own.get_rates, link.component, rates, n)):
        return 0
    rates[n] = 1.0
    for i in range(n):
        if not math.isfinite(rates[i]):
            return 0
    return 1


@Kernel
def leave_event(address: int) -> int:
    """From event mode, as after initialisation, to continuous time."""
    own = _exchange_at(address)
    link, at, words = own.link, own.info, _ints_at(own.info)
    for _ in range(MOST_ROUNDS):
        words[0] = words[1] = words[2] = 0
        given = link.component, at, at + 4, at + 8, at + 12, at + 16, at + 24
        if not succeeded(link, call(own.update, *given)):
            return 0
        if words[0] >> 32:
            link.status = ASKED_TO_STOP
            return 0
        if not words[0]:
            own.next_event[0] = reals_at(at)[3] if words[2] & 0xFFFFFFFF else math.inf
            if not succeeded(link, call(own.enter_continuous, link.component)):
                return 0
            n = own.states
            if n and not succeeded(link, call(own.get_states, link.component, own.x, n)):
                return 0
            return _indicators(own, own.z_before)
    link.status = GAVE_UP
    return 0


@Kernel
def react(address: int) -> int:
    """The `change` of model exchange: an event, with the present states and inputs."""
    own = _exchange_at(address)
    link = own.link
    if not (_put(own, own.x) and succeeded(link, call(own.enter_event, link.component))):
        return 0
    return call(own.send, link) != 0 and call(own.leave, address) != 0


@Kernel
def integrate_part(address: int, part: int, parts: int) -> int:
    """The `move` of model exchange."""
    own = _exchange_at(address)
    link, given, x, n = own.link, own.equations, own.x, own.states
    end = link.start + link.dt * (link.periods + (part + 1) / parts)
    none = NO_TIME * link.dt + 1e-15 * abs(end)
    given.allowance = MOST_STEPS
    while end - x[n] > none:
        is_due = own.next_event[0] <= end + none
        target = own.next_event[0] if is_due else end
        left = target - x[n]
        steps = max(1, math.ceil(left / given.scratch[0] - 0.05))
        crossed = _step(own, left / steps) if left > none else 0
        given.allowance -= 1
        if crossed < 0 or given.allowance < 0:
            link.status = link.status or GAVE_UP
            return 0
        arrived = target - x[n] <= none
        x[n] = max(x[n], target) if arrived else x[n]
        flags = link.flags
        flags[0] = flags[1] = 0
        if not _put(own, x):
            return 0
        if not succeeded(link, call(own.completed, link.component, 1, flags, flags + 1)):
            return 0
        if flags[1]:
            link.status = ASKED_TO_STOP
            return 0
        if (crossed or flags[0] or (arrived and is_due)) and not call(link.change, address):
            return 0
    return 1


@helper
def _step(own: Exchange, span: float) -> int:
    """Go on for `span`, or to just past a zero of an indicator. 1 at a zero, and -1 on failure."""
    given, x, n, dt = own.equations, own.x, own.states, own.link.dt
    for i in range(n + 1):
        own.before[i] = x[i]
    low, high, length, wanted = 0.0, span, span, 0.0
    while True:
        for i in range(n + 1):
            x[i] = own.before[i]
        if not integrate(given, x, given.scratch + 1, length):
            return -1
        x[n] = own.before[n] + length
        if own.indicators and not (_put(own, x) and _indicators(own, own.z)):
            return -1
        crossed = False
        for i in range(own.indicators):
            crossed |= (own.z[i] > 0) != (own.z_before[i] > 0)
        is_first, wanted = not wanted, wanted or max(given.scratch[0], 1e-6 * dt)
        given.scratch[0] = wanted
        if is_first and not crossed:
            return 0
        low, high = (low, length) if crossed else (length, high)
        is_close = high - low <= EVENT_SHARE * dt
        if is_close and length == high:
            return 1
        length = high if is_close else (low + high) / 2


@Kernel
def evaluate_rows(address: int, points: int, results: int, first: int, count: int) -> int:
    """For rows of states and inputs, the rates and what is seen. Returns the row that failed."""
    own = _exchange_at(address)
    link, n = own.link, own.states
    for row in range(first, count):
        beat(link)
        point = reals_at(points) + row * (n + link.inputs)
        result = reals_at(results) + row * (n + link.width)
        for i in range(n):
            own.x[i] = point[i]
        for j in range(link.inputs):
            link.u[j] = point[n + j]
        # The event lets its conditions follow the point.
        if not call(link.change, address):
            return row
        for i in range(n):
            own.x[i] = point[i]
        if not (call(own.equations.rates, own.x, link.u, address, result) and fetch(link)):
            return row
        for i in range(link.width):
            result[n + i] = link.seen[i]
    return count
