"""The share of each contract's cost that falls by each date, were it never cancelled."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from onrisk.arrays import Flags, Floats, Ints, divide
from onrisk.basis.bundle import Basis
from onrisk.basis.declared import event_scale, observed_share
from onrisk.book.earning_curves import filed_earned_share
from onrisk.book.known import Book
from onrisk.errors import listed
from onrisk.methods.development.grid import DevelopmentGrid
from onrisk.methods.development.method import Development
from onrisk.settings.liabilities import EarningCurve

FEWEST_CLAIMS = 50  # of a kind, below which their pattern is mostly noise


@dataclass(frozen=True)
class Earned:
    """The `share` of some contracts' cost that falls in one quarter, from `opens` to `closes`."""

    quarter: int
    contract: Ints
    share: Floats
    opens: Floats
    closes: Floats

    @property
    def years(self) -> Floats:
        return (self.opens + self.closes) / 2

    def seen(self, book: Book, basis: Basis) -> tuple[Floats, Floats, Floats]:
        """For a past quarter: the shares reported and observed, and the stated frequency events."""
        reported, product = np.ones(len(self.contract)), book.contracts["product_index"].to_numpy()
        for kind in set(book.products["kind"]):
            own = (book.products["kind"] == kind).to_numpy()[product[self.contract]]
            reported[own] = basis.delay.mean_reported(-self.closes[own], -self.opens[own], kind)
        frequency = event_scale(book, "frequency", self.contract, self.opens, self.closes)
        return reported, observed_share(book, self.opens, self.closes), frequency


@dataclass(frozen=True)
class Pattern:
    """The provider's own curve where there is one; else `rates`, or else time on risk.

    `rates` are those of `development`, by product, stage and development quarter. They are used
    for the products flagged `by_claims`.
    """

    curves: tuple[EarningCurve, ...]
    rates: Floats
    by_claims: Flags

    @classmethod
    def of(cls, book: Book, development: Development | None, curves: list[EarningCurve]) -> Self:
        rates: Floats = np.ones(DevelopmentGrid(book).shape)
        by_claims = np.zeros(len(rates), bool)
        if development is not None:
            rates = development.cost_rates(book)
            claims = book.products["kind"].map(book.claims["kind"].value_counts())
            # Claims from within the manufacturer's months say nothing of those after them.
            by_claims = (claims >= FEWEST_CLAIMS).to_numpy() & rates[:, 1].any(axis=1)
        return cls(tuple(curves), rates, by_claims)

    def on_curve(self, book: Book) -> Flags:
        return ~np.isnan(filed_earned_share(book, self.curves))

    def notes(self, book: Book, valued: Flags) -> Iterator[str]:
        product = book.contracts["product_index"].to_numpy()
        source = np.where(self.on_curve(book), 0, np.where(self.by_claims[product], 1, 2))
        words = (
            "the earning curve in the settings",
            "the development of the book's own claims",
            "time on risk, evenly and whatever the usage, for want of claims or an earning curve",
        )
        for number, said in enumerate(words):
            rows = np.unique(product[(source == number) & valued[product]])
            if len(rows):
                yield f"The cost of {listed(book.products['product'].iloc[rows])} follows {said}."

    def quarters(self, book: Book, first: int | None, last: int) -> Iterator[Earned]:
        """From the `first` quarter, or the earliest sale. Cancellation ends a contract's shares."""
        cumulative, now = _Cumulative(self, book), book.contracts["valuation_age"].to_numpy()
        start, end = cumulative.start - now, book.years_left
        first = -int(-4 * start.min(initial=0)) - 1 if first is None else first
        edges = book.quarter_edges(first - 1, last)
        for quarter, (low, high) in enumerate(pairwise(edges), first):
            rows = np.flatnonzero((start < high) & (end > low) & (start < end))
            opens, closes = np.maximum(start[rows], low), np.minimum(end[rows], high)
            before = np.where(start[rows] < low, cumulative.share(rows, opens), 0)
            share = np.maximum(cumulative.share(rows, closes) - before, 0)
            yield Earned(quarter, rows, share, opens, closes)


class _Cumulative:
    """A pattern laid on a book's contracts, each scaled to reach 1 when its term ends."""

    def __init__(self, pattern: Pattern, book: Book) -> None:
        self._pattern, self._book, self._grid = pattern, book, DevelopmentGrid(book)
        cover, rows = book.cover, np.arange(len(book.contracts))
        self._on_curve = pattern.on_curve(book)
        self._by_claims = pattern.by_claims[self._grid.product]
        self._sums = (np.cumsum(pattern.rates, axis=-1) - pattern.rates) / 4
        stages, quarters = pattern.rates.shape[1:]
        self._first_cells = (self._grid.product * stages + np.arange(stages)[:, None]) * quarters
        self._at_turn = self._integral(rows, 1, self._grid.second_stage)
        waits = np.where(cover.base_age < cover.term_age, cover.base_age, 0)
        self.start = np.maximum(cover.earliest_start, np.where(self._by_claims, 0, waits))
        self.start = np.where(self._on_curve, cover.sale_age, self.start)

        def whole() -> Floats:
            self._floor = np.where(self._on_curve, 0, self._unscaled(rows, self.start))
            return self._unscaled(rows, cover.term_age) - self._floor

        # Where the claims put no cost in a contract's term, time on risk stands in.
        self._by_claims &= whole() > 0
        self._whole = whole()

    def share(self, rows: Ints, years: Floats) -> Floats:
        age = self._grid.valuation_age[rows] + years
        return divide(self._unscaled(rows, age) - self._floor[rows], self._whole[rows])

    def _unscaled(self, rows: Ints, age: Floats) -> Floats:
        turn = self._grid.second_stage[rows]
        developed = self._integral(rows, 0, np.minimum(age, turn))
        developed += self._integral(rows, 1, np.maximum(age, turn)) - self._at_turn[rows]
        unfiled = np.where(self._by_claims[rows], developed, age)
        if not self._pattern.curves:
            return unfiled
        years = np.zeros(len(self._on_curve))
        years[rows] = age - self._grid.valuation_age[rows]
        filed = filed_earned_share(self._book, self._pattern.curves, years)[rows]
        return np.where(self._on_curve[rows], filed, unfiled)

    def _integral(self, rows: Ints, stage: int, age: Floats) -> Floats:
        """Of one stage's rates up to an age. The first and last rates run on beyond the grid."""
        run = age - self._grid.origin[rows]
        quarter = np.clip(4 * run, 0, self._grid.shape[2] - 1).astype(int)
        cell = self._first_cells[stage][rows] + quarter
        return self._sums.take(cell) + (run - quarter / 4) * self._pattern.rates.take(cell)
