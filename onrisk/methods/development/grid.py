"""Contracts' time in force, by calendar quarter and development quarter."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.basis.bundle import Basis
from onrisk.basis.declared import event_scale, observed_share
from onrisk.book.known import Book
from onrisk.jit import compiled
from onrisk.quarters import DAYS_A_YEAR

# Months are uneven, so a term of whole quarters can end two days past a multiple of 91.3 days.
# Quarters end this much later, lest the services due on expiry fall in a sliver of their own.
_SLACK = 3 / DAYS_A_YEAR


@dataclass(frozen=True)
class InForceSpans:
    """Time in force in one calendar quarter, cut so that each span lies in one cell.

    `middle` is in years from the valuation date. `share` is the share of its claims reported, in
    the past, or the chance of not having cancelled, in the future. `observed` is the share of a
    span that is not before `claims_from`.
    """

    quarter: int
    contract: Ints
    cell: Ints
    years: Floats
    middle: Floats
    share: Floats
    observed: Floats

    def scale(self, book: Book, affects: str) -> Floats:
        """What the stated events multiply each span's `frequency` or `severity` by."""
        half = self.years / 2
        return event_scale(book, affects, self.contract, self.middle - half, self.middle + half)


class DevelopmentGrid:
    """Places a contract at an age in a cell: its product, stage and development quarter."""

    def __init__(self, book: Book) -> None:
        contracts, cover = book.contracts, book.cover
        self.book = book
        self.product = contracts["product_index"].to_numpy()
        self.valuation_age = contracts["valuation_age"].to_numpy()
        self.is_kind = {
            kind: (contracts["kind"] == kind).to_numpy() for kind in set(book.products["kind"])
        }
        self.origin = book.term_origin + _SLACK
        self.start, self.end = cover.earliest_start, cover.latest_end
        # A manufacturer's warranty with no time limit gives no date at which to part the stages.
        self.second_stage = np.where(np.isinf(cover.base_age), 0, cover.base_age)
        quarters = int(4 * np.max(self.end - self.origin, initial=0)) + 1
        self.shape = (len(book.products), 2, quarters)

    def cell(self, contract: Ints, age: Floats) -> Ints:
        stage = (age > self.second_stage[contract]).astype(int)
        quarter = (4 * (age - self.origin[contract])).astype(int)
        places = (self.product[contract], stage, quarter)
        return np.ravel_multi_index(places, self.shape, mode="clip")

    def total(self, cell: Ints, values: Floats) -> Floats:
        return sum_by(cell, values, int(np.prod(self.shape))).reshape(self.shape)

    def past(self, basis: Basis, quarters: int | None = None) -> Iterator[InForceSpans]:
        """The latest `quarters`, or all of them."""
        years_back = np.max(self.valuation_age - self.start, initial=0)
        for spans in self._spans(1 - (quarters or int(4 * years_back) + 2), 0):
            for kind, is_kind in self.is_kind.items():
                own = is_kind[spans.contract]
                lag, half = -spans.middle[own], spans.years[own] / 2
                spans.share[own] = basis.delay.mean_reported(lag - half, lag + half, kind)
            yield spans

    def future(self, basis: Basis) -> Iterator[InForceSpans]:
        since_sale = self.book.years_since_sale
        for spans in self._spans(1, self.book.future_quarters):
            rows = spans.contract
            spans.share[:] = basis.cancellation.staying(
                self.product[rows], since_sale[rows], spans.middle
            )
            yield spans

    def _spans(self, first: int, last: int) -> Iterator[InForceSpans]:
        edges = self.book.quarter_edges(first - 1, last)
        start, end = self.start - self.valuation_age, self.end - self.valuation_age
        origin, stage = self.origin - self.valuation_age, self.second_stage - self.valuation_age
        for quarter, (opens, closes) in enumerate(pairwise(edges), first):
            rows, years, middle = _cut(start, end, origin, stage, opens, closes)
            cell = self.cell(rows, self.valuation_age[rows] + middle)
            observed = observed_share(self.book, middle - years / 2, middle + years / 2)
            yield InForceSpans(quarter, rows, cell, years, middle, np.ones(len(rows)), observed)


@compiled
def _cut(
    start: Floats, end: Floats, origin: Floats, stage: Floats, opens: float, closes: float
) -> tuple[Ints, Floats, Floats]:
    """Cut each contract's time in a quarter where its development quarter or its stage changes.

    Times are years from the valuation date. Returns each span's contract, length and middle.
    """
    most = 4 * np.sum((start < closes) & (end > opens))
    rows, years, middle, count = np.empty(most, np.int64), np.empty(most), np.empty(most), 0
    for row in range(len(start)):
        low, high = max(start[row], opens), min(end[row], closes)
        if low >= high:
            continue
        turn, change = low + (origin[row] - low) % 0.25, stage[row]
        between = min(max(change, turn), turn + 0.25)
        for cut in (min(turn, change), between, max(turn + 0.25, change), high):
            reached = min(max(cut, low), high)
            if reached - low > 1e-9:
                rows[count], years[count] = row, reached - low
                middle[count] = low + (reached - low) / 2
                count += 1
            low = reached
    return rows[:count], years[:count], middle[:count]
