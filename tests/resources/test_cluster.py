"""The close on a real Dask scheduler with two worker processes, all on loopback."""

import os
import shutil
import signal
import socket
import sys

import pytest
from support import add_settings, figures, onrisk

from onrisk.errors import BookError
from resources.cluster import ClusterPool, connect_cluster

distributed = pytest.importorskip("distributed", reason="needs the dask extra")


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def test_figures_equal_local_ones_though_a_worker_is_killed(
    reserved_book, tmp_path, client, monkeypatch
):
    remote = shutil.copytree(
        reserved_book, tmp_path / "remote", ignore=shutil.ignore_patterns("store")
    )
    add_settings(remote, f'[compute]\nscheduler = "{client.scheduler.address}"')
    onrisk("run", reserved_book, "--select", "backtest")
    gather, rounds = ClusterPool._gather, []

    def kill_the_holder_of_a_shard(pool, futures):
        rounds.append(futures)
        if len(rounds) == 4:
            [holder, *_] = (worker for worker, keys in client.has_what().items() if keys)
            os.kill(client.run(os.getpid)[holder], signal.SIGKILL)
        return gather(pool, futures)

    monkeypatch.setattr(ClusterPool, "_gather", kill_the_holder_of_a_shard)
    for table in ("reserves", "backtest"):
        onrisk("run", remote, "--select", table)
    assert len(rounds) > 4
    assert figures(remote) == figures(reserved_book)
    assert (
        onrisk("export", remote, "backtest").out == onrisk("export", reserved_book, "backtest").out
    )


def test_a_worker_without_onrisk_is_named(client):
    def uninstall():
        sys.modules["resources"] = sys.modules["resources.cluster"] = None

    [worker, _] = client.nthreads()
    client.run(uninstall, workers=[worker])
    with (
        pytest.raises(BookError, match=f"worker {worker} cannot import this onrisk"),
        connect_cluster(client.scheduler.address),
    ):
        pass


def test_a_scheduler_that_is_not_there_is_named(reserved_book, monkeypatch):
    monkeypatch.setattr("resources.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        port = unanswered.getsockname()[1]
        add_settings(reserved_book, f'[compute]\nscheduler = "tcp://127.0.0.1:{port}"')
        assert "compute.scheduler" in onrisk("run", reserved_book, expect=1).err
