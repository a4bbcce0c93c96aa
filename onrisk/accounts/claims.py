"""Each contract's claims as the accounts need them: reported, not yet reported, and to come."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from onrisk.accounts.curves import EarningCurves, contract_curves
from onrisk.arrays import Floats, divide, sum_by
from onrisk.basis.bundle import Basis
from onrisk.book.earning_curves import months_since_sale
from onrisk.book.known import Book
from onrisk.forecast.goodwill import goodwill_ratios
from onrisk.quarters import DAYS_A_YEAR

_BAND_DAYS = 30


@dataclass(frozen=True, eq=False)
class ClaimCosts:
    """Each property is by contract, unless it says otherwise.

    `cells` are rows of `future_claims`, and `goodwill` of `known_goodwill`. `modelled` has rows of
    `Forecast.past`; the contracts that it leaves out gross up their own reported claims.
    """

    book: Book
    basis: Basis
    cells: pd.DataFrame
    modelled: pd.DataFrame
    goodwill: pd.DataFrame

    def total(self, lines: pd.DataFrame, amounts: pd.Series | Floats) -> Floats:
        return sum_by(lines["contract"].to_numpy(int), amounts, len(self.book.contracts))

    def reported(self, lines: pd.DataFrame) -> Floats:
        return self.total(lines, lines["amount"].to_numpy(float))

    def paid(self, lines: pd.DataFrame) -> Floats:
        """A file with no dates of payment is taken as paid when reported."""
        return self.total(lines, (lines["amount"] - lines["outstanding"].fillna(0)).to_numpy(float))

    @cached_property
    def lines(self) -> pd.DataFrame:
        """Covered claims, goodwill and campaigns together."""
        columns = ["contract", "loss_date", "amount", "outstanding"]
        return pd.concat([self.book.claims[columns], self.goodwill[columns]], ignore_index=True)

    @cached_property
    def outstanding(self) -> Floats:
        unpaid = self.lines["outstanding"].to_numpy(float)
        blank = np.full(len(self.book.contracts), np.nan)
        return blank if np.isnan(unpaid).any() else self.total(self.lines, unpaid)

    @cached_property
    def ibnr(self) -> Floats:
        claims = self.book.claims
        ibnr = self.total(claims, claims["amount"].to_numpy(float) * self._late_per_reported())
        ibnr[self.modelled["contract"].to_numpy(int)] = self.modelled["unreported_cost"]
        return np.where(self.book.years_left > self.book.observed_from, ibnr, 0)

    @cached_property
    def incurred_in_quarter(self) -> Floats:
        return self.incurred_in_last(1)

    def incurred_in_last(self, quarters: int) -> Floats:
        """The losses of the latest quarters, reported or not.

        IBNR is split by the share unreported of each day since cover could start.
        """
        book, lines = self.book, self.lines
        is_recent = lines["loss_date"] >= pd.Timestamp(book.quarter.shift(1 - quarters).first_day)
        since_end = np.maximum(-book.years_left, 0)
        since_start = book.contracts["valuation_age"].to_numpy() - book.cover.earliest_start
        since_start = np.maximum(np.minimum(since_start, -book.observed_from), since_end)
        quarter = np.clip(-book.quarter_edges(-quarters, -quarters)[0], since_end, since_start)
        recent, whole = (self._unreported_years(since_end, lag) for lag in (quarter, since_start))
        share = divide(recent, whole, (quarter > since_end).astype(float), negligible=1e-12)
        return self.reported(lines[is_recent]) + self.ibnr * share

    @cached_property
    def expected_past(self) -> Floats:
        """The cost expected of losses to date, before `claims_from` too.

        Where no method gives it, it is the incurred cost, with the product's cost per observed year
        on risk for the years before. It bears the same loading for goodwill as the future.
        """
        expected = self.reported(self.book.claims) + self.ibnr
        if self.book.claims_from is not None and len(self.modelled) < len(expected):
            expected = expected + self._unobserved_at_observed_rate(expected)
        expected[self.modelled["contract"].to_numpy(int)] = self.modelled["expected_cost"]
        return expected * (1 + goodwill_ratios(self.book))

    @cached_property
    def unobserved(self) -> Floats:
        """The part of `expected_past` that the earning curve puts before `claims_from`."""
        book = self.book
        if book.claims_from is None:
            return np.zeros(len(book.contracts))
        ended = np.minimum(book.years_left, 0)
        by_then, by_now = (
            self.curves.share(months_since_sale(book, years))
            for years in (np.minimum(book.observed_from, ended), ended)
        )
        return self.expected_past * divide(by_then, by_now)

    @cached_property
    def uncancelled(self) -> pd.DataFrame:
        """`cells`, with their `uncancelled_cost`: inflated, were nothing more cancelled."""
        contract = self.cells["contract"].to_numpy(int)
        staying = self.basis.cancellation.staying(
            self.book.contracts["product_index"].to_numpy()[contract],
            self.book.years_since_sale[contract],
            self.cells["years"].to_numpy(float),
        )
        cost = self.cells["expected_cost"] / np.maximum(staying, 1e-12)
        return self.cells.assign(uncancelled_cost=cost)

    @cached_property
    def curves(self) -> EarningCurves:
        return contract_curves(self.book, self.expected_past, self.uncancelled)

    def _late_per_reported(self) -> Floats:
        """1 / F − 1 for each claim, where F is the share reported of its month of losses.

        Where reports are slow the month widens to twice the median delay, so F is never small.
        """
        claims, delay = self.book.claims, self.basis.delay
        days = (pd.Timestamp(self.book.valuation_date) - claims["loss_date"]).dt.days.to_numpy()
        late = np.zeros(len(days))
        for kind, shares in delay.shares.items():
            rows = (claims["kind"] == kind).to_numpy()
            width = max(_BAND_DAYS, 2 * int(np.searchsorted(shares, 0.5)))
            nearest = days[rows] // width * width / DAYS_A_YEAR
            furthest = np.minimum(nearest + width / DAYS_A_YEAR, -self.book.observed_from)
            late[rows] = 1 / delay.mean_reported(nearest, furthest, kind) - 1
        return late

    def _unreported_years(self, shortest: Floats, longest: Floats) -> Floats:
        """The integral of the share not yet reported, between each contract's two lags."""
        years, delay = longest - shortest, self.basis.delay
        for kind in delay.shares:
            rows = (self.book.contracts["kind"] == kind).to_numpy()
            years[rows] *= 1 - delay.mean_reported(shortest[rows], longest[rows], kind)
        return years

    def _unobserved_at_observed_rate(self, incurred: Floats) -> Floats:
        book, age = self.book, self.book.contracts["valuation_age"].to_numpy()
        start, end = book.cover.window(self.basis.usage.paths(book))
        before, to_date = (
            (np.clip(until[:, None], start, end) - start).mean(axis=1)
            for until in (age + book.observed_from, age)
        )
        product = book.contracts["product_index"].to_numpy()
        cost, years = sum_by(product, incurred), sum_by(product, to_date - before)
        return before * divide(cost, years, cost.sum() / max(years.sum(), 1e-9))[product]
