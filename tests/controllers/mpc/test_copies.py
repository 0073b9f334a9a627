"""A controller or a problem that has run can be copied, and the copy stands alone."""

import copy
import gc
import pickle

import cloudpickle
import numpy as np
import pytest

import robusttune as rt

COPIES = [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


@pytest.mark.parametrize("copied", COPIES)
@pytest.mark.parametrize("name", ["afti16", "lane-keeping"])
def test_a_copy_of_a_controller_outlives_it(name, copied):
    problem = rt.load_problem(name)
    weights = problem.sample_controller(np.random.default_rng(0))
    run, mpc = problem.simulate(weights), problem.controller(weights)
    seen = run.y if problem.form == "tracking" else run.x
    for row in seen[:3]:
        mpc.step(row)
    twin, other = copied(mpc), cloudpickle.loads(cloudpickle.dumps(problem))
    mpc.step(seen[9])
    mpc.design.law.block[:] = np.nan  # as freed memory might be
    del mpc, problem
    gc.collect()
    np.testing.assert_allclose([twin.step(row) for row in seen[3:9]], run.u[3:9], atol=1e-6)
    np.testing.assert_array_equal(other.simulate(weights).u, run.u)
