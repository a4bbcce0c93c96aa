"""Months with too few or too many claims, payments, sales, premiums or cancellations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints
from onrisk.controls.anomaly import Anomaly, files_of, span
from onrisk.controls.explanations import is_declared
from onrisk.controls.extract import Extract
from onrisk.controls.scan import Bounds, Run, unusual_runs
from onrisk.controls.streaks import streak

_GAPS, _OF_THE_BOOK = Bounds(), Bounds(surge=1.5, silence=True)
_OF_A_PRODUCT = Bounds(gap=0.3, gap_at_the_end=0.4)
_SMALLEST_PRODUCT = 0.03  # of the rows; a smaller product is tested only within the whole book
# A real lull may have no claim by chance, so a gap stops a close only if so many are missing: at
# the end of the book's claims, inside them, and in one product's, of which many runs are tried.
_FEWEST_AT_THE_END, _FEWEST_INSIDE, _FEWEST_OF_A_PRODUCT = 10, 22, 40
_FEWEST_COHORTS = 12  # months with sales; in a book of one age, a silence may be an effect of age
# Months without a sale, after which a book is taken to be in run-off, and a product withdrawn.
_RUN_OFF, _WITHDRAWN = 36, 12
_PRICED = "sales have a premium"


@dataclass(frozen=True)
class Series:
    """Some rows, counted by `month` against a `weight` for each product and month.

    Attributes:
        rows_are: Names the rows, as in "claims were reported".
        remedy: What to do about a gap.
        stops: Whether a real book cannot go without such rows.
        settled_after: Rows that ended more than this many months ago are no longer missed.
    """

    table: str
    rows_are: str
    rows: pd.DataFrame
    weight: Floats
    remedy: str
    stops: bool = False
    bounds: Bounds = _GAPS
    settled_after: float = np.inf


def volume_anomalies(extract: Extract) -> Iterator[Anomaly]:
    """Sales, premiums, cancellations and claims, in the whole book and in each large product."""
    for related in (_claim_series(extract), *([each] for each in _contract_series(extract))):
        # One flaw shows in several series, and is told again only where it proves impossible.
        told: list[tuple[int | None, Run, bool]] = []
        for product, series in _by_product(related):
            counts = np.bincount(series.rows["month"], minlength=len(extract.months))
            for run in unusual_runs(counts.astype(float), series.weight.sum(axis=0), series.bounds):
                anomaly = _describe(extract, series, product, run)
                stops = anomaly is not None and not anomaly.is_possible
                same = [
                    (other, stopped)
                    for own, other, stopped in told
                    if own in (None, product) and _touch(run, other)
                ]
                is_settled = any(stopped or other.is_made_up_later for other, stopped in same)
                if not same or (stops and not is_settled):
                    told.append((product, run, stops))
                    yield from [anomaly] if anomaly else []
        if related[0].rows_are == _PRICED and not told:
            yield from _months_without_premiums(extract, related[0].remedy)


def reported_exposure(extract: Extract, claims: pd.DataFrame, month: Ints) -> Floats:
    """The exposure, moved later by the months that pass from each claim's loss to its `month`."""
    delays = np.clip(month - extract.month_of(claims["loss_date"]), 0, 12)
    shares = np.bincount(delays) / len(delays) if len(delays) else np.ones(1)
    exposure, months = extract.exposure, len(extract.months)
    moved = (np.pad(exposure, ((0, 0), (lag, 0)))[:, :months] for lag in range(len(shares)))
    return np.asarray(sum(share * each for share, each in zip(shares, moved, strict=True)))


def _claim_series(extract: Extract) -> list[Series]:
    claims, months = extract.claims, len(extract.months)
    remedy = (
        "Add the missing claims. If the extract ends sooner, correct data_through. If claims did "
        "stop, declare it in [[events]]."
    )
    weight = reported_exposure(extract, claims, claims["month"].to_numpy())
    series = [Series("claims", "claims were reported", claims, weight, remedy, True, _OF_THE_BOOK)]

    lost = claims.assign(month=extract.month_of(claims["loss_date"]))
    if len(claims) and (delays := claims["month"] - lost["month"]).any():
        # The latest losses are not all reported yet, and so say nothing.
        is_reported = np.arange(months) < months - delays.quantile(0.9, "higher")
        weight = extract.exposure * is_reported
        series.append(Series("claims", "claims have a loss date", lost, weight, remedy, stops=True))

    paid = claims[claims["paid_date"] <= pd.Timestamp(extract.quarter.last_day)]
    paid = paid.assign(month=extract.month_of(paid["paid_date"]))
    weight = reported_exposure(extract, paid, paid["month"].to_numpy())
    remedy = "Check that no claims or dates of payment are missing."
    return [*series, Series("claims", "claims were paid", paid, weight, remedy)]


