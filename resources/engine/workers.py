"""The executors that make steps on this machine: worker processes, or one thread of this one."""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path

#: A close seldom has more steps ready at once, and each process holds a copy of the book.
MOST_PROCESSES = 8


class Workers:
    """An executor, with how many steps it makes at once and how many threads each may use.

    This base class makes one step at a time in this process.
    """

    slots = 1
    in_this_process = True

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._executor: Executor | None = None

    @property
    def executor(self) -> Executor:
        """It is started when it is first needed, so a close with nothing to make starts none."""
        if self._executor is None:
            self._executor = self._start()
        return self._executor

    def abandon(self, *, wait: bool = True) -> None:
        """Give up the steps that are under way. A thread can only be waited for."""
        if self._executor is not None:
            self._executor.shutdown(wait)
            self._executor = None

    def release(self) -> None:
        """The close has ended, and no step is running."""
        self.abandon()

    def _start(self) -> Executor:
        return ThreadPoolExecutor(1)


class _Processes(Workers):
    """Worker processes. Each watches a pipe from this process, and ends when that is closed."""

    in_this_process = False

    def __init__(self, cores: int) -> None:
        super().__init__(cores)
        self.slots = min(cores, MOST_PROCESSES)

    def abandon(self, *, wait: bool = True) -> None:
        if self._executor is not None:
            self._lifeline.close()
        super().abandon()

    def release(self) -> None:
        """Importing the libraries takes seconds, so the processes are kept for a later close.

        A child of `multiprocessing`, such as a run of Dagster's, would wait for them at its exit.
        """
        if multiprocessing.parent_process():
            self.abandon()

    def _start(self) -> Executor:
        if sys.path[0] != (root := str(Path(__file__).parents[2])):
            # A child imports afresh, and the working folder may have another `assets` package.
            sys.path.insert(0, root)
        spawn = multiprocessing.get_context("spawn")
        watched, self._lifeline = spawn.Pipe(duplex=False)
        executor = ProcessPoolExecutor(self.slots, spawn, _prepare_worker, (watched,))
        # Ctrl-C reaches every process of the terminal, and only this one should answer it. The
        # workers are started here, so that they inherit the blocked signal.
        with _interrupts_blocked():
            for _ in range(self.slots):
                executor.submit(_load_libraries)
        return executor


def local_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def local_workers(cores: int | None = None) -> Workers:
    cores = cores or local_cores()
    # Python lets no daemon process have children.
    has_processes = cores > 1 and not multiprocessing.current_process().daemon
    return _processes(cores) if has_processes else Workers(cores)


@cache
def _processes(cores: int) -> _Processes:
    return _Processes(cores)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(lifeline: Connection) -> None:
    from tqdm import tqdm

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The other cores are busy with other steps, and idle OpenMP threads would spin on them.
    os.environ["OMP_NUM_THREADS"] = "1"
    # Great Expectations' progress bars would make a semaphore, which an abrupt end leaves behind.
    tqdm.set_lock(threading.RLock())
    spare_the_garbage_collector()

    def end_with_the_lifeline() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=end_with_the_lifeline, daemon=True).start()


def _load_libraries() -> None:
    import resources.engine.task  # noqa: F401


def spare_the_garbage_collector() -> None:
    """The libraries make millions of lasting objects, which it would search again and again."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
