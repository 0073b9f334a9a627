"""Tests of format 2 that ran a random candidate in place of the searched one.

It drew anew, from its index, any candidate that it could not copy, and it could copy no array.
"""

import numpy as np

from robusttune.running.fresh import Template
from robusttune.space import search_space_of
from robusttune.store.controllers import LEADERS, read_controllers
from robusttune.store.manifest import Manifest
from robusttune.tuning.settings import Settings

WARNING = (
    "An earlier version tested a random candidate in place of the searched one, so those tests do "
    "not count. Run `robusttune fleet`, or tune again in this folder."
)


def is_mistested(manifest: Manifest, settings: Settings, problem: object) -> bool:
    if manifest.format != 2 or settings.rule_type.draws_candidates or manifest.is_loop:
        return False
    if problem is None:
        return any(
            '"$array"' in text for text in read_controllers(manifest.folder, LEADERS).values()
        )
    space = search_space_of(problem)
    start = Template(space.controller_at(np.zeros(len(space.steps))))
    return start.holds_arrays or not start.complete
