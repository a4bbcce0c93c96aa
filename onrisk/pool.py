"""Running one function over the shards of a book."""

import mmap
import pickle
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle
from typing import Any, Protocol, TypeVar

_MOST_IN_MEMORY = 50  # prepared shards, of some ten megabytes each
_ALIGNMENT = 64  # bytes

Result = TypeVar("Result")


class Shards(Protocol):
    def __call__(self, function: Callable[..., Result], /, *arguments: Any) -> list[Result]:
        """`function(shard, *arguments)` for each shard, in the shards' order."""


class Pool:
    """Threads that share the shards of one step.

    Cut shards by the size of the book, never by the number of workers: sums then add in the same
    order everywhere. A function must leave its shard unchanged, since it may be passed over again.
    """

    def __init__(self, workers: int = 1) -> None:
        self.workers = workers

    @contextmanager
    def hold(
        self, shards: Sequence[Any], prepare: Callable[..., Any] | None = None, *arguments: Any
    ) -> Iterator[Shards]:
        """Hand the shards over once, for an optimiser that maps over them many times.

        With `prepare`, what is held is `prepare(shard, *arguments)`. That may be far larger than
        the book, so all but the first shards wait in a temporary file.
        """
        with ExitStack() as stack:
            spill = stack.enter_context(_Spill()) if len(shards) > _MOST_IN_MEMORY else None
            threads = stack.enter_context(ThreadPoolExecutor(self.workers))

            def keep(position: int, shard: Any) -> Callable[[], Any]:
                held = prepare(shard, *arguments) if prepare else shard
                if prepare and spill and position >= _MOST_IN_MEMORY:
                    return spill.keep(held)
                return lambda: held

            kept = list(threads.map(keep, range(len(shards)), shards))
            # To and fro, so that a pass starts on the part of the file that is still in the cache.
            directions = cycle((-1, 1) if prepare and spill else (1,))

            def over(function: Callable[..., Result], /, *arguments: Any) -> list[Result]:
                step = next(directions)
                results = threads.map(lambda fetch: function(fetch(), *arguments), kept[::step])
                return list(results)[::step]

            yield over

    def map(
        self, function: Callable[..., Result], shards: Sequence[Any], *arguments: Any
    ) -> list[Result]:
        with self.hold(shards) as over:
            return over(function, *arguments)


class _Spill:
    """Objects in a file that has no name, so that it goes however the process ends."""

    def __enter__(self) -> "_Spill":
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()
        return self

    def __exit__(self, *fault: object) -> None:
        self._file.close()

    def keep(self, held: object) -> Callable[[], Any]:
        """Returns a function that reads it back."""
        arrays: list[pickle.PickleBuffer] = []
        outline, places = pickle.dumps(held, 5, buffer_callback=arrays.append), []
        with self._lock:
            start = self._file.seek(-self._file.tell() % mmap.ALLOCATIONGRANULARITY, 1)
            for array in arrays:
                first = self._file.seek(-self._file.tell() % _ALIGNMENT, 1) - start
                places.append(slice(first, first + self._file.write(array.raw())))
            self._file.write(b"\0")  # nothing cannot be mapped
            self._file.flush()
            size = self._file.tell() - start
        return partial(self._read, outline, places, start, size)

    def _read(self, outline: bytes, places: list[slice], start: int, size: int) -> Any:
        """Arrays are mapped, not copied, and leave memory when they are dropped."""
        mapped = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_COPY, offset=start)
        if hasattr(mmap, "MADV_WILLNEED"):
            mapped.madvise(mmap.MADV_WILLNEED)
        return pickle.loads(outline, buffers=[memoryview(mapped)[place] for place in places])
