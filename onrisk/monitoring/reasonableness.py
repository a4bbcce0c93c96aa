"""Whether a forecast is grossly out of line with recent claims, by tests that need no model.

The independent estimate is the additive method on recent claims alone: claims, or cost, per year in
force in each development quarter, times the future years in force there. It is compared with the
forecast only in the development quarters that recent experience covers.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints, divide, sum_by
from onrisk.basis.bundle import Basis
from onrisk.basis.declared import event_scale
from onrisk.book.known import Book
from onrisk.book.schemas import SERVICE_PLAN, WARRANTY
from onrisk.forecast.goodwill import goodwill_ratios
from onrisk.methods.development.grid import DevelopmentGrid
from onrisk.monitoring.scores import standard_errors
from onrisk.tables import WHOLE_BOOK

MEASURES = ("claims", "cost")
BY_AGE, COLLAPSE = "by_age", "collapse"  # the two tests
_KINDS = {WARRANTY: "Warranties", SERVICE_PLAN: "Service plans"}

GROSS_FACTOR = 2.0  # against the estimate from the last year; sound methods stay well within it
GROSS_ERRORS = 3.0  # standard errors beyond that factor
CONFIRMING_FACTOR = 1.5  # against the last quarter, and against the plain rate per year in force
COLLAPSE_FACTOR = 5.0  # of next year's plain rate, where there is no independent estimate
MATERIAL_SHARE = 0.25  # of the whole book's forecast, which one product's gap must exceed
_MOST_LEVERAGE = 50  # future years in force that one recent year may speak for
_EDGE_QUARTERS = 2  # the oldest reached are seen only in part, and a service may fall due in them


@dataclass(frozen=True)
class Totals:
    """Years in force and the claims or cost in them, by product, stage and development quarter."""

    years: Floats
    amounts: Floats

    def of(self, products: Flags) -> "Totals":
        return Totals(self.years[products], self.amounts[products])

    @property
    def rate(self) -> float:
        return float(divide(self.amounts.sum(), self.years.sum(), np.nan))


@dataclass(frozen=True)
class Comparison:
    """A forecast beside what experience implies. `dispersion` is the variance over the mean."""

    forecast: float
    estimate: float
    dispersion: float

    @classmethod
    def by_development(cls, future: Totals, recent: Totals, size: float) -> "Comparison":
        leverage = divide(future.years, recent.years, np.inf)
        older = np.cumsum(recent.years[..., ::-1] > 0, axis=-1)[..., ::-1]
        matched = (leverage <= _MOST_LEVERAGE) & (older > _EDGE_QUARTERS)
        leverage, forecast = leverage[matched], future.amounts[matched]
        estimate = leverage * recent.amounts[matched]
        either = forecast + estimate
        mean_leverage = divide(leverage @ either, either.sum(), 1.0)
        return cls(float(forecast.sum()), float(estimate.sum()), size * float(mean_leverage))

    @classmethod
    def plain(cls, future: Totals, recent: Totals, size: float) -> "Comparison":
        leverage = float(divide(future.years.sum(), recent.years.sum()))
        return cls(float(future.amounts.sum()), leverage * recent.amounts.sum(), size * leverage)

    def is_out(self, side: int, factor: float, errors: float = 0.0) -> bool:
        """Whether the forecast is too high (`side` 1) or too low (−1), even by that factor."""
        if not self.dispersion > 0 or self.forecast + self.estimate == 0:
            return False
        bound = max(self.forecast / factor**side, 1e-9)
        gap = standard_errors(
            np.array([self.estimate]), np.array([bound]), np.array([self.dispersion])
        )
        return bool(-side * gap[0] > errors)


def review(
    book: Book, basis: Basis, cells: pd.DataFrame, apart: Collection[str] = ()
) -> pd.DataFrame:
    """The rows of `reasonableness`, for the `cells` of a forecast.

    The products set `apart` are judged alone, and not in their kind's total if it has others.
    """
    rows, joined = [], ~book.products["product"].isin(apart).to_numpy()
    for measure, totals in _totals(_without_unmeasured(book), basis, cells):
        whole = totals["future"].amounts.sum()
        sizes = {kind: _size(book, kind, measure) for kind in set(book.products["kind"])}
        for kind, product, chosen in _portfolios(book):
            own = {name: each.of(chosen) for name, each in totals.items()}
            size = sizes[kind]
            year = Comparison.by_development(own["future"], own["last_year"], size)
            if product == WHOLE_BOOK:
                judged = chosen & joined if (chosen & joined).any() else chosen
                rest = {name: each.of(judged) for name, each in totals.items()}
                failed = BY_AGE if _departs(rest, size) else None
                if not failed and kind == WARRANTY and _collapses(rest, size):
                    failed = COLLAPSE
            else:
                is_material = abs(year.forecast - year.estimate) > MATERIAL_SHARE * whole
                failed = BY_AGE if is_material and _departs(own, size) else None
            rows.append(
                {
                    "kind": kind,
                    "product": product,
                    "measure": measure,
                    "forecast": own["future"].amounts.sum(),
                    "forecast_rate": own["future"].rate,
                    "last_year_rate": own["last_year"].rate,
                    "last_quarter_rate": own["last_quarter"].rate,
                    "compared_forecast": year.forecast,
                    "independent_estimate": year.estimate,
                    "departs": failed is not None,
                    "failed_test": failed,
                    "next_year_rate": own["next_year"].rate,
                }
            )
    return pd.DataFrame(rows)


def describe(row: Mapping[Any, Any]) -> str:
    """A row of `review`, in words."""
    name = row["product"] if row["product"] != WHOLE_BOOK else _KINDS[row["kind"]]
    unit, places = ("claims", 3) if row["measure"] == "claims" else ("of cost", 2)
    if pd.isna(row["forecast_rate"]) or pd.isna(row["last_quarter_rate"]):
        return f"{name}: there is no time in force both before and after the valuation to compare."
    said = (
        f"{name}: the forecast is {row['forecast']:,.0f} {unit}, or "
        f"{row['forecast_rate']:,.{places}f} a contract-year, against "
        f"{row['last_year_rate']:,.{places}f} in the last year and "
        f"{row['last_quarter_rate']:,.{places}f} in the last quarter."
    )
    if row["failed_test"] == COLLAPSE:
        return (
            f"{said} It fails the test for a collapse: next year's rate, "
            f"{row['next_year_rate']:,.{places}f}, is under 1/{COLLAPSE_FACTOR:g} of both, and the "
            "last year's claims at the same ages do not explain the fall."
        )
    compared, estimate = row["compared_forecast"], row["independent_estimate"]
    if max(compared, estimate) >= 0.5:
        said += (
            f" At the ages that the last year covers, it is {compared:,.0f} where that year's "
            f"rates give {estimate:,.0f}."
        )
    elif row["failed_test"] == BY_AGE:
        said += " The last year covers only a few of the ages that are still to come."
    if row["failed_test"] == BY_AGE:
        said += (
            f" It fails the test by age: it is too {'high' if compared > estimate else 'low'} by a "
            f"factor of over {GROSS_FACTOR:g} at those ages, and of over {CONFIRMING_FACTOR:g} "
            "against the last year's rate per contract-year."
        )
    return said


def _departs(totals: Mapping[str, Totals], size: float) -> bool:
    """The last quarter clears a shock that has passed, and the plain rate a change of vintage."""
    future = totals["future"]
    year = Comparison.by_development(future, totals["last_year"], size)
    quarter = Comparison.by_development(future, totals["last_quarter"], size)
    plain = Comparison.plain(future, totals["last_year"], size)
    return any(
        year.is_out(side, GROSS_FACTOR, GROSS_ERRORS)
        and quarter.is_out(side, CONFIRMING_FACTOR, 1.0)
        and plain.is_out(side, CONFIRMING_FACTOR)
        for side in (-1, 1)
    )


def _collapses(totals: Mapping[str, Totals], size: float) -> bool:
    """A book all of one age has no independent estimate. Its rate may soar, but not collapse."""
    year = Comparison.by_development(totals["future"], totals["last_year"], size)
    is_explained = year.estimate > 0 and not year.is_out(-1, CONFIRMING_FACTOR)
    return not is_explained and all(
        Comparison.plain(totals["next_year"], totals[recent], size).is_out(
            -1, COLLAPSE_FACTOR, GROSS_ERRORS
        )
        for recent in ("last_year", "last_quarter")
    )


def _portfolios(book: Book) -> Iterator[tuple[str, str, Flags]]:
    """All of each kind, and then its products if there are several."""
    for kind, products in book.products.groupby("kind")["product"]:
        yield str(kind), WHOLE_BOOK, (book.products["kind"] == kind).to_numpy()
        for product in products if len(products) > 1 else ():
            yield str(kind), product, (book.products["product"] == product).to_numpy()


def _size(book: Book, kind: str, measure: str) -> float:
    """Σ T² / Σ T over contract-years, which allows for large claims and for claims in clusters."""
    own = (book.claims["kind"] == kind).to_numpy()
    values = book.claims["amount"].to_numpy(float)[own] if measure == "cost" else np.ones(own.sum())
    keys = book.claims["contract"].to_numpy(int) * 1000 - book.loss_quarters // 4
    totals = sum_by(np.unique(keys[own], return_inverse=True)[1], values)
    return float(divide(totals @ totals, totals.sum(), np.nan))


def _without_unmeasured(book: Book) -> Book:
    """An event that has begun and has no factor gets one of 0, which leaves its time out."""
    events = (
        each if each.factor else replace(each, affects="frequency", factor=0.0)
        for each in book.events
        if each.factor or each.start < 0
    )
    return replace(book, events=tuple(events)) if book.events else book


def _totals(
    book: Book, basis: Basis, cells: pd.DataFrame
) -> Iterator[tuple[str, dict[str, Totals]]]:
    """By measure and window. Years count as far as they are reported, or not cancelled."""
    grid = DevelopmentGrid(book)
    windows = {"last_quarter": (0, 0), "last_year": (-3, 0), "next_year": (1, 4)}
    windows["future"] = (1, book.future_quarters)
    years = np.zeros((len(MEASURES), len(windows), *grid.shape))
    for spans in chain(grid.past(basis, quarters=4), grid.future(basis)):
        counted = spans.years * spans.share * spans.observed * spans.scale(book, "frequency")
        inside = [first <= spans.quarter <= last for first, last in windows.values()]
        years[0, inside] += grid.total(spans.cell, counted)
        years[1, inside] += grid.total(spans.cell, counted * spans.scale(book, "severity"))

    loaded = book.claims["amount"] * (1 + goodwill_ratios(book)[book.claims["contract"]])
    losses = book.claims[["contract"]].assign(
        quarter=book.loss_quarters, years=book.loss_years, claims=1.0, cost=loaded
    )
    both = pd.concat([losses[losses["quarter"] > -4], cells[losses.columns]])
    contract, when = both["contract"].to_numpy(int), both["years"].to_numpy(float)
    cell: Ints = grid.cell(contract, grid.valuation_age[contract] + when)
    counts = event_scale(book, "frequency", contract, when, when) > 0
    for measure, exposure in zip(MEASURES, years, strict=True):
        values = both[measure].to_numpy(float) * counts
        yield (
            measure,
            {
                name: Totals(own, grid.total(cell, values * both["quarter"].between(*window)))
                for (name, window), own in zip(windows.items(), exposure, strict=True)
            },
        )
