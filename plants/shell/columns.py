"""The fractionator's uncertain gains. Those of one input move together, within their ranges."""

from typing import Any

import numpy as np

INPUTS = ("top draw", "side draw", "bottoms duty", "intermediate duty", "upper duty")
GAINS = np.array(
    [[4.05, 1.77, 5.88, 1.20, 1.44], [5.39, 5.72, 6.90, 1.52, 1.83], [4.38, 4.42, 7.20, 1.14, 1.26]]
)
RANGES = np.array(
    [[2.11, 0.39, 0.59, 0.12, 0.16], [3.29, 0.57, 0.89, 0.13, 0.13], [3.11, 0.73, 1.33, 0.18, 0.18]]
)


def sample_column(rng: np.random.Generator) -> dict[str, Any]:
    shares = rng.uniform(-1, 1, len(INPUTS))
    named = {f"{name} gains": share for name, share in zip(INPUTS, shares.tolist(), strict=True)}
    return {"gain": GAINS + RANGES * shares, "parameters": named}
