import json
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, sparse, stats

from onrisk.errors import CannotFitError
from onrisk.stats.counts import negative_binomial, random_intercept
from onrisk.stats.counts.negative_binomial import fit_negative_binomial, tilt
from onrisk.stats.counts.random_intercept import fit_random_intercept, posterior_effect
from onrisk.stats.counts.regression import fit_least_squares


@pytest.fixture
def epil(shared):
    rows = pd.read_csv(shared / "oracles/counts/epil.csv")
    design = rows[["lbase", "trt", "lage", "V4", "lbase_trt"]].to_numpy()
    return np.column_stack([np.ones(len(rows)), design]), rows["y"], rows["id"]


def simulate(policies, sigma, level=-1.0, seed=1):
    random = np.random.default_rng(seed)
    groups = np.repeat(np.arange(policies), 3)
    design = np.column_stack([np.ones(len(groups)), random.normal(size=len(groups))])
    exposure = random.uniform(0.2, 1, len(groups))
    effects = sigma * random.normal(size=policies)[groups]
    counts = random.poisson(exposure * np.exp(design @ [level, 0.4] + effects))
    return design, counts, groups, exposure


def test_negative_binomial_matches_mass(shared, epil):
    peer = json.loads((shared / "oracles/counts/epil_glm_nb.json").read_text())
    fit = fit_negative_binomial(*epil[:2])
    assert fit.log_likelihood == pytest.approx(peer["loglik_full"], abs=1e-8)
    assert fit.coefficients == pytest.approx(list(peer["coef"].values()), abs=1e-6)
    assert fit.standard_errors == pytest.approx(list(peer["se"].values()), abs=1e-6)
    assert 1 / fit.dispersion == pytest.approx(peer["theta"], abs=1e-6)
    assert fit.dispersion_error / fit.dispersion**2 == pytest.approx(peer["se_theta"], abs=1e-4)


def test_random_intercept_matches_lme4(shared, epil):
    peer = json.loads((shared / "oracles/counts/epil_glmer_agq25_tight.json").read_text())
    fit = fit_random_intercept(*epil)
    assert fit.log_likelihood == pytest.approx(peer["loglik_full"], abs=1e-7)
    assert fit.coefficients == pytest.approx(list(peer["coef"].values()), abs=1e-5)
    assert fit.standard_errors == pytest.approx(list(peer["se"].values()), abs=1e-5)
    assert fit.dispersion == pytest.approx(peer["sigma"], abs=1e-5)


def test_both_models_fit_the_french_panel(shared):
    rows = pd.read_csv(shared / "data/french-motor-panel.csv.gz").query("Expo > 0")
    codes = [pd.factorize(rows[name])[0] for name in ["Usage", "VehType", "VehPower"]]
    levels = [sparse.eye_array(code.max() + 1, format="csr")[code][:, 1:] for code in codes]
    design = sparse.hstack([np.ones((len(rows), 1)), *levels], format="csr")
    # Some levels have no claim, so no finite estimate without a prior.
    given = {"exposure": rows["Expo"], "precision": [0] + [0.25] * (design.shape[1] - 1)}
    policies, counts = pd.factorize(rows["IDpol"])[0], rows["NbClaim"]
    mixed = fit_random_intercept(design, counts, policies, **given)
    pooled = fit_negative_binomial(design, counts, **given)
    means = np.bincount(policies, rows["Expo"] * np.exp(design @ mixed.coefficients))
    effects, _ = posterior_effect(np.bincount(policies, counts), means, mixed.dispersion)
    assert means @ effects == pytest.approx(counts.sum())
    assert rows["Expo"] @ np.exp(design @ pooled.coefficients) == pytest.approx(counts.sum(), 0.02)
    assert all(fit.dispersion > 10 * fit.dispersion_error for fit in (mixed, pooled))
    assert mixed.aic < pooled.aic  # a policy's risk persists from year to year


@pytest.mark.parametrize(("sigma", "level"), [(0.7, -2.0), (2.0, -3.0), (0.3, 3.0)])
def test_random_intercept_recovers_the_truth(sigma, level):
    design, counts, groups, exposure = simulate(8000, sigma, level)
    fit = fit_random_intercept(design, counts, groups, exposure=exposure)
    assert abs(fit.dispersion - sigma) < 3 * fit.dispersion_error < 0.15
    assert np.all(np.abs(fit.coefficients - [level, 0.4]) < 3 * fit.standard_errors)


