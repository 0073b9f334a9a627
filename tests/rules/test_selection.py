import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

import robusttune as rt
from experiments.ranking_and_selection import gaussian_problem, repeat
from robusttune.rules.selection.allocation import Comparisons, allocate
from robusttune.rules.selection.posterior import dependent_posterior, independent_posterior
from tests.helpers import gaussian_box

ALLOCATIONS = ["dpw+", "ocba", "equal", "kn++"]


def correlated(count, runs, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, count)) @ rng.normal(size=(count, runs)) + rng.normal(
        size=(count, 1)
    )


def test_complete_data_give_the_closed_form():
    data = correlated(4, 3000)
    posterior = dependent_posterior(list(data), prior_degrees=3)
    np.testing.assert_allclose(posterior.means, data.mean(axis=1))
    np.testing.assert_allclose(posterior.covariance, np.cov(data) / 3000, rtol=0.01)
    # Exactly: the steps' degrees of freedom scale the columns of the Cholesky factor.
    root = np.linalg.cholesky(np.cov(data, bias=True)) / np.sqrt(3000 - np.arange(1, 5) + 3)
    np.testing.assert_allclose(posterior.covariance, root @ root.T)
    np.testing.assert_allclose(
        independent_posterior(list(data)).covariance, np.diag(data.var(axis=1, ddof=1) / 3000)
    )


def test_ragged_data_give_the_direct_gaussian_posterior():
    """EM finds the most likely covariance; the posterior then follows by adding precisions."""
    data, sizes = correlated(3, 6000), np.array([3000, 6000, 1500])
    blocks = [
        (sizes >= end, data[:, start:end]) for start, end in ((0, 1500), (1500, 3000), (3000, 6000))
    ]
    mean, covariance = np.zeros(3), np.eye(3)
    for _ in range(300):
        filled, spread = [], np.zeros((3, 3))
        for seen, block in blocks:
            gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
            filled.append(mean[:, None] + gain @ (block[seen] - mean[seen, None]))
            spread += block.shape[1] * (covariance - gain @ covariance[seen])
        mean, covariance = (
            np.hstack(filled).mean(axis=1),
            np.cov(np.hstack(filled), bias=True) + spread / 6000,
        )
    precision, pull = np.zeros((3, 3)), np.zeros(3)
    for seen, block in blocks:
        inverse = np.linalg.inv(covariance[np.ix_(seen, seen)])
        precision[np.ix_(seen, seen)] += block.shape[1] * inverse
        pull[seen] += inverse @ block[seen].sum(axis=1)

    posterior = dependent_posterior([row[:n] for row, n in zip(data, sizes, strict=True)], 2)
    np.testing.assert_allclose(posterior.means, np.linalg.solve(precision, pull), atol=1e-8)
    np.testing.assert_allclose(posterior.covariance, np.linalg.inv(precision), rtol=2e-3)


@given(st.sampled_from(ALLOCATIONS[:3]), st.integers(0, 50), st.integers(5, 90))
def test_allocations_spend_the_budget_and_give_each_a_run(name, seed, budget):
    posterior = dependent_posterior(list(correlated(5, 12, seed)), 4)
    order = posterior.means.argsort()
    runs = allocate(name, Comparisons(posterior, order[[0] * 4], order[1:], 0.01), budget, 0.05)
    assert (runs.sum(), runs.min() >= 1) == (budget, True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [3]),
        ({"best": 2}, [3, 1]),
        ({"best": 3, "target": "ordered"}, [3, 1, 4]),
        ({"target": "ranking"}, [3, 1, 4, 0, 2]),
        ({"target": "median"}, [4]),
        ({"target": "span"}, [3, 2]),
        ({"dependence": False}, [3]),
        ({"allocation": "kn++", "indifference": 0.5}, [3]),
    ],
)
def test_targets(options, expected):
    choice = rt.select(
        gaussian_problem(np.array([3, 1, 4, 0, 2]), 0.3, 0), range(5), risk=0.01, **options
    )
    assert (choice.selected, choice.reached) == (expected, True)
    assert choice.confidence >= 0.99
    assert choice.simulations == sum(choice.runs)


def test_the_papers_case():
    (equal, _), (dpw, correct) = (repeat("best 1", 0.5, method, 25) for method in ("equal", "DPW+"))
    assert correct >= 0.95
    assert 800 < dpw < 1250
    assert dpw < equal


def test_scenario_k_is_the_same_plant_for_all():
    seen = {0.0: [], 0.1: []}
    rt.select(gaussian_box(cost=lambda c, w: seen[c].append(w) or c + math.sin(90 * c * w)), seen)
    assert all(a == b for a, b in zip(*seen.values(), strict=False))
    assert len(set(seen[0.1])) == len(seen[0.1]) > 20


@pytest.mark.parametrize("allocation", ALLOCATIONS)
@pytest.mark.parametrize(
    ("cost", "controllers", "right"),
    [
        (lambda c, w: c + c * w * w, [2, 1, 1, 2], {1, 2}),
        (lambda c, w: 1e6 + w + c * (1 + w * w), [1e-9, 0, 2e-9, 5], {0, 1, 2}),
        (lambda c, w: c, [3, 1, 2], {1}),
        (lambda c, w: 0.1, [3, 1, 2], {0, 1, 2}),
        (lambda c, w: math.inf if c == 0 and w > 1 else c + w, [0, 2, 1], {2}),
        (lambda c, w: math.nan if c else w, [1, 0], {1}),
        (lambda c, w: w, [1], {0}),
    ],
)
def test_degenerate_costs_get_a_sound_answer(cost, controllers, right, allocation):
    choice = rt.select(
        gaussian_box(cost=cost), controllers, allocation=allocation, indifference=0.2
    )
    assert choice.reached
    assert choice.selected[0] in right


def test_all_infinite_is_a_clear_error():
    with pytest.raises(rt.InputError, match="infinite"):
        rt.select(gaussian_box(cost=lambda c, w: math.inf), [1, 2])


@pytest.mark.parametrize("allocation", ["dpw+", "kn++"])
def test_a_budget_ends_it_with_the_confidence_reached(allocation):
    choice = rt.select(
        gaussian_problem(np.zeros(6), 0, 0), range(6), allocation=allocation, max_simulations=333
    )
    assert (choice.simulations, choice.reached) == (333, False)
    assert choice.confidence < 0.95
    assert "budget ran out" in choice.explanation


def test_the_confidence_is_bonferronis_sum():
    posterior = dependent_posterior(list(correlated(4, 12)), 3)
    order = posterior.means.argsort()
    comparisons = Comparisons(posterior, order[[0] * 3], order[1:], 0.01)
    doubts = 1 - comparisons.probabilities
    assert np.sort(doubts)[1] > 1e-3
    assert comparisons.confidence == pytest.approx(1 - doubts.sum())


@pytest.mark.parametrize("allocation", ["dpw+", "kn++"])
def test_early_ties_prove_nothing(allocation):
    box = rt.BlackBox(
        lambda rng: 0, lambda rng: rng.random(2), lambda c, w: float(w[c] < (0.05, 0.005)[c])
    )
    choices = [rt.select(box, [0, 1], seed=seed, allocation=allocation) for seed in range(60)]
    assert sum(choice.selected != [1] for choice in choices) <= 3
    assert max(choice.confidence for choice in choices) < 1


def test_the_posteriors_weakness_is_stated_beside_it():
    assert "kn++" in rt.select(gaussian_box(), [0.0, 1.0]).explanation
