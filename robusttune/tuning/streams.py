"""One random stream per (seed, purpose, index), so that no draw depends on who makes it or when."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """These numbers are part of the run folder's format."""

    CANDIDATE = 0
    TUNING_PLANT = 1
    VALIDATION_PLANT = 2
    FLEET_PLANT = 3
    PILOT_CANDIDATE = 4
    PILOT_PLANT = 5
    SELECTION_PLANT = 6
    SELECTION_TEST_PLANT = 7


def stream(seed: int, purpose: Purpose, index: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), index))
    return np.random.Generator(np.random.PCG64(sequence))
