"""Poisson regression with a normal random intercept, by adaptive Gauss-Hermite quadrature.

A row of group i has mean exposure × exp(x′β + σzᵢ), with zᵢ standard normal. The integral over zᵢ
sees the group only through its total count N and total fixed mean M, so it is taken once a group:

    ln L = Σ (y ln μ − ln y!) + Σᵢ ln ∫ exp(Nᵢσz − Mᵢ exp(σz)) φ(z) dz
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import wrightomega

from onrisk.arrays import Floats
from onrisk.blas import one_blas_thread
from onrisk.stats.counts.poisson import Counts, fit_poisson
from onrisk.stats.counts.regression import (
    Evaluation,
    Matrix,
    Regression,
    degrees_of_freedom,
    invert,
    maximise,
    prior_precision,
)
from onrisk.stats.gram import gram, scale_rows

_NODES = 25
_BLOCK = 2048  # groups integrated at a time, so that their nodes stay in the processor's cache


@one_blas_thread()
def fit_random_intercept(
    design: Matrix,
    counts: ArrayLike,
    groups: ArrayLike,
    *,
    exposure: ArrayLike = 1.0,
    precision: ArrayLike = 0.0,
    start: Floats | None = None,
    nodes: int = _NODES,
) -> Regression:
    """Fit β and σ together by Newton's method, with exact derivatives from posterior moments.

    `precision` puts a normal prior of that precision on each coefficient. Groups that differ no
    more than a Poisson's would give σ = 0.
    """
    data = Counts.checked(design, counts, exposure)
    prior = prior_precision(precision, data.design.shape[1])
    members = _membership(groups, len(data.counts))
    poisson = fit_poisson(data, prior, start)
    totals, means = members @ data.counts, members @ data.means(poisson.coefficients)
    moment = np.sum((totals - means) ** 2 - means) / np.sum(means**2)  # has the sign of ∂lnL/∂σ²
    if moment <= 1e-6:
        return poisson

    sigma = np.sqrt(np.log1p(min(moment, 10)))
    # exp(σz) has mean exp(σ²/2), which the Poisson fit had put in its intercept.
    level = poisson.covariance @ (data.design.T @ data.means(poisson.coefficients))
    point, log_likelihood, information = maximise(
        partial(_evaluate, data, members, totals, nodes),
        np.append(poisson.coefficients - level * sigma**2 / 2, sigma),
        np.append(prior, 0),
    )
    covariance = invert(information)
    return Regression(
        coefficients=point[:-1],
        covariance=covariance[:-1, :-1],
        degrees=degrees_of_freedom(covariance[:-1, :-1], prior),
        dispersion=abs(float(point[-1])),
        dispersion_error=float(np.sqrt(covariance[-1, -1])),
        log_likelihood=log_likelihood,
    )


def posterior_effect(totals: Floats, means: Floats, sigma: float) -> tuple[Floats, Floats]:
    """The mean and variance of exp(σz), given each group's total count and total fixed mean."""
    _, mean, variance, *_ = _integrate(totals, means, sigma, _NODES)
    # With no history the posterior is the prior, which has a closed form.
    new = (totals == 0) & (means == 0)
    mean[new], variance[new] = np.exp(sigma**2 / 2), np.exp(sigma**2) * np.expm1(sigma**2)
    return mean, variance


def count_probabilities(means: Floats, sigma: float) -> Iterator[Floats]:
    """P(N = 0), P(N = 1), ... for each fixed mean, over the random intercept, without end."""
    count, log_factorial = 0, 0.0
    while True:
        log_integral = _integrate(np.full(len(means), float(count)), means, sigma, _NODES)[0]
        yield np.exp(count * np.log(means) - log_factorial + log_integral)
        count += 1
        log_factorial += np.log(count)


def _membership(groups: ArrayLike, rows: int) -> sparse.csr_array:
    """The groups × rows matrix that sums rows by group."""
    labels, codes = np.unique(groups, return_inverse=True)
    if codes.shape != (rows,):
        raise ValueError(f"there are {codes.size} group labels for {rows} counts")
    places = (codes.astype(np.int32), np.arange(rows, dtype=np.int32))
    return sparse.csr_array((np.ones(rows), places), shape=(len(labels), rows))


def _evaluate(
    data: Counts, members: sparse.csr_array, totals: Floats, nodes: int, point: Floats
) -> Evaluation:
    coefficients, sigma = point[:-1], point[-1]
    means = data.means(coefficients)
    log_integral, effect, variance, score, curvature, cross = _integrate(
        totals, members @ means, sigma, nodes
    )

    def derivatives() -> tuple[Floats, Floats]:
        fitted = means * (members.T @ effect)
        slopes = members @ scale_rows(data.design, means)  # ∂M/∂β, a row a group
        fixed = gram(data.design, fitted) - gram(slopes, variance)
        mixed = slopes.T @ cross
        information = np.block([[fixed, mixed[:, None]], [mixed, curvature.sum()]])
        return np.append(data.totals - data.design.T @ fitted, score.sum()), information

    return data.kernel(coefficients) + float(log_integral.sum()), derivatives


def _integrate(totals: Floats, means: Floats, sigma: float, nodes: int) -> Floats:
    """Six rows, a column a group: G = ln ∫, then −G_M, G_MM, G_σ, −G_σσ and −G_Mσ."""
    points, weights = hermegauss(nodes)
    log_weights = np.log(weights / weights.sum()) + points**2 / 2
    result = np.empty((6, len(totals)))
    for first in range(0, len(totals), _BLOCK):
        block = slice(first, first + _BLOCK)
        result[:, block] = _integrate_block(
            totals[block], means[block], sigma, points[:, None], log_weights[:, None]
        )
    return result


def _integrate_block(
    totals: Floats, means: Floats, sigma: float, points: Floats, log_weights: Floats
) -> tuple[Floats, ...]:
    # The mode solves z = σ(N − M exp(σz)), so σ²M exp(σz) is Wright's ω of a known argument.
    with np.errstate(divide="ignore"):
        omega = wrightomega(np.log(sigma**2 * means) + sigma**2 * totals)
    mode = sigma * totals - (omega / sigma if sigma else 0)
    width = 1 / np.sqrt(1 + omega)
    peak = sigma * totals * mode - means * np.exp(sigma * mode) - mode**2 / 2

    normal = mode + width * points
    effect = np.exp(sigma * normal)
    mass = np.exp(log_weights + normal * (sigma * totals - normal / 2) - means * effect - peak)
    integral = mass.sum(axis=0)
    mass /= integral

    def expect(*factors: Floats) -> Floats:
        return np.einsum(",".join(["ng"] * (len(factors) + 1)) + "->g", mass, *factors)

    scores = normal * (totals - means * effect)
    mean, score, slope = expect(effect), expect(scores), normal * effect
    return (
        peak + np.log(width * integral),
        mean,
        np.maximum(expect(effect, effect) - mean**2, 0),
        score,
        means * expect(normal, slope) - expect(scores, scores) + score**2,
        expect(slope) + expect(effect, scores) - mean * score,
    )
