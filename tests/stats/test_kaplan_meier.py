import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from onrisk.stats.kaplan_meier import kaplan_meier, rank_test

samples = st.lists(st.tuples(st.integers(0, 20), st.booleans()), min_size=1, max_size=40)


def numbers(values):
    return np.array([np.nan if value == "NA" else value for value in values], dtype=float)


@pytest.fixture(params=["aml", "lung"])
def oracle(request, shared):
    folder = shared / "oracles" / "kaplan-meier"
    answers = json.loads((folder / f"{request.param}_survival.json").read_text())
    return pd.read_csv(folder / f"{request.param}.csv"), answers


@pytest.fixture
def fits(oracle):
    data, answers = oracle
    groups = {"pooled": data, **dict(list(data.groupby("group")))}
    return [
        (kaplan_meier(rows["time"], rows["event"]), answers["fits"][name])
        for name, rows in groups.items()
    ]


def test_curves_match_r(fits):
    for curve, answer in fits:
        assert_allclose(curve.times, answer["time"])
        assert_allclose(curve.at_risk, answer["n_risk"])
        assert_allclose(curve.survival, answer["surv"], rtol=1e-12)
        assert_allclose(curve.standard_error, numbers(answer["se_surv_greenwood"]), rtol=1e-12)


@pytest.mark.parametrize("kind", ["log", "log-log", "plain"])
def test_bands_and_quartiles_match_r(fits, kind):
    for curve, answer in fits:
        band = answer["ci95"][kind]
        assert_allclose(curve.band(kind), [numbers(band["lower"]), numbers(band["upper"])], 1e-10)
        quartiles = [numbers(band["quartiles"][key]) for key in ("estimate", "lower", "upper")]
        ours = [curve.quantile(share, kind) for share in band["quartiles"]["prob"]]
        assert_allclose(ours, np.transpose(quartiles))


def test_restricted_means_match_r(fits):
    for curve, answer in fits:
        for mean in answer["restricted_mean"]:
            margin = stats.norm.ppf(0.975) * mean["se"]
            expected = mean["rmean"] + np.array([0, -margin, margin])
            assert_allclose(curve.mean(mean["tau"]), expected, rtol=1e-12)


def test_rank_tests_match_r(oracle):
    data, answers = oracle
    for answer in answers["survdiff"]:
        weighting = {0: "log-rank", 1: "wilcoxon"}[answer["rho"]]
        test = rank_test(data["time"], data["event"], data["group"], weighting)
        order = np.argsort(answer["groups"])
        assert_allclose(test.observed, np.take(answer["observed"], order), rtol=1e-12)
        assert_allclose(test.expected, np.take(answer["expected"], order), rtol=1e-12)
        assert_allclose([test.chi_squared, test.p_value], [answer["chisq"], answer["p"]], 1e-10)


@given(samples)
def test_the_curve_agrees_with_scipy(sample):
    durations, ended = map(np.array, zip(*sample, strict=True))
    peer = stats.ecdf(stats.CensoredData.right_censored(durations, ~ended)).sf
    grid = np.arange(-1, 22, 0.5)
    assert_allclose(kaplan_meier(durations, ended).at(grid), peer.evaluate(grid), atol=1e-12)


@given(st.lists(st.integers(0, 20), min_size=1, max_size=40))
def test_without_censoring_the_mean_and_median_are_the_samples(durations):
    curve = kaplan_meier(durations, [True] * len(durations))
    assert curve.mean().value == pytest.approx(np.mean(durations))
    assert curve.quantile(0.5).value == pytest.approx(np.median(durations))


def test_time_at_inverts_the_curve():
    curve = kaplan_meier([1, 2, 3, 4], [1, 1, 1, 0])
    assert_allclose(curve.time_at([0.9, 0.75, 0.6, 0.3, 0.1]), [1, 1, 2, 3, np.inf])


def test_three_equal_groups_are_rejected_one_time_in_twenty():
    rng = np.random.default_rng(1)
    tests = [
        rank_test(rng.exponential(size=150), rng.random(150) < 0.7, np.arange(150) % 3)
        for _ in range(400)
    ]
    assert {test.degrees_of_freedom for test in tests} == {2}
    assert 0.02 < np.mean([test.p_value < 0.05 for test in tests]) < 0.09


def test_groups_without_events_cannot_be_told_apart():
    assert rank_test([1, 2, 3, 4], [0, 0, 0, 0], list("aabb")).p_value == 1


@pytest.mark.parametrize(
    ("durations", "ended", "message"),
    [([], [], "not empty"), ([1, np.nan], [1, 1], "finite"), ([1, 2], [1, 2], "true or false")],
)
def test_bad_input_is_refused(durations, ended, message):
    with pytest.raises(ValueError, match=message):
        kaplan_meier(durations, ended)
