"""A book as Dagster knows it: its names there, and its folder and store as resources."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import dagster as dg
from pydantic import Field

from onrisk.errors import OnriskError, UsageError
from onrisk.quarters import Quarter
from resources.dagster.home import LOCK_TAG, launched_marker
from resources.engine.task import Catalogue
from resources.open_book import OpenBook, open_book
from resources.store.objects import Store, store_of


class BookLocation(dg.ConfigurableResource["BookLocation"]):
    book: str = Field(description="The book's folder.")
    store: str | None = Field(None, description="Where its outputs go, if not to its `store`.")

    @property
    def folder(self) -> Path:
        return Path(self.book)

    def open_store(self) -> Store:
        return store_of(self.folder, Path(self.store) if self.store else None)


@dataclass(frozen=True)
class Namespace:
    """Each of several books puts its name before its assets and jobs. A lone one has none."""

    book: str = ""

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.book, asset] if self.book else asset)

    def name(self, name: str) -> str:
        return f"{self.book}_{name}" if self.book else name

    @property
    def quarters(self) -> dg.DynamicPartitionsDefinition:
        """Which there are depends on the book's files, so they are added as they are found."""
        return dg.DynamicPartitionsDefinition(name=self.name("valuation_quarter"))

    def add_quarters(self, instance: dg.DagsterInstance, quarters: Iterable[Quarter]) -> None:
        instance.add_dynamic_partitions(str(self.quarters.name), list(map(str, quarters)))


def served_books() -> dict[Namespace, BookLocation]:
    """Those of `ONRISK_BOOKS`, each as `NAME=FOLDER`; or else the one of `ONRISK_BOOK`."""
    store = os.environ.get("ONRISK_STORE")
    if not (listed := os.environ.get("ONRISK_BOOKS")):
        folder = Path(os.environ.get("ONRISK_BOOK", "demo")).absolute()
        return {Namespace(): BookLocation(book=str(folder), store=store)}
    books: dict[Namespace, BookLocation] = {}
    for entry in filter(None, listed.split(os.pathsep)):
        name, _, path = entry.partition("=")
        if not (path and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
            raise UsageError(
                f"ONRISK_BOOKS: write {entry!r} as NAME=FOLDER, with a name of letters, digits "
                "and _ that starts with a letter."
            )
        folder = Path(path).resolve()
        if Namespace(name) in books or any(each.folder == folder for each in books.values()):
            raise UsageError(f"ONRISK_BOOKS: {entry} repeats an earlier name or folder.")
        own_store = str(Path(store, name)) if store else None
        books[Namespace(name)] = BookLocation(book=str(folder), store=own_store)
    return books


def namespace_of(folder: Path) -> Namespace:
    """The names under which a run from the command line is recorded."""
    if not (os.environ.get("ONRISK_DAGSTER_HOME") and os.environ.get("ONRISK_BOOKS")):
        return Namespace()
    for names, location in served_books().items():
        if location.folder == folder.resolve():
            return names
    raise UsageError(
        f"{folder} is not in ONRISK_BOOKS, so the shared Dagster has no assets for it. Add it "
        "there, or unset ONRISK_DAGSTER_HOME."
    )


def open_book_resource(names: Namespace, catalogue: Catalogue) -> dg.ResourceDefinition:
    @dg.resource(required_resource_keys={names.name("location")})
    def opened(context: dg.InitResourceContext) -> Iterator[OpenBook]:
        """The book's files and settings, as they stood when the run began."""
        location: BookLocation = getattr(context.resources, names.name("location"))
        store = location.open_store()
        try:
            with open_book(location.folder, store, catalogue) as book:
                marker = launched_marker(store, book.lock)
                marker.touch()
                if context.instance and context.run:
                    context.instance.add_run_tags(context.run.run_id, {LOCK_TAG: book.lock})
                yield book
                marker.unlink()
        except OnriskError as error:
            raise dg.Failure(str(error)) from None

    return opened
