"""Telling Dagster of each step of a run as it ends."""

from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from queue import SimpleQueue

import dagster as dg

from assets.graph.edges import PUBLICATION, constant_parents, upstream
from assets.graph.metadata import result_metadata
from onrisk.quarters import Quarter
from onrisk.settings.root import waivers_at
from resources.dagster.book import Namespace
from resources.dagster.home import behind_marker
from resources.open_book import OpenBook
from resources.store.manifest import Manifest, split_address
from resources.store.publications import read_publication
from resources.verdicts import check_warnings, describe_fault

Event = dg.MaterializeResult[None] | dg.AssetCheckResult | dg.AssetMaterialization

#: One partition of an asset or check. An extract has the same result in every partition.
Partition = tuple[str, Quarter]


@dataclass
class Recording:
    """One run's events, parents before children, as Dagster needs them to judge staleness.

    The selected assets are the run's outputs. Any other result that is new to Dagster, such as an
    earlier quarter's fit, is reported as a materialisation of its own partition. So is a result
    that stands unchanged below a parent that has just been reported, or it would look stale.
    """

    context: dg.AssetExecutionContext
    names: Namespace
    book: OpenBook
    quarter: Quarter
    selected: Collection[str]
    _reported: set[Partition] = field(default_factory=set)

    def events(self, wanted: Collection[str]) -> Iterator[Event]:
        """Make the wanted steps. At a stop, report the book's checks and then raise the reason."""
        close, first_checks = self.book.close, self.book.first_checks()
        futures = self.book.start(self.quarter, wanted)
        published = self._published()
        order = TopologicalSorter(parents := self._parents(futures))
        order.prepare()
        ended, waiting, has_stopped = SimpleQueue[Partition](), set[Partition](), False
        while order.is_active():
            for each in order.get_ready():
                waiting.add(each)
                future = futures[close.graph.address(*each)]
                future.add_done_callback(lambda _, each=each: ended.put(each))  # type: ignore[misc]
            if has_stopped and not any(self._leads_to(each, first_checks) for each in waiting):
                break
            waiting.remove(partition := ended.get())
            manifest = futures[close.graph.address(*partition)].result()
            if manifest.refusal is None or not self._is_required(partition):
                yield from self._events_of(partition, manifest, published)
            if self._stops(partition, manifest):
                has_stopped = True
            else:
                order.done(partition)
        for quarter in sorted({quarter for _, quarter in self._reported}):
            yield from self._unchanged_below(quarter, parents.keys())
        if has_stopped:
            self.book.require_all(self.quarter, wanted)

    def _parents(self, futures: Mapping[str, Future[Manifest]]) -> dict[Partition, set[Partition]]:
        """For each partition of the run, those that must be reported before it."""
        graph, parents = self.book.close.graph, {}
        waiting = [(name, quarter or self.quarter) for name, quarter in map(split_address, futures)]
        while waiting:
            if (partition := waiting.pop()) not in parents:
                needs = map(split_address, graph.needs(graph.address(*partition)))
                parents[partition] = {(name, at or partition[1]) for name, at in needs}
                waiting += parents[partition]
        own = {name for name, quarter in parents if quarter == self.quarter}
        checks = [name for name in own if graph.steps[name].blocks]
        checked = {
            split_address(at)[0]
            for at in graph.upstream(graph.address(name, self.quarter) for name in checks)
        }
        for name in own:
            # Dagster wants its outputs in the order of every edge, even one that was not read.
            before = {each for each in upstream(name) if each in own and each in self.selected}
            if name == "book":
                before.update(self.book.first_checks())
            elif name not in checked and not graph.steps[name].checks:
                before.update(each for each in checks if graph.steps[each].checks in upstream(name))
            parents[name, self.quarter] |= {(each, self.quarter) for each in before}
        return parents

    def _leads_to(self, partition: Partition, checks: Collection[str]) -> bool:
        graph = self.book.close.graph
        needed = graph.upstream(graph.address(name, self.quarter) for name in checks)
        return partition[1] == self.quarter and graph.address(*partition) in needed

    def _is_required(self, partition: Partition) -> bool:
        return partition[1] == self.quarter and not self.book.close.steps[partition[0]].optional

    def _stops(self, partition: Partition, manifest: Manifest) -> bool:
        return self._is_required(partition) and bool(
            manifest.refusal is not None or self.book.stop_of(*partition)
        )

    def _events_of(
        self, partition: Partition, manifest: Manifest, published: Mapping[str, str]
    ) -> Iterator[Event]:
        name, quarter = partition
        close, is_output = self.book.close, quarter == self.quarter and name in self.selected
        if manifest.is_fault:
            # A crash is not a result, so the asset is left without a materialisation.
            self.context.log.warning(describe_fault(manifest))
        elif close.steps[name].checks:
            if is_output:
                yield from self._check_result(name, manifest)
        elif is_output:
            self._reported.add(partition)
            if manifest.notes:
                self.context.log.info("\n".join([f"{name}:", *manifest.notes]))
            yield dg.MaterializeResult(
                asset_key=self.names.key(name),
                data_version=dg.DataVersion(manifest.content),
                metadata=result_metadata(self.names, close, manifest, preview=True),
            )
        elif self._has_new_parent(partition) or self._is_new(partition, manifest, published):
            yield self._materialisation(partition, manifest)

    def _check_result(self, name: str, manifest: Manifest) -> Iterator[dg.AssetCheckResult]:
        tests = self.book.table(name, self.quarter).to_pylist()
        if not tests and manifest.notes:
            self.context.log.info("\n".join([f"{name}:", *manifest.notes]))
            return  # It had nothing to test, so it neither passes nor fails.
        waiver = waivers_at(self.book.close.settings, self.quarter).get(name)
        stop = self.book.stop_of(name, self.quarter)
        failures = stop or check_warnings(tests, waiver)
        if failures:
            (self.context.log.error if stop else self.context.log.warning)("\n".join(failures))
        said = failures or [test["message"] for test in tests] + manifest.notes
        yield dg.AssetCheckResult(
            asset_key=self.names.key(str(self.book.close.steps[name].checks)),
            check_name=name,
            passed=not failures,
            severity=dg.AssetCheckSeverity.ERROR if stop else dg.AssetCheckSeverity.WARN,
            metadata={"findings": "\n".join(said), "tests": len(tests)},
        )

    def _unchanged_below(self, quarter: Quarter, in_run: Collection[Partition]) -> Iterator[Event]:
        close = self.book.close
        for name, step in close.steps.items():
            partition = name, quarter
            if step.checks or partition in in_run or not self._has_new_parent(partition):
                continue
            if self._recorded(partition) and (manifest := close.find(name, quarter)):
                yield self._materialisation(partition, manifest)
        will_publish = quarter == self.quarter and PUBLICATION in self.selected
        if self._has_new_parent((PUBLICATION, quarter)) and not will_publish:
            report, published = (
                close.find("report", quarter),
                read_publication(close.store, quarter),
            )
            if report and published and published.manifests.get(report.address) == report.id:
                yield dg.AssetMaterialization(self.names.key(PUBLICATION), partition=str(quarter))

    def _materialisation(self, partition: Partition, manifest: Manifest) -> Event:
        name, quarter = partition
        self._reported.add(partition)
        metadata = result_metadata(self.names, self.book.close, manifest, preview=False)
        return dg.AssetMaterialization(self.names.key(name), None, metadata, str(quarter))

    def _has_new_parent(self, partition: Partition) -> bool:
        name, quarter = partition
        return any((parent, quarter) in self._reported for parent in constant_parents(name))

    def _is_new(
        self, partition: Partition, manifest: Manifest, published: Mapping[str, str]
    ) -> bool:
        """Dagster is asked only about a result that the quarter has not published already."""
        is_published = published.get(manifest.address) == manifest.id
        is_shared = split_address(manifest.address)[1] is None and partition[1] != self.quarter
        return (is_shared or not is_published) and self._recorded(partition) != manifest.id

    def _recorded(self, partition: Partition) -> object:
        """The manifest's id in Dagster's latest materialisation of a partition, if it has one."""
        name, quarter = partition
        if (key := self.names.key(name)) not in self._known_assets:
            return None
        wanted = dg.AssetRecordsFilter(key, asset_partitions=[str(quarter)])
        for record in self.context.instance.fetch_materializations(wanted, limit=1).records:
            if (made := record.asset_materialization) and "manifest" in made.metadata:
                return made.metadata["manifest"].value
        return None

    def _published(self) -> Mapping[str, str]:
        """The results that Dagster is sure to have, by address, before this run alters them."""
        store = self.book.close.store
        publication, marker = (
            read_publication(store, self.quarter),
            behind_marker(store, self.quarter),
        )
        is_behind = marker.exists()
        marker.touch()
        return {} if is_behind or publication is None else publication.manifests

    @cached_property
    def _known_assets(self) -> set[dg.AssetKey]:
        records = self.context.instance.get_asset_records()
        return {
            each.asset_entry.asset_key for each in records if each.asset_entry.last_materialization
        }
