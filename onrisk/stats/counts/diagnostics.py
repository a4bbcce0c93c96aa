"""Goodness of fit, collinearity and the choice of terms."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import chdtrc

from onrisk.arrays import Flags, Floats, Ints
from onrisk.blas import one_blas_thread
from onrisk.stats.counts.regression import Matrix, Regression
from onrisk.stats.gram import gram


@dataclass(frozen=True)
class Step:
    """One model that backward selection tried: the one before, less `dropped`."""

    dropped: str | None
    degrees: float
    log_likelihood: float
    aic: float
    accepted: bool


def count_table(
    counts: ArrayLike, probabilities: Iterator[Floats], *, least_expected: float = 5.0
) -> tuple[Floats, Floats]:
    """Rows observed and expected with 0, 1, ... claims; the last cell takes all higher counts.

    `probabilities` yields every row's P(0), then P(1), and so on. Cells are opened for as long as
    the tail beyond them expects `least_expected` rows.
    """
    observed = np.asarray(counts).astype(int)
    expected: list[float] = []
    for chance in probabilities:
        cell = float(chance.sum())
        if len(observed) - sum(expected) - cell < least_expected or len(expected) > observed.max():
            break
        expected.append(cell)
    last = len(expected)
    expected.append(len(observed) - sum(expected))
    seen = np.bincount(np.minimum(observed, last), minlength=last + 1)
    return seen.astype(float), np.array(expected)


def chi_square(observed: ArrayLike, expected: ArrayLike) -> tuple[float, int, float]:
    """Pearson's Σ (O − E)² / E, its degrees of freedom (cells − 1) and its p-value."""
    seen, due = np.asarray(observed, dtype=float), np.asarray(expected, dtype=float)
    statistic, degrees = float(np.sum((seen - due) ** 2 / due)), len(seen) - 1
    return statistic, degrees, float(chdtrc(degrees, statistic)) if degrees else np.nan


@one_blas_thread()
def variance_inflation(design: Matrix, terms: Mapping[str, Ints]) -> dict[str, tuple[float, int]]:
    """Each term's generalised VIF (Fox and Monette), and its rank: det R₁₁ det R₂₂ / det R.

    It is Π 1/(1 − ρ²) over the canonical correlations ρ of the term with all the others, and
    so stays finite when it is only the others that are collinear. `terms` omits the intercept.
    """
    matrix = sparse.csr_array(design)
    rows = matrix.shape[0]
    means = matrix.sum(axis=0) / rows
    covariance = gram(matrix, np.full(rows, 1 / rows)) - np.outer(means, means)
    varies = np.diag(covariance) > 1e-9 * means**2
    scale = np.sqrt(np.where(varies, np.diag(covariance), np.inf))
    correlation = covariance / np.outer(scale, scale)

    def whiten(columns: Ints) -> Floats:
        values, vectors = np.linalg.eigh(correlation[np.ix_(columns, columns)])
        return vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])

    inflation = {}
    for term, own in terms.items():
        rest = np.array([c for name in terms if name != term for c in terms[name]], dtype=np.intp)
        between = whiten(own).T @ correlation[np.ix_(own, rest)] @ whiten(rest)
        unexplained = 1 - np.linalg.svd(between, compute_uv=False) ** 2
        gvif = np.inf if np.any(unexplained < 1e-8) else float(1 / unexplained.prod())
        inflation[term] = gvif, len(between)
    return inflation


def cramers_v(first: ArrayLike, second: ArrayLike) -> float:
    """√(χ² / (n (k − 1))) for two factors, k the fewer levels: 1 if one fixes the other."""
    rows, columns = (
        pd.factorize(np.asarray(each), use_na_sentinel=False)[0] for each in (first, second)
    )
    table = sparse.coo_array((np.ones(len(rows)), (rows, columns))).toarray()
    if min(table.shape) < 2:
        return np.nan
    share = np.sum(table**2 / np.outer(table.sum(axis=1), table.sum(axis=0))) - 1
    return float(np.sqrt(np.clip(share / (min(table.shape) - 1), 0, 1)))


def select_backward(
    fit: Callable[[Ints, Floats | None], Regression],
    terms: Mapping[str, Ints],
    optional: Collection[str],
) -> tuple[list[str], Regression, list[Step]]:
    """Drop `optional` terms one at a time while AIC falls; return the rest, their fit and the path.

    `fit(columns, start)` fits the model on those columns of the design. Wald statistics pick the
    term to try, and a refit decides, so the cost is one fit a step rather than one a term.
    """
    kept = dict(terms)
    best = fit(_columns(kept), None)
    path = [_step(None, best, accepted=True)]
    while candidates := [term for term in kept if term in optional]:
        places = {term: np.isin(_columns(kept), kept[term]) for term in candidates}
        rises = {term: _wald_rise(best, place) for term, place in places.items()}
        weakest = min(candidates, key=rises.__getitem__)
        if rises[weakest] > 10:  # far beyond the approximation's error
            break
        rest = {term: columns for term, columns in kept.items() if term != weakest}
        trial = fit(_columns(rest), _without(best, places[weakest]))
        path.append(_step(weakest, trial, accepted=trial.aic < best.aic + 1e-6))
        if not path[-1].accepted:
            break
        kept, best = rest, trial
    return list(kept), best, path


def _columns(terms: Mapping[str, Ints]) -> Ints:
    return np.concatenate(list(terms.values()))


def _step(dropped: str | None, fit: Regression, *, accepted: bool) -> Step:
    return Step(dropped, float(fit.degrees.sum()) + 1, fit.log_likelihood, fit.aic, accepted)


def _pull(fit: Regression, place: Flags) -> Floats:
    return np.linalg.solve(fit.covariance[np.ix_(place, place)], fit.coefficients[place])


def _wald_rise(fit: Regression, place: Flags) -> float:
    """About how much AIC would rise without these coefficients: β′V⁻¹β − 2k."""
    return float(fit.coefficients[place] @ _pull(fit, place) - 2 * fit.degrees[place].sum())


def _without(fit: Regression, place: Flags) -> Floats:
    """About where the other coefficients move when these are set to zero."""
    return fit.coefficients[~place] - fit.covariance[np.ix_(~place, place)] @ _pull(fit, place)
