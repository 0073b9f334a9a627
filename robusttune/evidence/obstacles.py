"""When nothing passes: which requirement is in the way, and what limit is within reach."""

import numpy as np

from robusttune.evidence.requirements import Requirements, limit_text
from robusttune.outcomes import Outcomes
from robusttune.problem import Array

# Room for the plants that were not seen.
MARGIN = 0.02
# A limit is within reach of random candidates if this share of them meets it.
REACH_OF_CANDIDATES = 0.2


def obstacle(
    requirements: Requirements, outcomes: Outcomes, rows: Array | slice, level: float
) -> str:
    """From some rows of the outcomes. A limit is within reach if a share `level` of them met it."""
    met = {name: requirements.met(name, outcomes)[rows] for name in requirements.limits}
    if not met:
        return ""
    name = min(met, key=lambda key: met[key].sum())
    if met[name].all():
        return ""
    text = (
        f"The requirement most in the way is {name}, met in {met[name].sum():,} of "
        f"{len(met[name]):,} simulations."
    )
    limit = requirements.limits[name]
    if limit is True:
        return text
    others = np.all([found | (key == name) for key, found in met.items()], axis=0)
    values = requirements.values(name, outcomes)[rows]
    reach = np.quantile(
        values[others] if others.any() else values, level, axis=0, method="inverted_cdf"
    )
    if not np.isfinite(reach).all():
        return f"{text} Too many of them failed or diverged for any limit to help."
    reach = np.maximum(reach + MARGIN * np.abs(reach), limit)
    if np.array_equal(reach, limit):
        return f"{text} It can be met, but seldom together with the others."
    rounded = np.array([float(f"{entry:.3g}") for entry in reach.flat]).reshape(reach.shape)
    return (
        f"{text} In place of {limit_text(limit)}, a limit of about {limit_text(rounded)} looks "
        "within reach."
    )
