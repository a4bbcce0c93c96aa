import numpy as np
import pytest
from scipy import stats

from onrisk.errors import CannotFitError
from onrisk.stats.margins import Margin, fit_margin
from onrisk.stats.mcf import MeanCumulative

PEERS = {
    Margin("weibull", 864.896, 0.903): stats.weibull_min(0.903, scale=864.896),
    Margin("exponential", 700.0): stats.expon(scale=700),
    Margin("lognormal", 500.0, 0.8): stats.lognorm(1 / 0.8, scale=500),
}
EDGES = np.linspace(0, 1080, 37)


def function_of(peer, entry):
    observed = EDGES[:-1] >= entry
    added = -np.diff(peer.logsf(EDGES)) * observed
    return MeanCumulative(EDGES, 100.0 * observed, observed, 100 * added, added.cumsum(), added)


@pytest.mark.parametrize(("margin", "peer"), PEERS.items())
def test_hazard_and_density_match_scipy(margin, peer):
    np.testing.assert_allclose(margin.cumulative_hazard(EDGES), -peer.logsf(EDGES))
    np.testing.assert_allclose(margin.log_density(EDGES[1:]), peer.logpdf(EDGES[1:]))


@pytest.mark.parametrize("entry", [0, 360])
@pytest.mark.parametrize(("margin", "peer"), PEERS.items())
def test_a_margin_is_recovered_from_its_function_even_if_cover_starts_late(margin, peer, entry):
    found, error = fit_margin(function_of(peer, entry), margin.distribution)
    assert (found.scale, found.shape) == pytest.approx((margin.scale, margin.shape), rel=1e-4)
    assert error < 1e-5


def test_the_wrong_distribution_shows_in_the_error():
    function = function_of(stats.weibull_min(2, scale=800), 0)
    assert fit_margin(function, "exponential")[1] > 0.1


def test_two_bins_are_too_few():
    with pytest.raises(CannotFitError, match="too few contracts"):
        fit_margin(function_of(stats.expon(scale=700), 1020), "weibull")
