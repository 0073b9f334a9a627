import numpy as np
import pytest

from robusttune import ordinal as o


def test_reference_values():
    assert [o.blind_pick_size(1000, target=target) for target in (0.99, 0.9)] == [66, 47]
    assert [o.subset_size(20, noise=w) for w in (1.0, 0.5)] == pytest.approx(
        [68.9, 47.75], abs=0.03
    )


def test_a_race_lies_between_a_blind_and_a_perfect_pick():
    drowned = o.horse_race_probability(300, 20, 25, 2, noise=1e6)
    assert drowned.value == pytest.approx(
        o.blind_pick_probability(300, 20, 25, 2), abs=4 * drowned.standard_error
    )
    assert o.horse_race_size(300, 20, 3, noise=0, runs=10) == 3


@pytest.mark.parametrize("curve", o.CURVE_CLASSES)
def test_table_1_is_enough_and_each_class_is_recognised(curve):
    assert o.horse_race_size(1000, 50, 2, curve=curve, runs=1000) <= o.subset_size(
        50, 2, curve=curve
    )
    costs = 7 + 3 * np.random.default_rng(0).beta(*o.CURVE_CLASSES[curve], 2000)
    assert o.nearest_curve_class(costs) == curve
