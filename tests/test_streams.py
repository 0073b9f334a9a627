import pickle

import numpy as np
from hypothesis import example, given, strategies as st

from robusttune.streams import Purpose, stream


@given(st.integers(0, 2**128), st.sampled_from(Purpose), st.integers(0, 2**32))
@example(2**128, Purpose.CANDIDATE, 0)
@example(0, Purpose.CANDIDATE, 2**32)
@example(2**128 - 1, Purpose.FLEET_PLANT, 2**32 - 1)
def test_streams_are_numpys_own(seed, purpose, index):
    ours = pickle.loads(pickle.dumps(stream(seed, purpose, index)))
    numpys = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), index)))
    assert ours.bit_generator.state == numpys.bit_generator.state
    assert ours.spawn(2)[1].random() == numpys.spawn(2)[1].random()


def test_scipy_accepts_a_stream():
    from scipy import stats

    assert stats.qmc.Sobol(2, rng=stream(0, Purpose.CANDIDATE, 1)).random(2).shape == (2, 2)
