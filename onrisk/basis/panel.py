"""The contract-by-quarter exposure panel, on which the count and tree methods stand."""

from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from onrisk.arrays import Floats, Ints
from onrisk.basis.cancellation import Cancellation
from onrisk.basis.declared import event_scale, observed_share
from onrisk.basis.delay import ReportingDelay
from onrisk.basis.panel_weights import PanelWeights
from onrisk.basis.usage import UsageModel
from onrisk.book.cover import UsagePaths
from onrisk.book.known import Book
from onrisk.book.sample import Sample
from onrisk.book.sql import models
from onrisk.errors import CannotFitError
from onrisk.quarters import DAYS_A_YEAR

_PATHS = 16
_WEIGHING_PATHS = 5  # for a sample's weights, which are ratios of totals
_SHARD = 25_000  # contracts in one query, which bounds its memory


class PanelBasis(Protocol):
    """The parts of the basis that say who is on risk, and which claims are known."""

    @property
    def usage(self) -> UsageModel: ...

    @property
    def delay(self) -> ReportingDelay: ...

    @property
    def cancellation(self) -> Cancellation: ...


def build_panel(
    book: Book, basis: PanelBasis, usage_scale: float = 1.0, sample: Sample | None = None
) -> pd.DataFrame:
    """The rows of the `exposure_panel` model, with two more columns.

    `exposure` is the years on risk that count. In the past, those are the years whose claims would
    be in the file by now, times the factors of stated events; in the future, those not lost to
    cancellation. `weight` is how many contracts a row stands for: 1, unless the panel is that of
    a `sample`.
    """
    warranties = book.warranties if sample is None else np.intersect1d(book.warranties, sample.rows)
    if not len(warranties):
        raise CannotFitError(f"No warranty was sold by {book.valuation_date}.")
    claims = book.claims.assign(quarter=book.loss_quarters)
    claims = claims.loc[claims["contract"].isin(warranties), ["contract", "quarter", "amount"]]
    first = -int(4 * book.contracts["valuation_age"].to_numpy().max(initial=0)) - 1
    first = int(claims["quarter"].to_numpy().min(initial=first))
    edges = book.quarter_edges(first - 1, book.future_quarters)
    quarters = pa.table(
        {
            "quarter": np.arange(first, book.future_quarters + 1),
            "opens": _hours(edges[:-1]),
            "closes": _hours(edges[1:]),
        }
    )

    shards = []
    for rows in _shards(warranties):
        tables = {
            "cover_windows": _windows(book, rows, _paths(book, basis, rows, _PATHS, usage_scale)),
            "panel_quarters": quarters,
            "panel_claims": claims[claims["contract"].between(rows[0], rows[-1])],
        }
        shard = models()["exposure_panel"].run(tables.__getitem__).to_pandas()
        share = _counted_share(book, basis, shard)
        shards.append(shard.assign(exposure=(shard["on_risk"] * share).astype(np.float32)))
    panel = pd.concat(shards, ignore_index=True)
    weights = np.ones(len(panel)) if sample is None else _weights(book, basis, sample, panel)
    return panel.assign(weight=weights.astype(np.float32))


def _shards(rows: Ints) -> list[Ints]:
    return list(np.split(rows, range(_SHARD, len(rows), _SHARD)))


def _weights(book: Book, basis: PanelBasis, sample: Sample, panel: pd.DataFrame) -> Floats:
    weights = PanelWeights.of(book, sample)
    for rows in _shards(book.warranties):
        weights.add(rows, _paths(book, basis, rows, _WEIGHING_PATHS, 1.0))
    return weights.of_rows(*(panel[name].to_numpy() for name in ("contract", "quarter", "years")))


def _paths(book: Book, basis: PanelBasis, rows: Ints, count: int, usage_scale: float) -> UsagePaths:
    """From a book of these contracts' vehicles alone: a million vehicles' paths take gigabytes."""
    vehicles = np.unique(book.contracts["vehicle"].to_numpy()[rows])

    def theirs(frame: pd.DataFrame) -> pd.DataFrame:
        kept = frame[np.isin(frame["vehicle"], vehicles)]
        return kept.assign(vehicle=np.searchsorted(vehicles, kept["vehicle"]))

    contracts = theirs(book.contracts)
    part = replace(
        book,
        contracts=contracts.reset_index(drop=True),
        factors=book.factors.loc[contracts.index].reset_index(drop=True),
        claims=book.claims.iloc[:0],
        readings=theirs(book.readings).reset_index(drop=True),
    )
    paths = basis.usage.paths(part, count=count, usage_scale=usage_scale)
    return paths.take(np.searchsorted(contracts.index, rows))


def _windows(book: Book, rows: Ints, paths: UsagePaths) -> pa.Table:
    now = book.contracts["valuation_age"].to_numpy()[rows, None]
    starts, ends = (_hours(age - now) for age in book.cover.take(rows).window(paths))
    count = starts.shape[1]
    return pa.table(
        {
            "contract": np.repeat(rows, count),
            "paths": np.full(starts.size, count),
            "starts": starts.ravel(),
            "ends": ends.ravel(),
        }
    )


def _hours(years: Floats) -> Ints:
    return np.rint(years * DAYS_A_YEAR * 24).astype(np.int64)


def past_spans(book: Book, quarter: Ints, years: Floats) -> tuple[Floats, Floats]:
    """When each past row's time on risk opens and closes, given its middle in `years`."""
    first = int(quarter.min(initial=0))
    edges, place = book.quarter_edges(first - 1, 0), quarter - first
    # Cover that starts or ends inside a quarter runs to one of its edges.
    half = np.minimum(years - edges[place], edges[place + 1] - years)
    return years - half, years + half


def _counted_share(book: Book, basis: PanelBasis, shard: pd.DataFrame) -> Floats:
    contract, quarter = (shard[name].to_numpy(int) for name in ("contract", "quarter"))
    years = shard["years"].to_numpy(float)
    share, past = np.empty(len(shard)), quarter <= 0

    opens, closes = past_spans(book, quarter[past], years[past])
    # A claim proves some time observed, even where every path of usage says otherwise.
    proven = (shard["claims"] / shard["on_risk"]).to_numpy(float)[past] / DAYS_A_YEAR
    share[past] = (
        basis.delay.mean_reported(-closes, -opens).clip(1e-6)
        * np.maximum(observed_share(book, opens, closes), np.minimum(proven, 1))
        * event_scale(book, "frequency", contract[past], opens, closes)
    )

    rows = contract[~past]
    product = book.contracts["product_index"].to_numpy()[rows]
    share[~past] = basis.cancellation.staying(product, book.years_since_sale[rows], years[~past])
    return share
