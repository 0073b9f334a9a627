import functools
import math
import threading

import numpy as np
import pytest

import robusttune as rt
from tests.helpers import gaussian_box

TOTAL, STATE = 0, {"calls": 0}


def closure():
    calls = [0]

    def step():
        calls[0] += 1
        return calls[0]

    return step


def two_closures():
    calls = 0

    def bump():
        nonlocal calls
        calls += 1

    return lambda: bump() or calls


def with_default():
    def step(calls=[]):  # noqa: B006
        calls.append(1)
        return len(calls)

    return step


def by_global():
    global TOTAL
    TOTAL += 1
    return TOTAL


def by_global_dict():
    STATE["calls"] += 1
    return STATE["calls"]


class Holder:
    def __init__(self):
        self.inner, self.lock = closure(), threading.Lock()

    def step(self):
        with self.lock:
            return self.inner()


def from_generator():
    counter = (n for n in range(1, 999))
    return lambda: next(counter)


BUILDERS = [
    closure,
    two_closures,
    with_default,
    lambda: by_global,
    lambda: by_global_dict,
    lambda: Holder().step,
    lambda: functools.partial(lambda step: step(), closure()),
]


@pytest.mark.parametrize("build", BUILDERS)
def test_a_given_controller_has_no_memory(build):
    box = gaussian_box(cost=lambda step, plant: 10 * step() + step())
    assert set(rt.fleet_test(box, build(), 1, plants=4).costs) == {12}


@pytest.mark.parametrize("build", [*BUILDERS, from_generator])
def test_a_drawn_controller_has_no_memory(build):
    box = rt.BlackBox(lambda rng: build(), lambda rng: 0, lambda c, w: c(), lambda c: c())
    result = rt.tune(box, 1, risk=0.5, rule="validated", fleet_plants=20)
    assert set(result.nominal_costs) | set(result.fleet.costs) == {1}
    assert set(rt.tune(box, 1, max_samples=3).costs) == {1}


def test_an_array_in_a_controller_is_copied():
    def cost(controller, plant):
        controller["state"] += 1
        return controller["state"][0]

    given = {"state": np.zeros(2)}
    assert set(rt.fleet_test(gaussian_box(cost=cost), given, 1, plants=4).costs) == {1}
    assert not given["state"].any()


def test_trials_and_workers_get_fresh_controllers_too():
    box = gaussian_box(cost=lambda step, plant: step(), baseline=closure())
    assert set(rt.fleet_test(box, closure(), 1, plants=9, n_jobs=2).costs) == {1}
    shared = closure()
    with rt.Study(rt.BlackBox(lambda rng: shared, lambda rng: 0), 1) as study:
        assert [study.ask().controller() for _ in range(3)] == [1, 1, 1]


def test_memory_that_cannot_be_copied_is_refused():
    class Counting:
        calls = []  # noqa: RUF012

        def __call__(self):
            self.calls.append(1)
            return len(self.calls)

    for controller in (from_generator(), Counting()):
        with pytest.raises(rt.InputError, match="remembers"):
            rt.fleet_test(gaussian_box(cost=lambda step, w: step()), controller, 1, plants=4)


@pytest.mark.parametrize(
    "value",
    [np.ma.masked, np.ma.masked_invalid([np.nan]), -math.inf, None, "0", 1j, np.array([1j])],
    ids=repr,
)
def test_what_is_not_a_plain_number_is_a_counted_failure(value):
    fleet = rt.fleet_test(
        gaussian_box(cost=lambda c, w: value if w > 0 else np.float32(0)), 0, 1, 40
    )
    assert 10 < fleet.passed == 40 - sum(fleet.faults.values()) < 30


def test_the_text_of_a_counted_exception_is_kept():
    def cost(c, w):
        raise ValueError("too hot,\nat 90%")

    rt.tune(gaussian_box(cost=cost), 0, on_error="fail", max_samples=3, out="run")
    again = rt.tune(gaussian_box(cost=cost), 0, on_error="fail", max_samples=3, out="run")
    ((text, count),) = again.errors.items()
    assert (text.startswith("ValueError: too hot,\nat 90%"), count) == (True, 3)
