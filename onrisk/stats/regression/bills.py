"""Lognormal repair bills, seen through a deductible and a limit.

A claim pays min(bill − deductible, limit), and a bill under the deductible is never seen. So the
bills are truncated on the left and censored on the right.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from onrisk.arrays import Floats, Ints
from onrisk.stats.regression.glm import INTERCEPT, Matrix, fit_regression
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.regression.priors import Prior, Term

_SIGMA_RANGE = (0.01, 2.5)


def _hazard(standardised: Floats) -> Floats:
    return np.exp(-(standardised**2) / 2 - log_ndtr(-standardised)) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class _Bills:
    log_bill: Floats
    capped: Ints
    truncated: Ints
    log_deductible: Floats  # of the truncated rows
    sigma: float

    @property
    def dispersion(self) -> float:
        return self.sigma**2

    def _standardise(self, predictor: Floats) -> tuple[Floats, Floats]:
        floor = (self.log_deductible - predictor[self.truncated]) / self.sigma
        return (self.log_bill - predictor) / self.sigma, floor

    def loss(self, predictor: Floats) -> float:
        bill, floor = self._standardise(predictor)
        losses = bill**2 / 2 + np.log(self.sigma)
        losses[self.capped] = -log_ndtr(-bill[self.capped])
        return float(losses.sum() + log_ndtr(-floor).sum())

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        bill, floor = self._standardise(predictor)
        score, information = bill.copy(), np.ones(len(bill))
        above, seen = _hazard(bill[self.capped]), _hazard(floor)
        score[self.capped] = above
        information[self.capped] = above * (above - bill[self.capped])
        score[self.truncated] -= seen
        information[self.truncated] -= seen * (seen - floor)
        return score / self.sigma, np.maximum(information, 1e-6) / self.sigma**2

    def rescaled(self, predictor: Floats, parameters: float) -> Self:
        """Truncation ties σ to the level, so the level moves too while σ is sought."""

        def objective(point: Floats) -> tuple[float, Floats]:
            shift, log_sigma = point
            trial, moved = replace(self, sigma=np.exp(log_sigma)), predictor + shift
            bill, floor = trial._standardise(moved)
            above, seen = _hazard(bill[self.capped]), _hazard(floor)
            by_level, by_sigma = bill.copy(), bill**2 - 1
            by_level[self.capped], by_sigma[self.capped] = above, above * bill[self.capped]
            # Standard normal priors on the shift and on log σ keep a handful of claims in hand.
            loss = trial.loss(moved) - parameters * log_sigma + point @ point / 2
            gradient = point + np.array([
                (seen.sum() - by_level.sum()) / trial.sigma,
                seen @ floor - by_sigma.sum() - parameters,
            ])  # fmt: skip
            return loss / len(bill), gradient / len(bill)

        bounds = [(-3, 3), tuple(np.log(_SIGMA_RANGE))]
        options = {"ftol": 1e-14, "gtol": 1e-8}
        best = minimize(
            objective, [0, np.log(self.sigma)], jac=True, bounds=bounds, options=options
        )
        return replace(self, sigma=float(np.exp(best.x[1])))


def fit_bills(
    design: Matrix,
    amount: Floats,
    deductible: Floats,
    limit: Floats,
    terms: Sequence[Term],
    start: Fit | None = None,
) -> Fit:
    """Fit log bill ~ N(design · β, σ²) to the amounts paid. The fit's `dispersion` is σ².

    No deductible is 0, and no limit is infinity. The first column of `design` is the intercept,
    and `terms` describe the others.
    """
    bill = np.minimum(amount, limit) + deductible
    # A claim of a few cents is far out on the log scale, yet says nothing of prices.
    log_bill = np.log(np.maximum(bill, 0.02 * np.median(bill)))
    truncated = np.flatnonzero(deductible > 0)
    capped = np.flatnonzero(amount >= limit * (1 - 1e-9))
    level = float(log_bill.mean())
    sigma = float(np.sqrt(start.dispersion)) if start else 1.0
    bills = _Bills(log_bill, capped, truncated, np.log(deductible[truncated]), sigma)
    anchored = Term(INTERCEPT.name, (Prior.fixed(sd=1.0),), level)
    return fit_regression(design, bills, [anchored, *terms], np.zeros(len(bill)), start=start)


def mean_paid(location: Floats, sigma: float, deductible: Floats, limit: Floats) -> Floats:
    """E[min(bill − deductible, limit) | bill > deductible], where log bill ~ N(location, σ²)."""

    def margin(threshold: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return (location - np.log(threshold)) / sigma

    # In logs, since a deductible can lie so far out that hardly any bill is seen.
    log_seen = log_ndtr(margin(deductible))

    def excess(threshold: Floats) -> Floats:
        """E[(bill − threshold)₊ | bill > deductible]."""
        bills = np.exp(location + sigma**2 / 2 + log_ndtr(margin(threshold) + sigma) - log_seen)
        return bills - threshold * np.exp(log_ndtr(margin(threshold)) - log_seen)

    paid, limited = excess(deductible), np.isfinite(limit)
    if limited.any():
        paid = paid - limited * excess(deductible + np.where(limited, limit, 0))
    return np.clip(paid, 1e-9, limit)


def near_deductible(amount: Floats, deductible: Floats) -> Floats:
    """Each claim's part in a boundary kernel estimate of the log bill's density at the deductible.

    The mean is the rise in the log number of claims for a rise of 1 in log prices.
    """
    narrow, wide = ((amount < deductible * np.expm1(band)) / band for band in (0.25, 0.5))
    return 2 * narrow - wide


def empirical_elasticity(
    location: Floats, sigma: float, amount: Floats, deductible: Floats, limit: Floats
) -> float:
    """The rise in the log of the mean paid, when dearer bills lift the fitted `location` by 1.

    It counts the claims that are near the deductible or at the limit, where a lognormal would
    assume how many there are. So it holds for bills of any shape.
    """
    near = near_deductible(amount, deductible)
    uncapped = (amount + deductible) * (amount < limit * (1 - 1e-9))
    paid_by_prices = uncapped.sum() / amount.sum() - near.mean()

    # New claims enter at the deductible, and hold back the mean log bill by their distance from it.
    truncated = deductible > 0
    floor = (np.log(deductible[truncated]) - location[truncated]) / sigma
    distance, assumed = sigma * (_hazard(floor) - floor), _hazard(floor) / sigma
    seen, modelled = (len(amount) - density @ distance for density in (near[truncated], assumed))
    return float(paid_by_prices * modelled / max(seen, modelled / 2))
