"""Calling an FMU instance from compiled code.

One call serves FMI 2 and 3: where 3 has more arguments, they come last, and C lets 2 ignore them.
"""

import math

from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.structs import Counter, Ints, Reals, Singles, Struct, call, view

# FMI's statuses, and then our own reasons to stop.
WARNING, DISCARD, ERROR, FATAL = 1, 2, 3, 4
ASKED_TO_STOP, NOT_FINITE, GAVE_UP = -1, -2, -3


class Port(Struct):
    """The variables of one type that are set or read together. Signal i is at `slots[i]`."""

    function: int
    references: Ints  # packed as 32 bits each
    variables: int
    size: int
    is_single: int
    values: Reals
    singles: Singles
    signals: int
    signal: Ints
    slots: Ints
    following: int  # the address of the next port, or 0


class Link(Struct):
    """One instance. `change(solver)` gives it the inputs `u`, and `move` takes a part of a period.

    `seen` has the outputs, and then any states that are read.
    """

    component: int
    pulse: Ints
    status: Counter  # why it stopped
    setter: int
    getter: int
    inputs: int
    u: Reals
    width: int
    seen: Reals
    start: float
    dt: float
    periods: Counter
    solver: int
    change: int
    move: int
    do_step: int
    flags: Ints  # room for what a call returns


link_at, reals_at, _port_at = view(Link), view(Reals), view(Port)


@helper
def succeeded(link: Link, returned: int) -> bool:
    status = returned & 0xFFFFFFFF
    if status > WARNING:
        link.status = status
    return status <= WARNING


@helper
def beat(link: Link) -> None:
    """Native code is about to take a step."""
    link.pulse[0] = (link.pulse[0] | 1) + 2


@helper
def _transfer(link: Link, port: Port) -> bool:
    # The two buffers are the same memory.
    given = link.component, port.references, port.variables, port.values, port.size
    return succeeded(link, call(port.function, *given))


@Kernel
def send(address: int) -> int:
    link = link_at(address)
    at = link.setter
    while at:
        port = _port_at(at)
        for i in range(port.signals):
            if port.is_single:
                port.singles[port.slots[i]] = link.u[port.signal[i]]
            else:
                port.values[port.slots[i]] = link.u[port.signal[i]]
        if not _transfer(link, port):
            return 0
        at = port.following
    return 1


@helper
def fetch(link: Link) -> bool:
    at = link.getter
    while at:
        port = _port_at(at)
        if not _transfer(link, port):
            return False
        for i in range(port.signals):
            value = port.singles[port.slots[i]] if port.is_single else port.values[port.slots[i]]
            link.seen[port.signal[i]] = value
            if not math.isfinite(value):
                link.status = NOT_FINITE
                return False
        at = port.following
    return True


@helper
def hold(link: Link, u: Reals) -> bool:
    """Give it these inputs, if they are new."""
    changed = False
    for j in range(link.inputs):
        changed |= link.u[j] != u[j]
        link.u[j] = u[j]
    return not changed or call(link.change, link.solver) != 0


@Kernel
def do_step(address: int, part: int, parts: int) -> int:
    """The `move` of co-simulation."""
    link = link_at(address)
    flags, time = link.flags, link.start + link.dt * (link.periods + part / parts)
    flags[1] = 0
    given = link.component, time, link.dt / parts, 1, flags, flags + 1, flags + 2, flags + 3
    if not succeeded(link, call(link.do_step, *given)):
        return 0
    if flags[1]:
        link.status = ASKED_TO_STOP
    return flags[1] == 0


@Kernel
def play(address: int, inputs: int, stride: int, results: int, steps: int, parts: int) -> int:
    """In open loop: from a row of inputs by step, what is seen at first and after each.

    Returns whether it got through.
    """
    link, u, seen = link_at(address), reals_at(inputs), reals_at(results)
    for k in range(-1, steps):
        beat(link)
        if k >= 0:
            if not hold(link, u + k * stride):
                return 0
            for part in range(parts):
                if not call(link.move, link.solver, part, parts):
                    return 0
            link.periods += 1
        if not fetch(link):
            return 0
        for i in range(link.width):
            seen[(k + 1) * link.width + i] = link.seen[i]
    return 1
