import numpy as np
import pytest
from scipy import stats

import robusttune as rt
from tests.helpers import write

MIXED = rt.Space(k=stats.uniform(0, 1), n=rt.log_integers(1, 1000), form=["a", "b", 3, False])


def test_logarithmic_whole_numbers_are_rounded_loguniform_ones():
    law, unrounded = rt.log_integers(2, 500), stats.loguniform(1.5, 500.5)
    shares = np.random.default_rng(0).random(200)
    assert law.ppf(shares).tolist() == np.round(unrounded.ppf(shares)).tolist()
    assert law.pmf(7) == pytest.approx(unrounded.cdf(7.5) - unrounded.cdf(6.5))
    assert law.support() == (2, 500)


def test_draws_give_every_choice_as_it_was_written():
    rng = np.random.default_rng(0)
    drawn = [MIXED(rng) for _ in range(60)]
    assert {repr(one["form"]) for one in drawn} == {"'a'", "'b'", "3", "False"}
    assert {type(one["n"]) for one in drawn} == {int}


def test_a_search_starts_at_the_baseline_and_rounding_keeps_the_controller():
    baseline = {"k": 0.25, "n": 37, "form": 3}
    space = MIXED.around(baseline)
    assert space.controller_at(np.zeros(6)) == baseline
    positions = np.random.default_rng(0).uniform(-0.24, 0.24, (20, 6))
    for position, rounded in zip(positions, space.nearest(positions), strict=True):
        assert space.controller_at(rounded) == pytest.approx(space.controller_at(position))


def test_other_choices_are_another_space():
    assert str(rt.Space(f=["a", "b"]).outline()) != str(rt.Space(f=["a", "c"]).outline())


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{ choices = ['a'] }", "x must list from 2 to 100 different"),
        ("{ choices = ['a', 'a'] }", "x must list"),
        ("{ choices = [[1], [2]] }", "x must list"),
        ("{ choices = ['a', 'b'], log = true }", "space.x: give both low and high, or else"),
        ("{ low = 1 }", "space.x: give both low and high"),
        ("{ low = 0, high = 9, log = true, integer = true }", "space.x: log needs a positive"),
        ("{ low = 1, high = 1e15, log = true, integer = true }", "space.x: low and high must"),
    ],
)
def test_a_bad_entry_is_named(entry, message):
    write("model.py", "def sample_plant(rng): return 0\ndef cost(c, w): return 0\n")
    write("box.toml", f'[blackbox]\nfile = "model.py"\n[blackbox.space]\nx = {entry}\n')
    with pytest.raises(rt.InputError, match=message):
        rt.load_problem("box.toml")
