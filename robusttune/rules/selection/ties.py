"""A cap on the confidence in a comparison whose costs have hardly varied.

If two controllers differ by the same amount on most plants so far, the sample variance says that
there is no doubt left. Yet a rare plant may decide between them, as with costs of 0 or 1.
"""

import numpy as np

from robusttune.problem import Array

# The share of plants that is taken to hide an exception lies between these.
RAREST, COMMONEST = 0.001, 0.05


def tie_ceiling(better: Array, worse: Array, indifference: float) -> float:
    """The chance of having met an exception by now, were they common enough to reverse the order.

    It is 1 where the costs vary from plant to plant.
    """
    count = min(len(better), len(worse))
    leads = np.sort(worse[:count] - better[:count])
    rounding = 1e-13 * np.abs(better[:count]).max()
    if np.count_nonzero(np.abs(leads - leads[count // 2]) <= rounding) <= count / 2:
        return 1.0
    span = max(np.ptp(better), np.ptp(worse)) or max(abs(better[0]), 1.0)
    share = np.clip((indifference + leads[count // 2]) / span, RAREST, COMMONEST)
    return float(1 - (1 - share) ** count)