def _contract_series(extract: Extract) -> Iterator[Series]:
    contracts, terms = extract.contracts, extract.terms
    shape = len(extract.products), len(extract.months)
    remedy = "Unless sales did stop, add the missing contracts: nothing is reserved for them."
    yield Series(
        "contracts",
        "contracts were sold",
        contracts,
        np.ones(shape),
        remedy,
        bounds=_OF_THE_BOOK,
        settled_after=_RUN_OFF,
    )

    if not (is_priced := contracts["amount"] > 0).all():
        cell = contracts["product"] * shape[1] + contracts["month"]
        sales = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape).astype(float)
        remedy = "Fill in the premiums that are blank, nil or negative."
        yield Series("contracts", _PRICED, contracts[is_priced], sales, remedy)

    if (is_cancelled := terms["cancel_date"].notna()).any():
        cancelled = contracts[is_cancelled]
        cancelled = cancelled.assign(month=extract.month_of(terms["cancel_date"][is_cancelled]))
        ages = terms["sale_age"], np.maximum(extract.cover.latest_end, terms["sale_age"])
        sold, ended = (shape[1] + 12 * (age - terms["valuation_age"]).to_numpy() for age in ages)
        in_force = extract.years_by_month(sold[:, None], ended[:, None])
        # Most cancellations follow a sale closely, so they may rightly end when sales do.
        in_force[:, contracts["month"].max() + 1 :] = 0
        remedy = "Add the missing cancellations: those contracts are valued as if in force."
        yield Series("contracts", "contracts were cancelled", cancelled, in_force, remedy)


def _months_without_premiums(extract: Extract, remedy: str) -> Iterator[Anomaly]:
    """Too few sales for the scan may still be every sale of their months."""
    contracts = extract.contracts
    usual = contracts["amount"].where(contracts["amount"] > 0).groupby(contracts["product"]).mean()
    if (rows := contracts[contracts["product"].isin(usual.dropna().index)]).empty:
        return
    if len(blank := rows[streak(rows["month"].to_numpy(), rows["amount"].to_numpy() <= 0)]):
        amount = blank["product"].map(usual).sum()
        message = (
            f"{files_of(blank)}: none of the {len(blank):,} contracts sold "
            f"{span(extract, blank['month'].min(), blank['month'].max())} has a premium, where "
            f"the others imply {amount:,.0f}. {remedy}"
        )
        yield Anomaly("volume", "contracts", amount, message)


def _by_product(related: list[Series]) -> Iterator[tuple[int | None, Series]]:
    yield from ((None, series) for series in related)
    for series in related:
        shares = series.rows["product"].value_counts(normalize=True).sort_index()
        for product in shares.index[shares.between(_SMALLEST_PRODUCT, 1 - _SMALLEST_PRODUCT)]:
            rows = series.rows[series.rows["product"].to_numpy() == product]
            own = replace(series, rows=rows, weight=series.weight[[product]], bounds=_OF_A_PRODUCT)
            if series.settled_after < np.inf:
                own = replace(own, settled_after=_WITHDRAWN)
            yield product, own


def _touch(run: Run, other: Run) -> bool:
    first, second = run.months, other.months
    overlaps = first.start <= second.stop + 1 and second.start <= first.stop + 1
    return overlaps and run.is_gap == other.is_gap


def _describe(extract: Extract, series: Series, product: int | None, run: Run) -> Anomaly | None:
    """None if the run needs no explanation, or has one."""
    rows, months = series.rows, run.months
    is_latest = months.stop == len(extract.months)
    months_since = len(extract.months) - 1 - rows["month"].max()
    if is_latest and months_since > series.settled_after:
        return None
    if series.table == "claims" and is_declared(extract, "frequency", rows, months, run.ratios):
        return None

    inside = rows[rows["month"].between(months.start, months.stop - 1)]
    near = rows[rows["month"].between(months.start - 12, months.stop + 11)].drop(inside.index)
    actual, expected = inside["amount"].sum(), run.expected * near["amount"].mean()
    where = files_of(inside) if len(inside) else _file_before(rows, months.start, series.table)
    where += "" if product is None else f", product {extract.products['product'][product]}"
    money = f", with {actual:,.0f} of money," if expected else ","
    implied = f"{run.expected:,.0f}" + (f", with {expected:,.0f}" if expected else "")
    remedy = series.remedy if run.is_gap else "Check that no row is repeated or wrongly dated."
    message = (
        f"{where}: {len(inside):,} {series.rows_are} {span(extract, months[0], months[-1])}{money} "
        f"where the neighbouring months imply {implied}. {remedy}"
    )
    fewest = _FEWEST_AT_THE_END if is_latest else _FEWEST_INSIDE
    fewest = fewest if product is None else _FEWEST_OF_A_PRODUCT
    is_impossible = series.stops and run.is_empty and not run.is_faint and run.expected >= fewest
    is_impossible &= extract.contracts["month"].nunique() >= _FEWEST_COHORTS
    amount = abs(run.expected - run.actual) * near["amount"].mean()
    return Anomaly("volume", series.table, amount, message, not is_impossible)


def _file_before(rows: pd.DataFrame, month: int, table: str) -> str:
    earlier = rows[rows["month"] == rows["month"][rows["month"] < month].max()]
    if rows["file"].nunique() == 1:
        return files_of(rows)
    return f"{table}, after {files_of(earlier)}" if len(earlier) else table
