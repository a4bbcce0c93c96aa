"""What a step can see while it runs. Everything that it reads is recorded in its manifest."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from onrisk.basis.bundle import Basis
from onrisk.book.known import Book, to_frame
from onrisk.errors import CannotFitError
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from resources.engine.codec import load_model
from resources.engine.settings_reads import TracedSettings
from resources.engine.steps import Step
from resources.store.manifest import Manifest, address
from resources.store.objects import TABLE_FILE

if TYPE_CHECKING:
    from resources.engine.close import Close

BOOK_TABLES = ("products", "contracts", "claims", "readings")
BASIS_ASSETS = {
    "delay": "fit_delay",
    "cancellation": "fit_cancellation",
    "severity": "fit_severity",
    "usage": "fit_usage",
    "panel": "exposure_panel",
}


class Inputs:
    """Reading an asset that could not be made raises `CannotFitError` with the reason."""

    def __init__(self, close: "Close", step: Step, quarter: Quarter | None, scratch: Path) -> None:
        self._close, self._step, self._quarter = close, step, quarter
        self.scratch, self._address = scratch, address(step.name, quarter)
        self.assets_read: dict[str, str] = {}
        self.settings_read: dict[str, Any] = {}
        self.notes: list[str] = []
        self.settings = cast(Settings, TracedSettings(close.settings, self.settings_read))

    @property
    def quarter(self) -> Quarter:
        if self._quarter is None:
            raise LookupError(f"{self._step.name} is not dated, so it has no quarter.")
        return self._quarter

    def note(self, *sentences: str) -> None:
        """Say what was assumed or left out. It shows in `findings`, the UI and the report."""
        self.notes += sentences

    def at(self, quarter: Quarter) -> Self:
        """The same assets at an earlier quarter, each built if it is not stored."""
        earlier = copy.copy(self)
        earlier._quarter = quarter
        return earlier

    def manifest(self, asset: str) -> Manifest:
        if asset not in self._step.deps:
            raise LookupError(f"{self._step.name} reads {asset}, which is not in its deps.")
        if self._step.name in self._close.steps:
            graph = self._close.graph
            if (at := graph.address(asset, self._quarter)) not in graph.needs(self._address):
                raise LookupError(f"{self._address} reads {at}, which is not in its deps.")
        manifest = self._close.build(asset, self._quarter)
        self.assets_read[manifest.address] = manifest.content
        return manifest

    def folder(self, asset: str) -> Path:
        manifest = self.manifest(asset)
        if manifest.refusal is not None:
            raise CannotFitError(manifest.refusal)
        return self._close.store.folder(manifest)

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
        key, close = self.folder("book"), self._close
        if key not in close.books:
            folders = {
                name: close.store.folder(close.build(f"known_{name}", self.quarter))
                for name in BOOK_TABLES
            }
            close.books = {}  # so that two are never held at once
            tables = {name: pq.ParquetFile(at / TABLE_FILE).read() for name, at in folders.items()}
            close.books[key] = Book.of(self.quarter, close.settings, **tables)
        return close.books[key]

    def basis(self) -> Basis:
        return cast(Basis, _StoredBasis(self))


class _StoredBasis:
    """A `Basis` whose parts are read from the store when first asked for."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.pool = inputs._close.pool

    def __getattr__(self, part: str) -> Any:
        if part not in BASIS_ASSETS:
            raise AttributeError(part)
        read = self._inputs.table if part == "panel" else self._inputs.model
        setattr(self, part, read(BASIS_ASSETS[part]))
        return getattr(self, part)
