"""The rows that a close rests on, each placed in its month, its file and its product."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.arrays import Flags, Floats, Ints, divide, sum_by
from onrisk.book.cover import COVER_COLUMNS, Cover, SteadyPaths
from onrisk.book.events import Event, place_event
from onrisk.book.known import factor_frame, to_frame
from onrisk.book.schemas import SERVICE_PLAN
from onrisk.quarters import DAYS_A_YEAR, Quarter
from onrisk.settings.history import known_events
from onrisk.settings.root import Settings, carried_columns

#: The tables that an `Extract` reads.
SOURCES = (
    *("known_products", "known_contracts", "known_readings", "int_contracts", "int_claims"),
    *("stg_products", "stg_contracts", "stg_claims", "raw_contracts", "raw_claims"),
)

#: What every frame of rows has. `contract` is a row of `known_contracts`.
ROW_COLUMNS = ("file", "file_row", "contract", "product", "month", "amount")

# A slow, a typical and a fast driver, as multiples of the book's median usage a year.
_PACES = np.array([0.6, 1.0, 1.65])
# A plan's first service falls due only after some months, in which it is rightly quiet.
_YEARS_TO_FIRST_SERVICE = 0.75


class Tables(Protocol):
    def __call__(self, name: str, /, *columns: str) -> pa.Table:
        """Some columns of one of the `SOURCES`."""


@dataclass(frozen=True)
class Extract:
    """The kept contracts and claim lines at the end of a quarter.

    A row's `product` is a row of `products`. Its `month` is a position in `months`: that of the
    sale for a contract, and that of the report for a claim.
    """

    tables: Tables
    quarter: Quarter
    settings: Settings

    @cached_property
    def products(self) -> pd.DataFrame:
        return to_frame(self.tables("known_products", "product", "kind"))

    @cached_property
    def terms(self) -> pd.DataFrame:
        """The columns of `known_contracts` that say when each contract is on risk."""
        others = "valuation_age", "product_index", "vehicle", "sale_date", "cancel_date", "premium"
        return to_frame(self.tables("known_contracts", *COVER_COLUMNS, *others))

    @cached_property
    def months(self) -> pd.PeriodIndex:
        """From the first sale to the valuation date."""
        return pd.period_range(self.terms["sale_date"].min(), self.quarter.last_day, freq="M")

    @cached_property
    def contracts(self) -> pd.DataFrame:
        """In the order of `known_contracts`. The `amount` is the premium, and 0 if it is blank."""
        kept = _kept(self.tables("int_contracts", "verdict", "row", "contract_id"))
        row = kept["row"].take(pc.index_in(self._contract_ids, kept["contract_id"]))
        return self._places("contracts", row.to_numpy()).assign(
            contract=self.terms.index,
            product=self.terms["product_index"],
            month=self.month_of(self.terms["sale_date"]),
            amount=self.terms["premium"].fillna(0),
        )

    @cached_property
    def lines(self) -> pd.DataFrame:
        """The claim lines, in the order of their files. `stated_report` is as the file has it."""
        names = "claim_id", "loss_date", "report_date", "amount", "outstanding", "claim_type"
        kept = _kept(
            self.tables("int_claims", "verdict", "row", "contract_id", "component", *names)
        )
        contract = pc.index_in(kept["contract_id"], self._contract_ids).to_numpy()
        lines = to_frame(kept.drop_columns("contract_id"))
        staged = self.tables("stg_claims", "row", "report_date", "paid_date")
        staged = to_frame(staged.take(pc.index_in(kept["row"], staged["row"])))
        return self._places("claims", lines["row"].to_numpy()).assign(
            **lines.drop(columns="row"),
            contract=contract,
            product=self.terms["product_index"].to_numpy()[contract],
            month=self.month_of(lines["report_date"]),
            stated_report=staged["report_date"],
            paid_date=staged["paid_date"],
        )

    @cached_property
    def claims(self) -> pd.DataFrame:
        """The covered claims. Each is its first line, with the money of its lines in that file.

        Splitting a bill into more lines then changes neither the count nor the typical size.
        """
        covered = self.lines[self.lines["claim_type"] == "covered"]
        covered = covered.sort_values("report_date", kind="stable")
        claim = covered.groupby(["contract", "loss_date", "file"], observed=True)["amount"]
        whole = covered.assign(amount=claim.transform("sum"))[claim.cumcount() == 0]
        return whole.reset_index(drop=True)

    @cached_property
    def segments(self) -> pd.DataFrame:
        """Each contract's rating factors, and the other columns that the settings name."""
        factors = self.tables("known_contracts", "factors")
        return factor_frame(factors, carried_columns(self.settings))

    @cached_property
    def events(self) -> list[Event]:
        if not self.settings.events:
            return []
        product = self.products["product"].to_numpy()[self.contracts["product"]]
        columns = self.segments.assign(product=product)
        return [
            place_event(number, declared, columns, self.quarter.last_day)
            for number, declared in known_events(self.settings, self.quarter).items()
        ]

    @cached_property
    def pace(self) -> float:
        """The median usage a year of the vehicles that have been read; NaN if none has."""
        readings = to_frame(self.tables("known_readings", "age", "odometer")).query("age > 0.25")
        return float((readings["odometer"] / readings["age"]).median())

    @cached_property
    def cover(self) -> Cover:
        return Cover.of(self.terms)

    @cached_property
    def on_risk(self) -> tuple[Floats, Floats]:
        """When each contract's cover starts and ends at each of a few paces, in `months`.

        This needs no fitted model. Time before the claims file begins does not count, and with no
        odometer reading the usage limits are ignored.
        """
        paces = _PACES * self.pace if self.pace > 0 else np.full(1, 1e-9)
        start, end = self.cover.window(SteadyPaths(paces[None, :]))
        is_plan = (self.products["kind"] == SERVICE_PLAN).to_numpy()[self.contracts["product"]]
        start = np.minimum(start + _YEARS_TO_FIRST_SERVICE * is_plan[:, None], end)
        now = self.terms["valuation_age"].to_numpy()[:, None]
        first = 0.0
        if (claims_from := self.settings.claims_from) is not None:
            first = self.position((claims_from - self.quarter.last_day).days / DAYS_A_YEAR)
        return (
            np.maximum(len(self.months) + 12 * (start - now), max(first, 0)),
            np.maximum(len(self.months) + 12 * (end - now), max(first, 0)),
        )

    @cached_property
    def exposure(self) -> Floats:
        """The years on risk, by product and month."""
        return self.years_by_month(*self.on_risk)

    @cached_property
    def years(self) -> Floats:
        """Each contract's years on risk, from the month of the first loss to the valuation."""
        first = self.month_of(self.claims["loss_date"]).min(initial=len(self.months))
        start, end = (np.clip(each, first, len(self.months)) for each in self.on_risk)
        return np.asarray((end - start).mean(axis=1) / 12)

    @cached_property
    def share_run(self) -> Floats:
        """The share of each contract's time on risk that `years` holds."""
        start, end = self.on_risk
        return divide(self.years, (end - start).mean(axis=1) / 12)

    def years_by_month(self, start: Floats, end: Floats) -> Floats:
        """The years between two times of each contract, by product and month, over its paths."""
        width, totals = len(self.months) + 1, []
        origin = self.contracts["product"].to_numpy(int)[:, None] * width
        for time in (np.clip(each, 0, width - 1) for each in (start, end)):
            month = time.astype(int)
            cell, size = (origin + month).ravel(), len(self.products) * width
            passed = np.bincount(cell, minlength=size).reshape(-1, width).cumsum(axis=1)
            totals.append(passed - sum_by(cell, (time - month).ravel(), size).reshape(-1, width))
        return np.maximum(totals[0] - totals[1], 0)[:, :-1].round(6) / (12 * start.shape[1])

    def month_of(self, days: pd.Series) -> Ints:
        months = days.to_numpy("datetime64[M]").astype(int)
        return np.asarray(np.maximum(months - self.months[0].ordinal, 0))

    def position(self, years: float) -> float:
        """Where a time, in years after the valuation date, falls among `months`."""
        return len(self.months) + 12 * years

    def is_kind(self, kind: str, rows: pd.DataFrame) -> Flags:
        return np.asarray((self.products["kind"] == kind).to_numpy()[rows["product"]])

    def a_years_money(self, table: str) -> float:
        """What materiality is measured against: the last year's money, or an average year's."""
        rows = self.contracts if table == "contracts" else self.lines
        months = len(self.months) - rows["month"].quantile(0.01) if len(rows) else 12
        last_year = rows["amount"][rows["month"] >= len(self.months) - 12].sum()
        return float(max(last_year, rows["amount"].sum() * 12 / max(months, 12)))

    @cached_property
    def _contract_ids(self) -> pa.ChunkedArray:
        return self.tables("known_contracts", "contract_id")["contract_id"]

    def _places(self, table: str, rows: Ints) -> pd.DataFrame:
        raw = self.tables(f"raw_{table}", "row", "file", "file_row")
        at = np.searchsorted(raw["row"].to_numpy(), rows)
        files = raw["file"].dictionary_encode().to_pandas().array
        return pd.DataFrame({"file": files.take(at), "file_row": raw["file_row"].to_numpy()[at]})


def from_tables(table: Callable[[str], pa.Table], quarter: Quarter, settings: Settings) -> Extract:
    """The extract of a book whose tables are given whole."""
    return Extract(lambda name, *columns: table(name).select(columns), quarter, settings)


def _kept(rows: pa.Table) -> pa.Table:
    return rows.filter(pc.equal(rows["verdict"], "kept")).drop_columns("verdict")
