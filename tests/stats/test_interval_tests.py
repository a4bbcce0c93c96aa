import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from onrisk.stats.interval_tests import IntervalSamples


@pytest.mark.parametrize(
    ("scoring", "name"), [("sun", "logrank1"), ("finkelstein", "logrank2"), ("wilcoxon", "wmw")]
)
def test_matches_ictest(shared, scoring, name):
    table = pd.read_csv(shared / "oracles/npmle/bcos.csv")
    peer = json.loads((shared / "oracles/npmle/bcos_ictest.json").read_text())["tests"][name]
    samples = IntervalSamples(table["left"], table["right"], table["group"])
    permutation, score = samples.permutation_test(scoring), samples.score_test(scoring)
    assert samples.scores(scoring) == pytest.approx(peer["scores"], abs=1e-6)
    assert score.score_sums == pytest.approx(list(peer["U"].values()), abs=1e-6)
    assert permutation.chi_square == pytest.approx(peer["permutation_clt"]["Z"] ** 2, abs=1e-6)
    assert permutation.p_value == pytest.approx(peer["permutation_clt"]["p"], abs=1e-8)
    assert score.chi_square == pytest.approx(
        peer["score_test"]["statistic"]["Chi Square"], abs=1e-6
    )
    assert score.p_value == pytest.approx(peer["score_test"]["p"], abs=1e-8)


def test_wilcoxon_scores_on_exact_times_give_kruskal_wallis():
    rng = np.random.default_rng(1)
    groups = np.repeat([0, 1, 2], 30)
    times = rng.poisson(8 + groups)
    test = IntervalSamples(times, times, groups).permutation_test("wilcoxon")
    assert test.p_value == pytest.approx(stats.kruskal(*times.reshape(3, -1)).pvalue)


def test_the_monte_carlo_interval_holds_the_exact_p_value():
    times = np.array([1, 2, 4, 5, 7, 9, 3, 6, 8, 10, 11, 12])
    samples = IntervalSamples(times, times, np.repeat(["a", "b"], 6))
    test = samples.monte_carlo_test("wilcoxon", 9999, np.random.default_rng(1))
    exact = stats.mannwhitneyu(times[:6], times[6:], method="exact").pvalue
    low, high = test.p_interval
    assert low < exact < high
    assert low < test.p_value < high < low + 0.02


def test_the_score_test_keeps_its_level_when_groups_are_inspected_differently():
    rng = np.random.default_rng(2)
    groups, statistics = np.repeat([0, 1], [300, 60]), []
    for _ in range(150):
        times, gap = 12 * rng.weibull(2, 360), np.where(groups, 1, 8)
        offset = rng.integers(0, gap)
        right = np.ceil((times - offset) / gap) * gap + offset
        samples = IntervalSamples(np.maximum(right - gap, 0), right, groups)
        statistics.append(samples.score_test("finkelstein").chi_square)
    assert np.mean(statistics) == pytest.approx(1, abs=0.3)


def test_groups_with_no_events_do_not_differ():
    samples = IntervalSamples([1, 2, 3, 4], [np.inf] * 4, ["a", "a", "b", "b"])
    assert samples.score_test("sun").p_value == samples.permutation_test("sun").p_value == 1
