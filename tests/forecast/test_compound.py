import numpy as np
import pytest
from scipy import stats

from benchmarks.simulation import contract_by_contract, example
from onrisk.forecast.compound import compound_scenarios, sum_of_claims


@pytest.mark.parametrize("count", [1, 7, 300, 100_000])
def test_sums_of_exponential_claims_are_gamma(count):
    sizes = stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000)
    totals = sum_of_claims(np.full(5000, count), sizes / sizes.mean(), np.random.default_rng(1))
    assert stats.kstest(totals, stats.gamma(count).cdf).pvalue > 0.01


def test_a_rare_huge_claim_is_as_frequent_as_it_should_be():
    sizes = np.r_[np.ones(999), 1e6]
    totals = sum_of_claims(np.full(40_000, 100), sizes, np.random.default_rng(1))
    assert (totals > 1e6).mean() == pytest.approx(1 - 0.999**100, rel=0.05)


def test_equal_claims_sum_to_their_count():
    counts = np.arange(600).reshape(20, 30)
    assert (sum_of_claims(counts, np.ones(1), np.random.default_rng(1)) == counts).all()


@pytest.mark.slow
@pytest.mark.parametrize("contracts", [10, 200])
def test_scenarios_match_drawing_every_contract(contracts):
    book, forecast = example(contracts)
    ours = compound_scenarios(book, forecast, "LONG", 8000, seed=1)
    assert stats.ks_2samp(ours.sum(axis=1), contract_by_contract(forecast, 8000)).pvalue > 0.01
    first_quarter = forecast.cells.query("quarter == 1")["cost"].sum()
    assert abs(ours[:, 0].mean() - first_quarter) < 4 * stats.sem(ours[:, 0])
