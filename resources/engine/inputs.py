"""What a step can see while it runs. Everything that it reads is recorded in its manifest."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, cast

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from onrisk.basis.bundle import Basis
from onrisk.book.known import Book, to_frame
from onrisk.errors import CannotFitError
from onrisk.pool import Pool
from onrisk.quarters import Quarter
from onrisk.settings.history import as_of
from onrisk.settings.root import Settings
from resources.engine.codec import load_model
from resources.engine.faults import StepCrashedError
from resources.engine.settings_reads import TracedSettings
from resources.store.manifest import FAULT_FILE, Manifest, address, split_address
from resources.store.objects import TABLE_FILE, Store

BOOK_TABLES = ("products", "contracts", "claims", "readings")
BASIS_ASSETS = {
    "delay": "fit_delay",
    "cancellation": "fit_cancellation",
    "severity": "fit_severity",
    "usage": "fit_usage",
    "panel": "exposure_panel",
}

#: The book that this process read last, by its folder in the store. Most steps need it again.
held_books: dict[Path, Book] = {}


class Inputs:
    """A step's view of the store and of the settings.

    Reading an asset that does not apply to the book raises `CannotFitError` with the reason.
    Reading one that crashed raises `StepCrashedError`.

    Args:
        store: A step uses it only to value something in an `Aside`.
        offered: The results that the step may read, by address.
        scratch: An empty folder for working files.
        settings: The book's, with their history. The step sees them as they stood at its quarter.
        pool: The threads for the shards of a fit.
    """

    def __init__(
        self,
        store: Store,
        offered: Mapping[str, Manifest],
        settings: Settings,
        quarter: Quarter | None,
        scratch: Path,
        pool: Pool,
    ) -> None:
        self.store, self._offered, self._history = store, offered, settings
        self._settings = as_of(settings, quarter)
        self._quarter, self.scratch, self.pool = quarter, scratch, pool
        self.assets_read: dict[str, str] = {}
        self.settings_read: dict[str, Any] = {}
        self.notes: list[str] = []
        self.settings = cast(Settings, TracedSettings(self._settings, self.settings_read))

    @property
    def quarter(self) -> Quarter:
        """Asking for it reads the calendar, so no result is reused under another year end."""
        return self._quarter_under(self.settings)

    def note(self, *sentences: str) -> None:
        """Say what was assumed or left out. It shows in `findings`, the UI and the report."""
        self.notes += sentences

    def at(self, quarter: Quarter) -> Self:
        """The same view at an earlier quarter, with its settings and the reads declared there."""
        earlier = copy.copy(self)
        earlier._quarter, earlier._settings = quarter, as_of(self._history, quarter)
        traced = TracedSettings(earlier._settings, self.settings_read, prefix=f"{quarter}/")
        earlier.settings = cast(Settings, traced)
        return earlier

    def manifest(self, asset: str) -> Manifest:
        for at in (address(asset, self._quarter), address(asset, None)):
            if at in self._offered:
                self.assets_read[at] = self._offered[at].content
                return self._offered[at]
        raise LookupError(f"{address(asset, self._quarter)} was read, but is not in its deps.")

    def faults(self) -> list[Manifest]:
        """The steps that crashed among all those that this one rests on, at any quarter."""
        found = [manifest for manifest in self._offered.values() if manifest.is_fault]
        self.assets_read |= {manifest.address: manifest.content for manifest in found}
        return found

    def folder(self, asset: str) -> Path:
        manifest = self.manifest(asset)
        if manifest.is_fault:
            raise crash_of(self.store, manifest)
        if manifest.refusal is not None:
            raise CannotFitError(manifest.refusal)
        return self.store.folder(manifest)

    def path(self, asset: str) -> Path:
        return self.folder(asset) / TABLE_FILE

    def arrow(self, asset: str, *columns: str) -> pa.Table:
        """All of a table, or just some columns."""
        return pq.ParquetFile(self.path(asset)).read(columns or None)

    def table(self, asset: str, *columns: str) -> pd.DataFrame:
        return to_frame(self.arrow(asset, *columns))

    def model(self, asset: str) -> Any:
        return load_model(self.folder(asset))

    def book(self) -> Book:
        """The book that passed its checks. The `book` asset's hash covers all that is in it."""
        key = self.folder("book")
        if (book := held_books.get(key)) is None:
            held_books.clear()  # A book is large, so two are never held at once.
            tables = {name: self._known_table(name) for name in BOOK_TABLES}
            quarter = self._quarter_under(self._settings)
            book = held_books[key] = Book.of(quarter, self._settings, **tables)
            del tables
            pa.default_memory_pool().release_unused()  # The tables were as large as the book.
        return book

    def basis(self) -> Basis:
        return cast(Basis, _StoredBasis(self))

    def _quarter_under(self, settings: Settings) -> Quarter:
        if self._quarter is None:
            raise LookupError("This step is not dated, so it has no quarter.")
        return self._quarter.in_calendar(settings.calendar.year_end_month)

    def _known_table(self, name: str) -> pa.Table:
        folder = self.store.folder(self._offered[address(f"known_{name}", self._quarter)])
        return pq.ParquetFile(folder / TABLE_FILE).read()


def with_book_tables(nodes: Sequence[str]) -> list[str]:
    """Some addresses, and those of the tables that any `book` among them is read from."""
    books = (quarter for asset, quarter in map(split_address, nodes) if asset == "book")
    return [*nodes, *(address(f"known_{name}", at) for at in books for name in BOOK_TABLES)]


def crash_of(store: Store, fault: Manifest) -> StepCrashedError:
    """The error to raise where a result is needed and the step has left only its traceback."""
    return StepCrashedError(str(fault.refusal), store.file(fault, FAULT_FILE).read_text("utf-8"))


class _StoredBasis:
    """A `Basis` whose parts are read from the store when first asked for."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self.pool = inputs, inputs.pool

    def __getattr__(self, part: str) -> Any:
        if part not in BASIS_ASSETS:
            raise AttributeError(part)
        read = self._inputs.table if part == "panel" else self._inputs.model
        setattr(self, part, read(BASIS_ASSETS[part]))
        return getattr(self, part)
