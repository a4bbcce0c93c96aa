import numpy as np
import pytest
from scipy import stats

from onrisk.stats.usage_rates import FAMILIES, anderson_darling, fit_rates

PEERS = {"lognormal": stats.lognorm, "gamma": stats.gamma, "weibull": stats.weibull_min}
RATES = np.random.default_rng(1).gamma(8.24, 1 / 0.98e-3, 300)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_fit_matches_scipy(family):
    fit = fit_rates(RATES, family)
    shape, _, scale = PEERS[family].fit(RATES, floc=0)
    peer = PEERS[family](shape, scale=scale)
    assert (fit.shape, fit.scale) == pytest.approx((shape, scale), rel=1e-5)
    assert fit.log_likelihood == pytest.approx(peer.logpdf(RATES).sum(), abs=1e-6)
    assert fit.survival(2e5, [0, 24]) == pytest.approx([1, peer.cdf(2e5 / 24)], abs=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_moments_fit_has_the_samples_moments(family):
    fit = fit_rates(RATES, family, "moments")
    moments = PEERS[family].stats(fit.shape, scale=fit.scale)
    assert moments == pytest.approx((RATES.mean(), RATES.var()))


def test_anderson_darling_matches_the_table_for_a_fitted_normal():
    rates = np.random.default_rng(5).gamma(30, size=300)
    statistic, p_value = anderson_darling(rates, "lognormal", 1999, np.random.default_rng(2))
    peer = stats.anderson(np.log(rates), method="interpolate")
    assert statistic == pytest.approx(peer.statistic, rel=0.02)
    # D'Agostino and Stephens's approximation, on either side of 0.6.
    adjusted = statistic * (1 + 0.75 / 300)
    terms = (0.0186, -5.709, 1.2937) if adjusted > 0.6 else (-1.38, -4.279, 0.9177)
    assert adjusted > 0.34
    assert p_value == pytest.approx(np.exp(np.polyval(terms, adjusted)), abs=0.025)


@pytest.mark.parametrize("family", FAMILIES)
def test_only_the_true_family_passes(family):
    rng = np.random.default_rng(3)
    rates = PEERS[family].rvs(0.7 if family == "lognormal" else 3, size=3000, random_state=rng)
    passed = [name for name in FAMILIES if anderson_darling(rates, name, 49, rng)[1] > 0.02]
    assert passed == [family]


@pytest.mark.parametrize("rates", [[1, 2], [5, 5, 5], [0, 1, 2], [1, 2, np.nan]])
def test_refuses_rates_that_fit_nothing(rates):
    with pytest.raises(ValueError, match="rates"):
        fit_rates(rates, "gamma")
