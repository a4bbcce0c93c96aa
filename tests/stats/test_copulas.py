import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from onrisk.stats.copulas import FAMILIES

PEER_NAMES = {"student": "student_t", "tawn": "khoudraji_gumbel"}


def ours(peer_name, values):
    """The peers put the Khoudraji copula's θ last."""
    values = [values[2], *values[:2]] if peer_name == "tawn" else values
    return FAMILIES[PEER_NAMES.get(peer_name, peer_name)], values


def test_cdf_and_density_match_the_high_precision_reference(shared):
    grid = pd.read_csv(shared / "oracles/copulas/grid.csv")
    cases = json.loads((shared / "oracles/copulas/grid_reference.json").read_text())["cases"]
    assert len(cases) == 18
    for case, reference in cases.items():
        name, *values = case.split("_")
        family, values = ours(name, [float(value) for value in values])
        tolerance = 1e-8 if name in ("gaussian", "student") else 1e-14
        cdf, pdf = family.cdf(grid.u, grid.v, values), family.pdf(grid.u, grid.v, values)
        np.testing.assert_allclose(cdf, reference["cdf"], rtol=0, atol=tolerance, err_msg=case)
        np.testing.assert_allclose(pdf, reference["pdf"], rtol=1e-10, err_msg=case)


@pytest.mark.parametrize(
    "name", ["gumbel", "clayton", "frank", "joe", "gaussian", "student", "amh", "fgm", "tawn"]
)
def test_the_density_peaks_where_r_finds_it_on_loss_and_expenses(shared, name):
    ranks = pd.read_csv(shared / "oracles/copulas/loss_alae_pobs.csv")
    fits = json.loads((shared / "oracles/copulas/loss_fits_copulaR.json").read_text())["fits"]
    family, expected = ours(name, fits[name]["tight"]["par"])

    def loss(values):
        return -np.log(family.pdf(ranks.u, ranks.v, values)).sum()

    found = optimize.minimize(
        loss,
        [parameter.start for parameter in family.parameters],
        bounds=[(parameter.low, parameter.high) for parameter in family.parameters],
        method="SLSQP",
        tol=1e-9,
    )
    assert -loss(expected) == pytest.approx(fits[name]["tight"]["loglik"], abs=1e-6)
    assert found.x == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "values", "tau"),
    [
        ("product", [], 0.0),
        ("gumbel", [1 / 0.214], 1 - 0.214),
        ("clayton", [3.118], 3.118 / 5.118),
        ("fgm", [-0.9], -0.2),
        ("joe", [2.0], 2 - np.pi**2 / 6),
        ("gaussian", [0.923], 2 / np.pi * np.arcsin(0.923)),
        ("student_t", [-0.5, 4.5], -1 / 3),
    ],
)
def test_kendall_tau_matches_its_closed_form(name, values, tau):
    assert FAMILIES[name].kendall_tau(values) == pytest.approx(tau, abs=1e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_survival_keeps_its_precision_far_into_the_tail(name):
    """Around a survival of e^−25, where 1 − u − v + C would be rounding error."""
    family = FAMILIES[name]
    values = [parameter.start for parameter in family.parameters]
    a, b = np.array([25.0, 25.5]), np.array([24.0, 25.0])
    mass = np.diff(np.diff(family.survival(a[:, None], b, values), axis=0)).item()

    def density(x, y):
        return np.exp(family.log_density(np.array(x), np.array(y), values) - x - y)

    assert mass / integrate.dblquad(density, *b, *a, epsabs=0)[0] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("name", FAMILIES)
@given(position=st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_every_allowed_parameter_gives_a_copula(name, position):
    family = FAMILIES[name]
    values = [
        parameter.low + share * (parameter.high - parameter.low)
        for parameter, share in zip(family.parameters, position, strict=False)
    ]
    nodes = np.linspace(0, 1, 11)
    cdf = family.cdf(nodes[:, None], nodes, values)
    quadrature_error = 1e-6 if name in ("gaussian", "student_t") else 1e-12
    assert np.diff(np.diff(cdf, axis=0)).min() > -quadrature_error
    np.testing.assert_allclose([cdf[-1], cdf[:, -1]], [nodes, nodes], atol=1e-7)
    extremes = np.array([0, 1e-9, 1, 50, 1e4])
    assert np.isfinite(family.log_density(extremes[:, None], extremes, values)).all()


def test_the_student_density_of_many_points_matches_scipy():
    u, v = np.random.default_rng(1).random((2, 5000))
    x, y = stats.t.ppf([u, v], 3.5)
    joint = stats.multivariate_t(shape=[[1, 0.9], [0.9, 1]], df=3.5).pdf(np.c_[x, y])
    expected = joint / stats.t.pdf(x, 3.5) / stats.t.pdf(y, 3.5)
    np.testing.assert_allclose(FAMILIES["student_t"].pdf(u, v, [0.9, 3.5]), expected, rtol=1e-5)
