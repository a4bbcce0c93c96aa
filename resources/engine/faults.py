"""Telling a fault of the machine, such as a full disk, from a fault in onrisk's own code."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from onrisk.errors import OnriskError

# By name, so that a command which never needs these libraries does not import them.
LIBRARY_FAULTS = {
    "duckdb": ("IOException", "OutOfMemoryException", "TransactionException", "FatalException"),
    "sqlalchemy": ("OperationalError",),
    "sqlite3": ("OperationalError",),
}


class StepCrashedError(RuntimeError):
    """A step's result is missing because it, or a step that it rests on, met a fault of ours."""

    def __init__(self, reason: str, traceback: str) -> None:
        super().__init__(reason, traceback)
        self.reason, self.traceback = reason, traceback

    def __str__(self) -> str:
        return f"{self.reason}\n{self.traceback}"


@contextmanager
def faults_explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if remedy := _remedy(error):
            what = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
            raise OnriskError(f"{what}. {remedy}, and run again. Nothing stored is lost.") from None
        raise


def _remedy(error: Exception) -> str | None:
    library = type(error).__module__.lstrip("_").partition(".")[0]
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryException":
        return "Free some memory, and some space on the store's disk"
    if library == "distributed":
        return "Check the Dask scheduler and its workers' memory"
    if isinstance(error, OSError):
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return "Free some space"
        return "Check the path and its permissions, or pass --store"
    if type(error).__name__ in LIBRARY_FAULTS.get(library, ()):
        return "Free some space if the store's disk is full"
    return None
