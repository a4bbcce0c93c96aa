from itertools import combinations

import numpy as np
import pytest
from scipy import sparse, stats

from onrisk.stats.regression.averaging import average_explanations
from onrisk.stats.regression.level_shifts import LevelShifts
from onrisk.stats.regression.penalised import maximise
from onrisk.stats.regression.priors import Prior, Term
from onrisk.stats.regression.rare_levels import buhlmann_straub

QUARTERS = 24


@pytest.mark.parametrize("seed", range(4))
def test_the_beam_search_agrees_with_summing_over_every_explanation(seed):
    random = np.random.default_rng(seed)
    slabs, odds = random.normal(0, 0.5, (6, 8)), random.uniform(0.02, 0.3, 8)
    seen, noise = slabs[:, 0] * 1.5 + random.normal(0, 0.3, 6), 0.09 * np.eye(6)
    weights, means, squares = [], [], []
    for chosen in (list(each) for size in range(9) for each in combinations(range(8), size)):
        prior = slabs[:, chosen] @ slabs[:, chosen].T
        gain = prior @ np.linalg.inv(prior + noise)
        weights.append(odds[chosen].prod() * stats.multivariate_normal(cov=prior + noise).pdf(seen))
        means.append(gain @ seen)
        squares.append(np.diag(gain @ noise) + means[-1] ** 2)
    mean, square = (np.average(each, axis=0, weights=weights) for each in (means, squares))

    found = average_explanations(np.eye(6) / 0.09, seen / 0.09, sparse.csc_array(slabs), odds)
    variance = (found.errors**2).sum(axis=1) + found.alternatives.var(axis=0)
    assert found.mean == pytest.approx(mean, abs=0.002)
    assert variance == pytest.approx(square - mean**2, rel=0.1)


def future_level(log_levels):
    """The future less the first quarter, by explanation, for quarters each measured to 4%."""
    seen, precision = np.r_[log_levels, 0], np.r_[np.full(QUARTERS, 625.0), 0]
    level = Prior(np.ones((QUARTERS + 1, 1)), sd=3.0, weight=np.inf)
    fit = maximise(
        lambda values: (-precision @ (seen - values) ** 2 / 2, precision * (seen - values)),
        lambda values: np.diag(precision),
        [Term("level", (level,), departures=LevelShifts.over(QUARTERS).prior())],
    )
    explained = fit.values + fit.alternatives
    return explained[:, -1] - explained[:, 0]


@pytest.mark.parametrize(("age", "lasts"), [(1, 0.35), (2, 0.65), (3, 0.85), (4, 0.97), (9, 1)])
def test_a_run_up_to_the_valuation_is_a_jump_as_often_as_its_age_says(age, lasts):
    future = future_level(np.log(2) * (np.arange(QUARTERS) >= QUARTERS - age))
    assert np.mean(future > 0.35) == pytest.approx(lasts, abs=0.03)
    assert np.median(future[future > 0.35]) == pytest.approx(np.log(2), abs=0.02)


@pytest.mark.parametrize(("first", "stop"), [(5, 6), (10, 14), (18, 22), (12, 19)])
def test_a_run_that_has_ended_was_a_shock(first, stop):
    levels = np.zeros(QUARTERS)
    levels[first:stop] = np.log(0.5)
    assert future_level(levels).mean() == pytest.approx(0, abs=0.005)


def test_the_score_test_tells_a_segment_that_shifted_from_one_that_is_merely_high():
    expected = np.full((2, QUARTERS), 40.0)
    ratios = np.array([np.full(QUARTERS, 1.3), np.where(np.arange(QUARTERS) < 18, 0.85, 1.45)])
    high, shifted = LevelShifts.over(QUARTERS).log_odds_of_any(expected * (ratios - 1), expected)
    assert high < 0 < 10 < shifted


def test_buhlmann_straub_comes_near_the_gamma_poisson_posterior():
    random = np.random.default_rng(1)
    expected = random.uniform(0.2, 12, 4000)
    actual = random.poisson(expected * random.gamma(8, 1 / 8, 4000))
    ratios, _ = buhlmann_straub(actual, expected, expected)
    assert ratios == pytest.approx((8 + actual) / (8 + expected), rel=0.06)
    assert buhlmann_straub(random.poisson(expected), expected, expected)[0].std() < 0.02


def test_buhlmann_straub_finds_the_variance_where_iteration_would_cycle():
    """From 0 the moment estimate is 0.9, and from 0.9 it is 0."""
    actual, expected = np.r_[40.0, np.ones(10)], np.r_[20.0, np.ones(10)]
    credibility = buhlmann_straub(actual, expected, expected)[0][0] - 1
    between = credibility / (1 - credibility) / 20
    weights = (between + 1 / expected) ** -2
    excess = (actual / expected - 1) ** 2 - 1 / expected
    assert between == pytest.approx(np.average(excess, weights=weights))
