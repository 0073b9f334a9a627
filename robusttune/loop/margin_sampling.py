"""Margins on as many plants as a second or so allows."""

from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from robusttune.evidence.margin_sample import Margin, MarginSample
from robusttune.loop.fleet import Plant
from robusttune.loop.linear_loops import MOST_MEASUREMENTS
from robusttune.loop.measures import MARGINS
from robusttune.loop.stability import Stability

MOST_PLANTS, FEWEST_PLANTS = 200, 40
# The work grows as the cube of the order above CHEAP_ORDER. None is done above LARGEST_ORDER.
CHEAP_ORDER, LARGEST_ORDER = 60, 250


def sample_margins(
    judged: Callable[[Plant | None], Stability], plants: Iterable[Plant], share: tuple[int, int]
) -> MarginSample:
    """For a `share` (k, n), the plants are every n-th of the sample's, from the k-th."""
    nominal = judged(None)
    family = nominal.controller.family
    if why := nominal.why_no_poles:
        return MarginSample({}, why)
    assert nominal.controller.feedback
    if (order := family.model.states + nominal.controller.feedback.A.shape[1]) > LARGEST_ORDER:
        return MarginSample({}, f"the loop has {order} states. Require one to have it computed")
    effort = len(nominal.loops) * max(1.0, order / CHEAP_ORDER) ** 3
    count = max(int(MOST_PLANTS / effort), FEWEST_PLANTS if effort < 30 else 5)
    wanted = dict(MARGINS)
    if len(family.seen.scale) > MOST_MEASUREMENTS:
        del wanted["peak_sensitivity"]
    rows = [
        [measure.of_loop(stability) for measure in wanted.values() if measure.of_loop]
        for stability in map(judged, islice(plants, len(range(count)[share[0] :: share[1]])))
    ]
    units = {"time": family.signals.time_unit}
    return MarginSample(
        {
            name: Margin(values, units.get(measure.unit, measure.unit), measure.more_is_better)
            for (name, measure), values in zip(wanted.items(), np.array(rows, float).T, strict=True)
        }
    )
