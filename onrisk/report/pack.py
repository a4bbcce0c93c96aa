"""What a pack is made from: the tables of one close, and the record of their making."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from onrisk.arrays import Floats
from onrisk.errors import CannotFitError
from onrisk.quarters import DECEMBER, Quarter, month_name
from onrisk.report.palette import ACCENT, OTHERS, PRODUCTS
from onrisk.report.wording import rounded
from onrisk.settings.root import Settings
from onrisk.tables import WHOLE_BOOK, Table


@dataclass(frozen=True, eq=False)
class Result:
    """One table of the close. If it has no rows, its `notes` say why."""

    schema: Table
    rows: pd.DataFrame
    notes: Sequence[str] = ()
    content_hash: str = ""

    @property
    def why_empty(self) -> str:
        said = " ".join(note.removeprefix("Not available. ") for note in self.notes)
        return said or "Nothing in this book calls for it."


@dataclass(frozen=True, eq=False)
class Pack:
    """`outcomes` are the whole book's simulated present values. `files` maps each input file to
    its SHA-256, and `versions` each library to its version. `other_tables` are those of the close
    that the pack names and does not hold.
    """

    quarter: Quarter
    settings: Settings
    results: Mapping[str, Result]
    outcomes: Floats
    files: Mapping[str, str] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    other_tables: Sequence[Table] = ()
    opens_from: Quarter | None = None

    @property
    def opening(self) -> Quarter:
        """The quarter that the movements open from: the last one signed, or the one before."""
        return self.opens_from or self.quarter.shift(-1)

    @property
    def in_period(self) -> str:
        """For a sentence about the movements, which also cover any quarter that was skipped."""
        return f"since {self.opening}" if self.quarter.since(self.opening) > 1 else "in the quarter"

    def table(self, name: str) -> pd.DataFrame:
        return self.results[name].rows

    def require(self, name: str) -> pd.DataFrame:
        """A table that an exhibit cannot do without."""
        if self.table(name).empty:
            raise CannotFitError(self.results[name].why_empty)
        return self.table(name)

    def totals(self, name: str) -> pd.DataFrame:
        """A table's rows for the whole book."""
        return self.table(name)[self.table(name)["product"] == WHOLE_BOOK]

    def notes_of(self, *sources: str) -> list[str]:
        findings = self.table("findings")
        return list(findings["message"][findings["source"].isin(sources)])

    @cached_property
    def reserves(self) -> pd.DataFrame:
        return self.table("reserves").set_index("product")

    @cached_property
    def whole(self) -> pd.Series:
        return self.reserves.loc[WHOLE_BOOK]

    @cached_property
    def products(self) -> list[str]:
        """The largest reserve first."""
        amounts = self.reserves["present_value"].drop(WHOLE_BOOK)
        return list(amounts.sort_values(ascending=False, kind="stable").index)

    @cached_property
    def lines(self) -> list[str]:
        """The rows of a table by product. A book of one product has only its total."""
        return [*self.products, WHOLE_BOOK] if len(self.products) > 1 else [WHOLE_BOOK]

    @property
    def year_end(self) -> str | None:
        """The month in which the financial year ends, unless that goes without saying."""
        month = self.quarter.year_end.month
        return None if month == DECEMBER else month_name(month)

    @property
    def is_overridden(self) -> bool:
        return bool(pd.notna(self.whole["override_owner"]))

    def label(self, product: str) -> str:
        if product != WHOLE_BOOK:
            return product
        return "Whole book" if len(self.products) > 1 else self.products[0]

    def colour(self, product: str) -> str:
        """The largest products have a colour each, and the rest share a grey."""
        colours = dict(zip(self.products, PRODUCTS, strict=False))
        return ACCENT if product == WHOLE_BOOK else colours.get(product, OTHERS)

    def money(self, amount: float) -> str:
        """For a sentence: `EUR 1.23m`."""
        return f"{self.settings.currency}\N{NO-BREAK SPACE}{rounded(amount)}".strip()

    def in_currency(self, caption: str) -> str:
        return f"{caption}, {self.settings.currency}" if self.settings.currency else caption
