"""Cost per contract by development quarter: the additive, or pure premium, method.

Development runs from the date that the term counts from. A product's rate in a development quarter
is the cost there, at valuation-date prices, over the years that its contracts spent there in force
and could have been reported on. No odometer is read: vehicles that drive out of cover stay in the
divisor, and future ones are taken to leave alike. Time before and after the manufacturer's months
run out are separate stages, since only hard-driven vehicles can claim in the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, divide
from onrisk.basis.bundle import Basis
from onrisk.basis.declared import claim_scale, stated_factors
from onrisk.book.known import Book
from onrisk.errors import CannotFitError, listed
from onrisk.forecast.shape import Forecast, Risk
from onrisk.methods.base import Method
from onrisk.methods.development.grid import DevelopmentGrid, InForceSpans
from onrisk.methods.development.trend import FLAT, DevelopmentTrend, fit_trend
from onrisk.settings.root import Settings
from onrisk.stats.counts.poisson import overdispersion
from onrisk.streams import stream

_TRAILING_DECAY = 0.75  # the weight of a development quarter in the next one's trailing average
_LEVEL_CLAIMS = 10.0  # claims at which a product's own level gets half the weight
_BORROWED_SD = 0.25  # assumed error of a rate that the product has not shown itself
_MUCH_BORROWED = 0.1  # of a product's future cost
_BAILEY_ITERATIONS = 30
_DRAWS = 64  # of the parametric bootstrap


@dataclass(frozen=True)
class Development(Method):
    """The arrays are by product, stage and development quarter.

    `exposure` is in contract-years. `cost` and `squares` sum the claims' amounts and their squares.
    """

    exposure: Floats
    claims: Floats
    cost: Floats
    squares: Floats
    residuals: Floats
    trends: dict[str, DevelopmentTrend]
    credibility: float
    notes: tuple[str, ...] = ()
    responds_to_usage: ClassVar[bool] = False

    @classmethod
    def fit(cls, book: Book, basis: Basis, settings: Settings) -> Self:
        grid = DevelopmentGrid(book)
        exposure = np.zeros(grid.shape)
        for spans in grid.past(basis):
            counted = spans.share * spans.observed * spans.scale(book, "frequency")
            exposure += grid.total(spans.cell, spans.years * counted)

        contract, age = book.claims["contract"].to_numpy(), book.claims["age"].to_numpy()
        cell, years = grid.cell(contract, age), age - grid.valuation_age[contract]
        amounts, trends = book.claims["amount"].to_numpy(float) / claim_scale(book), {}
        for kind in sorted(set(book.products["kind"])):
            own = (book.claims["kind"] == kind).to_numpy()
            if amounts[own].sum() > 0:
                trends[kind] = fit_trend(
                    book, contract[own], cell[own], years[own], amounts[own], settings.basis
                )
                amounts[own] /= trends[kind].price_level(years[own])
        if not trends:
            raise CannotFitError(
                f"No claim with a cost was reported by {book.valuation_date}, so there is nothing "
                "to develop. Value a later quarter."
            )

        product = grid.product[contract]
        means = (np.bincount(product, amounts) / np.bincount(product).clip(1))[product]
        residuals = np.sort(amounts[means > 0] / means[means > 0])
        claims, cost, squares = (grid.total(cell, amounts**power) for power in range(3))
        credibility = settings.challengers.development_credibility
        notes = tuple(dict.fromkeys(note for trend in trends.values() for note in trend.notes))
        return cls(exposure, claims, cost, squares, residuals, trends, credibility, notes)

    def forecast(self, book: Book, basis: Basis, usage_scale: float = 1.0) -> Forecast:
        grid = DevelopmentGrid(book)
        frequency, cost = (self._rates(book, totals).ravel() for totals in (self.claims, self.cost))
        parts, future = [], np.zeros((book.future_quarters, *grid.shape))
        for spans in grid.future(basis):
            years = spans.years * spans.share
            future[spans.quarter - 1] = grid.total(spans.cell, years)
            parts.append(_cells(spans, years * frequency[spans.cell], years * cost[spans.cell]))
        cells = pd.concat(parts).sort_values("contract", kind="stable", ignore_index=True)
        future_cost = future * cost.reshape(grid.shape)
        unvalued = dict(self._unvalued(book, future.sum(axis=0), future_cost.sum(axis=0)))
        valued = ~book.products["product"].isin(unvalued).to_numpy()
        if not valued.any():
            raise CannotFitError(" ".join(dict.fromkeys(unvalued.values())))
        cells = cells[valued[grid.product[cells["contract"]]]].reset_index(drop=True)
        future_cost[:, ~valued] = 0

        past, fitted = self._past(grid, basis, frequency, cost)
        trends = [self.trends.get(kind, FLAT) for kind in book.products["kind"]]
        shares = future_cost.sum(axis=(0, 2, 3)) + 1e-12 * valued
        risk = Risk(
            self._loadings(book, future, future_cost),
            _dispersion(grid, past),
            self.residuals,
            _calendar_sd(book, fitted),
            np.array([trend.loading for trend in trends]),
        )
        return Forecast(
            cells,
            risk,
            trend=float(np.average([trend.rate for trend in trends], weights=shares)),
            trend_sd=float(np.average([trend.sd for trend in trends], weights=shares)),
            past=past.drop(columns="fitted_claims"),
            fitted=fitted,
            notes=tuple(self._tail_notes(book, future_cost.sum(axis=0))),
            unvalued=unvalued,
            event_factors=stated_factors(book),
        )

    def assumptions(self, book: Book, basis: Basis) -> pd.DataFrame:
        """Log claims a contract-year in each year of each product's term, and the cost trend."""
        fitted = self._rates(book, self.claims) * self.exposure
        starts = np.arange(0, self.claims.shape[2], 4)
        fitted, claims, years = (
            np.add.reduceat(each.sum(axis=1), starts, axis=1)
            for each in (fitted, self.claims, self.exposure)
        )
        product, year = np.nonzero(fitted > 0)
        rates = {
            "part": "frequency",
            "term": "year of " + book.products["product"].to_numpy()[product],
            "level": (year + 1).astype(str),
            "estimate": np.log(fitted[product, year] / years[product, year]),
            "standard_error": np.maximum(claims[product, year], 1) ** -0.5,
        }
        trends = [
            ("severity", "trend", kind, np.log1p(trend.rate), trend.sd)
            for kind, trend in self.trends.items()
        ]
        return pd.concat([pd.DataFrame(rates), pd.DataFrame(trends, columns=list(rates))])

    def cost_rates(self, book: Book) -> Floats:
        """Cost a contract-year, by product, stage and development quarter."""
        return self._rates(book, self.cost)

    @property
    def _borrowed(self) -> Floats:
        """The weight in each rate of what is not the product's own experience."""
        return 1 - divide(self.exposure, self.exposure + self.credibility, 0.0)

    def _rates(self, book: Book, totals: Floats) -> Floats:
        """Each cell's own rate, blended with its kind's pattern at the product's level.

        Levels and pattern are found in turn, by Bailey's marginal totals. `totals` may have a
        leading axis of draws.
        """
        rates = np.zeros(totals.shape)
        for kind in self.trends:
            rows = (book.products["kind"] == kind).to_numpy()
            own, years = totals[..., rows, :, :], self.exposure[rows]
            pooled, by_product = own.sum(axis=-3, keepdims=True), own.sum(axis=-1, keepdims=True)
            prior = _LEVEL_CLAIMS * pooled.sum((-2, -1), keepdims=True) / self.claims[rows].sum()
            level = np.ones(by_product.shape)
            for _ in range(_BAILEY_ITERATIONS):
                pattern = self._pattern(pooled, (years * level).sum(axis=-3, keepdims=True))
                due = (years * pattern).sum(axis=-1, keepdims=True)
                level = divide(by_product + prior, due + prior, 1.0)
            rates[..., rows, :, :] = self._blend(own, years, level * pattern)
        return rates

    def _pattern(self, totals: Floats, years: Floats) -> Floats:
        """Credibility blend with an exponentially weighted average, flat past the last one seen."""
        steps = np.arange(totals.shape[-1])
        trailing = np.triu(_TRAILING_DECAY ** np.abs(steps - steps[:, None]))
        average = divide(totals.sum(-1, keepdims=True), years.sum(-1, keepdims=True), 0.0)
        return self._blend(totals, years, divide(totals @ trailing, years @ trailing, average))

    def _blend(self, totals: Floats, years: Floats, other: Floats) -> Floats:
        return divide(totals + self.credibility * other, years + self.credibility, other)

    def _unvalued(
        self, book: Book, future: Floats, future_cost: Floats
    ) -> Iterator[tuple[str, str]]:
        """The products whose future the book's past says nothing about, each with the reason."""
        contracts, kinds = book.contracts, book.products["kind"].to_numpy()
        undated = contracts["term_months"].isna().groupby(contracts["product_index"]).any()
        borrowed = self._borrowed_share(future_cost)
        for row, (product, kind) in enumerate(zip(book.products["product"], kinds, strict=True)):
            if kind not in self.trends:
                reason = f"No {kind} claim has had a cost yet, so there is nothing to develop."
            elif future[row, 1].any() and not self.claims[kinds == kind, 1].any():
                reason = (
                    f"No {kind} claim has yet come from beyond the manufacturer's months, so there "
                    "is no pattern to develop by. Use a method that models usage."
                )
            elif undated[row] and borrowed[row] > _MUCH_BORROWED:
                reason = (
                    f"With no term_months, only usage ends the cover of {product}, and its latest "
                    "rate would run on for decades. Use a method that models usage."
                )
            else:
                continue
            yield product, reason

    def _past(
        self, grid: DevelopmentGrid, basis: Basis, frequency: Floats, cost: Floats
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The fitted past at the prices of its day: by contract, and by product and quarter."""
        book, by_quarter = grid.book, []
        sums, products = np.zeros((4, len(book.contracts))), np.arange(len(book.products))
        for spans in grid.past(basis):
            years = spans.years * spans.scale(book, "frequency")
            claims = years * frequency[spans.cell]
            spent = years * cost[spans.cell] * spans.scale(book, "severity")
            for kind, trend in self.trends.items():
                own = grid.is_kind[kind][spans.contract]
                spent[own] *= trend.price_level(spans.middle[own])
            late, seen = (1 - spans.share) * spans.observed, spans.share * spans.observed
            parts = (claims * seen, spent, claims * late, spent * late)
            for row, values in zip(sums, parts, strict=True):
                np.add.at(row, spans.contract, values)
            reported = {
                name: np.bincount(grid.product[spans.contract], values * seen, len(products))
                for name, values in (("claims", claims), ("cost", spent))
            }
            by_quarter.append(
                pd.DataFrame({"product_index": products, "quarter": spans.quarter, **reported})
            )
        columns = ["fitted_claims", "expected_cost", "unreported_claims", "unreported_cost"]
        past = pd.DataFrame(sums.T, columns=columns).reset_index(names="contract")
        return past, pd.concat(by_quarter, ignore_index=True)

    def _loadings(self, book: Book, future: Floats, future_cost: Floats) -> Floats:
        """Parametric bootstrap of each cell's cost, as a gamma, plus the borrowed tail's error."""
        random = stream(0, "development")
        scale = divide(self.squares, self.cost, 1.0)
        rates = self._rates(book, random.gamma(self.cost / scale, scale, (_DRAWS, *scale.shape)))
        draws = np.einsum("qpsd,kpsd->pqk", future, rates, optimize=True)
        errors = divide(draws, draws.mean(axis=2, keepdims=True), 1.0) - 1
        by_quarter = future_cost.sum(axis=(2, 3))
        borrowed = divide((future_cost * self._borrowed).sum(axis=(2, 3)), by_quarter, 0.0).T
        return np.dstack([errors / np.sqrt(_DRAWS - 1), _BORROWED_SD * borrowed])

    def _borrowed_share(self, future_cost: Floats) -> Floats:
        borrowed = (future_cost * self._borrowed).sum(axis=(1, 2))
        return divide(borrowed, future_cost.sum(axis=(1, 2)), 0.0)

    def _tail_notes(self, book: Book, future_cost: Floats) -> Iterator[str]:
        shares = self._borrowed_share(future_cost)
        products, cost = book.products["product"].to_numpy(), future_cost.sum(axis=(1, 2))
        largest = [row for row in np.argsort(-shares * cost) if shares[row] > _MUCH_BORROWED]
        if parts := [f"{shares[row]:.0%} of the cost of {products[row]}" for row in largest]:
            yield (
                f"{listed(parts, 4)} rests on development quarters that it has hardly reached: "
                "there it follows the products of its kind, and the latest rate seen beyond them."
            )


def _dispersion(grid: DevelopmentGrid, past: pd.DataFrame) -> Floats:
    """The negative binomial overdispersion of counts by contract, for each kind."""
    counts = np.bincount(grid.book.claims["contract"], minlength=len(past))
    means = past["fitted_claims"].to_numpy()
    dispersion = np.zeros(len(past))
    for own in grid.is_kind.values():
        dispersion[own] = overdispersion(counts[own], means[own])
    return dispersion


def _calendar_sd(book: Book, fitted: pd.DataFrame) -> float:
    means = fitted.groupby("quarter")["claims"].sum().to_numpy()[::-1]
    counts = np.bincount(-book.loss_quarters, minlength=len(means))[: len(means)]
    return float(np.sqrt(overdispersion(counts, means)))


def _cells(spans: InForceSpans, claims: Floats, cost: Floats) -> pd.DataFrame:
    """One quarter's rows of the forecast."""
    firsts = np.flatnonzero(np.diff(spans.contract, prepend=-1))
    count, spent, timed = (
        np.add.reduceat(values, firsts) for values in (claims, cost, claims * spans.middle)
    )
    cells = pd.DataFrame(
        {
            "contract": spans.contract[firsts].astype(np.int32),
            "quarter": np.int16(spans.quarter),
            "claims": count,
            "cost": spent,
            "years": divide(timed, count, 0.0),
        }
    )
    return cells[count > 0]
