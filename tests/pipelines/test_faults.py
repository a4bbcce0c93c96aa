"""Whatever goes wrong, the store stays whole and the next run gives the same figures."""

import errno
import os
import shutil
import signal
import time
from itertools import count
from pathlib import Path

import duckdb
import pytest
from support import (
    IN_THIS_PROCESS,
    ROOT,
    add_settings,
    figures,
    onrisk,
    replace_in,
    start,
    write_book,
)

from assets.catalogue import all_steps
from onrisk.errors import BookError, OnriskError
from onrisk.quarters import Quarter
from pipelines.terminal import PROGRESS_LINE
from resources import book_files
from resources.audit import find_damage
from resources.dagster.home import open_instance
from resources.open_book import open_book
from resources.store.objects import Store
from resources.store.publications import read_publication

RUN = ("--select", "reserves")

# Dies without warning just before the rename that would store a given file.
DIE_BEFORE = """
import os, signal, sys
def watch(event, arguments):
    if event == "os.rename" and {part!r} in str(arguments[1]):
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(watch)
"""

ON_THIS_MACHINE = """
import os, sys
def watch(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        print("tried the network:", event, arguments, file=sys.stderr, flush=True)
        os._exit(9)
sys.addaudithook(watch)
"""


def assert_whole(book, quarter="2023Q4"):
    store = Store(book / "store")
    assert find_damage(store, read_publication(store, Quarter.parse(quarter))) == []
    with open_instance(store) as instance:
        assert all(run.is_finished for run in instance.get_runs())


def change_rate(book, old="0.03", new="0.01"):
    replace_in(book / "onrisk.toml", f"discount_rate = {old}", f"discount_rate = {new}")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_kill_leaves_old_figures_or_new_and_no_run_in_progress(reserved_book, tmp_path):
    old = figures(reserved_book)
    add_settings(reserved_book, IN_THIS_PROCESS)
    change_rate(reserved_book)
    undisturbed = shutil.copytree(reserved_book, tmp_path / "undisturbed")
    onrisk("run", undisturbed, *RUN)
    new = figures(undisturbed)
    for part, standing in [("/cash_flows/", old), ("quarters/", old), ("onrisk.duckdb", new)]:
        killed = start("run", reserved_book, *RUN, before=DIE_BEFORE.format(part=part))
        killed.communicate()
        assert killed.returncode == -9
        assert figures(reserved_book) == standing
    onrisk("run", reserved_book, *RUN)
    assert not list(reserved_book.glob("store/locks/launched-*"))
    assert not list(reserved_book.glob("store/scratch/*"))
    assert figures(reserved_book) == new
    assert_whole(reserved_book)


