import numpy as np
import pytest
from scipy import signal

from tests.fitting.logs import columns, fitted

T, U, Y = columns(lags=[60], delay=10, steps=[(30, 10)], times=np.arange(400.0))
NOISE = np.random.default_rng(0).normal(0, 0.05, len(T))
# A damping of 0.45.
RINGING = signal.lsim(([0.02], [1, 0.09, 0.01]), U - 40, T, interp=False)[1]


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (RINGING + NOISE, "wrong form of model: it explains 8"),
        (np.minimum(Y, 35), "saturated: y is flat at its extreme, 35 from 12"),
        (-np.minimum(Y, 38.5), "saturated: y is flat at its extreme, -38.5 from"),
        (np.where((T > 35) & (T < 80), Y[35], Y), "from 35 to 79 s while the model moves"),
    ],
)
def test_what_a_fit_over_80_percent_hides_is_named(y, words):
    unit = fitted([T, U, y])
    assert unit.fit > 0.8
    assert [words in warning for warning in unit.warnings] == [True]


@pytest.mark.parametrize(
    "y",
    [
        Y + 12 * NOISE,
        np.round(Y / 2) * 2,
        np.round(Y / 0.32) * 0.32,
        np.where(T < 40, 20, Y),
        columns(lags=[40, 8], times=T, noise=0)[2].round(2),
    ],
)
def test_noise_rounding_rest_and_a_small_second_lag_draw_no_warning(y):
    assert fitted([T, U, y]).warnings == []
