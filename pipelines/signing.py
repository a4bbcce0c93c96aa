"""What a quarter must be to be signed off."""

from dataclasses import replace

from onrisk.errors import StoreError
from onrisk.quarters import Quarter
from resources.engine.versions import library_versions
from resources.open_book import OpenBook
from resources.software import SOFTWARE, keep_software
from resources.store.manifest import now
from resources.store.releases import (
    Release,
    parse_release_id,
    read_release,
    release_ids,
    write_release,
)
from resources.store.views import refresh_views

NAMED = 5


def sign_off(book: OpenBook, quarter: Quarter, by: str, comment: str) -> Release:
    """The new release; or the latest, if nothing has changed since it was signed."""
    close, store = book.close, book.close.store
    book.require("book", quarter)
    planned = close.graph.plan()
    if due := book.unpublished(quarter, planned):
        named = ", ".join(due[:NAMED]) + (f" and {len(due) - NAMED} more" if due[NAMED:] else "")
        raise StoreError(
            f"{quarter} cannot be signed off: its outputs are stale or missing ({named}). "
            f"Run `onrisk run --quarter {quarter}`, review the figures, and sign again."
        )
    publication = book.publish(quarter, planned)
    findings = book.table("findings", quarter).to_pylist()
    warnings = [each["message"] for each in findings if each["level"] == "warning"]
    with store.lock("publish"):
        number = 1
        if signed := release_ids(store, quarter):
            latest = read_release(store, signed[-1])
            results = latest.publication.manifests.copy()
            results.pop(SOFTWARE, None)
            if results == publication.manifests:
                return latest
            number = parse_release_id(latest.id)[1] + 1
        sealed = publication.manifests | {SOFTWARE: keep_software(store).id}
        publication = replace(publication, manifests=sealed)
        release = Release(
            f"{quarter}.{number}", by, now(), comment, warnings, library_versions(), publication
        )
        release = write_release(store, release)
        refresh_views(store)
    return release
