"""Penalised generalised linear models: a likelihood of one linear predictor for each row.

`block` and `stack` build a design matrix together with its terms, and `penalised.maximise` fits it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from scipy import sparse

from onrisk.arrays import Flags, Floats
from onrisk.stats.gram import gram
from onrisk.stats.regression.penalised import Fit, maximise
from onrisk.stats.regression.priors import Prior, Term, centre_of, spans
from onrisk.stats.sparse_rows import side_by_side

Matrix: TypeAlias = Floats | sparse.csr_array

#: On the log scale: no prior at all, yet collinear columns stay solvable.
FLAT_SD = 100.0
INTERCEPT = Term("intercept", (Prior.fixed(sd=FLAT_SD),))

_RESCALINGS = 25  # on a few rows the scale and the variances can chase each other for ever
_TOLERANCE = 1e-3
_MIN_DISPERSION = 1e-8


class Block(NamedTuple):
    term: Term
    columns: Matrix | Flags


class Likelihood(Protocol):
    """Observations that depend on the coefficients through one linear predictor each."""

    @property
    def dispersion(self) -> float:
        """The square of its scale."""

    def loss(self, predictor: Floats) -> float:
        """Minus the log-likelihood, up to a constant."""

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The score and the (positive) information of each observation."""

    def rescaled(self, predictor: Floats, parameters: float) -> Self:
        """The same likelihood with its scale refitted, after `parameters` were spent."""


@dataclass(frozen=True)
class _Tweedie:
    """Quasi-likelihood with a log link and variance dispersion · mean^power / weight."""

    response: Floats
    weights: Floats
    power: float
    dispersion: float
    fixed: bool

    def loss(self, predictor: Floats) -> float:
        def integral(exponent: float) -> Floats:
            return np.exp(exponent * predictor) / exponent if exponent else predictor

        losses = integral(2 - self.power) - self.response * integral(1 - self.power)
        return float(self.weights @ losses) / self.dispersion

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        information = self.weights * np.exp((2 - self.power) * predictor) / self.dispersion
        ratio = self.response * np.exp(-predictor)
        # Expected information alone overshoots at a large claim; the observed one does not.
        curvature = 2 - self.power + (self.power - 1) * ratio
        return information * (ratio - 1), information * curvature

    def rescaled(self, predictor: Floats, parameters: float) -> Self:
        if self.fixed:
            return self
        mean = np.exp(predictor)
        pearson = float(self.weights @ ((self.response - mean) ** 2 / mean**self.power))
        spare = max(np.count_nonzero(self.weights) - parameters, 1.0)
        return replace(self, dispersion=max(pearson / spare, _MIN_DISPERSION))


def block(name: str, columns: Matrix | Flags, *, sd: float, learn: bool = False) -> Block:
    """Columns whose coefficients are independent normals. With `learn`, `sd` is a first guess."""
    prior = Prior.random_effect(columns.shape[1], sd=sd, weight=1.0 if learn else np.inf)
    return Block(Term(name, (prior,)), columns)


def stack(*blocks: Block) -> tuple[sparse.csr_array, list[Term]]:
    """A design of an intercept and some blocks, with its terms."""
    columns = [each.columns for each in blocks]
    design = side_by_side(np.ones(columns[0].shape[0]), *columns)
    return design, [INTERCEPT, *(each.term for each in blocks)]


def fit_glm(
    design: Matrix,
    response: Floats,
    terms: Sequence[Term],
    *,
    power: float,
    offset: Floats | None = None,
    weights: Floats | None = None,
    dispersion: float | None = None,
    tolerance: float = _TOLERANCE,
    start: Fit | None = None,
) -> Fit:
    """Fit E[response] = exp(offset + design · β), with variance ∝ mean^power / weight.

    `power` is 1 for Poisson, 2 for gamma, and between them for Tweedie. The first term must be the
    intercept. The dispersion is Pearson's unless given: pass 1 for a true Poisson.
    """
    if not 1 <= power <= 2:
        raise ValueError(f"power must be from 1 (Poisson) to 2 (gamma), not {power}")
    response = np.asarray(response, dtype=float)
    offset = np.zeros(len(response)) if offset is None else offset
    weights = np.ones(len(response)) if weights is None else weights
    if not (np.all(response >= 0) and weights @ response > 0):
        raise ValueError("a log-link model needs responses of zero or more, and one above zero")
    expected = np.exp(offset + design @ centre_of(terms))
    level = terms[0].centre + np.log((weights @ response) / (weights @ expected))
    likelihood = _Tweedie(response, weights, power, dispersion or 1.0, fixed=dispersion is not None)
    centred = [replace(terms[0], centre=level), *terms[1:]]
    return fit_regression(design, likelihood, centred, offset, tolerance, start)


def fit_regression(
    design: Matrix,
    likelihood: Likelihood,
    terms: Sequence[Term],
    offset: Floats,
    tolerance: float = _TOLERANCE,
    start: Fit | None = None,
) -> Fit:
    """Alternate a fit of the values with one of the likelihood's scale, until that settles.

    Each round of a fit passes over the data at O(rows · columns²). A `start`, which is a fit to
    like data, saves most of the rounds.
    """

    def objective(values: Floats) -> tuple[float, Floats]:
        predictor = offset + design @ values
        with np.errstate(over="ignore", invalid="ignore"):
            return -likelihood.loss(predictor), likelihood.derivatives(predictor)[0] @ design

    def information(values: Floats) -> Floats:
        return gram(design, likelihood.derivatives(offset + design @ values)[1])

    guess = centre_of(terms)
    for term, span in zip(terms, spans(terms).values(), strict=True):
        if start and term.name in start.terms:
            guess[span] = start[term.name]
    likelihood = likelihood.rescaled(
        offset + design @ guess, start.effective_parameters if start else 1.0
    )
    fit = maximise(objective, information, terms, start, max(tolerance, 1.0))
    for _ in range(_RESCALINGS):
        before = likelihood.dispersion
        likelihood = likelihood.rescaled(offset + design @ fit.values, fit.effective_parameters)
        settled = abs(np.log(likelihood.dispersion / before)) < 0.002
        fit = maximise(objective, information, terms, fit, tolerance if settled else 1.0)
        if settled:
            break
    return replace(fit, dispersion=likelihood.dispersion, settled=bool(fit.settled and settled))


def split_errors(typical: Floats, covariance: Floats, trend: int) -> tuple[float, Floats, Floats]:
    """The error of coefficient `trend`, and that of each row of `typical`, with it and apart.

    The last two are loadings on the trend's standardised error and on independent normals.
    """
    trend_sd = float(np.sqrt(covariance[trend, trend]))
    with_trend = typical @ covariance[:, trend] / trend_sd
    values, vectors = np.linalg.eigh(typical @ covariance @ typical.T - np.outer(*[with_trend] * 2))
    # The symmetric root is unique, so scenarios do not depend on the signs of eigenvectors.
    return trend_sd, with_trend, vectors * np.sqrt(values.clip(0)) @ vectors.T
