"""Whether a quarter's published figures still rest on the book's files as they are."""

from pathlib import Path

from onrisk.quarters import Quarter
from resources.book_files import SOURCES, current_files
from resources.publications import read_publication
from resources.store import Store


def changed_sources(book: Path, store: Store, quarter: Quarter) -> list[str]:
    """The files that were changed, added or removed since the quarter was published."""
    publication = read_publication(store, quarter)
    if publication is None:
        return []
    changed: list[str] = []
    for source in SOURCES:
        then = publication.require(store, f"snapshot_{source}").files
        now = current_files(book, source)
        if then != now:
            changed += now or then
    return changed
