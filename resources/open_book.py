"""Opening a book for work, and publishing what comes of it."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from onrisk import __version__
from onrisk.book.settings.load import load_settings
from onrisk.book.span import Span
from onrisk.errors import CannotFitError
from onrisk.quarters import Quarter
from resources.book_files import require_tables, take_snapshots
from resources.close import Catalogue, Close
from resources.compute import open_pool
from resources.manifest import Manifest, now
from resources.publications import Publication, read_publication, write_publication
from resources.store import Store
from resources.views import refresh_views


@dataclass(frozen=True)
class OpenBook:
    """`lock` names a lock that is held for as long as the work goes on."""

    close: Close
    lock: str

    def span(self) -> Span:
        [row] = self.table("book_span", None).to_pylist()
        return Span(**row, stated_through=self.close.settings.data_through)

    def table(self, asset: str, quarter: Quarter | None) -> pa.Table:
        return pq.ParquetFile(self.close.store.file(self.require(asset, quarter))).read()

    def require(self, asset: str, quarter: Quarter | None) -> Manifest:
        """Build an asset, and stop if the close cannot do without it."""
        manifest = self.close.build(asset, quarter)
        if manifest.refusal is not None and not self.close.steps[asset].optional:
            raise CannotFitError(manifest.refusal)
        return manifest

    def publish(self, quarter: Quarter, assets: Collection[str]) -> Publication:
        """Make these assets the quarter's figures, with whatever else is up to date."""
        close = self.close
        for asset in ("book", *assets):
            self.require(asset, quarter)
        current = [found for asset in close.steps if (found := close.find(asset, quarter))]
        steps = (close.steps[manifest.asset] for manifest in current if manifest.refusal is None)
        publication = Publication(
            quarter=str(quarter),
            published_at=now(),
            onrisk_version=__version__,
            latest_complete=str(self.span().latest_complete),
            settings=close.settings.model_dump(mode="json", exclude={"compute"}),
            tables=[step.name for step in steps if step.table and not step.checks],
            manifests={at: manifest.id for at, manifest in close.closure(current).items()},
        )
        with close.store.lock("publish"):
            before = read_publication(close.store, quarter)
            if (
                before is None
                or replace(before, published_at=publication.published_at) != publication
            ):
                write_publication(close.store, publication)
            refresh_views(close.store)
        return publication


@contextmanager
def open_book(
    book: Path,
    store: Store,
    catalogue: Catalogue,
    announce: Callable[[str], None] = lambda message: None,
) -> Iterator[OpenBook]:
    """Snapshot the files and read the settings. All that follows sees only the snapshots."""
    require_tables(book)
    store.create()
    with store.working() as lock:
        snapshots = take_snapshots(book, store)
        settings = load_settings(store.folder(snapshots["snapshot_settings"]))
        with open_pool(settings.compute) as pool:
            yield OpenBook(Close(catalogue, store, snapshots, settings, pool, announce), lock)
