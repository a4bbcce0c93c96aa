"""Negative binomial regression (NB-2): mean μ = exposure × exp(x′β), variance μ + αμ²."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from onrisk.arrays import Floats
from onrisk.blas import one_blas_thread
from onrisk.stats.counts.poisson import Counts, fit_poisson, overdispersion
from onrisk.stats.counts.regression import (
    Evaluation,
    Matrix,
    Regression,
    degrees_of_freedom,
    invert,
    maximise,
    prior_precision,
)
from onrisk.stats.gram import gram


@one_blas_thread()
def fit_negative_binomial(
    design: Matrix,
    counts: ArrayLike,
    *,
    exposure: ArrayLike = 1.0,
    precision: ArrayLike = 0.0,
    start: Floats | None = None,
) -> Regression:
    """Fit β and α together by Newton's method, at a cost linear in the design's non-zero entries.

    `precision` puts a normal prior of that precision on each coefficient. Counts that vary no more
    than a Poisson's give α = 0. As in R's `glm.nb`, the errors of β hold α fixed, and the reverse.
    """
    data = Counts.checked(design, counts, exposure)
    prior = prior_precision(precision, data.design.shape[1])
    poisson = fit_poisson(data, prior, start)
    moment = overdispersion(data.counts, data.means(poisson.coefficients))
    if moment <= 1e-6:
        return poisson

    rows_above = len(data.counts) - np.cumsum(np.bincount(data.counts.astype(int)), dtype=float)
    point, log_likelihood, information = maximise(
        partial(_evaluate, data, rows_above),
        np.append(poisson.coefficients, np.log(min(moment, 10))),
        np.append(prior, 0),
    )
    coefficients, dispersion = point[:-1], float(np.exp(point[-1]))
    means = data.means(coefficients)
    covariance = invert(gram(data.design, means / (1 + dispersion * means)) + np.diag(prior))
    return Regression(
        coefficients=coefficients,
        covariance=covariance,
        degrees=degrees_of_freedom(covariance, prior),
        dispersion=dispersion,
        dispersion_error=dispersion / float(np.sqrt(information[-1, -1])),
        log_likelihood=log_likelihood,
    )


def count_probabilities(means: Floats, dispersion: float) -> Iterator[Floats]:
    """P(N = 0), P(N = 1), ... for each mean, without end."""
    spread = 1 + dispersion * means
    chance = np.exp(-np.log1p(dispersion * means) / dispersion if dispersion else -means)
    count = 0
    while True:
        yield chance
        chance = chance * means * (1 + dispersion * count) / (spread * (count + 1))
        count += 1


def tilt(means: Floats, dispersion: float, slope: float) -> Floats:
    """M′(t) / μ = E[N exp(tN)] / μ = eᵗ (1 − αμ(eᵗ − 1))^−(1/α + 1), at t = `slope`.

    It is the mean cost of a claim when cost is proportional to exp(tN), and is infinite where
    αμ(eᵗ − 1) ≥ 1.
    """
    growth = means * np.expm1(slope)
    if not dispersion:
        return np.exp(slope + growth)
    with np.errstate(divide="ignore", over="ignore"):
        log_base = np.log1p(-np.minimum(dispersion * growth, 1))
        return np.exp(slope - (1 / dispersion + 1) * log_base)


def _evaluate(data: Counts, rows_above: Floats, point: Floats) -> Evaluation:
    """The likelihood in (β, ln α).

    Γ(y + 1/α) αʸ / Γ(1/α) is Π (1 + kα) over k < y, so the gamma functions of all rows come to one
    short sum over `rows_above`, the number of rows with y > k, and stay exact as α nears 0.
    """
    coefficients, dispersion = point[:-1], np.exp(point[-1])
    counts, means = data.counts, data.means(coefficients)
    steps = dispersion * np.arange(len(rows_above))
    log_spread = np.log1p(dispersion * means)
    value = rows_above @ np.log1p(steps) - (counts + 1 / dispersion) @ log_spread

    def derivatives() -> tuple[Floats, Floats]:
        spread = 1 + dispersion * means
        residuals = (counts - means) / spread
        weights = means * (1 + dispersion * counts) / spread**2
        logs, pull = log_spread.sum() / dispersion, weights @ spread
        score = rows_above @ (steps / (1 + steps)) + logs - pull
        curvature = (logs + weights.sum() - 2 * np.sum(means / spread)) - rows_above @ (
            steps / (1 + steps) ** 2
        )
        cross = data.design.T @ (residuals * dispersion * means / spread)
        information = np.block([[gram(data.design, weights), cross[:, None]], [cross, curvature]])
        return np.append(data.design.T @ residuals, score), information

    return data.kernel(coefficients) + float(value), derivatives
