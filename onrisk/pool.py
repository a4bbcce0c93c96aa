"""Running one function over the shards of a book."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class Shards(Protocol):
    def __call__(self, function: Callable[..., Result], /, *arguments: Any) -> list[Result]:
        """`function(shard, *arguments)` for each shard, in the shards' order."""


class Pool:
    """Threads on this machine. A cluster's pool has the same two methods.

    Cut shards by the size of the book, never by the number of workers: sums then add in the same
    order everywhere. A function must be importable and leave its shard unchanged, since a
    cluster runs it in another process, and again if a worker is lost.
    """

    def __init__(self, workers: int = 1) -> None:
        self.workers = workers

    @contextmanager
    def hold(self, shards: Sequence[Any]) -> Iterator[Shards]:
        """Hand the shards over once, for an optimiser that maps over them many times."""
        with ThreadPoolExecutor(self.workers) as threads:

            def over(function: Callable[..., Result], /, *arguments: Any) -> list[Result]:
                return list(threads.map(lambda shard: function(shard, *arguments), shards))

            yield over

    def map(
        self, function: Callable[..., Result], shards: Sequence[Any], *arguments: Any
    ) -> list[Result]:
        with self.hold(shards) as over:
            return over(function, *arguments)
