"""The compute pool on a `dask.distributed` cluster."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from onrisk import __version__
from onrisk.blas import one_blas_thread
from onrisk.errors import BookError, OnriskError
from onrisk.pool import Result, Shards
from resources.compute import MOST_HELPERS, ComputePool
from resources.engine.versions import library_versions, product_version

CONNECT_SECONDS = 10


class ClusterPool(ComputePool):
    def __init__(self, client: Any) -> None:
        super().__init__(max(sum(client.nthreads().values()), 2))
        self._client = client

    @contextmanager
    def hold(
        self, shards: Sequence[Any], prepare: Callable[..., Any] | None = None, *arguments: Any
    ) -> Iterator[Shards]:
        """Shards go as tasks, not as scattered data: the scheduler can remake what a task made."""
        held = [self._submit(_keep, _Box(shard)) for shard in shards]
        if prepare:
            preparing = _Box((prepare, arguments, _versions()))
            held = [self._submit(_apply, shard, preparing) for shard in held]

        def over(function: Callable[..., Result], /, *arguments: Any) -> list[Result]:
            call = _Box((function, arguments, _versions()))
            return self._gather([self._submit(_apply, shard, call) for shard in held])

        yield over

    def of_a_helper(self) -> ComputePool:
        return ComputePool()

    @contextmanager
    def helpers(
        self, contracts: int, function: Callable[..., None], *arguments: Any
    ) -> Iterator[None]:
        """One worker is left for the shards of this process's own steps."""
        first, *rest = arguments
        call = _Box((function, rest, _versions()))
        count = min(len(self._client.nthreads()) - 1, MOST_HELPERS)
        futures = [self._submit(_apply, _Box(first), call) for _ in range(count)]
        try:
            yield
        finally:
            self._client.cancel(futures)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, key=f"onrisk-{uuid.uuid4().hex}")

    def _gather(self, futures: list[Any]) -> list[Any]:
        from distributed import KilledWorker

        try:
            return [result.content for result in self._client.gather(futures)]
        except (KilledWorker, CancelledError) as error:
            raise OnriskError(
                f"The Dask cluster gave up on a task: {error}. Check its scheduler and its "
                "workers' memory, and run again."
            ) from None


class _Box:
    """Hides a value from Dask, which would otherwise search tuples and lists for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _keep(box: _Box) -> _Box:
    return box


def _apply(shard: _Box, call: _Box) -> _Box:
    function, arguments, launched_with = call.content
    # A worker may have joined since the cluster was checked.
    if fault := _unlike(launched_with, _versions()):
        raise BookError(f"A Dask worker {fault}")
    with one_blas_thread():
        return _Box(function(shard.content, *arguments))


def _versions() -> dict[str, str]:
    return {"onrisk": f"{__version__} ({product_version()[:8]})", **library_versions()}


def _installations(client: Any) -> dict[str, dict[str, str]]:
    """The versions on the scheduler and on each worker; none where onrisk cannot be imported."""
    try:
        # The scheduler unpickles the tasks that it hands out.
        scheduler = client.run_on_scheduler(_versions)
    except (ImportError, AttributeError):
        scheduler = {}
    workers = client.nthreads()
    answers = client.run(_versions, workers=list(workers), on_error="ignore")
    return {"the scheduler": scheduler} | {f"worker {at}": answers.get(at, {}) for at in workers}


def _unlike(ours: dict[str, str], theirs: dict[str, str]) -> str | None:
    if not theirs:
        return "cannot import this onrisk. Give it the same installation."
    if different := [name for name in ours if theirs.get(name) != ours[name]]:
        return (
            f"has another version of {', '.join(different)}, so its figures could differ. "
            "Give it the same installation."
        )
    return None


@contextmanager
def connect_cluster(scheduler: str) -> Iterator[ClusterPool]:
    setting = f"onrisk.toml: compute.scheduler = {scheduler!r}"
    try:
        from distributed import Client

        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ImportError:
        raise BookError(f"{setting} needs Dask. Install onrisk with its `dask` extra.") from None
    except (OSError, ValueError) as error:
        raise BookError(f"{setting}: {error}. Start it, or remove the setting.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise BookError(f"{setting} has no workers. Start one with `dask worker`.") from None
        for name, theirs in _installations(client).items():
            if fault := _unlike(_versions(), theirs):
                raise BookError(f"{setting}: {name} {fault}")
        yield ClusterPool(client)
