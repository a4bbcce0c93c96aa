"""What a quarter must be to be signed off."""

from dataclasses import replace
from pathlib import Path

from onrisk.errors import StoreError
from onrisk.quarters import Quarter
from pipelines.restating import restating_warnings
from resources.engine.close import Close
from resources.engine.reuse import LateSource
from resources.engine.versions import library_versions
from resources.open_book import OpenBook
from resources.signed_journals import SIGNED_JOURNALS, counts, journals_up_to
from resources.software import SOFTWARE, keep_software
from resources.store.manifest import Manifest, now
from resources.store.objects import Store
from resources.store.publications import Publication
from resources.store.releases import (
    Release,
    parse_release_id,
    read_release,
    release_ids,
    write_release,
)
from resources.store.views import refresh_views
from resources.verdicts import describe_fault

NAMED = 5
#: The tables that are posted or disclosed. A crash in anything else only warns.
BOOKED = (
    "reserves",
    "liabilities",
    "bonus_reserve",
    "movement",
    "roll_forward",
    "journal",
    "journal_adjustment",
)


def sign_off(book: OpenBook, quarter: Quarter, by: str, comment: str) -> Release:
    """The new release; or the latest, if nothing has changed since it was signed."""
    close, store = book.close, book.close.store
    book.require_all(quarter, [])
    # A step that crashed stands as it was published. It is for `run` to try it again.
    close.results.accept_faults = True
    planned = close.graph.at(quarter).plan()
    if due := book.unpublished(quarter, planned):
        named = ", ".join(due[:NAMED]) + (f" and {len(due) - NAMED} more" if due[NAMED:] else "")
        raise StoreError(
            f"{quarter} cannot be signed off: its outputs are stale or missing ({named}). "
            f"Run `onrisk run --quarter {quarter}`, review the figures, and sign again."
        )
    booked = close.closure([close.build(name, quarter) for name in BOOKED]).values()
    if faults := dict.fromkeys(describe_fault(each) for each in booked if each.is_fault):
        raise StoreError(*faults, f"{quarter} cannot be signed off, since what is booked needs it.")
    publication = book.publish(quarter, planned)
    if (journals := _overlooked_journals(book, quarter, publication)) is not None:
        # The close was taken for the last release itself, and has turned out to differ, as when a
        # step that crashed has since succeeded. What that release posted must not be posted twice.
        with replace(close, late_source=_with(journals, close)) as again:
            replace(book, close=again).publish(quarter, planned)
            return sign_off(replace(book, close=again), quarter, by, comment)
    findings = book.table("findings", quarter).to_pylist()
    warnings = [each["message"] for each in findings if each["level"] == "warning"]
    warnings += restating_warnings(book, quarter)
    with store.lock("publish"):
        number = 1
        if signed := release_ids(store, quarter):
            latest = read_release(store, signed[-1])
            if _is_release(publication, latest):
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


def _is_release(publication: Publication, release: Release) -> bool:
    results = release.publication.manifests.copy()
    results.pop(SOFTWARE, None)
    return results == publication.manifests


def _overlooked_journals(
    book: OpenBook, quarter: Quarter, publication: Publication
) -> Manifest | None:
    """Give all the signed journals, if a new release would otherwise overlook the last one's."""
    store = book.close.store
    if not (signed := release_ids(store, quarter)):
        return None
    latest = read_release(store, signed[-1])
    if _is_release(publication, latest) or counts(book.require(SIGNED_JOURNALS, quarter), latest):
        return None
    return journals_up_to(store, quarter)


def _with(source: Manifest, close: Close) -> LateSource:
    return lambda at: source if at == source.address else close.late_source(at)


def show_releases(folder: Path, store: Store) -> None:
    """Bring Dagster's list of signed quarters up to date."""
    from resources.dagster.book import namespace_of
    from resources.dagster.home import open_instance
    from resources.dagster.releases import record_releases

    with open_instance(store) as instance:
        record_releases(instance, namespace_of(folder), store)
