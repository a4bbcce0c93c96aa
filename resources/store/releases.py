"""Signed releases: a quarter's publication, frozen for ever."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from onrisk.book.schemas import INPUT_TABLES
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
#: The assets that hold the sources of the release in `prior_release`, with their names in it.
PRIOR_SOURCES = {
    **{f"prior_{table}": f"snapshot_{table}" for table in INPUT_TABLES},
    "prior_opening": PRIOR_RELEASE,
}
_TOTALS = ["product", "premium", "refunds", "paid", "commission"]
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
    """At a quarter's `prior_release`: the figures last signed for an earlier quarter, if any.

    At each of the `PRIOR_SOURCES`, it gives that release's own result, whose files are not copied.
    """
    asset, quarter = split_address(at)
    if asset not in (PRIOR_RELEASE, *PRIOR_SOURCES) or quarter is None:
        return None
    earlier = [name for signed, name in latest_releases(store).items() if signed < quarter]
    if not earlier:
        return None
    release = read_release(store, earlier[-1])
    signed, made_at = release.publication, release.signed_at
    if asset in PRIOR_SOURCES:
        source = signed.manifest(store, PRIOR_SOURCES[asset])
        return source and store.record(Manifest(at, source.files, made_at=made_at))
    reserves = pq.ParquetFile(store.file(signed.require(store, "reserves"))).read()
    record = {
        "present_values": {row["product"]: row["present_value"] for row in reserves.to_pylist()},
        "quarters_back": quarter.since(signed.valued),
        "settings": signed.settings,
    }
    with store.scratch() as folder:
        for table, columns in _OPENING_TABLES.items():
            copy_table(store, signed, table, folder, columns)
        copy_totals(store, signed, folder)
        (folder / SIGNED_FILE).write_bytes(encode(record))
        files = store.keep(folder)
    notes = [f"The movement opens from release {release.id}."]
    return store.record(Manifest(at, files, notes=notes, made_at=made_at))


def copy_table(
    store: Store, signed: Publication, table: str, folder: Path, columns: list[str] | None = None
) -> None:
    """Write a release's table into a folder, if it has that table."""
    if table in signed.tables:
        file = pq.ParquetFile(store.file(signed.require(store, table)))
        pq.write_table(file.read(columns), folder / f"{table}.parquet")


def copy_totals(store: Store, signed: Publication, folder: Path) -> None:
    """Write a release's figures since inception into a folder, as `totals`.

    They are by product; or by contract, where a blank premium has left a product's sum blank.
    """
    for table in filter(signed.tables.__contains__, ("liabilities", "contract_liabilities")):
        totals = pq.ParquetFile(store.file(signed.require(store, table))).read(_TOTALS)
        pq.write_table(totals, folder / "totals.parquet")
        if not any(column.null_count for column in totals.columns):
            return


def _sealed(fields: dict[str, Any]) -> bytes:
    return encode({"release": fields, "seal": fingerprint(fields)})


def _path(store: Store, release_id: str) -> Path:
    return store.root / "releases" / f"{release_id}.json"