@pytest.mark.slow
def test_a_disk_that_fills_at_any_write_loses_nothing(reserved_book, monkeypatch):
    old, real = figures(reserved_book), os.fsync
    add_settings(reserved_book, IN_THIS_PROCESS)
    change_rate(reserved_book)
    for room in (0, 1, 3, 6):
        writes = count()

        def fsync(descriptor, room=room, writes=writes):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, "No space left on device")
            real(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            assert "Free some space" in onrisk("run", reserved_book, *RUN, expect=1).err
        assert figures(reserved_book) == old
        assert_whole(reserved_book)
    onrisk("run", reserved_book, *RUN)
    assert figures(reserved_book) != old


def test_a_file_replaced_while_it_is_copied_is_copied_again(tmp_path, monkeypatch):
    book, store = write_book(tmp_path / "book", 100), Store(tmp_path / "store")
    versions, real = iter([b"first\n", b"second one\n"]), shutil.copyfile

    def copy_and_replace(source, target):
        real(source, target)
        if Path(source).name == "claims.csv" and (content := next(versions, None)):
            Path(source).write_bytes(content)

    monkeypatch.setattr(shutil, "copyfile", copy_and_replace)
    snapshot = book_files.take_snapshots(book, store)["extracts/snapshot_claims"]
    assert store.file(snapshot, "claims.csv").read_bytes() == b"second one\n"

    versions = (b"x" * size for size in count(1))
    (book / "claims.csv").write_bytes(b"and again\n")
    with pytest.raises(BookError, match="keep changing"):
        book_files.take_snapshots(book, store)


@pytest.mark.slow
def test_runs_at_once_agree_and_none_touches_the_network(reserved_book, tmp_path):
    alone = figures(reserved_book)
    shutil.rmtree(reserved_book / "store")
    # Ours must be what turns Dagster's telemetry off.
    plain = {
        key: value for key, value in os.environ.items() if "DAGSTER" not in key and "GX_" not in key
    }
    # Python loads this module at its start, so the hook is in the worker processes too.
    (tmp_path / "sitecustomize.py").write_text(ON_THIS_MACHINE)
    plain["PYTHONPATH"] = os.pathsep.join([str(tmp_path), str(ROOT)])
    runs = [
        start("run", reserved_book, *options, env=plain)
        for options in ((), RUN, (*RUN, "--quarter", "2023Q3"))
    ]
    for run in runs:
        _, errors = run.communicate()
        assert run.returncode == 0, errors
    assert figures(reserved_book) == alone
    assert_whole(reserved_book)
    assert_whole(reserved_book, "2023Q3")
    assert len(onrisk("export", reserved_book, "backtest").frame)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("settings", ["", IN_THIS_PROCESS])
def test_ctrl_c_prints_one_line(tmp_path, settings):
    add_settings(book := write_book(tmp_path / "book"), settings)
    answer = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    run = start("run", book, before=answer, start_new_session=True)
    while not list(book.glob("store/locks/behind-*")) and run.poll() is None:
        time.sleep(0.05)
    os.killpg(run.pid, signal.SIGINT)
    _, errors = run.communicate()
    said = [line for line in errors.splitlines() if not PROGRESS_LINE.match(line)]
    assert (run.returncode, len(said)) == (130, 1), errors
    with open_instance(Store(book / "store")) as instance:
        assert all(run.is_finished for run in instance.get_runs())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["history/runs.db", "history/runs/index.db", "dagster.yaml"])
def test_a_damaged_history_is_set_aside_and_begun_again(reserved_book, caplog, name):
    (reserved_book / "store" / "dagster" / name).write_bytes(b"\xff" * 5000)
    change_rate(reserved_book)
    onrisk("run", reserved_book, *RUN)
    assert "is damaged" in caplog.text
    [aside] = reserved_book.glob("store/dagster-damaged-*")
    assert (aside / name).read_bytes() == b"\xff" * 5000
    assert_whole(reserved_book)


def test_damaged_views_are_set_aside_and_rebuilt(reserved_book, caplog):
    (views := reserved_book / "store" / "onrisk.duckdb").write_bytes(b"damaged")
    onrisk("run", reserved_book, *RUN)
    assert "rebuilt" in caplog.text
    with duckdb.connect(views, read_only=True) as reader:
        assert len(reader.sql("from reserves").df()) > 1


def test_cleaning_waits_for_a_run(reserved_book):
    with Store(reserved_book / "store").working():
        assert "A run is using" in onrisk("clean", reserved_book, expect=1).err


@pytest.mark.slow
def test_a_slow_run_on_old_files_does_not_replace_newer_figures(reserved_book):
    with open_book(reserved_book, Store(reserved_book / "store"), all_steps) as slow:
        change_rate(reserved_book)
        onrisk("run", reserved_book, *RUN)
        newer = figures(reserved_book)
        with pytest.raises(OnriskError, match="already been closed"):
            slow.publish(Quarter(2023, 4), ["reserves"])
    assert figures(reserved_book) == newer


def test_a_folder_of_the_users_is_not_taken_for_a_store(reserved_book, tmp_path):
    thesis = tmp_path / "scratch" / "thesis.txt"
    thesis.parent.mkdir()
    thesis.touch()
    for command in ("check", "clean"):
        assert "not a store" in onrisk(command, reserved_book, "--store", tmp_path, expect=1).err
    assert thesis.exists()


def test_diff_never_builds_on_a_damaged_snapshot(reserved_book):
    store = Store(reserved_book / "store")
    snapshot = read_publication(store, Quarter(2023, 4)).require(store, "snapshot_claims")
    store.file(snapshot, "claims.csv").write_text("claim_id")
    assert "missing or changed" in onrisk("diff", reserved_book, "2023Q4", "2023Q4", expect=1).err
