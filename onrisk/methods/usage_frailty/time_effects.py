"""The terms of the log claim rate that change over a contract's life, but not with its usage."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from onrisk.arrays import Flags, Floats, Ints
from onrisk.basis.calendar_effects import CalendarEffects
from onrisk.basis.severity import Severity
from onrisk.book.known import Book
from onrisk.methods.usage_frailty.age_slopes import AgeSlopes
from onrisk.methods.usage_frailty.surface import Wear
from onrisk.stats.gram import scale_rows
from onrisk.stats.regression.bills import near_deductible
from onrisk.stats.regression.priors import Prior, SpikeAndSlab, Term
from onrisk.stats.regression.splines import linear_spline_at, linear_spline_basis
from onrisk.stats.sparse_rows import indicators, side_by_side

SINCE_SALE_KNOTS = np.array([0.1, 0.35, 0.7, 1.2, 2, 3, 4.5, 6.5, 9, 13])
SURGES = (
    "month 1 of a used vehicle's cover",
    "months 2 and 3 of a used vehicle's cover",
    "months 3 and 2 before expiry",
    "the last month before expiry",
)

_MOST_CURVES = 16  # products, the largest, that have a curve over their term
_MOST_LEGS = 12
_USED_AGE = 0.25  # years; a vehicle sold older than this may come with a fault
_CREDIBLE = 200  # claims, for a deductible's own elasticity
#: Most books have no surge in a given window. One that has may see claims nearly double.
_SURGE_ODDS, _SURGE_SD = 0.15, 0.6
#: A plan may cover only one group of components, so that the other's rate is nearly nil.
_ONE_GROUP_ODDS, _ONE_GROUP_SD = 0.1, 3.0


class OnRiskSpans(NamedTuple):
    """Spans of time on risk, each within a calendar quarter, in years after the valuation date.

    `contract` is a row of the book, and `product` its rating class. The last five are the
    contract's ages.
    """

    contract: Ints
    product: Ints
    powertrain: Flags
    quarter: Ints
    opens: Floats
    closes: Floats
    today: Floats
    term_origin: Floats
    sale_age: Floats
    opening_age: Floats
    term_age: Floats

    @property
    def age(self) -> Floats:
        return np.maximum(self.today + (self.opens + self.closes) / 2, 0)


@dataclass(frozen=True)
class TimeEffects:
    """Curves over age, each product's term and time since sale; the season and the calendar.

    The products' curves keep fitted and actual claims in balance by product and age, and take up
    what the model leaves out, such as vehicles scrapped. Product p's has `legs[p]` equal legs from
    `first[p]` to `last[p]` years into its term. The book has `quarters` of past. Inflation lifts
    more bills over the deductible: `log_prices` at those `years`, times the product's elasticity.
    With `two_groups` of components, the powertrain has a level and a slope in age of its own.
    """

    ageing: Wear
    slopes: AgeSlopes
    calendar: CalendarEffects
    first: Floats
    last: Floats
    legs: Ints
    quarters: int
    years: Floats
    log_prices: Floats
    elasticities: Floats
    two_groups: bool

    @classmethod
    def of(cls, book: Book, rows: Ints, claims: pd.DataFrame, severity: Severity) -> Self:
        contracts, cover = book.contracts.iloc[rows], book.cover.take(rows)
        product, origin = book.rating_classes.of_contract[rows], book.term_origin[rows]
        today = contracts["valuation_age"].to_numpy()
        start = np.minimum(cover.earliest_start, cover.latest_end)
        first, last = np.full(len(book.rating_classes), np.inf), np.zeros(len(book.rating_classes))
        np.minimum.at(first, product, start - origin)
        np.maximum.at(last, product, np.minimum(cover.latest_end, today + 4) - origin)
        first = np.minimum(first, last)
        legs = np.clip(np.round(4 * (last - first)), 0, _MOST_LEGS).astype(int)
        sold = np.bincount(product, minlength=len(legs))
        legs[np.argsort(-sold, kind="stable")[_MOST_CURVES:]] = 0
        longest = max(float((today - cover.sale_age).max()), 0.25)
        quarters = int(4 * longest) + 2
        years = (np.arange(-quarters, min(book.future_quarters, 40)) + 0.5) / 4
        return cls(
            Wear.of(claims["age"]),
            AgeSlopes.of(book, claims),
            CalendarEffects.of(book, "frequency", -longest, rows),
            first,
            last,
            legs,
            quarters,
            years,
            np.log(severity.price_level(years)),
            _elasticities(book, claims),
            book.powertrain_cover is not None,
        )

    def terms(self) -> list[Term]:
        knots = map(np.linspace, self.first, self.last, self.legs + 1)
        curves = linalg.block_diag(*(Prior.random_walk(ages, sd=1.0).root for ages in knots))
        since_sale = (
            Prior.line(SINCE_SALE_KNOTS, sd=0.01, weight=1.0),
            Prior.random_walk(np.log(SINCE_SALE_KNOTS), sd=0.03, weight=0.5),
        )
        surge = SpikeAndSlab.outliers(len(SURGES), sd=_SURGE_SD, odds=_SURGE_ODDS)
        return [
            self.ageing.term("age"),
            *self.slopes.terms(),
            Term("product by age", (Prior(curves, sd=0.035, weight=0.5),)),
            Term("time since sale", since_sale),
            Term("surge", (Prior.fixed(len(SURGES), sd=0.02),), departures=surge),
            *self.calendar.terms(),
            Term("season", (Prior(np.eye(4) - 0.25, sd=0.05),)),
            Term("deductible leverage", (Prior.fixed(sd=0.2),), 1.0),
            *(self._powertrain_terms() if self.two_groups else ()),
        ]

    @property
    def segment_terms(self) -> list[str]:
        """The terms that tell a vintage, a product or a factor's level from the rest."""
        return [*(term.name for term in self.slopes.terms()), *self.calendar.segment_terms]

    def matrix(self, spans: OnRiskSpans) -> sparse.csr_array:
        product, age = spans.product, spans.age
        lengths = np.maximum(self.last - self.first, 1e-9)
        along = (age - spans.term_origin - self.first[product]) / lengths[product]
        starts = np.cumsum(self.legs + 1) - self.legs - 1
        position = starts[product] + np.clip(along, 0, 1) * self.legs[product]
        prices = np.interp((spans.quarter - 0.5) / 4, self.years, self.log_prices)
        blocks = [
            linear_spline_basis(self.ageing.position(age), self.ageing.knots),
            self.slopes.matrix(spans.contract, age),
            linear_spline_at(position, int((self.legs + 1).sum())),
            linear_spline_basis(age - spans.sale_age, SINCE_SALE_KNOTS),
            _surge_shares(spans),
            self.calendar.matrix(spans.contract, spans.opens, spans.closes),
            indicators(spans.quarter % 4, 4),
            self.elasticities[product] * prices,
        ]
        if self.two_groups:
            side = spans.powertrain - 0.5
            older = self.ageing.position(age) - np.log1p(self.ageing.seen / 2)
            blocks += [side, side * older, scale_rows(indicators(product, len(self.legs)), side)]
        return side_by_side(*blocks)

    def _powertrain_terms(self) -> list[Term]:
        one_group = SpikeAndSlab.outliers(len(self.legs), sd=_ONE_GROUP_SD, odds=_ONE_GROUP_ODDS)
        by_product = Prior.random_effect(len(self.legs), sd=0.1)
        return [
            Term("powertrain", (Prior.fixed(sd=1.5),)),
            Term("powertrain by age", (Prior.fixed(sd=0.5),)),
            Term("powertrain by product", (by_product,), departures=one_group),
        ]


