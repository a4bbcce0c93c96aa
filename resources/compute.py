"""Where the work runs: on this machine's cores, or on a Dask cluster."""

import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from onrisk.pool import Pool, Shards
from onrisk.settings.close import ComputeSettings
from resources.engine.versions import ROOT

#: Each helper holds the book in memory, so a large book has fewer of them, or none.
MOST_HELPERS, _MOST_HELD = 4, 1_500_000  # contracts, between them


class ComputePool(Pool):
    """Threads for the shards of a fit, and processes for whole steps."""

    @contextmanager
    def hold(
        self, shards: Sequence[Any], prepare: Callable[..., Any] | None = None, *arguments: Any
    ) -> Iterator[Shards]:
        if prepare:
            release_memory()  # new threads would not reuse that of an earlier fit
        with super().hold(shards, prepare, *arguments) as over:
            yield over

    def of_a_helper(self) -> "ComputePool":
        """With a second thread, for when the run is left waiting on the helper's step."""
        return ComputePool(2)

    @contextmanager
    def helpers(
        self, contracts: int, function: Callable[..., None], *arguments: Any
    ) -> Iterator[None]:
        """Other processes each run the function, until it returns or the block ends."""
        if sys.path[0] != str(ROOT):
            # A child imports afresh, and the working folder may have another `assets` package.
            sys.path.insert(0, str(ROOT))
        spawn = multiprocessing.get_context("spawn")
        processes = [
            spawn.Process(target=_run_helper, args=(function, *arguments), daemon=True)
            for _ in range(min(self.workers - 1, MOST_HELPERS, _MOST_HELD // max(contracts, 1)))
        ]
        for process in processes:
            process.start()
        try:
            yield
        finally:
            if any(process.exitcode for process in processes):
                logging.getLogger("onrisk").warning(
                    "warning: A helper process died, perhaps for lack of memory, and its work was "
                    "redone. Set `[compute] workers = 1` if that happens again."
                )
            for process in processes:
                process.kill()
                process.join()


def local_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def release_memory() -> None:
    """Give back what the allocators have kept. After a large fit, that is a third of all held."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)  # NumPy's, where the C library is GNU's


def local_pool(workers: int | None = None) -> ComputePool:
    return ComputePool(workers or local_cores())


@contextmanager
def open_pool(settings: ComputeSettings) -> Iterator[ComputePool]:
    if settings.scheduler is None:
        yield local_pool(settings.workers)
    else:
        from resources.cluster import connect_cluster

        with connect_cluster(settings.scheduler) as pool:
            yield pool


def _run_helper(function: Callable[..., None], *arguments: Any) -> None:
    """Keep libraries to one thread, leave Ctrl-C to the run, and do not outlive the run."""
    from tqdm import tqdm

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["OMP_NUM_THREADS"] = "1"
    # Great Expectations' progress bars would make a semaphore, which a kill leaves behind.
    tqdm.set_lock(threading.RLock())

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    function(*arguments)
