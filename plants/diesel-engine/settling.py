"""How closely the engine has settled."""

from typing import Any

import numpy as np

SETTLING_SECONDS, SCALES = 5.0, np.array([10.0, 3.0])


def settled_error(run: Any) -> dict[str, float]:
    """The RMS of the scaled errors over the steps that come 5 s or more after a change of point."""
    changed = np.append(True, np.diff(run.reference, axis=0).any(axis=1))
    since = run.time - np.maximum.accumulate(np.where(changed, run.time, 0.0))
    errors = (run.y - run.reference)[since >= SETTLING_SECONDS - 1e-9] / SCALES
    return {"settled_error": float(np.sqrt(np.mean(errors**2)))}
