"""Penalised maximum likelihood, with the priors' variances estimated by empirical Bayes.

This is the one engine of penalised fitting. Each round takes a quadratic approximation of the
log-likelihood. On it, the spike-and-slab departures are averaged and the variances are updated
(Fellner-Schall). BFGS then climbs the true likelihood, given both.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from onrisk.arrays import Floats
from onrisk.stats.regression.averaging import Average, average_explanations
from onrisk.stats.regression.priors import Prior, Term, centre_of, spans

#: The log-likelihood and its gradient at some values.
Likelihood = Callable[[Floats], tuple[float, Floats]]
#: The information there: minus the Hessian, or the sum of the outer products of units' scores.
Information = Callable[[Floats], Floats]

UNSETTLED = (
    "The variances in the model of {} had not settled when its fit ran out of rounds. The last "
    "estimates are used, so its effects may be shrunk too much or too little."
)

_ROUNDS = 10
_STEPS = 100
_LONGEST_STEP = 1.0  # in any value; most are logarithms
#: The information is kept until some value has moved by this much, or by a finer `tolerance`.
_SLIGHT_STEP = 0.3
#: Where claims are few their scores understate the information, and a variance could run away.
_MOST_GROWTH, _WIDE_SD = 8.0, 0.4


@dataclass(frozen=True)
class TermFit:
    """A term's part of a fit. `sds` are by prior, and `probabilities` by departure."""

    span: slice
    coefficients: Floats
    sds: Floats
    departure: Floats
    probabilities: Floats


@dataclass(frozen=True)
class Fit:
    """The posterior of a model's values. `fit[name]` gives one term's.

    Given which departures are present, `errors @ errors.T` is the covariance. The rows of
    `alternatives` are what equally likely explanations add to `values`. `converged` speaks of the
    coefficients, and `settled` of the variances, departures and dispersion that they are given.
    """

    values: Floats
    errors: Floats
    alternatives: Floats
    information: Floats
    terms: dict[str, TermFit]
    converged: bool
    dispersion: float = 1.0
    settled: bool = True

    def __getitem__(self, name: str) -> Floats:
        return self.values[self.terms[name].span]

    def notes(self, subject: str) -> list[str]:
        """A sentence if the variances have not settled. `subject` is such as "the claim rate"."""
        return [] if self.settled else [UNSETTLED.format(subject)]

    def mapped(self, name: str, matrix: Floats) -> Self:
        """The posterior of `matrix @ values`, as a fit of one term."""
        term = replace(next(iter(self.terms.values())), span=slice(0, len(matrix)))
        return replace(
            self,
            values=matrix @ self.values,
            errors=matrix @ self.errors,
            alternatives=self.alternatives @ matrix.T,
            terms={name: term},
        )

    @property
    def covariance(self) -> Floats:
        """Within and between explanations."""
        between = self.alternatives.T @ self.alternatives / len(self.alternatives)
        return self.errors @ self.errors.T + between

    @property
    def effective_parameters(self) -> float:
        return float(np.sum(self.errors * (self.information @ self.errors)))


class _Point(NamedTuple):
    at: Floats
    value: float
    gradient: Floats


