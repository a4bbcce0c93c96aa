"""What every method gives: expected claims and cost by contract and quarter, and their risk."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from onrisk.arrays import THREE_DIGITS, Floats, Ints, rounded
from onrisk.basis.calendar_effects import LevelHistory
from onrisk.basis.severity import Severity
from onrisk.book.known import Book

FITTED_QUARTERS = 8  # the fewest in `Forecast.fitted`


@dataclass(frozen=True)
class Risk:
    """How far the outcome can stray from a forecast, before inflation.

    `loadings[p, q, k]` is the change in the log of the expected cost of `book.products` row p in
    future quarter q + 1 when the k-th of some independent standard normal errors is 1. It carries
    all parameter risk but the trend's. From K bootstrap draws, it is the centred log costs over
    √(K − 1).

    `dispersion[i]` is the squared coefficient of variation of contract i's own future intensity
    (frailty, unseen usage, cancellation). Its count has variance m + dispersion · m².

    `residuals` are equally likely ratios of a claim's cost to its mean. `calendar_sd` is the
    spread of a shock to a whole quarter's cost, as the book's past shows it.

    A fitted trend pivots on the past, so its error also moves today's level: `trend_loadings[p]`
    is the change in the log of product p's cost when the trend is one standard error too low.

    Where the past has several explanations, such as a jump that may or may not last,
    `explanations[k, p]` multiplies product p's cost under the k-th of some equally likely ones.
    `level` is how the book's level has moved, if the method can tell.

    A method that fits rating classes may give `loadings` a row for each class instead. `classes`
    then has each product's row.
    """

    loadings: Floats
    dispersion: Floats
    residuals: Floats
    calendar_sd: float = 0.0
    trend_loadings: Floats | None = None
    explanations: Floats | None = None
    level: LevelHistory | None = None
    classes: Ints | None = None

    @property
    def quarters(self) -> int:
        """How many future quarters it reaches: all of the book's, or a backtest's few."""
        return self.loadings.shape[1]

    def loadings_of(self, product: int) -> Floats:
        """The loadings of a row of `book.products`, by quarter and error."""
        return self.loadings[product if self.classes is None else self.classes[product]]

    @classmethod
    def with_severity(
        cls,
        severity: Severity,
        book: Book,
        loadings: Floats,
        dispersion: Floats,
        calendar_sd: float = 0.0,
    ) -> Self:
        """A method's own risk in the number of claims, joined with the risk in their cost.

        `loadings` have a row for each product, or for each of fewer rating classes.
        """
        by_class = len(loadings) < len(book.products)
        rows = book.rating_classes.leaders if by_class else slice(None)
        classes = book.rating_classes.of_product if by_class else None
        own = np.repeat(severity.loadings[rows, None, :], book.future_quarters, axis=1)
        joined = rounded(np.concatenate([loadings, own], axis=2), THREE_DIGITS)
        residuals, with_trend = severity.residuals, severity.trend_loadings
        return cls(joined, dispersion, residuals, calendar_sd, with_trend, classes=classes)


@dataclass(frozen=True)
class Forecast:
    """Expected claims and cost after the valuation date, allowing for cancellations.

    `cells` has a row for each contract and future quarter in which anything is expected, sorted by
    both: `contract` (the row of `book.contracts`), `quarter` (1 is the next), `claims`, `cost` (at
    the prices of the valuation date) and `years` (from the valuation date to the mean date of
    loss). Inflation and discounting come later, so that changing them refits nothing. `trend` is
    the effective yearly growth of costs fitted to the book, used when no inflation is set.

    `past`, from a method that models it, has a row a contract: `contract`, `expected_cost` (of
    losses up to the valuation date, reported or not), `unreported_claims` and `unreported_cost`.

    `fitted`, from a method that has fitted values, has a row for each product and recent quarter:
    `product_index`, `quarter` (0 ends on the valuation date; back to −7 at least), and the `claims`
    and `cost` that it expects to have been reported by the valuation date, at their own prices.

    `unvalued` gives, by product, the reason why a method that values the rest has no figure for it.
    Such a product has no cells.

    `event_factors` has the stated or fitted factor, by its number, of each declared event that the
    method took out of its past. A method's own cells are free of those events.

    With `weights`, the cells are those of a sample, and each of product p in quarter q + 1 stands
    for `weights[p, q]` contracts. `pooled` makes a forecast of the whole book from it.
    """

    cells: pd.DataFrame
    risk: Risk
    trend: float
    trend_sd: float
    past: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    fitted: pd.DataFrame | None = None
    unvalued: dict[str, str] = field(default_factory=dict)
    event_factors: dict[str, float] = field(default_factory=dict)
    weights: Floats | None = None


def fitted_table(claims: Floats, cost: Floats, products: Ints) -> pd.DataFrame:
    """`Forecast.fitted` for some `products`, from arrays by product and quarter, oldest first."""
    quarters = np.arange(1 - claims.shape[1], 1)
    return pd.DataFrame(
        {
            "product_index": np.repeat(products, len(quarters)),
            "quarter": np.tile(quarters, len(products)),
            "claims": claims[products].ravel(),
            "cost": cost[products].ravel(),
        }
    )
