"""The chance of still being below a usage limit, for any limit and at any age."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from onrisk.arrays import Floats, Ints
from onrisk.errors import CannotFitError
from onrisk.jit import compiled
from onrisk.methods.exposure.histories import Histories, informative
from onrisk.stats.npmle import Npmle, fit_npmle
from onrisk.stats.usage_rates import RateDistribution, fit_rates

MOST_LIMITS = 24
_STEPS_A_MONTH = 30
_MONTHS = np.arange(360 * _STEPS_A_MONTH + 1) / _STEPS_A_MONTH
_USUAL_SPREAD = 0.5  # of log usage rates, for a book too small to show its own


@dataclass(frozen=True)
class UsageCurves:
    """`survival[k]` is the curve for `usages[k]`, about daily for 30 years.

    It is the NPMLE up to `known_until[k]` months, and then falls in step with a lognormal
    distribution of constant usage rates.
    """

    usages: Floats
    survival: Floats
    known_until: Floats

    def nearest(self, usage: Floats) -> Ints:
        return np.searchsorted(np.sqrt(self.usages[:-1] * self.usages[1:]), usage)


def chosen_limits(limits: Floats) -> Floats:
    """Every real limit; or, of too many, the commonest and an even spread on the log scale."""
    distinct, counts = np.unique(limits[np.isfinite(limits) & (limits > 0)], return_counts=True)
    if len(distinct) <= MOST_LIMITS:
        return distinct
    commonest = distinct[np.argsort(-counts, kind="stable")[: MOST_LIMITS // 2]]
    spread = np.geomspace(distinct[0], distinct[-1], MOST_LIMITS // 2)
    return np.union1d(commonest, distinct[np.searchsorted(distinct, spread * (1 - 1e-12))])


def fit_curve(left: Floats, right: Floats) -> Npmle | None:
    """The NPMLE of the time to a limit; None if no interval is informative."""
    seen = informative(left, right)
    return fit_npmle(left[seen], right[seen]) if seen.any() else None


def rate_distribution(histories: Histories) -> RateDistribution | None:
    """The lognormal fit to the usage rates, or None if there are none."""
    rates = histories.rates()
    rates = rates[~np.isnan(rates)]
    if not len(rates):
        return None
    try:
        return fit_rates(rates, "lognormal")
    except ValueError:
        return RateDistribution("lognormal", _USUAL_SPREAD, float(np.median(rates)), np.nan)


def fit_curves(histories: Histories, limits: Floats) -> UsageCurves | None:
    """None if there is no limit, or no reading to learn from."""
    usages = chosen_limits(limits)
    rates = rate_distribution(histories) if len(usages) else None
    if rates is None:
        return None
    survival, known_until, watched = [], [], histories.well_watched()
    for usage in usages:
        fit = fit_curve(*histories.intervals(usage))
        if fit is None or not fit.converged:
            raise CannotFitError(
                f"The curve of age at a usage of {usage:,.0f} did not converge. "
                "Check the odometer readings, or choose another method."
            )
        known_until.append(min(fit.known_until, watched))
        survival.append(_completed(fit, known_until[-1], usage, rates))
    return UsageCurves(usages, np.array(survival), np.array(known_until))


def _completed(fit: Npmle, known_until: float, usage: float, rates: RateDistribution) -> Floats:
    last = np.minimum(_MONTHS, known_until)
    now, then = (np.maximum(rates.survival(usage, at), 1e-300) for at in (_MONTHS, last))
    return fit.survival(last) * now / then


@dataclass(frozen=True)
class Limits:
    """One usage limit for each of some contracts, on a clock that starts at `start_month`.

    A limit with no curve of its own takes the nearest, with time stretched in proportion. The
    limit is known to be reached between `left` and `right` on its clock, and the curve is
    conditioned on that. `fixed` is the chance to use in place of a curve, or NaN.
    """

    curves: UsageCurves
    curve: Ints
    pace: Floats
    start_month: Floats
    left: Floats
    right: Floats
    fixed: Floats

    @classmethod
    def of(
        cls, curves: UsageCurves | None, usage: Floats, start_month: Floats, unknown: float
    ) -> Self:
        """`unknown` is the chance to assume for a real limit when there are no curves."""
        real = np.isfinite(usage) & (usage > 0)
        fixed = np.where(real, unknown if curves is None else np.nan, usage > 0)
        curves = curves or UsageCurves(np.ones(1), np.ones((1, len(_MONTHS))), np.full(1, np.inf))
        curve = curves.nearest(usage)
        pace = np.divide(curves.usages[curve], usage, out=np.ones(len(usage)), where=real)
        never = np.full(len(usage), np.inf)
        return cls(curves, curve, pace, start_month, np.zeros(len(usage)), never, fixed)

    def given(self, left: Floats, right: Floats) -> Self:
        return replace(self, left=left, right=right)

    @property
    def known_until(self) -> Floats:
        """The month in service after which each contract's curve is extrapolated."""
        until = self.start_month + self.curves.known_until[self.curve] / self.pace
        return np.where(np.isnan(self.fixed) & np.isinf(self.right), until, np.inf)

    def below(self, rows: Ints, months: Floats) -> Floats:
        """P(T > t | left < T ≤ right) = (S(t) − S(right)) / (S(left) − S(right))."""
        own = self.curve, self.pace, self.start_month, self.left, self.right, self.fixed
        rows, months = np.broadcast_arrays(rows, months)
        points = rows.astype(np.int64).ravel(), months.astype(float).ravel()
        return _given_interval(self.curves.survival, *own, *points).reshape(rows.shape)


@compiled
def _given_interval(
    survival: Floats,
    curves: Ints,
    paces: Floats,
    start_months: Floats,
    lefts: Floats,
    rights: Floats,
    fixed: Floats,
    rows: Ints,
    months: Floats,
) -> Floats:
    def below(row: int, month: float) -> float:
        step = min(max(month * paces[row] * _STEPS_A_MONTH + 0.5, 0.0), survival.shape[1] - 1.0)
        return survival[curves[row], int(step)]

    chances = np.empty(len(rows))
    for at, row in enumerate(rows):
        if not np.isnan(fixed[row]):
            chances[at] = fixed[row]
            continue
        left, right = lefts[row], rights[row]
        elapsed = min(max(months[at] - start_months[row], left), right)
        floor = 0.0 if np.isinf(right) else below(row, right)
        mass = (below(row, left) if left > 0 else 1.0) - floor
        if mass > 1e-12:
            chances[at] = (below(row, elapsed) - floor) / mass
        else:  # the curve has none between the contract's readings, so any day is as likely
            chances[at] = 1 - (elapsed - left) / max(right - left, 1e-9)
    return chances
