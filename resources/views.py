"""A DuckDB file of views over the store, for BI tools and auditors."""

from collections import defaultdict

from onrisk.sql import connect, unglobbed
from resources.atomic import replacing, write_atomically
from resources.manifest import fingerprint
from resources.publications import published_quarters, read_publication
from resources.store import TABLE_FILE, Store

VIEWS_FILE = "onrisk.duckdb"


def refresh_views(store: Store) -> None:
    """Replace the file whole, so that a reader who holds it open neither blocks nor breaks."""
    selects = defaultdict(list)
    for quarter in published_quarters(store):
        publication = read_publication(store, quarter)
        for table in publication.tables if publication else ():
            if publication and (manifest := publication.manifest(store, table)):
                path = unglobbed(store.folder(manifest) / TABLE_FILE).replace("'", "''")
                selects[table].append(f"select '{quarter}' as valuation_quarter, * from '{path}'")
    stamp = store.root / "locks" / "views.sha256"
    wanted = fingerprint(selects).encode()
    if (store.root / VIEWS_FILE).exists() and stamp.exists() and stamp.read_bytes() == wanted:
        return
    with replacing(store.root / VIEWS_FILE) as aside, connect(database=str(aside)) as database:
        database.begin()
        for table, parts in selects.items():
            database.execute(f'create view "{table}" as {" union all by name ".join(parts)}')
        database.commit()
    write_atomically(stamp, wanted)
