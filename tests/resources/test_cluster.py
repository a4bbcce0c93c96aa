"""The close on a real Dask scheduler with two worker processes, all on loopback."""

import os
import shutil
import signal
import socket
import sys
from contextlib import nullcontext

import pytest
from support import add_settings, figures, onrisk

from onrisk.errors import BookError
from onrisk.settings.close import ComputeSettings
from resources.engine.cluster import open_workers
from resources.engine.progress import Progress
from resources.store.objects import Store

distributed = pytest.importorskip("distributed", reason="needs the dask extra")


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


@pytest.mark.slow
def test_figures_equal_local_ones_though_a_worker_is_killed(
    reserved_book, tmp_path, client, monkeypatch
):
    remote = shutil.copytree(
        reserved_book, tmp_path / "remote", ignore=shutil.ignore_patterns("store")
    )
    add_settings(remote, f'[compute]\nscheduler = "{client.scheduler.address}"')
    onrisk("run", reserved_book, "--select", "backtest")
    started, killed = Progress.started, []

    def kill_a_worker_during_the_fit(progress, at):
        if at == "2023Q4/fit_usage_frailty":
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGKILL)
        started(progress, at)

    monkeypatch.setattr(Progress, "started", kill_a_worker_during_the_fit)
    for table in ("reserves", "backtest"):
        onrisk("run", remote, "--select", table)
    assert killed
    assert figures(remote) == figures(reserved_book)
    assert (
        onrisk("export", remote, "backtest").out == onrisk("export", reserved_book, "backtest").out
    )


@pytest.mark.slow
def test_a_worker_without_onrisk_is_named(client, tmp_path):
    def uninstall():
        sys.modules["resources"] = sys.modules["resources.engine.cluster"] = None

    [worker, _] = client.nthreads()
    client.run(uninstall, workers=[worker])
    with (
        pytest.raises(BookError, match=f"worker {worker} cannot import this onrisk"),
        open_workers(ComputeSettings(scheduler=client.scheduler.address), Store(tmp_path)),
    ):
        pass


def test_workers_that_cannot_see_the_store_are_passed_over(client, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(Store, "scratch", lambda store: nullcontext(tmp_path / "unseen"))
    settings = ComputeSettings(scheduler=client.scheduler.address, workers=1)
    with open_workers(settings, Store(tmp_path)) as workers:
        assert workers.in_this_process
    assert "cannot see" in caplog.text


def test_a_scheduler_that_is_not_there_is_named(reserved_book, monkeypatch):
    monkeypatch.setattr("resources.engine.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        port = unanswered.getsockname()[1]
        add_settings(reserved_book, f'[compute]\nscheduler = "tcp://127.0.0.1:{port}"')
        assert "compute.scheduler" in onrisk("run", reserved_book, expect=1).err
