import math
import os
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import robusttune as rt
from robusttune.jobs import paired_job
from robusttune.running.batching import round_size, split_round
from tests.helpers import assert_same_result, cart, gaussian_box, lines_in

QUICK = {"threshold": 0, "risk": 0.3, "fleet_plants": 50}


def sample_with(fault, index=17):
    """A box whose cost misbehaves on one tuning sample."""
    marked = rt.tune(gaussian_box(), 0, max_samples=index + 1).nominal_costs[index]
    usual = gaussian_box().cost
    return gaussian_box(cost=lambda c, w: fault() if c == marked else usual(c, w))


@pytest.mark.parametrize("rule", ["copula", "validated"])
def test_any_number_of_workers_gives_the_same_result(rule):
    assert_same_result(*(rt.tune(gaussian_box(0.8), -0.3, rule=rule, n_jobs=n) for n in (1, 2)))


def test_mpc_and_selection_on_workers():
    one, two = (rt.tune(cart(), n_jobs=n) for n in (1, 2))
    assert_same_result(one, two)
    assert one.controller == two.controller
    box = gaussian_box(cost=lambda c, w: c + math.sin(50 * c * w))
    assert rt.select(box, [0.3, 0.1, 0.2]) == rt.select(box, [0.3, 0.1, 0.2], n_jobs=2)


def test_a_controller_starts_each_run_afresh():
    def cost(state, plant):
        state.append(plant)
        return len(state)

    assert rt.fleet_test(gaussian_box(cost=cost), [], 1, plants=5).passed == 5


@given(st.integers(1, 64), st.integers(1, 10**6), st.floats(1e-6, 1e3))
def test_rounds_keep_order_and_never_guess_far_with_slow_runs(workers, certain, seconds):
    size = round_size(workers, certain, seconds)
    assert seconds < 0.05 or size <= max(certain, workers)
    jobs = [paired_job(i) for i in range(min(size, 500))]
    assert [job for chunk in split_round(jobs, workers, seconds, True) for job in chunk] == jobs


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_exception_stops_the_run_or_counts_as_a_failure(n_jobs):
    box = sample_with(lambda: 1 / 0)
    with pytest.raises(rt.SimulationError, match=r"sample 17 .*ZeroDivisionError"):
        rt.tune(box, out="run", n_jobs=n_jobs, **QUICK)
    assert lines_in("run/journal/tuning.csv") == 1 + 2 * 17 + 1
    result = rt.tune(box, out="run", n_jobs=n_jobs, on_error="fail", **QUICK)
    assert (result.costs[17], result.faults) == (math.inf, {"error": 1})


def test_nan_is_a_counted_failure_and_never_the_winner():
    box = gaussian_box(
        nominal_cost=lambda c: math.nan if c > 1 else c, cost=lambda c, w: math.nan if w > 0 else c
    )
    result = rt.tune(box, 0, max_samples=100)
    assert result.controller == result.nominal_costs.min()
    assert (
        result.faults["nan"] == np.isinf(result.costs).sum() + np.isinf(result.nominal_costs).sum()
    )
    fleet = rt.fleet_test(box, -1, 0, plants=200)
    assert fleet.passed + fleet.faults["nan"] == 200
    assert fleet.quantiles[1.0] == math.inf


def test_a_crashed_worker_is_replaced_and_its_work_redone():
    marker, usual = Path("crashed").absolute(), gaussian_box().cost

    def cost(c, w):
        if c > 1.5 and not marker.exists():
            marker.touch()
            os._exit(1)
        return usual(c, w)

    assert_same_result(
        rt.tune(gaussian_box(cost=cost), n_jobs=2, **QUICK), rt.tune(gaussian_box(), **QUICK)
    )
    assert marker.exists()


@pytest.mark.parametrize("how", [{"n_jobs": 2}, {"simulation_seconds": 60}])
def test_a_job_that_always_crashes_is_tried_a_bounded_number_of_times(how):
    with pytest.raises(rt.SimulationError, match=r"sample 0 on plant 0.*3 times"):
        rt.tune(sample_with(lambda: os._exit(1), 0), **how, **QUICK)


def test_time_limits():
    result = rt.tune(sample_with(lambda: time.sleep(600)), simulation_seconds=1.5, **QUICK)
    assert (result.costs[17], result.faults) == (math.inf, {"timeout": 1})
    early = rt.tune(gaussian_box(), max_seconds=1e-9, out="run", **QUICK)
    assert (early.status, early.samples) == ("exhausted", 1)
    assert "time ran out" in early.explanation
    assert_same_result(
        rt.tune(gaussian_box(), out="run", **QUICK), rt.tune(gaussian_box(), **QUICK)
    )


@pytest.mark.parametrize("how", [{"n_jobs": 2}, {"simulation_seconds": 60}])
def test_a_worker_that_lacks_a_module_is_never_a_counted_failure(how):
    class Missing:
        def __reduce__(self):
            return __import__, ("not_installed",)

    with pytest.raises(rt.SimulationError, match=r"cannot load.*not_installed"):
        rt.tune(gaussian_box(baseline=Missing()), on_error="fail", **how, **QUICK)


def test_a_problem_that_cannot_travel_says_so():
    lock = threading.Lock()
    with pytest.raises(rt.InputError, match="cannot be sent"):
        rt.tune(gaussian_box(nominal_cost=lambda c: lock.locked() + c), 0, n_jobs=2)
