"""How a command that computes begins: open the book, read it, and settle the quarter."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from assets.catalogue import all_steps
from onrisk.book.schemas import INPUT_TABLES, REFERENCES
from onrisk.errors import BookError
from onrisk.quarters import Quarter
from pipelines.terminal import progress
from resources.open_book import OpenBook, open_book
from resources.store.objects import store_of


@contextmanager
def working_on(folder: Path, store: Path | None) -> Iterator[OpenBook]:
    with (
        progress() as shown,
        open_book(folder, store_of(folder, store), all_steps, shown) as book,
    ):
        _read_every_file(book)
        yield book


def valuation_quarter(book: OpenBook, wanted: Quarter | None) -> Quarter:
    span = book.span()
    quarter = (wanted or span.default_quarter()).in_calendar(span.year_end_month)
    if objection := span.objection(quarter):
        raise BookError(objection)
    return quarter


def _read_every_file(book: OpenBook) -> None:
    """Raise the problems of all files at once, so that one round of fixes is enough."""
    raw = [f"raw_{name}" for name in INPUT_TABLES]
    problems: list[str] = []
    unread = set()
    if not all(book.close.find(name, None) for name in raw):
        book.close.start(None, raw)
    for name in INPUT_TABLES:
        try:
            if name in REFERENCES and REFERENCES[name][1] in unread:
                unread.add(name)
                _read_alone(book, name)
            else:
                book.require(f"raw_{name}", None)
        except BookError as error:
            problems += error.problems
            unread.add(name)
    if problems:
        raise BookError(*problems)


def _read_alone(book: OpenBook, name: str) -> None:
    from onrisk.book.raw import read_raw

    read_raw(book.snapshot(name), INPUT_TABLES[name], book.close.settings)
