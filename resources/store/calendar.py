"""A store has one calendar, since the names of its quarters mean nothing without it."""

from contextlib import suppress

from onrisk.errors import BookError, StoreError
from onrisk.quarters import Quarter, month_name
from resources.store.objects import Store
from resources.store.publications import published_quarters, read_publication, withdraw_publication
from resources.store.releases import Release, read_release, release_ids


def require_signed_calendar(store: Store, year_end_month: int) -> None:
    """Stop if the store holds a release whose year ends in another month."""
    release = _latest_release(store)
    if release and (signed := release.publication.year_end_month) != year_end_month:
        raise BookError(
            f"onrisk.toml: the year ends in {month_name(year_end_month)}, but release {release.id} "
            f"in {store.root} was signed with a year that ends in {month_name(signed)}. A store "
            f"that holds a release keeps its calendar. Set year_end_month = {signed} under "
            "[calendar], or start a new store with --store."
        )


def withdraw_other_calendars(store: Store, year_end_month: int) -> list[Quarter]:
    """Unpublish the quarters that were closed under another year end, and give their names.

    Hold the `publish` lock.
    """
    withdrawn = []
    for quarter in published_quarters(store):
        with suppress(StoreError):  # Whatever reads a damaged publication reports it.
            publication = read_publication(store, quarter)
            if publication and publication.year_end_month != year_end_month:
                withdraw_publication(store, quarter)
                withdrawn.append(quarter)
    return withdrawn


def _latest_release(store: Store) -> Release | None:
    """All releases have the same calendar, so a damaged one can be passed over here."""
    for name in reversed(release_ids(store)):
        with suppress(StoreError):
            return read_release(store, name)
    return None
