"""Checked count data, and the Poisson fit that the richer count models start from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import gammaln

from onrisk.arrays import Floats, Ints
from onrisk.blas import one_blas_thread
from onrisk.errors import CannotFitError
from onrisk.stats.counts.regression import (
    Evaluation,
    Matrix,
    Regression,
    degrees_of_freedom,
    invert,
    maximise,
)
from onrisk.stats.gram import gram


@dataclass(frozen=True)
class Counts:
    """Counts with their design and exposure; a row's mean is exposure × exp(x′β)."""

    design: sparse.csr_array
    counts: Floats
    exposure: Floats

    @classmethod
    def checked(cls, design: Matrix, counts: ArrayLike, exposure: ArrayLike) -> Self:
        matrix, observed = sparse.csr_array(design, dtype=float), np.asarray(counts, dtype=float)
        if observed.shape != matrix.shape[:1]:
            raise ValueError(f"the design has {matrix.shape[0]} rows for {observed.size} counts")
        at_risk = np.broadcast_to(np.asarray(exposure, dtype=float), observed.shape)
        if not np.all(np.isfinite(observed) & (observed >= 0) & (observed == np.round(observed))):
            raise ValueError("counts must be whole numbers, zero or more")
        if not np.all(np.isfinite(at_risk) & (at_risk > 0)):
            raise ValueError("exposure must be positive: leave out rows that were not on risk")
        if not np.isfinite(matrix.data).all():
            raise ValueError("the design has a missing or infinite value")
        if not observed.any():
            raise CannotFitError("every count is zero")
        return cls(matrix, observed, at_risk)

    @cached_property
    def totals(self) -> Floats:
        """X′y."""
        return self.design.T @ self.counts

    @cached_property
    def _constant(self) -> float:
        return float(self.counts @ np.log(self.exposure) - gammaln(self.counts + 1).sum())

    def means(self, coefficients: Floats) -> Floats:
        return self.exposure * np.exp(self.design @ coefficients)

    def kernel(self, coefficients: Floats) -> float:
        """Σ y ln μ − ln y!, the part of the log-likelihood that every mixed Poisson has."""
        return float(self.totals @ coefficients) + self._constant


@one_blas_thread()
def fit_poisson(data: Counts, prior: Floats, start: Floats | None = None) -> Regression:
    def evaluate(coefficients: Floats) -> Evaluation:
        means = data.means(coefficients)
        return data.kernel(coefficients) - means.sum(), lambda: (
            data.totals - data.design.T @ means,
            gram(data.design, means),
        )

    start = _flat_rate(data, prior) if start is None else start
    coefficients, log_likelihood, information = maximise(evaluate, start, prior)
    covariance = invert(information)
    degrees = degrees_of_freedom(covariance, prior)
    return Regression(coefficients, covariance, degrees, 0.0, np.nan, log_likelihood)


def overdispersion(counts: Floats | Ints, means: Floats) -> float:
    """The moment estimate of α in variance μ + αμ²: Σ ((y − μ)² − y) / Σ μ², or 0 if negative."""
    excess = float(np.sum((counts - means) ** 2 - counts))
    return excess / float(means @ means) if excess > 0 and means.any() else 0.0


def _flat_rate(data: Counts, prior: Floats) -> Floats:
    """The coefficients that come nearest to giving every row the overall rate."""
    rate = data.counts.sum() / data.exposure.sum()
    means = rate * data.exposure
    return (
        invert(gram(data.design, means) + np.diag(prior)) @ (data.design.T @ means) * np.log(rate)
    )
