"""Weights that make the exposure panel of a sample stand for the whole book (post-stratification).

Time on risk is cheap to add up over the whole book, and explains most of what a contract costs.
So the weights match the book's time on risk by product: for the past in each half-year of the term,
which is how the panel methods are balanced, and for the future in each quarter.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from onrisk.arrays import Floats, Ints, divide
from onrisk.book.cover import UsagePaths
from onrisk.book.known import Book
from onrisk.book.sample import Sample
from onrisk.stats.mcf import share_at_risk
from onrisk.stats.sparse_rows import indicators

TERM_STEPS = 60  # half-years of a term that are kept apart
_PRIOR_PERIODS = 0.5  # of a contract's time, which draw a nearly empty cell to its product's ratio


def term_step(term_run: Floats) -> Ints:
    """The half-year of the term, given the years since the date that it counts from."""
    return (2 * term_run).astype(int).clip(0, TERM_STEPS - 1)


@dataclass(frozen=True)
class PanelWeights:
    """`add` every warranty's paths of usage, a shard at a time, and then ask for `of_rows`.

    `past` and `future` hold periods on risk by product: first the book's, and then the sample's.
    `design` is one over each sampled contract's chance of selection, and 0 for the rest.
    """

    book: Book
    design: Floats
    past: Floats
    future: Floats

    @classmethod
    def of(cls, book: Book, sample: Sample) -> Self:
        design = np.zeros(len(book.contracts))
        design[sample.rows] = sample.weights
        shapes = ((2, len(book.products), size) for size in (TERM_STEPS, book.future_quarters))
        return cls(book, design, *map(np.zeros, shapes))

    def add(self, rows: Ints, paths: UsagePaths) -> None:
        book, design = self.book, self.design[rows, None]
        starts, ends = book.cover.take(rows).window(paths)
        ends = np.maximum(starts, ends)
        now = book.contracts["valuation_age"].to_numpy()[rows, None]
        origin = book.term_origin[rows, None]
        by_product = indicators(self._product(rows), len(book.products)).T

        observed = (np.clip(age, now + book.observed_from, now) - origin for age in (starts, ends))
        past = share_at_risk(np.arange(TERM_STEPS + 1) / 2, *observed)
        self.past[:] += [by_product @ past, by_product @ (past * design)]
        future = share_at_risk(
            book.quarter_edges(0, book.future_quarters), starts - now, ends - now
        )
        self.future[:] += [by_product @ future, by_product @ (future * (design > 0))]

    def of_rows(self, contract: Ints, quarter: Ints, years: Floats) -> Floats:
        """How many contracts each row of the sample's panel stands for."""
        product, book = self._product(contract), self.book
        now = book.contracts["valuation_age"].to_numpy()
        step = term_step(now[contract] + years - book.term_origin[contract])
        return np.where(
            quarter > 0,
            _ratios(*self.future)[product, np.maximum(quarter - 1, 0)],
            _ratios(*self.past)[product, step] * self.design[contract],
        )

    def _product(self, rows: Ints) -> Ints:
        return self.book.contracts["product_index"].to_numpy()[rows]


def _ratios(whole: Floats, sampled: Floats) -> Floats:
    usual = divide(whole.sum(axis=1), sampled.sum(axis=1), 1.0)[:, None]
    return (whole + _PRIOR_PERIODS * usual) / (sampled + _PRIOR_PERIODS)
