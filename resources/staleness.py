"""Whether a quarter's published figures still rest on the book's files as they are."""

from pathlib import Path

from onrisk.quarters import Quarter
from resources.book_files import SOURCES, current_files
from resources.publications import read_publication
from resources.store import Store


def changed_sources(book: Path, store: Store, quarter: Quarter) -> list[str]:
    """The files that were changed, added or removed since the quarter was published."""
    publication = read_publication(store, quarter)
    changed = []
    for source in SOURCES if publication else ():
        snapshot = publication and publication.manifest(store, f"snapshot_{source}")
        then, now = snapshot.files if snapshot else {}, current_files(book, source)
        if then != now:
            changed += now or then
    return changed
