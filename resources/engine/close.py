"""One close: fixed snapshots and settings, and every result that follows from them."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

import pyarrow.parquet as pq

from onrisk.pool import Pool
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from resources.engine.graph import Graph
from resources.engine.inputs import Inputs, with_book_tables
from resources.engine.progress import Progress
from resources.engine.reuse import LateSource, Results
from resources.engine.scheduler import Scheduler
from resources.engine.task import Catalogue, Task
from resources.engine.versions import library_versions
from resources.engine.workers import Workers
from resources.store.manifest import Manifest
from resources.store.objects import TABLE_FILE, Store

#: Each busy worker holds the book in memory, so a large book has fewer of them at once.
_MOST_CONTRACTS_HELD = 4_000_000


def _no_late_source(at: str) -> None:
    return None


@dataclass
class Close:
    """Asking for a result finds it in the store if it is up to date, and otherwise makes it.

    So a figure never rests on a stale input, whichever assets a run selects. Use it in a `with`
    block, whose end stops any work that is still under way.

    Attributes:
        sources: The results that come from outside, by address.
        late_source: May supply such a result when it is first asked for.
    """

    catalogue: Catalogue
    store: Store
    sources: dict[str, Manifest]
    settings: Settings
    workers: Workers = field(default_factory=Workers)
    progress: Progress = field(default_factory=Progress)
    late_source: LateSource = _no_late_source

    def __post_init__(self) -> None:
        self.steps = self.catalogue()
        self.graph = Graph(self.steps, self.settings)
        self.results = Results(self.graph, self.store, self.sources, self.late_source)
        self._scheduler = Scheduler(
            self.graph, self.results, self.workers, self.progress, self._task, self._most_at_once
        )
        self._contracts = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        self._scheduler.stop(at_once=kind is KeyboardInterrupt)

    @property
    def seconds(self) -> dict[str, float]:
        """How long each result took that this close has made, by address."""
        return self._scheduler.seconds

    def find(self, asset: str, quarter: Quarter | None) -> Manifest | None:
        """The up-to-date result, if there is one without computing anything."""
        return self.results.find(self.graph.address(asset, quarter))

    def build(self, asset: str, quarter: Quarter | None) -> Manifest:
        """The up-to-date result, waiting for it to be made if need be."""
        at = self.graph.address(asset, quarter)
        return self.results.find(at) or self._scheduler.submit([at])[at].result()

    def start(
        self, quarter: Quarter | None, *batches: Iterable[str]
    ) -> dict[str, Future[Manifest]]:
        """Begin on some assets without waiting, an earlier batch of them before a later one.

        Gives the future of each, and of all that they rest on, by address.
        """
        nodes = ([self.graph.address(asset, quarter) for asset in batch] for batch in batches)
        return self._scheduler.submit(*nodes)

    def closure(self, manifests: Sequence[Manifest]) -> dict[str, Manifest]:
        """Some results and all that they were made from, by address."""
        found, waiting = {}, list(manifests)
        while waiting:
            if (manifest := waiting.pop()).address not in found:
                found[manifest.address] = manifest
                waiting += [self.results[at] for at, _ in manifest.inputs]
        return found

    @contextmanager
    def reading(self, quarter: Quarter, assets: Iterable[str]) -> Iterator[Inputs]:
        """Build some assets, and read them as a step would, for work that stores nothing."""
        offered = {at: made.result() for at, made in self.start(quarter, assets).items()}
        with self.store.scratch() as scratch:
            pool = Pool(self.workers.threads)
            yield Inputs(self.store, offered, self.settings, quarter, scratch, pool)

    def _task(self, at: str) -> Task:
        """A step is offered what it declares, the tables of any book in that, and any faults."""
        offered = with_book_tables(self.graph.needs(at))
        offered += [each for each in self.graph.upstream(offered) if self.results[each].is_fault]
        return Task(
            self.catalogue,
            self.store,
            self.settings,
            at,
            {each: self.results[each] for each in offered},
            (self.graph.step(at).code_version, library_versions()),
            self.workers.threads,
        )

    def _most_at_once(self) -> int:
        if not self._contracts and "raw_contracts" in self.steps:
            raw = self.find("raw_contracts", None)
            if raw and raw.refusal is None:
                self._contracts = pq.read_metadata(self.store.folder(raw) / TABLE_FILE).num_rows
        return max(_MOST_CONTRACTS_HELD // max(self._contracts, 1), 1)
