"""A step of the set-point between any two temperatures of the working range."""

from typing import Any

import numpy as np


def draw(rng: np.random.Generator) -> dict[str, Any]:
    before, after = rng.uniform(340, 360, 2)
    return {"reference": [[0, before], [0.2, after]]}
