"""The share of each contract's premium that is not yet earned, now and at later dates."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self, get_args

import numpy as np
import pandas as pd

from onrisk.accounts.claims import ClaimCosts
from onrisk.arrays import Floats, divide
from onrisk.book.earning_curves import filed_earned_share, months_since_sale
from onrisk.book.known import Book
from onrisk.quarters import DAYS_A_YEAR
from onrisk.settings.liabilities import EarningRule, LiabilitySettings
from onrisk.tables import WHOLE_BOOK


@dataclass(frozen=True)
class Earning:
    """`carried` multiplies each contract's unearned share, where a change of curve is spread."""

    costs: ClaimCosts
    settings: LiabilitySettings
    carried: Floats | float = 1.0

    @property
    def book(self) -> Book:
        return self.costs.book

    def spreading(self, signed: pd.DataFrame, quarters_back: int = 1) -> Self:
        """U(t) = U(s) · (1 − e(t)) / (1 − e(s)), where `signed` is the earlier U by contract."""
        held = signed[signed["in_force"]].set_index("contract_id")
        premium = held.get("net_written", held["premium"])
        share = (held["unearned_premium"] / premium.where(premium > 0)).reindex(
            self.book.contracts["contract_id"]
        )
        on_curve = self.unearned(self.book.quarter_edges(-quarters_back, -quarters_back)[0])
        return replace(self, carried=np.nan_to_num(divide(share.to_numpy(), on_curve), nan=1.0))

    def unearned(self, years: float = 0.0) -> Floats:
        """This long after the valuation date, were nothing more cancelled."""
        filed = filed_earned_share(self.book, self.settings.curves, years)
        share = np.where(np.isnan(filed), self._by_rule(self.settings.earning, years), 1 - filed)
        return self._while_in_force(share * self.carried, years)

    def on_rule(self, rule: EarningRule) -> Floats:
        """At the valuation date, had every contract always earned by this rule."""
        return self._while_in_force(self._by_rule(rule, 0.0), 0.0)

    def _while_in_force(self, share: Floats, years: float) -> Floats:
        cover, age = self.book.cover, self.book.contracts["valuation_age"].to_numpy() + years
        return np.where((cover.term_age > age + 1e-9) & np.isinf(cover.cancel_age), share, 0)

    def _by_rule(self, rule: EarningRule, years: float) -> Floats:
        if rule == "model":
            return 1 - self.costs.curves.share(months_since_sale(self.book, years))
        cover, age = self.book.cover, self.book.contracts["valuation_age"].to_numpy() + years
        start = cover.sale_age
        if self.settings.earn_from == "cover":
            waits = cover.base_age < cover.term_age
            start = np.where(waits, np.maximum(start, cover.base_age), start)
        first, now, last = (self._in_months(each) for each in (start, age, cover.term_age))
        months = np.maximum(last - first, 1e-9)
        left = np.clip(last - now, 0, months)
        if rule == "rule_of_78":
            return _digits(left) / _digits(months)
        if rule == "reverse_78":
            return 1 - _digits(months - left) / _digits(months)
        return left / months

    def _in_months(self, age: Floats) -> Floats:
        """Each contract's `age` on a scale of average months, or of calendar ones."""
        if self.settings.earn_by == "days":
            return 12 * age
        new = self.book.contracts["in_service_date"].to_numpy("datetime64[D]")
        days = pd.DatetimeIndex(new + np.round(age * DAYS_A_YEAR).astype("timedelta64[D]"))
        return (12 * days.year + days.month + (days.day - 1) / days.days_in_month).to_numpy()


def run_off(earning: Earning, positions: pd.DataFrame) -> pd.DataFrame:
    """The rows of `premium_run_off`."""
    book = earning.book
    years = (book.future_quarters + 3) // 4
    edges = book.quarter_edges(0, 4 * years)[::4]
    balances = (_unearned_premium(positions, earning.unearned(edge)) for edge in edges)
    earned = {
        year: opening - closing for year, (opening, closing) in enumerate(pairwise(balances), 1)
    }
    rows = _stacked(earned, "year", "earned_premium")
    ends = {year: book.quarter.shift(4 * year).last_day for year in earned}
    rows = rows[(rows["earned_premium"] != 0) | (rows["year"] == 1)]
    return rows.assign(year_ending=rows["year"].map(ends))


def compare_rules(earning: Earning, positions: pd.DataFrame) -> pd.DataFrame:
    """The rows of `earning_comparison`."""
    booked = _unearned_premium(positions, earning.unearned())
    others = {
        rule: _unearned_premium(positions, earning.on_rule(rule)) for rule in get_args(EarningRule)
    }
    rows = _stacked({"booked": booked, **others}, "earning", "unearned_premium")
    return rows.assign(change_in_earned=rows["product"].map(booked) - rows["unearned_premium"])


def _unearned_premium(positions: pd.DataFrame, share: Floats) -> pd.Series:
    """By product, then for the whole book. It is blank where a premium that it needs is."""
    amounts = (positions["net_written"] * share).where(share > 0, 0)
    sums = amounts.groupby(positions["product"]).sum(skipna=False)
    return pd.concat([sums, pd.Series({WHOLE_BOOK: sums.sum(skipna=False)})])


def _stacked(
    columns: dict[int, pd.Series] | dict[str, pd.Series], key: str, name: str
) -> pd.DataFrame:
    table = pd.DataFrame(columns).rename_axis(index="product", columns=key)
    return table.stack().rename(name).reset_index()


def _digits(months: Floats) -> Floats:
    """1 + 2 + ... + months, which is 78 for a year."""
    return months * (months + 1) / 2
