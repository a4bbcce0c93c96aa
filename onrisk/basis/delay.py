"""How long claims take to be reported."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints
from onrisk.book.known import Book
from onrisk.book.schemas import SERVICE_PLAN, WARRANTY
from onrisk.quarters import DAYS_A_YEAR
from onrisk.settings.root import Settings

_FEWEST_AT_RISK = 30  # claims, so that one slow report cannot swing a young book
_DAYS_SHOWN = np.array([0, 7, 14, 30, 60, 90, 180, 365, 730])
_CLEAR_MISS = 3.0  # standard errors


@dataclass(frozen=True)
class ReportingDelay:
    """`shares[kind][d]` is the share of claims reported within d days; the last one is 1.

    `errors` are their standard errors. A lag is the years from a loss to the valuation date.
    """

    shares: dict[str, Floats]
    notes: tuple[str, ...] = ()
    errors: dict[str, Floats] = field(default_factory=dict)

    def assumptions(self, kind: str) -> pd.DataFrame:
        """The share reported within some numbers of days, up to the first that takes in all."""
        days = _DAYS_SHOWN[: np.searchsorted(_DAYS_SHOWN, len(self.shares[kind]) - 1) + 1]
        rows = {
            "part": "delay",
            "term": kind,
            "level": days.astype(str),
            "estimate": self.shares[kind].take(days, mode="clip"),
            "standard_error": self.errors[kind].take(days, mode="clip"),
        }
        return pd.DataFrame(rows)

    def reported(self, lag: Floats | float, kind: str = WARRANTY) -> Floats:
        """The share reported of the losses at this lag; 0 for those still to come."""
        shares = np.r_[0, self.shares[kind]]
        day = np.clip(np.floor(np.multiply(lag, DAYS_A_YEAR)) + 1, 0, len(shares) - 1)
        return shares[day.astype(int)]

    def mean_reported(
        self, shortest: Floats | float, longest: Floats | float, kind: str = WARRANTY
    ) -> Floats:
        """The share reported of losses spread evenly between two lags."""
        width = np.subtract(longest, shortest)
        wide = np.abs(width) > 1e-9
        area = self._area(longest, kind) - self._area(shortest, kind)
        mean = np.where(wide, area / np.where(wide, width, 1), self.reported(shortest, kind))
        return np.clip(mean, 0, 1)

    def _area(self, lag: Floats | float, kind: str) -> Floats:
        """The integral of `reported` from 0 to the lag."""
        missing = np.r_[0, np.cumsum(1 - self.shares[kind])] / DAYS_A_YEAR
        return np.maximum(lag, 0) - np.interp(lag, np.arange(len(missing)) / DAYS_A_YEAR, missing)


def fit_delay(book: Book, settings: Settings) -> ReportingDelay:
    """A distribution for each kind of contract."""
    errors: dict[str, Floats] = {}
    shares, notes, today = {}, [], np.datetime64(book.valuation_date)
    for kind in (WARRANTY, SERVICE_PLAN):
        claims = book.claims[book.claims["kind"] == kind]
        loss = claims["loss_date"].to_numpy("datetime64[D]")
        report = np.maximum(claims["report_date"].to_numpy("datetime64[D]"), loss)
        delay, window = (report - loss).astype(int), (today - loss).astype(int)
        shares[kind] = delay_distribution(delay, window)
        errors[kind] = shares[kind] * _log_errors(delay, window)
        if _misses_quarter_ends(shares[kind], loss, delay, today):
            shares[kind] = _shares_by_month(loss, report, today)
            notes.append(
                f"Reports of {kind} claims follow the calendar, as batches do, so the share "
                "reported is taken by month of loss from past quarter-ends."
            )
        if len(claims) and not delay.any():
            notes.append(f"No {kind} claim was reported after its day, so none is taken as late.")
        elif len(claims) and 2 * np.quantile(delay, 0.99) > window.max():
            notes.append(
                f"The {kind} claims go back only {window.max()} days. Longer reporting delays "
                "cannot be seen yet, so late claims may be understated."
            )
    return ReportingDelay(shares, tuple(notes), errors)


def delay_distribution(delay: Ints, window: Ints) -> Floats:
    """P(delay ≤ d) for d = 0, 1, ..., where a claim is seen only if delay ≤ window.

    Lynden-Bell's product-limit estimator: F(d) = Π over k > d of (1 − n_k / r_k), where n_k claims
    took k days, out of r_k that took no longer and could have been seen to take k.
    """
    taking, at_risk = _risk_sets(delay, window)
    earlier = 1 - taking / np.maximum(at_risk, 1)
    return np.r_[np.cumprod(earlier[:0:-1])[::-1], 1.0]


def _log_errors(delay: Ints, window: Ints) -> Floats:
    """Greenwood's formula: Var ln F(d) = Σ over k > d of n_k / (r_k (r_k − n_k))."""
    taking, at_risk = _risk_sets(delay, window)
    terms = taking / np.maximum(at_risk * (at_risk - taking), 1)
    return np.sqrt(np.r_[np.cumsum(terms[:0:-1])[::-1], 0.0])


def _risk_sets(delay: Ints, window: Ints) -> tuple[Ints, Ints]:
    days = int(delay.max(initial=0)) + 1
    taking = np.bincount(delay, minlength=days)
    no_longer = np.cumsum(taking)
    too_recent = np.cumsum(np.bincount(window.clip(0, days) + 1, minlength=days))[:days]
    # One slow claim among a young book's first few must not multiply everything since.
    return taking, np.maximum(no_longer - too_recent, np.minimum(no_longer, _FEWEST_AT_RISK))


def _misses_quarter_ends(
    shares: Floats, loss: np.ndarray, delay: Ints, today: np.datetime64
) -> bool:
    """Whether clearly more or fewer claims made their own quarter's close than `shares` imply.

    A claim sent in a month-end batch waits for weeks, yet is never late for a valuation.
    """
    next_month = loss.astype("datetime64[M]") + 1
    next_quarter = (next_month + _months_ago(loss, today) % 3).astype("datetime64[D]")
    days_left, window = (next_quarter - loss).astype(int) - 1, (today - loss).astype(int)
    by_close, by_now = (shares.take(days, mode="clip") for days in (days_left, window))
    chance = np.divide(by_close, by_now, out=np.ones(len(loss)), where=by_now > 0)
    miss = np.sum((delay <= days_left) - chance)
    return bool(abs(miss) > _CLEAR_MISS * np.sqrt(np.sum(chance * (1 - chance)) + 1))


def _shares_by_month(loss: np.ndarray, report: np.ndarray, today: np.datetime64) -> Floats:
    """Shares by day, from delays in whole quarters, for each month of a quarter apart."""
    window, month_from_end = np.divmod(_months_ago(loss, today), 3)
    delay = window - _months_ago(report, today) // 3
    by_month = np.ones((delay.max() + 1, 3))
    for months_left in range(3):
        own = month_from_end == months_left
        rows = own if own.sum() >= _FEWEST_AT_RISK else slice(None)
        shares = delay_distribution(delay[rows], window[rows])
        by_month[: len(shares), months_left] = shares
    months_ago = _months_ago(today - np.arange(31 * by_month.size), today)
    # Sorting makes the shares rise, and keeps their sum.
    return np.sort(by_month, axis=None)[months_ago[months_ago < by_month.size]]


def _months_ago(days: np.ndarray, today: np.datetime64) -> Ints:
    """Counted back from the valuation date, which ends month 0 and a quarter."""
    return (today.astype("datetime64[M]") - days.astype("datetime64[M]")).astype(int)
