"""The cleaned book, as it was known at the end of a quarter."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.arrays import Floats, Ints
from onrisk.book.cover import Cover
from onrisk.book.events import Event, place_event
from onrisk.book.lexis import months_after
from onrisk.book.rating_classes import RatingClasses
from onrisk.book.schemas import WARRANTY
from onrisk.quarters import DAYS_A_YEAR, Quarter, month_end
from onrisk.settings.history import known_events
from onrisk.settings.root import Settings, carried_columns


@dataclass(frozen=True, eq=False)
class Book:
    """Frames in an order that does not depend on the files'. Read them; never change them.

    The `known_*.yml` files in `dbt_like_sql/intermediate` describe the columns. A claim's
    `contract` is a row of `contracts`, and so of `factors`, which holds the rating factors as
    floats or text, with blanks. A reading's `vehicle` is the `vehicle` of some contracts. Ages are
    years since the vehicle was new: limits fall at the start of their day, claims and readings at
    noon, and the valuation at midnight.

    `segments` has a row a contract: `product`, the factors, and the columns that `reporting.by` and
    the events name. Losses before `claims_from` are not in `claims`, though they happened.

    `load_book` and `book_from_frames` make one. Money is nominal, and usage is in `usage_unit`.

    >>> from onrisk.api import Settings, book_from_frames, simulate_book
    >>> simulated = simulate_book(100, design="stable", futures=0)
    >>> settings = Settings(**simulated.settings)
    >>> book = book_from_frames("2023Q4", settings, **simulated.tables)
    >>> makes = book.factors["make"].iloc[book.claims["contract"]]  # of each claim's vehicle
    >>> sorted(set(makes))
    ['Aster', 'Borealis', 'Corvid', 'Dunlin']
    """

    quarter: Quarter
    usage_unit: str
    products: pd.DataFrame
    contracts: pd.DataFrame
    factors: pd.DataFrame
    claims: pd.DataFrame
    readings: pd.DataFrame
    segments: pd.DataFrame = field(default_factory=pd.DataFrame)
    claims_from: date | None = None
    events: tuple[Event, ...] = ()
    horizon: int | None = None  # the most quarters to forecast: see `Method.stops_at_horizon`

    @classmethod
    def of(cls, quarter: Quarter, settings: Settings, **tables: pa.Table) -> Self:
        """From the four `known_*` tables, with what the settings declare about them."""
        book = cls.from_tables(quarter, settings.usage_unit, carried_columns(settings), **tables)
        segments = book.factors.assign(product=book.contracts["product"])
        events = (
            place_event(number, declared, segments, quarter.last_day)
            for number, declared in known_events(settings, quarter).items()
        )
        return replace(
            book,
            factors=book.factors[list(settings.factors)],
            segments=segments,
            claims_from=settings.claims_from,
            events=tuple(events),
        )

    @classmethod
    def from_tables(
        cls,
        quarter: Quarter,
        usage_unit: str,
        factors: Sequence[str],
        *,
        products: pa.Table,
        contracts: pa.Table,
        claims: pa.Table,
        readings: pa.Table,
    ) -> Self:
        return cls(
            quarter,
            usage_unit,
            to_frame(products),
            to_frame(contracts.drop_columns("factors")),
            factor_frame(contracts, factors),
            to_frame(claims),
            to_frame(readings),
        )

    @property
    def valuation_date(self) -> date:
        return self.quarter.last_day

    @property
    def observed_from(self) -> float:
        """Years from the valuation date to the start of `claims_from`; minus infinity if unset."""
        if self.claims_from is None:
            return -np.inf
        return ((self.claims_from - self.valuation_date).days - 1) / DAYS_A_YEAR

    @cached_property
    def cover(self) -> Cover:
        """Of every component, or of all but the powertrain where that has its own."""
        return Cover.of(self.contracts)

    @cached_property
    def powertrain_cover(self) -> Cover | None:
        """Of the claims marked `powertrain`; None where no contract has a second warranty."""
        return self.cover.of_powertrain(self.contracts)

    @cached_property
    def product_rows(self) -> dict[str, int]:
        """Each product's row of `products`, by its name."""
        return {name: row for row, name in enumerate(self.products["product"])}

    @cached_property
    def rating_classes(self) -> RatingClasses:
        """The products as the regressions see them: each by itself, unless there are very many."""
        return RatingClasses.of(self.products, self.contracts["product_index"].to_numpy())

    @property
    def warranties(self) -> Ints:
        """The rows of `contracts` that are warranties."""
        return np.flatnonzero(self.contracts["kind"] == WARRANTY)

    @property
    def term_origin(self) -> Floats:
        """The age from which each contract's term counts."""
        return np.where(self.contracts["term_from"] == "sale", self.cover.sale_age, 0)

    @property
    def years_since_sale(self) -> Floats:
        """For each contract, from its sale to the valuation date."""
        return (self.contracts["valuation_age"] - self.contracts["sale_age"]).to_numpy()

    @property
    def policy_years(self) -> pd.Series:
        """The financial year in which each contract was sold."""
        return financial_years(self.contracts["sale_date"], self.quarter)

    @property
    def years_left(self) -> Floats:
        """Until each contract's time runs out; negative once it has."""
        return self.cover.latest_end - self.contracts["valuation_age"].to_numpy()

    @property
    def highest_odometer(self) -> Floats:
        """For each contract, its vehicle's highest reading from any source; NaN with none."""
        highest = self.readings.groupby("vehicle")["odometer"].max()
        return highest.reindex(self.contracts["vehicle"]).to_numpy(float)

    @property
    def loss_quarters(self) -> Ints:
        """Each claim's quarter of loss: 0 is the one that ends on the valuation date."""
        return (months_after(self.claims["loss_date"], self.valuation_date) + 2) // 3

    @property
    def loss_years(self) -> Floats:
        """Years from the valuation date to each claim's loss, which are negative."""
        now = self.contracts["valuation_age"].to_numpy()
        return self.claims["age"].to_numpy(float) - now[self.claims["contract"]]

    @cached_property
    def future_quarters(self) -> int:
        """How many quarters pass before the last contract's time runs out; at least 1."""
        longest = float(self.years_left.max(initial=0))
        edges = self.quarter_edges(0, int(4 * longest) + 2)
        quarters = max(int(np.searchsorted(edges, longest - 1e-9)), 1)
        return min(quarters, self.horizon or quarters)

    def quarter_edges(self, first: int, last: int) -> Floats:
        """Years from the valuation date to the end of each quarter; quarter 0 ends on it.

        This is the models' grid. It counts in steps of three months from the valuation date, and
        knows nothing of the calendar's quarters or of the financial year.
        """
        valued = self.valuation_date
        ends = [month_end(valued, 3 * step) for step in range(first, last + 1)]
        return np.array([(end - valued).days for end in ends]) / DAYS_A_YEAR


