"""The two active-set methods against each other, and their warm starts."""

import numpy as np
import pytest

import robusttune as rt
from robusttune.controllers.mpc import workspace
from robusttune.loop.bench import Case
from tests.controllers.mpc.test_solvers import random_sections


def runs(build, count=3):
    problem, rng = build(), np.random.default_rng(0)
    draws = [(problem.sample_controller(rng), problem.sample_plant(rng)) for _ in range(count)]
    return [problem.simulate(*draw) for draw in draws], problem.family.workspace.data.qp


def many_limits_active():
    plant = {"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]], "dt": 0.1}
    mpc = {"horizon": 60, "u_min": -1, "u_max": 1}
    return rt.mpc_problem(plant, mpc=mpc, task={"steps": 80, "x0": [20, 0]})


def test_the_small_set_gives_what_the_square_root_method_gives(monkeypatch):
    builds = [lambda seed=seed: rt.mpc_problem(**random_sections(seed)) for seed in range(60)]
    builds += [lambda: rt.load_problem("diesel"), many_limits_active]
    quick = [run for build in builds for run in runs(build)[0]]
    monkeypatch.setattr(workspace, "MAX_GRAM_ENTRIES", 0)
    careful = [run for build in builds for run in runs(build)[0]]
    assert sum(run.relaxed_steps for run in quick) > 50
    for one, other in zip(quick, careful, strict=True):
        np.testing.assert_array_equal(one.effect, other.effect)
        np.testing.assert_allclose(one.u, other.u, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("build", "handed_over"),
    [(lambda: rt.load_problem("afti16"), False), (many_limits_active, True)],
)
def test_only_a_large_working_set_is_handed_over(build, handed_over):
    found, qp = runs(build)
    assert all(run.constrained_steps for run in found)
    assert qp.hard.factor.any() == handed_over


def test_no_run_depends_on_those_before_it():
    rng, shared = np.random.default_rng(0), rt.load_problem("diesel")
    draws = [(shared.sample_controller(rng), shared.sample_plant(rng)) for _ in range(4)]
    pairs = [(weights, plant) for weights, _ in draws for _, plant in draws]
    forwards = [shared.cost(*pair) for pair in pairs]
    assert [shared.cost(*pair) for pair in pairs[::-1]] == forwards[::-1]
    assert rt.load_problem("diesel").cost(*pairs[-1]) == forwards[-1]
    after_nominal = [(shared.nominal_cost(pair[0]), shared.cost(*pair))[1] for pair in pairs]
    assert after_nominal == forwards


def changing_often(form="regulator"):
    plant = {"A": [[[0.9, 0.2], [0, 0.8]]] * 2, "B": [[[0], [1]]] * 2, "C": [[1, 0]], "dt": 1}
    plant["x_steady"] = [[0, 0], [3, 0]]
    return rt.mpc_problem(
        plant,
        uncertainty={"relative_std": 0.05},
        mpc={"form": form, "u_min": -0.3, "u_max": 0.3, "du_max": 0.1},
        task={"steps": 60, "schedule": [[5 * k, k % 2] for k in range(12)]},
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: rt.load_problem("diesel"),
        changing_often,
        lambda: changing_often("tracking"),
    ],
)
def test_starting_from_the_nominal_runs_sets_changes_only_the_rounding(monkeypatch, build):
    def inputs():
        problem, rng = build(), np.random.default_rng(0)
        found, rows = [], 0
        for _ in range(8):
            run = problem.simulate(problem.sample_controller(rng), problem.sample_plant(rng))
            found.append(run.u)
            rows += sum(kept.read("size") for kept in problem.family.workspace.kept_sets)
        return found, rows

    warm, rows_kept = inputs()
    monkeypatch.setattr(workspace, "FEWEST_KEPT_SETS", np.inf)
    cold, none_kept = inputs()
    assert rows_kept > none_kept == 0
    np.testing.assert_allclose(warm, cold, rtol=1e-8, atol=1e-8)


def test_no_set_is_taken_from_beyond_where_the_nominal_run_diverged():
    used, fresh, rng = changing_often(), changing_often(), np.random.default_rng(0)
    first, second = used.sample_controller(rng), used.sample_controller(rng)
    plant = used.sample_plant(rng)
    used.simulate(first)
    for problem in (used, fresh):
        problem._cases.fleet._nominal_table[:] = np.inf
        assert problem.simulate(second).diverged
    np.testing.assert_array_equal(used.simulate(second, plant).u, fresh.simulate(second, plant).u)


def test_a_search_adds_no_nominal_runs_and_a_fleet_test_one(monkeypatch):
    problem, plants, run = changing_often(), [], Case.run

    def counted(case, *arguments):
        plants.extend([case.plant] * (case.bench.task is problem.task))
        return run(case, *arguments)

    monkeypatch.setattr(Case, "run", counted)
    result = rt.tune(problem, rule="search", max_simulations=60, fleet_plants=0)
    assert len(plants) == result.simulations
    plants.clear()
    rt.fleet_test(problem, problem.sample_controller(np.random.default_rng(0)), 100, plants=5)
    assert [plant is problem.nominal_plant for plant in plants] == [True] + [False] * 5


def test_small_errors_skip_the_limits_only_where_none_can_be_reached():
    for seed in range(30):
        problem = rt.mpc_problem(**random_sections(seed))
        law = problem.controller(problem.sample_controller(np.random.default_rng(seed))).design.law
        for point, calm in enumerate(law["calm"]):
            S = law.matrices(point)[0]
            assert (calm > 0).all()
            assert ((S**2).sum(axis=1) * calm[law.layout.signal[: len(S)]] <= 1 + 1e-12).all()


def test_no_working_set_is_carried_to_another_operating_point():
    """Each point has its own QP, so the set's inverse would be another's."""
    task = {"steps": 24, "x0": [30, 0], "schedule": [[4 * k, k % 2] for k in range(6)]}
    weights, constrained = rt.Weights(np.eye(2), 0.1), 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        plant = {"A": np.eye(2) + rng.normal(0, 0.1, (2, 2, 2)), "B": rng.normal(size=(2, 2, 1))}
        limits = {"x_min": [-np.inf, -1], "x_max": [np.inf, 1]}  # so that no move is clipped
        problem = rt.mpc_problem(plant | {"dt": 1}, mpc=limits, task=task)
        run, afresh = problem.simulate(weights), problem.controller(weights)
        np.testing.assert_allclose([afresh.step(x) for x in run.x], run.u, atol=1e-7)
        constrained += run.constrained_steps
    assert constrained > 100