def maximise(
    likelihood: Likelihood,
    information: Information,
    terms: Sequence[Term],
    start: Fit | Floats | None = None,
    tolerance: float = 0.05,
    starts_near: bool = False,
) -> Fit:
    """The posterior mode of the coefficients, and its Laplace approximation.

    It stops when another round would move the values by less than √`tolerance` standard errors,
    all told. If the rounds run out first, the fit is not `settled`. `start` is some values, or an
    earlier fit, whose terms are matched by name. If it `starts_near` the maximum, the information
    there serves throughout.
    """
    priors = [prior for term in terms for prior in term.priors]
    blocks = (sparse.csr_array(np.hstack([each.root for each in term.priors])) for term in terms)
    root, centre = sparse.block_diag(list(blocks), format="csr"), centre_of(terms)
    departures = _Departures(terms)
    coefficients, sds, offset = _starting_point(terms, root, start)

    def evaluate(at: Floats) -> _Point:
        return _Point(at, *likelihood(centre + offset + root @ at))

    point, converged, informed_at = evaluate(coefficients), False, np.full(len(offset), np.inf)
    reach = np.inf if starts_near else min(_SLIGHT_STEP, tolerance)
    for attempt in range(_ROUNDS):
        fitted = offset + root @ point.at
        if not attempt or np.abs(fitted - informed_at).max() > reach:
            hessian, informed_at = information(centre + fitted), fitted
        curvature, pull = root.T @ hessian @ root, point.gradient + hessian @ fitted
        factor = _covariance_factor(curvature, _variances(priors, sds))
        moved = np.zeros(len(offset))
        if attempt or isinstance(start, Fit):
            average = departures.average(hessian, pull, root @ factor)
            moved[departures.rows] = average.mean - offset[departures.rows]
            sds, settled = _fellner_schall(
                priors, curvature, (pull - hessian @ (offset + moved)) @ root, sds
            )
            factor = _covariance_factor(curvature, _variances(priors, sds))
        variances, covariance = _variances(priors, sds), factor @ factor.T

        # The coefficients give way to a departure, so only the net move counts.
        giving_way = -covariance @ (hessian @ moved @ root)
        net, slope = moved + root @ giving_way, point.gradient @ root - point.at / variances
        # The last move is not evaluated. Where the likelihood is flat here, a long one looks free.
        is_short = np.abs(net).max() < _LONGEST_STEP
        if attempt and is_short and slope @ covariance @ slope + net @ hessian @ net < tolerance:
            offset, point = offset + moved, point._replace(at=point.at + giving_way)
            converged = True
            break
        if moved.any():
            share = 1 / max(np.abs(net).max() / _LONGEST_STEP, 1)
            offset = offset + share * moved
            point = evaluate(point.at + share * giving_way)
        point, converged = _climb(evaluate, root, point, variances, covariance, tolerance / 4)
    else:
        settled = False

    errors = root @ factor
    response = -errors @ (errors.T @ hessian[:, departures.rows])
    response[departures.rows, np.arange(len(departures.rows))] += 1
    return Fit(
        centre + offset + root @ point.at,
        np.hstack([errors, response @ average.errors]),
        average.alternatives @ response.T,
        hessian,
        _by_term(terms, point.at, sds, offset, average.probabilities),
        converged,
        settled=settled,
    )


class _Departures:
    """Every term's spike-and-slab departures, on the `rows` of the values that they can move."""

    def __init__(self, terms: Sequence[Term]) -> None:
        rows, slabs = [np.zeros(0, int)], [sparse.csc_array((0, 0))]
        odds: list[Floats] = [np.zeros(0)]
        for term, span in zip(terms, spans(terms).values(), strict=True):
            if term.departures is not None:
                rows.append(np.arange(span.start, span.stop))
                slabs.append(sparse.csc_array(term.departures.patterns * term.departures.sd))
                odds.append(term.departures.odds)
        self.rows, self._odds = np.concatenate(rows), np.concatenate(odds)
        self._slabs = sparse.block_diag(slabs, format="csc")

    def average(self, hessian: Floats, pull: Floats, errors: Floats) -> Average:
        """With the normal coefficients, whose posterior `errors` are given, integrated out."""
        if not len(self._odds):
            size = len(self.rows)
            return Average(np.zeros(size), np.zeros((size, 0)), np.zeros((1, size)), self._odds)
        absorbed = hessian[self.rows] @ errors
        precision = hessian[np.ix_(self.rows, self.rows)] - absorbed @ absorbed.T
        left = pull[self.rows] - absorbed @ (pull @ errors)
        return average_explanations(precision, left, self._slabs, self._odds)


def _starting_point(
    terms: Sequence[Term], root: sparse.csr_array, start: Fit | Floats | None
) -> tuple[Floats, Floats, Floats]:
    """The coefficients, each prior's standard deviation, and the departures."""
    earlier, parts = start.terms if isinstance(start, Fit) else {}, []
    for term in terms:
        if known := earlier.get(term.name):
            parts.append((known.coefficients, known.sds, known.departure))
        else:
            # Loose at first: from a tight start, a real effect could stay shrunk.
            loose = [each.sd * (1 if np.isinf(each.weight) else 3) for each in term.priors]
            parts.append((np.zeros(_width(term)), np.array(loose), np.zeros(term.size)))
    coefficients, sds, offset = map(np.concatenate, zip(*parts, strict=True))
    if isinstance(start, np.ndarray):
        spread = np.sqrt(_variances([prior for term in terms for prior in term.priors], sds))
        scaled = root.toarray() * spread
        coefficients = spread * np.linalg.lstsq(scaled, start - centre_of(terms))[0]
    return coefficients, sds, offset


