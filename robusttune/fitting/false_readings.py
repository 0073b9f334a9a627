"""Readings that look false before any model is fitted: spikes, and a failed sensor's 0 or -999."""

import numpy as np
from scipy.ndimage import median_filter

from robusttune.problem import Array

WINDOW = 7
# A failed sensor's value is this many times further from the others than they ever move in a row.
APART = 5


def deviation(errors: Array) -> float:
    """Their standard deviation about 0, were they Gaussian. A minority cannot sway it."""
    return 1.4826 * float(np.median(np.abs(errors)))


def suspects(values: Array) -> Array:
    """Which of these finite readings look false. A model that explains one clears it."""
    smooth = median_filter(values, WINDOW, mode="mirror")
    off = values - smooth
    found = np.zeros(len(values), bool)
    for side in (smooth.min(), smooth.max()):
        stuck = smooth == side
        others = smooth[~stuck]
        # A log that starts at one value is at rest there.
        if stuck.mean() < 0.3 and not stuck[:WINDOW].all() and len(others) > WINDOW:
            away = np.abs(others - side).min()
            moving = np.abs(np.diff(smooth))[~stuck[1:] & ~stuck[:-1]]
            if away > APART * np.quantile(moving, 0.99) and away > 0.1 * np.ptp(others):
                found |= values == side
    size = np.ptp(smooth[~found])
    return found | (np.abs(off) > max(10 * deviation(np.diff(values)), 0.1 * size))
