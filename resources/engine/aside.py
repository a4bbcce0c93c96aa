"""Valuing a quarter on other files or settings than the close's own, within one step."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict

import pyarrow as pa

from onrisk.pool import Pool
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from resources.engine.codec import write_table
from resources.engine.graph import Graph
from resources.engine.inputs import Inputs, with_book_tables
from resources.engine.reuse import Results
from resources.engine.steps import Deps, Read
from resources.engine.task import Catalogue, Task
from resources.engine.versions import library_versions
from resources.store.atomic import write_atomically
from resources.store.manifest import Manifest, encode
from resources.store.objects import TABLE_FILE, Store


class Aside:
    """A close that publishes nothing, and makes its steps one by one in the calling thread.

    It reuses whatever the store has. It runs no check, since the files were checked when their
    own quarter was closed, and a control that is newer than a release must not disown it.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        store: Store,
        sources: dict[str, Manifest],
        settings: Settings,
        threads: int,
    ) -> None:
        self._catalogue, self._store, self._threads = catalogue, _KeptApart(store.root), threads
        self._graph = Graph(catalogue(), settings)
        self._results = Results(self._graph, self._store, sources, self._check_not_run)
        with store.scratch() as folder:
            write_table(pa.table({"passed": pa.nulls(0, pa.bool_())}), folder / TABLE_FILE)
            self._no_findings = store.keep(folder)

    @contextmanager
    def reading(self, quarter: Quarter, assets: Deps) -> Iterator[Inputs]:
        """Make some assets, and read them as a step would."""
        reads = (Read(each) if isinstance(each, str) else each for each in assets)
        wanted = (read.asset for read in reads if read.when(self._graph.settings))
        nodes = [self._graph.address(asset, quarter) for asset in wanted]
        for at in nodes:
            self._build(at)
        with self._store.scratch() as scratch:
            offered, settings = self._offered(nodes), self._graph.settings
            yield Inputs(self._store, offered, settings, quarter, scratch, Pool(self._threads))

    def _build(self, at: str) -> None:
        if self._results.find(at):
            return
        for need in self._graph.needs(at):
            self._build(need)
        if not self._results.find(at):
            offered, settings = self._offered(self._graph.needs(at)), self._graph.settings
            software = self._graph.step(at).code_version, library_versions()
            task = Task(
                self._catalogue, self._store, settings, at, offered, software, self._threads
            )
            self._results.add(task.make())

    def _offered(self, nodes: Sequence[str]) -> dict[str, Manifest]:
        return {at: self._results[at] for at in with_book_tables(nodes)}

    def _check_not_run(self, at: str) -> Manifest | None:
        return Manifest(at, self._no_findings) if self._graph.step(at).checks else None


class _KeptApart(Store):
    """Records results where only another `Aside` looks for them.

    A close may be making the same result at the same moment. With two records of it, the next run
    could pick the one that was not published, and find the quarter stale.
    """

    def record(self, manifest: Manifest) -> Manifest:
        path = self.manifest_path(f"{manifest.address}.aside", manifest.id)
        write_atomically(path, encode(asdict(manifest)))
        return manifest

    def history(self, address: str) -> list[Manifest]:
        return [*super().history(address), *super().history(f"{address}.aside")]
