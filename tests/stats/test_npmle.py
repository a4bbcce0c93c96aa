import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from onrisk.stats.npmle import bootstrap_survival, fit_npmle

INF = np.inf
observations = st.lists(
    st.tuples(st.integers(0, 12), st.sampled_from([0, 1, 2, 5, 9, INF])), min_size=1, max_size=30
).map(lambda rows: np.array([(left, left + width) for left, width in rows], dtype=float).T)


@pytest.mark.parametrize("name", ["bcos", "miceData", "IR_diabetes"])
def test_matches_icenreg(shared, name):
    table = pd.read_csv(shared / f"oracles/npmle/{name}.csv")
    answers = json.loads((shared / f"oracles/npmle/{name}_npmle.json").read_text())["fits"]
    for group, answer in answers.items():
        rows = table if group == "pooled" else table[table["group"] == group]
        fit, peer = fit_npmle(rows["left"], rows["right"]), answer["icenReg"]
        assert fit.converged
        assert fit.left.tolist() == peer["left"]
        assert fit.right.tolist() == [float(end) for end in peer["right"]]
        assert fit.mass == pytest.approx(peer["mass"], abs=1e-6)
        assert fit.log_likelihood == pytest.approx(peer["loglik"], abs=1e-6)


@pytest.mark.parametrize(("size", "best"), [("100k", -99151.41072), ("1m", -990750.88583)])
def test_reaches_the_best_known_likelihood_on_large_samples(shared, size, best):
    table = pd.read_csv(shared / f"oracles/npmle/simulated-{size}.csv.gz")
    fit = fit_npmle(table["left"], table["right"])
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(best, abs=6e-6)


@given(observations)
def test_no_other_distribution_is_likelier(sample):
    left, right = sample
    fit = fit_npmle(left, right)

    def holds(times):
        inside = (left[:, None] < times) & (times <= right[:, None])
        return inside | ((left == right)[:, None] & (times == left[:, None]))

    probability = holds(np.minimum(fit.right, 99)) @ fit.mass
    assert fit.converged
    assert fit.mass.min() >= 0
    assert fit.mass.sum() == pytest.approx(1)
    assert fit.log_likelihood == pytest.approx(np.log(probability).sum())
    assert ((1 / probability) @ holds(np.arange(0, 30, 0.5))).max() <= len(left) * (1 + 1e-8)


@given(observations)
def test_order_is_nothing_and_a_weight_is_a_repeat(sample):
    left, right = sample
    weights = 1 + np.arange(len(left)) % 3
    repeated = fit_npmle(np.repeat(left, weights)[::-1], np.repeat(right, weights)[::-1])
    assert np.array_equal(fit_npmle(left, right, weights).mass, repeated.mass)


def test_right_censoring_gives_kaplan_meier():
    rng = np.random.default_rng(1)
    event, censor = rng.weibull(2, 3000), rng.exponential(1, 3000)
    seen = np.minimum(event, censor)
    fit = fit_npmle(seen, np.where(event < censor, event, INF))
    peer = stats.ecdf(stats.CensoredData.right_censored(seen, event >= censor)).sf
    assert fit.survival(seen) == pytest.approx(peer.evaluate(seen), abs=1e-8)


def test_one_inspection_each_gives_isotonic_regression():
    rng = np.random.default_rng(2)
    inspected = np.sort(rng.uniform(0, 3, 2000))
    reached = rng.weibull(2, 2000) <= inspected
    fit = fit_npmle(np.where(reached, 0, inspected), np.where(reached, inspected, INF))
    expected = optimize.isotonic_regression(reached.astype(float)).x
    assert 1 - fit.survival(inspected) == pytest.approx(expected, abs=1e-8)


def test_the_curve_is_linear_inside_an_interval_and_unknown_after_the_last():
    fit = fit_npmle([2, 6], [4, INF])
    assert fit.survival([0, 2, 3, 4, 6]).tolist() == [1, 1, 0.75, 0.5, 0.5]
    assert np.isnan(fit.survival(6.1))


def test_overlapping_intervals_share_their_intersection():
    fit = fit_npmle([0, 1, 3], [9, 5, 7])
    assert (fit.left.tolist(), fit.right.tolist(), fit.log_likelihood) == ([3], [5], 0)
    assert fit.survival([3, 4, 5, 50]).tolist() == [1, 0.5, 0, 0]


def test_nobody_has_reached_the_limit():
    fit = fit_npmle([3, 8], [INF, INF])
    assert (fit.known_until, fit.survival(8)) == (8, 1)


def test_a_fit_cut_short_says_so():
    rng = np.random.default_rng(3)
    left = rng.uniform(0, 10, 3000)
    right = left + rng.uniform(0, 3, 3000)
    short, full = fit_npmle(left, right, max_iterations=0), fit_npmle(left, right)
    assert not short.converged
    assert 0 < full.log_likelihood - short.log_likelihood <= 3000 * short.violation


def test_the_bootstrap_of_exact_times_is_binomial():
    times = np.repeat(np.arange(1.0, 11), 40)
    curves = bootstrap_survival(times, times, [2, 5], 300, np.random.default_rng(4))
    assert curves.mean(axis=0) == pytest.approx([0.8, 0.5], abs=0.005)
    assert curves.std(axis=0) == pytest.approx([0.02, 0.025], rel=0.12)


def test_a_resample_may_lose_whole_intervals():
    curves = bootstrap_survival([0, 2, 4], [1, 3, 5], [1.5], 200, np.random.default_rng(5))
    assert set(np.round(3 * curves.ravel(), 3)) == {0, 1, 2, 3}


@pytest.mark.parametrize("bad", [(3, 2), (-1, 2), (np.nan, 2), (1, np.nan), (INF, INF)])
def test_an_impossible_interval_is_named(bad):
    with pytest.raises(ValueError, match="observation 1"):
        fit_npmle([0, bad[0]], [1, bad[1]])
