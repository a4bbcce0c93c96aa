"""What became of the contracts that an earlier quarter valued, and what a method expected."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from onrisk.arrays import Floats
from onrisk.basis.delay import ReportingDelay
from onrisk.book.known import Book
from onrisk.forecast.shape import Forecast
from onrisk.methods.selection import selected_methods
from onrisk.quarters import Quarter
from onrisk.settings.registry import METHODS
from onrisk.settings.root import Settings
from onrisk.valuation.amounts import inflated, inflation_of


@dataclass(frozen=True, eq=False)
class Runoff:
    """The losses on `book`'s contracts since its valuation date, as a later book knows them.

    `claims` has `contract` and `product` (rows of the earlier book), `quarter` (1 is the first
    after it) and `amount`. `reported[p, q]` is the share of product p's losses of quarter q + 1
    that should have been reported by the later date.
    """

    book: Book
    claims: pd.DataFrame
    reported: Floats

    @classmethod
    def between(cls, earlier: Book, later: Book, delay: ReportingDelay) -> Self:
        """`delay` is the one fitted to the later book."""
        claims = _losses_since(earlier.quarter, later)
        owners = later.contracts["contract_id"].take(claims["contract"])
        contract = pd.Index(earlier.contracts["contract_id"]).get_indexer(owners)
        claims = claims.assign(contract=contract)[contract >= 0]
        lags = -later.quarter_edges(earlier.quarter.since(later.quarter), 0)
        kinds = earlier.products["kind"]
        reported = np.array([delay.mean_reported(lags[1:], lags[:-1], kind) for kind in kinds])
        return cls(earlier, _with_product(claims, earlier), reported)

    @classmethod
    def looking_back(cls, book: Book, quarters: int) -> Self:
        """A book's own latest quarters, for fitted values that already allow for the delay."""
        claims = _losses_since(book.quarter.shift(-quarters), book)
        return cls(book, _with_product(claims, book), np.ones((len(book.products), quarters)))

    @property
    def quarters(self) -> int:
        return self.reported.shape[1]

    def by_quarter(self, rows: pd.DataFrame, column: str | None = None) -> Floats:
        """The count of claims or cells, or the sum of a column, by product and quarter."""
        cell = rows["product"].to_numpy(int) * self.quarters + rows["quarter"].to_numpy(int) - 1
        sums = np.bincount(cell, rows[column] if column else None, self.reported.size)
        return sums.reshape(self.reported.shape).astype(float)

    def by_contract(self, rows: pd.DataFrame, column: str | None = None) -> Floats:
        weights = rows[column] if column else None
        return np.bincount(rows["contract"], weights, len(self.book.contracts)).astype(float)


@dataclass(frozen=True, eq=False)
class Trial:
    """One method's forecast of a run-off. `note` says what it assumed, or why there is none."""

    runoff: Runoff
    method: str
    forecast: Forecast | None
    settings: Settings
    note: str = ""

    @property
    def products(self) -> pd.DataFrame:
        """The rows of the earlier book's products that the method can value."""
        products = self.runoff.book.products
        of_its_kinds = products["kind"].isin(METHODS[self.method].kinds)
        return products[of_its_kinds & ~products["product"].isin(self.unvalued)]

    @cached_property
    def selected_for(self) -> set[str]:
        """The products whose reserve the method gives."""
        selected = selected_methods(self.runoff.book.products, self.settings)
        return {product for product, method in selected.items() if method == self.method}

    @property
    def unvalued(self) -> dict[str, str]:
        return self.forecast.unvalued if self.forecast else {}

    @cached_property
    def cells(self) -> pd.DataFrame:
        """By `contract`, `product` and `quarter` of the run-off, the claims and inflated cost.

        `forecast_claims` and `forecast_cost` are of all losses. `expected_claims` and
        `expected_cost` are of those that should have been reported by now.
        """
        if self.forecast is None:
            raise LookupError(f"{self.method} made no forecast at {self.runoff.book.quarter}.")
        cells = self.forecast.cells[self.forecast.cells["quarter"] <= self.runoff.quarters]
        contract, quarter = cells["contract"].to_numpy(int), cells["quarter"].to_numpy(int)
        product = self.runoff.book.contracts["product_index"].to_numpy()[contract]
        reported = self.runoff.reported[product, quarter - 1]
        claims = cells["claims"].to_numpy(float)
        cost = inflated(cells, inflation_of(self.forecast, self.settings)).to_numpy(float)
        return pd.DataFrame(
            {
                "contract": contract,
                "product": product,
                "quarter": quarter,
                "forecast_claims": claims,
                "forecast_cost": cost,
                "expected_claims": claims * reported,
                "expected_cost": cost * reported,
            }
        )


def size_moment(forecast: Forecast) -> float:
    """E[X²] / E[X]² of a claim's cost X, given its mean."""
    residuals = forecast.risk.residuals
    return float(np.mean(residuals**2) / np.mean(residuals) ** 2)


def _losses_since(valued: Quarter, book: Book) -> pd.DataFrame:
    quarter = book.loss_quarters + book.quarter.since(valued)
    return book.claims[["contract", "amount"]].assign(quarter=quarter)[quarter > 0]


def _with_product(claims: pd.DataFrame, book: Book) -> pd.DataFrame:
    return claims.assign(product=book.contracts["product_index"].to_numpy()[claims["contract"]])