def financial_years(days: pd.Series, quarter: Quarter) -> pd.Series:
    """The financial year in which each day falls, in the calendar of a quarter."""
    return days.dt.year + (days.dt.month > quarter.year_end.month)


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Arrow to pandas, with exact decimals as floats and dates as timestamps."""
    columns = [
        column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column
        for column in table.columns
    ]
    return pa.table(columns, names=table.column_names).to_pandas(date_as_object=False)


def positions(ids: pd.Series, among: pd.Series) -> Ints:
    """Where each id is among others; −1 if it is not. Far faster than pandas on long text."""
    found = pc.index_in(pa.array(ids, pa.large_string()), pa.array(among, pa.large_string()))
    return np.asarray(found.fill_null(-1))


def factor_frame(contracts: pa.Table, names: Sequence[str]) -> pd.DataFrame:
    """The user's own columns, from the list that the contracts carry in `factors`."""
    values = contracts["factors"]
    return pd.DataFrame(
        {name: _factor(pc.list_element(values, at)) for at, name in enumerate(names)},
        index=pd.RangeIndex(len(contracts)),
    )


def _factor(text: pa.ChunkedArray) -> pd.Series:
    """Numeric if every value is a number. A leading zero marks a code, which stays text."""
    is_number = pc.match_substring_regex(text, r"^-?(0|[1-9][0-9]*)(\.[0-9]+)?$")
    return (text.cast(pa.float64()) if pc.all(is_number).as_py() else text).to_pandas()
