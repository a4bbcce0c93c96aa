"""The unit of work that a worker is handed: making one step at one quarter.

Results pass from step to step only through the store, so a figure cannot depend on which worker
made it.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from onrisk.blas import one_blas_thread
from onrisk.book.sql import sql_limits
from onrisk.errors import OnriskError
from onrisk.pool import Pool, Shards
from onrisk.settings.root import Settings
from resources.engine.faults import faults_explained
from resources.engine.inputs import Inputs, held_books
from resources.engine.results import run_step
from resources.engine.steps import Step
from resources.engine.versions import library_versions, relative
from resources.store.manifest import Manifest, split_address
from resources.store.objects import Store

Catalogue = Callable[[], dict[str, Step]]

_LONG_STEP_SECONDS = 3.0  # A shorter step leaves little memory behind.
_IDLE_SECONDS = 2.0

# A Dask worker may have several threads, and the libraries' limits are set for a whole process.
_one_at_a_time = threading.Lock()


class Made(NamedTuple):
    manifest: Manifest
    seconds: float


@dataclass(frozen=True)
class Task:
    """All that a worker needs to make the result at one address.

    Attributes:
        catalogue: A function that the worker can import, which gives the steps by name.
        offered: The results that the step may read, by address.
        software: The step's code version and the libraries' versions, as the launcher has them.
        threads: How many the step may use for SQL and for the shards of a fit.
    """

    catalogue: Catalogue
    store: Store
    settings: Settings
    at: str
    offered: Mapping[str, Manifest]
    software: tuple[str, dict[str, str]]
    threads: int

    def run(self) -> Made:
        with _working() as began:
            return Made(self.make(), time.monotonic() - began)

    def make(self) -> Manifest:
        """Make the result in the calling thread, which must be the only one at work."""
        asset, quarter = split_address(self.at)
        step = self.catalogue()[asset]
        if (step.code_version, library_versions()) != self.software:
            raise OnriskError(
                f"A worker has another version of onrisk or of a library, so its {asset} could "
                "differ. Give every worker the same installation, and run again."
            )
        with (
            faults_explained(),
            self.store.scratch() as folder,
            self.store.scratch() as scratch,
            one_blas_thread(),
            sql_limits(self.threads, self.settings.compute.sql_memory_gib),
        ):
            pa.set_cpu_count(self.threads)
            pool = _TidyPool(self.threads)
            inputs = Inputs(self.store, self.offered, self.settings, quarter, scratch, pool)
            refusal = run_step(step, self.at, inputs, folder)
            manifest = Manifest(
                self.at,
                self.store.keep(folder),
                inputs=[list(read) for read in inputs.assets_read.items()],
                settings=inputs.settings_read,
                code=step.code_version,
                source=relative(step.code[0]),
                libraries=library_versions(),
                notes=list(dict.fromkeys(inputs.notes)),
                refusal=refusal,
            )
            return self.store.record(manifest)


class _TidyPool(Pool):
    """Frees memory before a large fit, since new threads would not reuse that of an earlier one."""

    @contextmanager
    def hold(
        self, shards: Sequence[Any], prepare: Callable[..., Any] | None = None, *arguments: Any
    ) -> Iterator[Shards]:
        if prepare:
            _release_memory()
        with super().hold(shards, prepare, *arguments) as over:
            yield over


_idle_timers: list[threading.Timer] = []


@contextmanager
def _working() -> Iterator[float]:
    """Gives the time at which the work began. A worker that then stands idle drops its book."""
    with _one_at_a_time:
        while _idle_timers:
            _idle_timers.pop().cancel()
        began = time.monotonic()
        try:
            yield began
        finally:
            if time.monotonic() - began > _LONG_STEP_SECONDS:
                _release_memory()
            _idle_timers.append(timer := threading.Timer(_IDLE_SECONDS, _drop_book))
            timer.daemon = True
            timer.start()


def _drop_book() -> None:
    held_books.clear()
    _release_memory()


def _release_memory() -> None:
    """Give back what the allocators have kept. After a large fit, that is a third of all held."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)  # This frees NumPy's memory, where the C library is GNU's.
