import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from robusttune.controllers.mpc.riccati import riccati
from robusttune.systems import stacks


@pytest.mark.parametrize(("at_once", "lengths"), [(45, [5]), (20, [2, 2, 1]), (1, [1] * 5)])
def test_a_large_stack_goes_in_parts(monkeypatch, at_once, lengths):
    monkeypatch.setattr(stacks, "ENTRIES_AT_ONCE", at_once)
    A, B = np.random.default_rng(0).normal(size=(2, 5, 3, 3))
    seen = []

    def product(left, right):
        seen.append(len(left))
        return left @ right

    np.testing.assert_array_equal(stacks.in_parts(product, A, B), A @ B)
    assert seen == lengths

    identities = np.tile(np.eye(3), (5, 1, 1))
    expected = list(map(solve_discrete_are, A, B, identities, identities))
    np.testing.assert_allclose(riccati(A, B, identities, identities), expected, atol=1e-8)
