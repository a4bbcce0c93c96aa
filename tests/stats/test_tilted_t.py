import numpy as np
import pytest
from scipy import integrate, stats

from onrisk.stats.tilted_t import TILTS, TiltedT

LEANING = TiltedT(np.array([-0.2, 0.1, 0.05, -0.1, 0.02, 0.03]))


def test_with_no_tilts_it_is_students_t():
    points = np.linspace(-4, 4, 9)
    expected = stats.t(25).logpdf(points)
    assert TiltedT(np.zeros(TILTS)).log_density(points) == pytest.approx(expected, abs=1e-4)


def test_a_leaning_bell_is_a_density_with_its_stated_mean():
    def moment(power):
        return integrate.quad(lambda x: x**power * np.exp(LEANING.log_density(x)), -6, 6)[0]

    assert moment(0) == pytest.approx(1, abs=1e-5)
    assert moment(1) == pytest.approx(LEANING.moments()[0], abs=1e-5)


def test_bands_are_near_those_of_the_normal():
    edges = stats.norm.ppf(np.linspace(0, 1, 6))
    expected = -5 * np.diff(stats.norm.pdf(edges))
    assert TiltedT(np.zeros(TILTS)).bands(5) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("size", [-300, 1, 300])
def test_however_it_is_tilted_the_far_tails_only_fall(size):
    tail = TiltedT(size * LEANING.tilts).log_density(np.outer([-1, 1], np.linspace(6, 60, 20)))
    assert np.isfinite(tail).all()
    assert (np.diff(tail) < 0).all()
