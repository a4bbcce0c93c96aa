"""The steps that a run has to make, shared between its processes.

Results pass through the store. The processes agree only on who makes what, so that nothing is made
twice, and a figure cannot depend on which of them made it.
"""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import quote, unquote

from filelock import FileLock


@dataclass(frozen=True)
class SharedWork:
    """`needs` has each step's address, in order of preference, with those that it waits for."""

    folder: Path
    needs: Mapping[str, Collection[str]]

    @contextmanager
    def claim(self, at: str) -> Iterator[None]:
        """Wait for whoever is making a step. The system frees the claim of one who dies."""
        with FileLock(self._path(at, "lock"), poll_interval=0.01):
            self._path(at, "begun").touch()
            yield

    def finish(self, at: str) -> None:
        for state in ("begun", "done"):
            self._path(at, state).touch()

    def ready(self, among: Collection[str]) -> str | None:
        """The first of some steps that nobody has begun, and that waits for nothing."""
        begun, done = self._in_state("begun"), self._in_state("done")
        return next((at for at in among if at not in begun and done >= {*self.needs[at]}), None)

    def next_of(self, among: Sequence[str]) -> str:
        """One that is ready; or else one to wait for."""
        under_way = self.under_way()
        return self.ready(among) or next((at for at in among if at in under_way), among[-1])

    def under_way(self) -> set[str]:
        return self._in_state("begun") - self._in_state("done")

    def unfinished(self, among: Collection[str]) -> list[str]:
        done = self._in_state("done")
        return [at for at in among if at not in done]

    def _in_state(self, state: str) -> set[str]:
        names, prefix = os.listdir(self.folder), f"{state}-"  # noqa: PTH208  (far faster)
        return {_address(name) for name in names if name.startswith(prefix)}

    def _path(self, at: str, state: str) -> Path:
        return self.folder / f"{state}-{quote(at, safe='')}"


@cache
def _address(mark: str) -> str:
    return unquote(mark.partition("-")[2])
