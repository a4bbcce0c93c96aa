"""What the benchmarks do alike: time some work, share it out, and load a simulated book."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from onrisk.basis.bundle import Basis
from onrisk.book.loading import RejectedRowsWarning, book_from_frames
from onrisk.settings.root import Settings


def timed(work):
    """The CPU seconds that `work()` takes, and its result."""
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def across_cores(study, trials):
    """`study(*trial)` for each trial, in a process a core."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as processes:
        return list(processes.map(study, *zip(*trials, strict=True)))


def known_book(simulated):
    """A simulated book as known at its valuation date, with its basis and settings."""
    settings = Settings(**simulated.settings)
    with warnings.catch_warnings(action="ignore", category=RejectedRowsWarning):
        book = book_from_frames("2023Q4", settings, **simulated.tables)
    return book, Basis(book, settings), settings
