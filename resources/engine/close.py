"""One close: fixed snapshots and settings, and every result that follows from them."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import pyarrow.parquet as pq

from onrisk.blas import one_blas_thread
from onrisk.book.known import Book
from onrisk.book.sql import sql_limits
from onrisk.errors import OnriskError
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from resources.compute import ComputePool, local_cores, release_memory
from resources.engine.graph import Graph
from resources.engine.inputs import Inputs
from resources.engine.progress import Progress
from resources.engine.results import run_step
from resources.engine.settings_reads import setting
from resources.engine.shared_work import SharedWork
from resources.engine.steps import Step
from resources.engine.versions import library_versions, relative
from resources.store.manifest import Manifest, address, split_address
from resources.store.objects import TABLE_FILE, Store

Catalogue = Callable[[], dict[str, Step]]

#: Contracts. One quarter of such a book keeps threads busy, and a helper would double its memory.
_LARGE = 500_000
_LONG_STEP = 3.0  # seconds; a shorter one leaves little memory behind


def _no_late_source(at: str) -> None:
    return None


@dataclass
class Close:
    """Asking for a result finds it in the store if it is up to date, and else makes it.

    So a figure never rests on a stale input, whichever assets a run selects. A step whose inputs
    come out the same as before is not redone: shuffling a file refits nothing.

    `sources` are the results that come from outside, by address. `late_source` may supply one
    that depends on the quarter asked for. Leaving a `with` block stops any helpers.
    """

    catalogue: Catalogue
    store: Store
    sources: dict[str, Manifest]
    settings: Settings
    pool: ComputePool = field(default_factory=ComputePool)
    progress: Progress = field(default_factory=Progress)
    late_source: Callable[[str], Manifest | None] = _no_late_source

    def __post_init__(self) -> None:
        self.steps = self.catalogue()
        self.graph = Graph(self.steps, self.settings)
        self.resolved = dict(self.sources)
        self.made: list[str] = []
        self.books: dict[Path, Book] = {}
        self.shared: SharedWork | None = None
        self._stale: set[str] = set()
        self._helpers = ExitStack()
        self._depth = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *fault: object) -> None:
        self._stop_helpers()

    def find(self, asset: str, quarter: Quarter | None) -> Manifest | None:
        """The up-to-date result, if there is one without computing anything."""
        at = self._address(asset, quarter)
        if at not in self.resolved and at not in self._stale and not self._reuse(at, self.find):
            self._stale.add(at)
        return self.resolved.get(at)

    def build(self, asset: str, quarter: Quarter | None) -> Manifest:
        at = self._address(asset, quarter)
        if at not in self.resolved:
            if self.shared and not self._depth:
                self._fill_wait_for(at, self.shared)
            self._depth += 1
            try:
                self._resolve(at)
            finally:
                self._depth -= 1
        self.progress.reused(at)
        return self.resolved[at]

    def expect(self, work: Iterable[tuple[str, Quarter | None]]) -> None:
        """Tell `progress` of the assets about to be asked for, and set helpers to work on them."""
        due = {self._address(*each): each for each in work if not self.find(*each)}
        if self.shared and self.shared.needs.keys() >= due.keys():
            return
        self.progress.expect({at: self.steps[asset].effort for at, (asset, _) in due.items()})
        self._stop_helpers()
        fitted = {quarter for name, quarter in due.values() if name.startswith("fit_")}
        if self.pool.workers > 1 and fitted and (len(fitted) > 1 or self._contracts() < _LARGE):
            self._start_helpers(due)

    def work_of(self, planned: Iterable[str], quarter: Quarter) -> list[tuple[str, Quarter | None]]:
        nodes = self.graph.upstream(self._address(name, quarter) for name in planned)
        return [split_address(at) for at in nodes]

    def join_in(self, quarters: Sequence[Quarter | None]) -> None:
        """Take a share of whatever is still to be made at these quarters, in their order."""
        if (shared := self.shared) is None:
            return
        wanted = [at for each in quarters for at in shared.needs if split_address(at)[1] == each]
        while left := shared.unfinished(wanted):
            self._attempt(shared.next_of(left), shared)

    def was_made(self, at: str) -> bool:
        """In this run, by this process or a helper."""
        return at in self.made or self.progress.is_done_elsewhere(at)

    def closure(self, manifests: Sequence[Manifest]) -> dict[str, Manifest]:
        """Some results and all that they were made from, by address."""
        found, waiting = {}, list(manifests)
        while waiting:
            if (manifest := waiting.pop()).address not in found:
                found[manifest.address] = manifest
                waiting += [self.resolved[at] for at, _ in manifest.inputs]
        return found

    def _address(self, asset: str, quarter: Quarter | None) -> str:
        return address(asset, quarter if self.steps[asset].dated else None)

    def _resolve(self, at: str) -> None:
        self._stale.clear()
        if not self._reuse(at, self.build):
            with self.progress.during(at), self.shared.claim(at) if self.shared else nullcontext():
                if not (self.shared and self._reuse(at, self.build)):
                    self.resolved[at] = self._make(at)
                    self.progress.made(at)
        if self.shared:
            self.shared.finish(at)

    def _start_helpers(self, due: dict[str, tuple[str, Quarter | None]]) -> None:
        """They start from the oldest quarter's last steps. This process goes the other way."""
        needs = {
            at: due.keys() & {self._address(name, quarter) for name in self.steps[asset].deps}
            for at, (asset, quarter) in reversed(due.items())
        }
        self.shared = SharedWork(self._helpers.enter_context(self.store.scratch()), needs)
        began = time.time()
        self.progress.is_done_elsewhere = lambda at: self.store.recorded_since(at, began)
        recipe = self.catalogue, self.store, self.sources, self.settings, self.pool.of_a_helper()
        helpers = self.pool.helpers(self._contracts(), _help, recipe, self.late_source, self.shared)
        self._helpers.enter_context(helpers)

    def _stop_helpers(self) -> None:
        self.shared = None
        self._helpers.close()

    def _contracts(self) -> int:
        """The rows of their file; 0 if it cannot be read, which the run will say in its turn."""
        with suppress(OnriskError, KeyError):
            folder = self.store.folder(self.build("raw_contracts", None))
            return pq.read_metadata(folder / TABLE_FILE).num_rows
        return 0

    def _fill_wait_for(self, at: str, shared: SharedWork) -> None:
        """Make other steps while a helper makes this one."""
        while at in shared.under_way() and (other := shared.ready(shared.needs)):
            self._attempt(other, shared)

    def _attempt(self, at: str, shared: SharedWork) -> None:
        self._depth += 1
        try:
            self.build(*split_address(at))
        except Exception:
            # Whoever needs the result meets the fault again, and knows what it means there.
            logging.getLogger("onrisk").debug("%s failed ahead of time", at, exc_info=True)
        finally:
            self._depth -= 1
        shared.finish(at)

    def _reuse(self, at: str, resolve: Callable[[str, Quarter | None], Manifest | None]) -> bool:
        if supplied := self.late_source(at):
            self.resolved[at] = supplied
            return True
        step = self.steps[split_address(at)[0]]

        def unchanged(source: str, content: str) -> bool:
            current = resolve(*split_address(source))
            return current is not None and current.content == content

        for manifest in self.store.history(at):
            # Inputs go last and in order: an earlier one may decide whether a later one is needed.
            if (
                manifest.code == step.code_version
                and manifest.libraries == library_versions()
                and all(self._has_setting(*read) for read in manifest.settings.items())
                and all(unchanged(*read) for read in manifest.inputs)
                and not self.store.damaged_files(manifest)
            ):
                self.resolved[at] = manifest
                return True
        return False

    def _has_setting(self, key: str, value: object) -> bool:
        try:
            return setting(self.settings, key) == value
        except AttributeError:
            return False

    def _make(self, at: str) -> Manifest:
        asset, quarter = split_address(at)
        step = self.steps[asset]
        compute, began = self.settings.compute, time.monotonic()
        threads = min(self.pool.workers, compute.workers or local_cores())
        with (
            self.store.scratch() as folder,
            self.store.scratch() as scratch,
            one_blas_thread(),
            sql_limits(threads, compute.sql_memory_gib),
        ):
            inputs = Inputs(self, step, quarter, scratch)
            refusal = run_step(step, inputs, folder)
            files = self.store.keep(folder)
        if time.monotonic() - began > _LONG_STEP:
            release_memory()
        self.made.append(at)
        return self.store.record(
            Manifest(
                at,
                files,
                inputs=[list(read) for read in inputs.assets_read.items()],
                settings=inputs.settings_read,
                code=step.code_version,
                source=relative(step.code[0]),
                libraries=library_versions(),
                notes=list(dict.fromkeys(inputs.notes)),
                refusal=refusal,
            )
        )


def _help(
    recipe: tuple[Catalogue, Store, dict[str, Manifest], Settings, ComputePool],
    late_source: Callable[[str], Manifest | None],
    shared: SharedWork,
) -> None:
    """What a helper does. Its folder goes when the run ends."""
    close = Close(*recipe, late_source=late_source)
    close.shared = shared
    quarters = {split_address(at)[1] for at in shared.needs}
    with suppress(FileNotFoundError):
        close.join_in([None, *sorted(filter(None, quarters))])
