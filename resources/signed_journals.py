"""What the signed releases have had posted, as a close's `signed_journals` holds it."""

import json
from collections.abc import Mapping
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from onrisk.quarters import Quarter
from resources.engine.graph import Steps
from resources.engine.versions import library_versions
from resources.store.manifest import Manifest, address, encode, split_address
from resources.store.objects import Store
from resources.store.publications import Publication
from resources.store.releases import (
    PRIOR_RELEASE,
    SIGNED_FILE,
    Release,
    copy_table,
    copy_totals,
    read_release,
    release_ids,
)

SIGNED_JOURNALS = "signed_journals"
ADJUSTMENT = "journal_adjustment"
_TABLES = ("journal", ADJUSTMENT, "roll_forward", "restated_totals")


def signed_journals(
    store: Store, snapshots: Mapping[str, Manifest], steps: Steps, at: str
) -> Manifest | None:
    """At a quarter's `signed_journals`: the accounts of every release that bears on it.

    The quarter's last release is passed over if this close is that very release. Otherwise signing
    a close would make it stale, and signing it again would give a new release.
    """
    asset, quarter = split_address(at)
    if asset != SIGNED_JOURNALS or quarter is None or not release_ids(store):
        return None
    if own := release_ids(store, quarter):
        signed = read_release(store, own[-1]).publication
        if (used := signed.manifest(store, asset)) and _is_alike(store, signed, snapshots, steps):
            without = journals_up_to(store, quarter, passing_over=own[-1])
            if (without.files if without else {}) == used.files:
                return used
    return journals_up_to(store, quarter)


def journals_up_to(store: Store, quarter: Quarter, passing_over: str = "") -> Manifest | None:
    """A folder for each release up to a quarter, and for each later one that posted into those."""
    releases = [read_release(store, name) for name in release_ids(store) if name != passing_over]
    with store.scratch() as folder:
        held = [each for each in releases if _copy_accounts(store, each, quarter, folder / each.id)]
        if not held:
            return None
        (folder / SIGNED_FILE).write_bytes(encode([_about(store, each) for each in held]))
        files = store.keep(folder)
    made_at = max(each.signed_at for each in held)
    return store.record(Manifest(address(SIGNED_JOURNALS, quarter), files, made_at=made_at))


def counts(journals: Manifest, release: Release) -> bool:
    """Whether a result of `signed_journals` allows for all that a release had posted."""
    held = any(name.startswith(f"{release.id}/") for name in journals.files)
    return held or "journal" not in release.publication.tables


def _copy_accounts(store: Store, release: Release, quarter: Quarter, folder: Path) -> bool:
    """Gives whether the release has anything to copy."""
    signed = release.publication
    if "journal" not in signed.tables:
        return False
    if Quarter.parse(signed.quarter) <= quarter:
        folder.mkdir()
        for table in _TABLES:
            copy_table(store, signed, table, folder)
        copy_totals(store, signed, folder)
        return True
    if ADJUSTMENT not in signed.tables:
        return False
    rows = pq.ParquetFile(store.file(signed.require(store, ADJUSTMENT))).read()
    if not len(rows := rows.filter(pc.field("period") <= str(quarter))):
        return False
    folder.mkdir()
    pq.write_table(rows, folder / f"{ADJUSTMENT}.parquet")
    return True


def _about(store: Store, release: Release) -> dict[str, object]:
    signed, back = release.publication, 1
    if (prior := signed.manifest(store, PRIOR_RELEASE)) and prior.files:
        back = json.loads(store.file(prior, SIGNED_FILE).read_bytes()).get("quarters_back", 1)
    return {
        "release": release.id,
        "quarter": signed.quarter,
        "quarters_back": back,
        "settings": signed.settings,
    }


def _is_alike(
    store: Store, signed: Publication, snapshots: Mapping[str, Manifest], steps: Steps
) -> bool:
    """Whether a release was made from these files and settings, and by this software."""
    if any(signed.require(store, each.asset).files != each.files for each in snapshots.values()):
        return False
    made = (store.manifest(*item) for item in signed.manifests.items())
    return all(
        each.asset in steps
        and (each.code, each.libraries) == (steps[each.asset].code_version, library_versions())
        for each in made
        if each.code
    )
