"""Signed releases: a quarter's publication, frozen for ever."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from onrisk.controls import SIGNED_COLUMNS
from onrisk.errors import StoreError, UsageError
from onrisk.quarters import Quarter
from resources.store.atomic import write_atomically
from resources.store.manifest import Manifest, encode, fingerprint, split_address
from resources.store.objects import Store
from resources.store.publications import Publication

PRIOR_RELEASE = "prior_release"
SIGNED_ROWS = "signed_rows"
SIGNED_FILE = "signed.json"
_ASSUMPTIONS = ("discount_rate", "yield_curve", "payment_days", "inflation")
# What the next quarter's accounts open from: each table's columns, or None for all.
_OPENING_TABLES = {
    "liabilities": None,
    "roll_forward": None,
    "contract_liabilities": [
        "contract_id",
        "in_force",
        "premium",
        "net_written",
        "unearned_premium",
    ],
}
_ROW_SNAPSHOTS = ("snapshot_products", "snapshot_contracts", "snapshot_claims")
RELEASE_ID = re.compile(r"([12]\d{3}Q[1-4])\.([1-9]\d*)")


@dataclass(frozen=True)
class Release:
    """`warnings` are the checks that stood failed, without blocking, when it was signed.

    Through the manifests' ids, the `seal` is one hash of every byte of the release.
    """

    id: str
    signed_by: str
    signed_at: str
    comment: str
    warnings: list[str]
    libraries: dict[str, str]
    publication: Publication
    seal: str = ""


def parse_release_id(text: str) -> tuple[Quarter, int]:
    match = RELEASE_ID.fullmatch(text.upper())
    if match is None:
        raise UsageError(f"{text!r} is not a release. Write one like 2023Q4.1.")
    return Quarter.parse(match[1]), int(match[2])


def release_ids(store: Store, quarter: Quarter | None = None) -> list[str]:
    """Oldest first."""
    names = (path.stem for path in store.root.glob(f"releases/{quarter or '????Q?'}.*.json"))
    return sorted(filter(RELEASE_ID.fullmatch, names), key=parse_release_id)


def latest_releases(store: Store) -> dict[Quarter, str]:
    """The id of each signed quarter's last release, the earliest quarter first."""
    return {parse_release_id(name)[0]: name for name in release_ids(store)}


def signed_quarters(store: Store) -> set[Quarter]:
    return set(latest_releases(store))


def read_release(store: Store, release_id: str) -> Release:
    release_id = "{}.{}".format(*parse_release_id(release_id))
    path = _path(store, release_id)
    if not path.is_file():
        signed = ", ".join(release_ids(store)) or "none"
        raise StoreError(f"There is no release {release_id} in {store.root}. Releases: {signed}.")
    content = path.read_bytes()
    with suppress(ValueError, LookupError, TypeError):
        # Judged on the stored fields alone, so that later versions can add fields of their own.
        fields = json.loads(content)["release"]
        if content == _sealed(fields) and fields["id"] == release_id:
            publication = Publication(**fields["publication"])
            return Release(**{**fields, "publication": publication}, seal=fingerprint(fields))
    raise StoreError(f"{path} has been changed since it was signed. Restore it from a backup.")


def write_release(store: Store, release: Release) -> Release:
    """Gives it back with its seal."""
    fields = {name: value for name, value in asdict(release).items() if name != "seal"}
    write_atomically(_path(store, release.id), _sealed(fields))
    return read_release(store, release.id)


def from_releases(store: Store, snapshots: Mapping[str, Manifest], at: str) -> Manifest | None:
    """The result at an address, if it is one that the signed releases supply."""
    return prior_release(store, at) or signed_rows(store, snapshots, at)


def signed_rows(store: Store, snapshots: Mapping[str, Manifest], at: str) -> Manifest | None:
    """At a quarter's `signed_rows`: the contracts and claims that today's files must still hold.

    They are those of the last release up to that quarter. The quarter's own releases of these very
    files are passed over, or else signing a close would make it stale.
    """
    asset, quarter = split_address(at)
    if asset != SIGNED_ROWS or quarter is None:
        return None
    files = {each.asset: each.files for each in snapshots.values()}
    for name in reversed(release_ids(store)):
        if (signed := parse_release_id(name)[0]) > quarter:
            continue
        release = read_release(store, name)
        sources = (release.publication.manifest(store, each) for each in _ROW_SNAPSHOTS)
        if signed < quarter or any(each and each.files != files[each.asset] for each in sources):
            return _rows_of(store, release, at)
    return None


def _rows_of(store: Store, release: Release, at: str) -> Manifest:
    with store.scratch() as folder:
        for table, columns in SIGNED_COLUMNS.items():
            file = pq.ParquetFile(store.file(release.publication.require(store, table)))
            pq.write_table(file.read(columns), folder / f"{table}.parquet")
        (folder / SIGNED_FILE).write_bytes(encode({"release": release.id}))
        files = store.keep(folder)
    notes = [f"The files are compared with release {release.id}."]
    return store.record(Manifest(at, files, notes=notes, made_at=release.signed_at))


def prior_release(store: Store, at: str) -> Manifest | None:
    """At a quarter's `prior_release`: the figures last signed for the quarter before, if any."""
    asset, quarter = split_address(at)
    if asset != PRIOR_RELEASE or quarter is None:
        return None
    if not (signed := release_ids(store, quarter.shift(-1))):
        return None
    release = read_release(store, signed[-1])
    reserves = pq.ParquetFile(store.file(release.publication.require(store, "reserves"))).read()
    assumed = release.publication.settings["valuation"]
    signed_figures = {
        "present_values": {row["product"]: row["present_value"] for row in reserves.to_pylist()},
        "valuation": {key: assumed[key] for key in _ASSUMPTIONS if key in assumed},
        "liabilities": release.publication.settings["liabilities"],
    }
    with store.scratch() as folder:
        for table, columns in _OPENING_TABLES.items():
            if table in release.publication.tables:
                file = pq.ParquetFile(store.file(release.publication.require(store, table)))
                pq.write_table(file.read(columns), folder / f"{table}.parquet")
        (folder / SIGNED_FILE).write_bytes(encode(signed_figures))
        files = store.keep(folder)
    notes = [f"The movement opens from release {release.id}."]
    return store.record(Manifest(at, files, notes=notes, made_at=release.signed_at))


def _sealed(fields: dict[str, Any]) -> bytes:
    return encode({"release": fields, "seal": fingerprint(fields)})


def _path(store: Store, release_id: str) -> Path:
    return store.root / "releases" / f"{release_id}.json"