def _surge_shares(spans: OnRiskSpans) -> Floats:
    """A column for each of `SURGES`: log₂(1 + the span's share in it), exact for a doubling."""
    start = np.where(spans.sale_age > _USED_AGE, spans.opening_age, -np.inf) - spans.today
    end = spans.term_age - spans.today
    bands = [(start, 0, 1), (start, 1, 3), (end, -3, -1), (end, -1, 0)]
    shares = np.zeros((len(start), len(bands)))
    for column, (at, first, last) in zip(shares.T, bands, strict=True):
        opens, closes = at + first / 12, at + last / 12
        rows = np.flatnonzero((spans.opens < closes) & (spans.closes > opens))
        own = spans.opens[rows], spans.closes[rows]
        overlap = np.minimum(own[1], closes[rows]) - np.maximum(own[0], opens[rows])
        column[rows] = np.log2(1 + overlap / (own[1] - own[0]))
    return shares


def _elasticities(book: Book, claims: pd.DataFrame) -> Floats:
    """By product, the rise in the log number of claims for a rise of 1 in log prices.

    That is the density of the log bill at the deductible. It is extrapolated from two bands just
    above, in the latest third of the claims with that deductible, with credibility.
    """
    claims = claims.nlargest(len(claims) // 3 + 1, "loss_date")
    deductible = book.contracts["deductible"].astype(float).fillna(0)
    borne = deductible.to_numpy()[claims["contract"]]
    density = pd.Series(near_deductible(claims["amount"].to_numpy(float), borne))
    groups = density.groupby(borne)
    credible = (groups.sum() + _CREDIBLE * density.mean()) / (groups.size() + _CREDIBLE)
    by_contract = deductible.map(credible).fillna(density.mean()).clip(0, 1) * (deductible > 0)
    return by_contract.groupby(book.rating_classes.of_contract).mean().to_numpy()