def _by_term(
    terms: Sequence[Term], coefficients: Floats, sds: Floats, offset: Floats, chances: Floats
) -> dict[str, TermFit]:
    def split(values: Floats, count: Callable[[Term], int]) -> list[Floats]:
        return np.split(values, np.cumsum([count(term) for term in terms])[:-1])

    fits = map(
        TermFit,
        spans(terms).values(),
        split(coefficients, _width),
        split(sds, lambda term: len(term.priors)),
        split(offset, lambda term: term.size),
        split(chances, lambda term: len(term.departures.odds) if term.departures else 0),
    )
    return {term.name: fit for term, fit in zip(terms, fits, strict=True)}


def _width(term: Term) -> int:
    return sum(prior.root.shape[1] for prior in term.priors)


def _variances(priors: list[Prior], sds: Floats) -> Floats:
    return np.repeat(sds**2, [prior.root.shape[1] for prior in priors])


def _covariance_factor(curvature: Floats, variances: Floats) -> Floats:
    """F, where F @ F.T is the coefficients' posterior covariance."""
    scale = (np.diag(curvature) + 1 / variances) ** -0.5
    # Scaled to a unit diagonal and nudged, so that collinear columns under wide priors factorise.
    balanced = curvature * scale
    balanced *= scale[:, None]
    np.fill_diagonal(balanced, 1 + 1e-12)
    # The transpose is in LAPACK's order, so it is factorised and inverted in place.
    triangle = linalg.cholesky(balanced.T, overwrite_a=True)
    factor = linalg.lapack.dtrtri(triangle, overwrite_c=True)[0]
    factor *= scale[:, None]
    return factor


def _climb(
    evaluate: Callable[[Floats], _Point],
    root: sparse.csr_array,
    point: _Point,
    variances: Floats,
    covariance: Floats,
    tolerance: float,
) -> tuple[_Point, bool]:
    """BFGS with backtracking, from a good guess at the covariance; and whether it converged."""
    for _ in range(_STEPS):
        slope = point.gradient @ root - point.at / variances
        step = covariance @ slope
        if slope @ step < tolerance:
            return point, True
        step = step / max(np.abs(root @ step).max() / _LONGEST_STEP, 1)
        for _ in range(12):
            trial = evaluate(point.at + step)
            gain = trial.value - point.value - (point.at + step / 2) @ (step / variances)
            if gain > 1e-4 * (slope @ step) - 1e-13 * abs(point.value):
                break
            step = step / 3
        else:
            break
        change = (point.gradient - trial.gradient) @ root + step / variances
        if (bend := change @ step) > 0:
            pulled = covariance @ change
            mixed = np.outer(step, pulled - step * (1 + change @ pulled / bend) / 2) / bend
            covariance = covariance - mixed - mixed.T
        point = trial
    return point, False


def _fellner_schall(
    priors: list[Prior], curvature: Floats, pull: Floats, sds: Floats
) -> tuple[Floats, bool]:
    """The standard deviations that maximise the marginal likelihood, and whether they settled.

    Each has a prior of its own, so the update is
    sd² = (weight · stated² + Σu²) / (weight + effective degrees of freedom).
    """
    owner = np.repeat(np.arange(len(priors)), [prior.root.shape[1] for prior in priors])
    stated, weight = np.array([(prior.sd, prior.weight) for prior in priors]).T
    learnt = np.isfinite(weight)
    weight, widest = np.where(learnt, weight, 1), np.maximum(_MOST_GROWTH * stated, _WIDE_SD)
    for _ in range(25 * learnt.any()):
        factor = _covariance_factor(curvature, sds[owner] ** 2)
        squares = np.bincount(owner, (factor @ (pull @ factor)) ** 2, len(priors))
        freedom = np.bincount(owner, 1 - (factor**2).sum(axis=1) / sds[owner] ** 2, len(priors))
        updated = np.sqrt((weight * stated**2 + squares) / (weight + freedom))
        before, sds = sds, np.where(learnt, np.minimum(updated, widest), stated)
        if np.abs(np.log(sds / before)).max() < 0.005:
            return sds, True
    return sds, not learnt.any()