def test_row_order_and_units_change_nothing():
    design, counts, groups, exposure = simulate(500, 0.8)
    order = np.random.default_rng(0).permutation(len(counts))
    fit = fit_random_intercept(design, counts, groups, exposure=exposure)
    other = fit_random_intercept(
        design[order] * [1, 1e6], counts[order], groups[order], exposure=12 * exposure[order]
    )
    assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-7)
    assert other.coefficients * [1, 1e6] == pytest.approx(fit.coefficients - [np.log(12), 0])


def test_regular_counts_give_a_poisson():
    counts, design = np.tile([1, 2], 50), np.ones((100, 1))
    for fit in (
        fit_negative_binomial(design, counts),
        fit_random_intercept(design, counts, np.arange(100) // 2),
    ):
        assert fit.dispersion == 0
        assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, 1.5).sum())


@given(st.integers(0, 30), st.floats(0.01, 20), st.floats(0.05, 1.2))
def test_posterior_is_the_integral(total, mean, sigma):
    normal = np.linspace(-10, 12, 20001)
    effect = np.exp(sigma * normal)
    density = stats.poisson.pmf(total, mean * effect) * stats.norm.pdf(normal)
    moments = [integrate.trapezoid(effect**power * density, normal) for power in range(3)]
    first, variance = posterior_effect(np.array([float(total)]), np.array([mean]), sigma)
    assert first[0] == pytest.approx(moments[1] / moments[0], rel=1e-4)
    assert variance[0] + first[0] ** 2 == pytest.approx(moments[2] / moments[0], rel=2e-3)


def test_mixed_poisson_probabilities_have_the_lognormal_mean():
    chances = np.array(list(islice(random_intercept.count_probabilities(np.array([0.5]), 0.6), 60)))
    assert chances.sum() == pytest.approx(1)
    assert np.arange(60) @ chances[:, 0] == pytest.approx(0.5 * np.exp(0.18))


@given(st.floats(0.01, 3), st.sampled_from([0, 0.1, 1.5]), st.floats(-1, 0.05))
def test_tilt_is_the_series_of_equation_24(mean, dispersion, slope):
    means, counts = np.array([mean]), np.arange(400)
    law = stats.poisson(mean)
    if dispersion:
        law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
    chances = np.ravel(list(islice(negative_binomial.count_probabilities(means, dispersion), 400)))
    assert chances == pytest.approx(law.pmf(counts))
    series = np.sum(counts * np.exp(slope * counts) * law.pmf(counts))
    assert mean * tilt(means, dispersion, slope)[0] == pytest.approx(series)


def test_tilt_is_infinite_where_the_series_diverges():
    assert tilt(np.array([5.0]), 2.0, 0.2)[0] == np.inf


def test_least_squares_matches_scipy():
    design, counts, *_ = simulate(50, 0.5)
    fit, peer = fit_least_squares(design, counts), stats.linregress(design[:, 1], counts)
    assert fit.coefficients == pytest.approx([peer.intercept, peer.slope])
    assert fit.standard_errors == pytest.approx([peer.intercept_stderr, peer.stderr])


@pytest.mark.parametrize(
    ("design", "counts", "exposure", "error", "message"),
    [
        (np.ones((3, 2)), [0, 1, 4], 1, CannotFitError, "collinear"),
        (np.ones((3, 1)), [0, 0, 0], 1, CannotFitError, "every count is zero"),
        (np.ones((3, 1)), [0, 0.5, 1], 1, ValueError, "whole numbers"),
        (np.ones((3, 1)), [0, 1, 1], [1, 0, 1], ValueError, "exposure must be positive"),
        (np.ones((2, 1)), [0, 1, 1], 1, ValueError, "2 rows for 3 counts"),
        (np.full((2, 1), np.nan), [0, 1], 1, ValueError, "missing"),
    ],
)
def test_bad_input_is_refused(design, counts, exposure, error, message):
    with pytest.raises(error, match=message):
        fit_negative_binomial(design, counts, exposure=exposure)
