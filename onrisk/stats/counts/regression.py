"""What the regressions share: the fitted result, Newton's method and least squares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from onrisk.arrays import Floats
from onrisk.blas import one_blas_thread
from onrisk.errors import CannotFitError
from onrisk.stats.gram import gram
from onrisk.stats.gram import scale_rows as scale_rows  # released from here

Matrix: TypeAlias = Floats | sparse.csr_array

# A log-likelihood, and a function that gives its gradient and information when they are wanted.
Evaluation = tuple[float, Callable[[], tuple[Floats, Floats]]]

_MAX_ITERATIONS = 100
_TOLERANCE = 1e-9
_SINGULAR = 1e-12


@dataclass(frozen=True)
class Regression:
    """A fitted regression.

    `dispersion` is the model's one further parameter: α = 1/θ of a negative binomial, σ of a random
    intercept, the residual σ of least squares. `degrees` is what each coefficient costs in degrees
    of freedom: 1, or less under a prior.
    """

    coefficients: Floats
    covariance: Floats
    degrees: Floats
    dispersion: float
    dispersion_error: float
    log_likelihood: float

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def aic(self) -> float:
        """2k − 2 ln L, where k counts the dispersion."""
        return float(2 * (self.degrees.sum() + 1) - 2 * self.log_likelihood)


@one_blas_thread()
def fit_least_squares(
    design: Matrix, response: ArrayLike, *, precision: ArrayLike = 0.0
) -> Regression:
    """Fit y = Xβ + ε with ε ~ N(0, σ²); the prior of β has variance σ² / `precision`."""
    matrix, values = sparse.csr_array(design), np.asarray(response, dtype=float)
    prior = prior_precision(precision, matrix.shape[1])
    unscaled = invert(gram(matrix) + np.diag(prior))
    coefficients = unscaled @ (matrix.T @ values)
    degrees = degrees_of_freedom(unscaled, prior)
    spare = len(values) - degrees.sum()
    if spare < 1 - 1e-9:
        raise CannotFitError(f"{len(values)} rows are too few for {len(prior)} coefficients")
    # A flat tariff is fitted exactly; the floor keeps its likelihood finite and free of round-off.
    squares = max(float(np.sum((values - matrix @ coefficients) ** 2)), 1e-18 * len(values))
    sigma = np.sqrt(squares / spare)
    return Regression(
        coefficients=coefficients,
        covariance=sigma**2 * unscaled,
        degrees=degrees,
        dispersion=float(sigma),
        dispersion_error=float(sigma / np.sqrt(2 * spare)),
        log_likelihood=float(-len(values) / 2 * (np.log(2 * np.pi * squares / len(values)) + 1)),
    )


def maximise(
    evaluate: Callable[[Floats], Evaluation], start: Floats, prior: Floats
) -> tuple[Floats, float, Floats]:
    """Maximise ln L(θ) − ½ Σ prior θ² by Newton's method with step halving.

    Returns θ, ln L(θ) and the information, prior included. Stops when the Newton decrement, which
    is twice the likelihood still to gain, is negligible.
    """
    point = start
    value, derivatives = evaluate(point)
    for _ in range(_MAX_ITERATIONS):
        gradient, information = derivatives()
        gradient, information = gradient - prior * point, information + np.diag(prior)
        step = _ascent(information, gradient)
        if gradient @ step < _TOLERANCE:
            return point + step, value + float((prior * point) @ step), information
        floor = value - prior @ point**2 / 2 - 1e-12 * abs(value)
        for _ in range(40):
            trial = point + step
            with np.errstate(all="ignore"):  # an overflow is only a step too long
                value, derivatives = evaluate(trial)
            if value - prior @ trial**2 / 2 >= floor:
                break
            step = step / 2
        else:
            raise CannotFitError("the fit did not converge: no step raises the likelihood")
        point = trial
    raise CannotFitError(f"the fit did not converge in {_MAX_ITERATIONS} iterations")


def invert(information: Floats) -> Floats:
    values, vectors = _spectrum(information)
    if values.min() < _SINGULAR:
        raise CannotFitError(
            "the data do not determine every coefficient: drop a collinear column or give a prior"
        )
    return (vectors / values) @ vectors.T


def prior_precision(precision: ArrayLike, columns: int) -> Floats:
    return np.broadcast_to(np.asarray(precision, dtype=float), columns).copy()


def degrees_of_freedom(covariance: Floats, prior: Floats) -> Floats:
    """The diagonal of (H + P)⁻¹ H, for information H and prior precision P."""
    return 1 - np.diag(covariance) * prior


def _ascent(information: Floats, gradient: Floats) -> Floats:
    """The Newton step, turned uphill along any direction in which the likelihood is convex."""
    values, vectors = _spectrum(information)
    return vectors @ (vectors.T @ gradient / np.maximum(np.abs(values), _SINGULAR))


def _spectrum(information: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues at a unit diagonal, so that no column's unit matters, and rescaled vectors."""
    if not np.isfinite(information).all():
        raise CannotFitError("the fit did not converge: the likelihood overflowed")
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return values, vectors / scale[:, None]
