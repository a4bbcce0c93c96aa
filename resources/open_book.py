"""Opening a book for work, and publishing what comes of it."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from onrisk import __version__
from onrisk.book.settings_file import load_settings
from onrisk.book.span import BookSpan
from onrisk.errors import BookError, CannotFitError, OnriskError, StoreError
from onrisk.quarters import Quarter
from resources.book_files import require_tables, take_snapshots
from resources.compute import open_pool
from resources.engine.close import Catalogue, Close
from resources.engine.progress import Progress
from resources.store.manifest import Manifest, address, now
from resources.store.objects import Store
from resources.store.publications import Publication, read_publication, write_publication
from resources.store.releases import prior_release
from resources.store.tables import read_arrow
from resources.store.views import refresh_views


@dataclass(frozen=True)
class OpenBook:
    """`lock` names a lock that is held for as long as the work goes on."""

    folder: Path
    close: Close
    lock: str

    def span(self) -> BookSpan:
        [row] = self.table("book_span", None).to_pylist()
        return BookSpan(**row, stated_through=self.close.settings.data_through)

    def table(self, asset: str, quarter: Quarter | None) -> pa.Table:
        return read_arrow(self.close.store, self.require(asset, quarter))

    def require(self, asset: str, quarter: Quarter | None) -> Manifest:
        """Build an asset, and stop if the close cannot do without it."""
        manifest = self.close.build(asset, quarter)
        if manifest.refusal is not None and not self.close.steps[asset].optional:
            raise CannotFitError(manifest.refusal)
        return manifest

    def snapshot(self, source: str) -> Path:
        """The folder of the store's copy of a source."""
        return self.close.store.folder(self.close.build(f"snapshot_{source}", None))

    def unpublished(self, quarter: Quarter, assets: Collection[str]) -> list[str]:
        """Those of the assets that the quarter's figures lack, or have out of date."""
        publication = read_publication(self.close.store, quarter)
        published = publication.manifests if publication else {}
        found = {asset: self.close.find(asset, quarter) for asset in assets}
        return [
            asset
            for asset, manifest in found.items()
            if manifest is None or published.get(manifest.address) != manifest.id
        ]

    def publish(self, quarter: Quarter, assets: Collection[str]) -> Publication:
        """Make these assets the quarter's figures, with whatever else is up to date."""
        close = self.close
        assets = list(dict.fromkeys([*assets, *self._blocking_checks(assets)]))
        for asset in ("book", *assets):
            self.require(asset, quarter)
        self.require_checks(quarter, assets)
        own = (name for name in self._cleared(quarter) if not close.steps[name].for_later)
        current = [found for asset in own if (found := close.find(asset, quarter))]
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
            if before is not None and self._is_overtaken(before):
                raise OnriskError(
                    f"The files changed during this run, and {quarter} has already been closed "
                    "on the new ones. Those figures stand."
                )
            if (
                before is None
                or replace(before, published_at=publication.published_at) != publication
            ):
                write_publication(close.store, publication)
            for damage in refresh_views(close.store):
                logging.getLogger("onrisk").warning("warning: %s", damage)
        return publication

    def require_checks(self, quarter: Quarter, assets: Collection[str]) -> None:
        """Stop with the findings of any blocking check among the assets that has failed."""
        if failures := [each for name in assets for each in self._failures(name, quarter) or ()]:
            raise CannotFitError(*failures)

    def _blocking_checks(self, assets: Collection[str]) -> list[str]:
        """Those of the assets, and of whatever they rest on."""
        steps, behind = self.close.steps, set(assets)
        for name in reversed(list(steps)):
            if name in behind:
                behind.update(steps[name].deps)
        return [name for name, step in steps.items() if step.checks in behind and not step.optional]

    def _failures(self, name: str, quarter: Quarter) -> list[str] | None:
        """What a blocking check objects to; None if it has not run. Other steps never object."""
        step = self.close.steps[name]
        if not step.checks or step.optional:
            return []
        if (found := self.close.find(name, quarter)) is None or found.refusal is not None:
            return None
        tests = read_arrow(self.close.store, found).to_pylist()
        return [test["message"] for test in tests if not test["passed"]]

    def _cleared(self, quarter: Quarter) -> list[str]:
        """The steps that rest on no asset whose blocking checks have yet to pass."""
        steps = self.close.steps
        held = {step.checks for step in steps.values() if self._failures(step.name, quarter) != []}
        for name, step in steps.items():
            if held.intersection(step.deps):
                held.add(name)
        return [name for name in steps if name not in held]

    def _is_overtaken(self, published: Publication) -> bool:
        store = self.close.store

        def rests_on(sources: dict[str, Manifest]) -> bool:
            return all(published.require(store, s.asset).files == s.files for s in sources.values())

        # A damaged publication is no reason not to replace it, nor a source since made unfit.
        with suppress(StoreError, BookError):
            return not rests_on(self.close.sources) and rests_on(take_snapshots(self.folder, store))
        return False


@contextmanager
def open_book(
    book: Path,
    store: Store,
    catalogue: Catalogue,
    progress: Progress | None = None,
) -> Iterator[OpenBook]:
    """Snapshot the files and read the settings. All that follows sees only the snapshots."""
    require_tables(book)
    store.create()
    progress = progress or Progress()
    with store.working() as lock:
        with progress.during("copying the book's files"):
            snapshots = take_snapshots(book, store)
        settings = load_settings(store.folder(snapshots[address("snapshot_settings", None)]))
        signed = partial(prior_release, store)
        with (
            open_pool(settings.compute) as pool,
            Close(catalogue, store, snapshots, settings, pool, progress, signed) as close,
        ):
            yield OpenBook(book, close, lock)
