"""The executor that makes steps on a `dask.distributed` cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from onrisk import __version__
from onrisk.errors import BookError
from onrisk.settings.close import ComputeSettings
from resources.engine.versions import library_versions, product_version
from resources.engine.workers import Workers, local_workers
from resources.store.objects import Store

CONNECT_SECONDS = 10


class _Cluster(Workers):
    """Each Dask worker makes one step at a time. Dask runs a step again if its worker is lost."""

    in_this_process = False

    def __init__(self, client: Any) -> None:
        threads = client.nthreads()
        super().__init__(min(threads.values()))
        self.slots, self._client = len(threads), client

    def abandon(self, *, wait: bool = True) -> None:
        super().abandon(wait=False)

    def _start(self) -> Executor:
        return self._client.get_executor(pure=False)


@contextmanager
def open_workers(settings: ComputeSettings, store: Store) -> Iterator[Workers]:
    """The cluster that the settings name, once it is checked; or else this machine's cores."""
    if settings.scheduler is None:
        yield local_workers(settings.workers)
        return
    setting = f"onrisk.toml: compute.scheduler = {settings.scheduler!r}"
    with _connect(settings.scheduler, setting) as client, store.scratch() as folder:
        for name, theirs in _installations(client).items():
            if fault := _unlike(_versions(), theirs):
                raise BookError(f"{setting}: {name} {fault} Give it the same installation.")
        if all(client.run(Path.is_dir, folder).values()):
            yield _Cluster(client)
        else:
            logging.getLogger("onrisk").warning(
                f"warning: {setting}: its workers cannot see {store.root}, so this machine does "
                "the work. Mount the store on them at the same path."
            )
            yield local_workers(settings.workers)


@contextmanager
def _connect(scheduler: str, setting: str) -> Iterator[Any]:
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
        yield client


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
        return "cannot import this onrisk."
    if different := [name for name in ours if theirs.get(name) != ours[name]]:
        return f"has another version of {', '.join(different)}, so its figures could differ."
    return None
