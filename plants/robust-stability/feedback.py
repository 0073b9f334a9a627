"""An inverted pendulum on a cart, with uncertain masses and length. u = -K x."""

import numpy as np
from scipy import stats

import robusttune as rt

CART_MASS, BOB_MASS, LENGTH = 1.0, 0.2, 0.5

Pendulum = tuple[float, float, float]


def sample_controller(rng: np.random.Generator) -> np.ndarray:
    """Gains on position, speed, angle and angular speed."""
    return -np.exp(rng.uniform(np.log([0.5, 0.5, 5, 0.5]), np.log([20, 20, 100, 20])))


# The same range, for the search.
space = rt.Space(
    position=stats.loguniform(0.5, 20),
    speed=stats.loguniform(0.5, 20),
    angle=stats.loguniform(5, 100),
    angular_speed=stats.loguniform(0.5, 20),
).then(lambda gains: -np.array(list(gains.values())))


def sample_plant(rng: np.random.Generator) -> Pendulum:
    cart, bob, length = np.exp(rng.normal(0, 0.1, 3)) * [CART_MASS, BOB_MASS, LENGTH]
    return cart, bob, length


def matrices(plant: Pendulum) -> tuple[np.ndarray, np.ndarray]:
    cart, bob, length = plant
    A = np.diag([1.0, 0.0, 1.0], 1)
    A[1, 2], A[3, 2] = -9.81 * bob / cart, 9.81 * (cart + bob) / (cart * length)
    return A, np.array([0, 1 / cart, 0, -1 / (cart * length)])


def cost(gains: np.ndarray, plant: Pendulum) -> float:
    A, B = matrices(plant)
    return float(np.linalg.eigvals(A - np.outer(B, gains)).real.max())


def nominal_cost(gains: np.ndarray) -> float:
    return cost(gains, (CART_MASS, BOB_MASS, LENGTH))
