"""When a stored result can stand in for running its step again."""

import threading
from collections.abc import Callable

from resources.engine.graph import Graph
from resources.engine.settings_reads import setting
from resources.engine.versions import library_versions
from resources.store.manifest import Manifest, split_address
from resources.store.objects import Store

LateSource = Callable[[str], Manifest | None]


class Results:
    """The results that are up to date in one close, by address. Any thread may ask.

    A stored result is up to date while its code, its libraries, the settings that it read and the
    content of its inputs are unchanged. So a step whose inputs come out the same as before is not
    redone, and shuffling a file refits nothing. A crash is never reused, so that its step is tried
    again, unless `accept_faults` is set.

    Args:
        sources: The results that come from outside, such as snapshots.
        late_source: May supply such a result when it is first asked for.
    """

    def __init__(
        self, graph: Graph, store: Store, sources: dict[str, Manifest], late_source: LateSource
    ) -> None:
        self._graph, self._store, self._late_source = graph, store, late_source
        self._current, self._missing = dict(sources), set[str]()
        self._lock = threading.RLock()
        self.accept_faults = False

    def __getitem__(self, at: str) -> Manifest:
        return self._current[at]

    def __contains__(self, at: str) -> bool:
        """Whether the result has been found or made already. It does not look in the store."""
        return at in self._current

    def add(self, manifest: Manifest) -> None:
        """Take in a result that has just been made. Others that read it may now be up to date."""
        with self._lock:
            self._current[manifest.address] = manifest
            self._missing.clear()

    def find(self, at: str) -> Manifest | None:
        """The up-to-date result, if there is one without computing anything."""
        with self._lock:
            if at not in self._current and at not in self._missing:
                if found := self._late_source(at) or self._stored(at):
                    self._current[at] = found
                else:
                    self._missing.add(at)
            return self._current.get(at)

    def _stored(self, at: str) -> Manifest | None:
        history = self._store.history(at)
        faults = [each for each in reversed(history) if each.is_fault and self.accept_faults]
        candidates = [*(each for each in history if not each.is_fault), *faults]
        return next(filter(self._is_up_to_date, candidates), None)

    def _is_up_to_date(self, manifest: Manifest) -> bool:
        # Inputs go last and in order, since an earlier one may decide whether a later one is read.
        return (
            manifest.code == self._graph.step(manifest.address).code_version
            and manifest.libraries == library_versions()
            and all(self._has_setting(manifest, *read) for read in manifest.settings.items())
            and all(self._has_content(*read) for read in manifest.inputs)
            and not self._store.damaged_files(manifest)
        )

    def _has_content(self, at: str, content: str) -> bool:
        current = self.find(at)
        return current is not None and current.content == content

    def _has_setting(self, manifest: Manifest, read: str, value: object) -> bool:
        """A setting is read as of the step's own quarter, unless another comes before its key."""
        key, quarter = split_address(read if "/" in read else f"{manifest.partition}/{read}")
        try:
            return setting(self._graph.at(quarter).settings, key) == value
        except AttributeError:
            return False
