"""A DuckDB file of views over the store, for BI tools and auditors."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from onrisk.book.sql import connect, unglobbed
from onrisk.errors import StoreError
from resources.store.atomic import replacing, sha256_of, write_atomically
from resources.store.manifest import fingerprint
from resources.store.objects import TABLE_FILE, Store
from resources.store.publications import Publication, all_publications
from resources.store.releases import read_release, release_ids

VIEWS_FILE = "onrisk.duckdb"


def refresh_views(store: Store) -> list[str]:
    """Replace the file whole, so that a reader who holds it open neither blocks nor breaks.

    Gives a sentence on whatever is damaged, and so left out. Hold the `publish` lock.
    """
    views, damage = _views(store)
    path, stamp = store.root / VIEWS_FILE, store.root / "locks" / "views"
    # The stamp holds a hash of the views, and then the hash of the file that was written for them.
    built_for, _, written = (stamp.read_text(errors="replace") if stamp.exists() else "").partition(
        " "
    )
    if written and path.exists() and sha256_of(path) != written:
        aside = path.replace(path.with_name(f"onrisk-damaged-{time.time_ns()}.duckdb"))
        damage.append(f"{path} was damaged or altered. It is moved to {aside.name} and rebuilt.")
    if not (written and path.exists() and built_for == fingerprint(views)):
        stamp.unlink(missing_ok=True)
        with replacing(path) as aside, connect(database=str(aside)) as database:
            database.execute("begin; create schema releases")
            for name, selects in views.items():
                database.execute(f"create view {name} as {' union all by name '.join(selects)}")
            database.execute("commit; checkpoint")
        write_atomically(stamp, f"{fingerprint(views)} {sha256_of(path)}".encode())
    return damage


def _views(store: Store) -> tuple[dict[str, list[str]], list[str]]:
    views, damage = defaultdict(list), []
    signed = [(release_id, None) for release_id in release_ids(store)]
    for label, current in [*((each.quarter, each) for each in all_publications(store)), *signed]:
        try:
            publication = current or read_release(store, label).publication
            schema, release = ("main", "") if current else ("releases", f"'{label}' as release, ")
            for table, file in list(_files(store, publication)):
                keys = f"{release}'{publication.quarter}' as valuation_quarter"
                rows = f"read_parquet('{file}', hive_partitioning = false)"
                views[f'{schema}."{table}"'].append(f"select {keys}, * from {rows}")
        except StoreError as error:
            damage.append(f"{VIEWS_FILE} leaves out {label}: {error}")
    return views, damage


def _files(store: Store, publication: Publication) -> Iterator[tuple[str, str]]:
    for table in publication.tables:
        path = store.folder(publication.require(store, table)) / TABLE_FILE
        if not _looks_whole(path):
            raise StoreError(f"{path} is missing or changed.")
        yield table, unglobbed(path).replace("'", "''")


def _looks_whole(path: Path) -> bool:
    """Creating a view reads a file's footer. Hashing every quarter's files would take too long."""
    try:
        pq.read_metadata(path)
    except (OSError, ValueError):
        return False
    return True
