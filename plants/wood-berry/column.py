"""Two PI loops on the column of Wood and Berry (1973). Time is in minutes."""

import numpy as np
from scipy import stats

import robusttune as rt

GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS = np.array([[16.7, 21.0], [10.9, 14.4]])
DELAYS = ((1, 3), (7, 3))
STEPS = 150  # of one minute; the second set point steps half way

Controller = dict[str, np.ndarray]
Column = tuple[np.ndarray, np.ndarray]

baseline = {"gain": np.array([0.2, -0.04]), "reset_time": np.array([10.0, 20.0])}


def sample_controller(rng: np.random.Generator) -> Controller:
    return {name: value * np.exp(rng.uniform(-1.2, 1.2, 2)) for name, value in baseline.items()}


def _from_factors(factors: dict[str, float]) -> Controller:
    return {
        name: value * [factors[f"{name} {loop}"] for loop in (1, 2)]
        for name, value in baseline.items()
    }


# The same range as `sample_controller` draws from, for the search.
_FACTOR = stats.loguniform(np.exp(-1.2), np.exp(1.2))
space = rt.Space(**{f"{name} {loop}": _FACTOR for name in baseline for loop in (1, 2)}).then(
    _from_factors
)


def sample_plant(rng: np.random.Generator) -> Column:
    return GAINS * rng.normal(1, 0.02, (2, 2)), LAGS * rng.normal(1, 0.03, (2, 2))


def cost(controller: Controller, plant: Column) -> float:
    """The integral of absolute error. Plain floats are faster here than 2 by 2 arrays."""
    decay = np.exp(-1 / plant[1])
    drive, decay = (plant[0] * (1 - decay)).tolist(), decay.tolist()
    gain, reset_time = controller["gain"].tolist(), controller["reset_time"].tolist()
    paths, inputs = [[0.0, 0.0], [0.0, 0.0]], [[0.0] * 8, [0.0] * 8]
    integrals, total = [0.0, 0.0], 0.0
    for step in range(STEPS):
        for i, set_point in enumerate((1.0, float(step >= STEPS // 2))):
            error = set_point - sum(paths[i])
            total += abs(error)
            integrals[i] += error / reset_time[i]
            inputs[i].append(gain[i] * (error + integrals[i]))
        for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
            paths[i][j] = decay[i][j] * paths[i][j] + drive[i][j] * inputs[j][-1 - DELAYS[i][j]]
    return total


def nominal_cost(controller: Controller) -> float:
    return cost(controller, (GAINS, LAGS))
