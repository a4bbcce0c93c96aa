"""Opening a book for work, and publishing what comes of it."""

import logging
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from onrisk import __version__
from onrisk.book.settings_file import load_settings
from onrisk.book.span import BookSpan
from onrisk.errors import BookError, CannotFitError, OnriskError, StoreError, listed
from onrisk.quarters import Quarter
from onrisk.settings.root import waivers_at
from resources.book_files import require_tables, take_snapshots
from resources.engine.close import Close
from resources.engine.cluster import open_workers
from resources.engine.graph import Steps
from resources.engine.inputs import crash_of
from resources.engine.progress import Progress
from resources.engine.task import Catalogue
from resources.signed_journals import signed_journals
from resources.store.calendar import require_signed_calendar, withdraw_other_calendars
from resources.store.manifest import Manifest, address, now
from resources.store.objects import Store
from resources.store.publications import Publication, read_publication, write_publication
from resources.store.releases import from_releases
from resources.store.tables import read_arrow
from resources.store.views import refresh_views
from resources.verdicts import check_waivers, stop_message

# A close works towards these in turn: first what is booked, and then the long chains of fits.
# The short diagnostics are left to fill the cores while those chains end.
_URGENT = ("reserves", "journal", "method_comparison", "backtest_scores")


@dataclass(frozen=True)
class OpenBook:
    """A book with its files snapshotted, ready to be closed.

    Attributes:
        lock: The name of a lock that is held for as long as the work goes on.
        errors: What stopped a Dagster run of it, which Dagster itself keeps only as text.
    """

    folder: Path
    close: Close
    lock: str
    errors: list[BaseException] = field(default_factory=list)

    def span(self) -> BookSpan:
        [row] = self.table("book_span", None).to_pylist()
        return BookSpan.of(row, self.close.settings)

    def table(self, asset: str, quarter: Quarter | None) -> pa.Table:
        manifest = self.require(asset, quarter)
        if manifest.is_fault:
            raise crash_of(self.close.store, manifest)
        return read_arrow(self.close.store, manifest)

    def require(self, asset: str, quarter: Quarter | None) -> Manifest:
        """Build an asset, and stop if the close cannot do without it."""
        manifest = self.close.build(asset, quarter)
        if manifest.refusal is not None and not self.close.steps[asset].optional:
            if manifest.is_fault:
                raise crash_of(self.close.store, manifest)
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

    def start(self, quarter: Quarter, assets: Collection[str]) -> dict[str, Future[Manifest]]:
        """Begin on some assets, the most urgent first. Gives their futures, as `Close.start`."""
        check_waivers(self.close.steps, self.close.settings, quarter)
        graph = self.close.graph.at(quarter)
        urgent = [graph.steps_for([name]) for name in _URGENT if name in assets]
        return self.close.start(quarter, self.first_checks(), *urgent, assets)

    def first_checks(self) -> list[str]:
        """The blocking checks of the book itself, which need no model."""
        graph = self.close.graph
        return [name for name in graph.steps_for(["book"]) if graph.steps[name].blocks]

    def require_all(self, quarter: Quarter, assets: Collection[str]) -> None:
        """Wait for the book and the assets. Stop if one is missing, or a blocking check fails."""
        check_waivers(self.close.steps, self.close.settings, quarter)
        needed = self.close.graph.at(quarter).steps_for(["book", *assets])
        wanted = [name for name in needed if name in assets or self.close.steps[name].blocks]
        if not all(self.close.find(name, quarter) for name in wanted):
            self.start(quarter, wanted)
        # The book's checks are judged together, so that one round of fixes is enough.
        for names in (self.first_checks(), *([name] for name in ("book", *wanted))):
            for name in names:
                self.require(name, quarter)
            if stops := [stop for name in names if (stop := self.stop_of(name, quarter))]:
                raise CannotFitError(*(problem for stop in stops for problem in stop))

    def stop_of(self, name: str, quarter: Quarter) -> list[str] | None:
        """Why a blocking check stops the close; nothing if it passes or is waived.

        Gives None if it has not run. No other kind of step has anything to say here.
        """
        step = self.close.steps[name]
        if not step.blocks or name in waivers_at(self.close.settings, quarter):
            return []
        if (found := self.close.find(name, quarter)) is None or found.refusal is not None:
            return None
        return stop_message(step, quarter, read_arrow(self.close.store, found).to_pylist())

    def publish(self, quarter: Quarter, assets: Collection[str]) -> Publication:
        """Make these assets the quarter's figures, with whatever else is up to date."""
        close = self.close
        self.require_all(quarter, assets)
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
            require_signed_calendar(close.store, publication.year_end_month)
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
            if withdrawn := withdraw_other_calendars(close.store, publication.year_end_month):
                logging.getLogger("onrisk").warning(
                    "warning: The year end has changed, so the figures of %s are withdrawn. Run "
                    "again any quarter that you need.",
                    listed(map(str, withdrawn)),
                )
            for damage in refresh_views(close.store):
                logging.getLogger("onrisk").warning("warning: %s", damage)
        return publication

    def _cleared(self, quarter: Quarter) -> list[str]:
        """The steps that rest on no asset whose blocking checks have yet to pass."""
        steps = self.close.steps
        held = {step.checks for step in steps.values() if self.stop_of(step.name, quarter) != []}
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


def _signed_source(
    store: Store, snapshots: dict[str, Manifest], steps: Steps, at: str
) -> Manifest | None:
    return from_releases(store, snapshots, at) or signed_journals(store, snapshots, steps, at)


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
        require_signed_calendar(store, settings.calendar.year_end_month)
        signed = partial(_signed_source, store, snapshots, catalogue())
        with (
            open_workers(settings.compute, store) as workers,
            Close(catalogue, store, snapshots, settings, workers, progress, signed) as close,
        ):
            yield OpenBook(book, close, lock)
