"""Tested loops that were unstable or did not reach a steady state, however few."""

import math
from collections.abc import Sequence

import numpy as np

from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.record import Look, which_test
from robusttune.evidence.verdict import HAZARDS
from robusttune.evidence.wording import counted
from robusttune.problem import Array

KINDS, MOST_NAMED = ("unstable", "runaway"), 5


def unstable_plants(fleet: FleetResult) -> Array:
    """For each plant, whether it was unstable or reached no steady state. Never for a black box."""
    found = [plants for kind, plants in fleet.hazards.items() if kind in KINDS]
    return np.asarray(np.any([np.zeros(fleet.plants, bool), *found], axis=0))


def instability_warning(record: Sequence[Look], controller: int | None) -> str | None:
    """About the recommended controller, from its largest test that had such a loop."""
    tests = [x for x in record if x.controller == controller and unstable_plants(x.fleet).any()]
    if not tests:
        return None
    test = max(tests, key=lambda look: look.size)
    fleet = test.fleet
    plants = np.flatnonzero(unstable_plants(fleet))
    kinds = [kind for kind in KINDS if kind in fleet.hazards and fleet.hazards[kind].any()]
    if "unstable" in kinds and fleet.hazards["unstable"].sum() == len(plants):
        kinds = ["unstable"]
    where = f"{_numbered('plant', plants)} of {which_test(record, test, '{}') or 'the test'}"
    if fleet.exact:
        # Each listed model is tested with every recording of a task, one after the other.
        cases = math.prod(task.recordings or 1 for task in fleet.specification.tasks)
        where = f"{_numbered('model', np.unique(plants // cases) + 1)} in your list ({where})"
    return (
        f"The recommended {'baseline' if controller is None else 'controller'} left "
        f"{len(plants):,} of {counted(fleet.plants, 'tested loop')} "
        f"{' or '.join(HAZARDS[kind] for kind in kinds)}: {where}. Do not deploy it on such a "
        "plant."
    )


def _numbered(noun: str, numbers: Array) -> str:
    """As "plants 3, 8, 11, 20, 31 and 4 more"."""
    named, more = ", ".join(map(str, numbers[:MOST_NAMED])), len(numbers) - MOST_NAMED
    return f"{noun}{'s' * (len(numbers) > 1)} {named}" + f" and {more:,} more" * (more > 0)
