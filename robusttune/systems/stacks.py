"""Linear algebra on a stack of matrices, one for each operating point."""

from collections.abc import Callable

import numpy as np

from robusttune.problem import Array

ENTRIES_AT_ONCE = 100_000


def in_parts(function: Callable[..., Array], *stacks: Array) -> Array:
    """A large stack goes a part at a time, as Ctrl-C must wait for a LAPACK call to end."""
    first = stacks[0]
    if first.size <= ENTRIES_AT_ONCE:
        return function(*stacks)
    step = max(1, ENTRIES_AT_ONCE // first[0].size)
    parts = ([stack[at : at + step] for stack in stacks] for at in range(0, len(first), step))
    return np.concatenate([function(*part) for part in parts])
