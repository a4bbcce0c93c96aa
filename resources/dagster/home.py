"""Dagster's own records of a book's runs, which the command line and the UI share."""

import logging
import os
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from onrisk.quarters import Quarter
from resources.store.objects import Store
from resources.store.publications import published_quarters

if TYPE_CHECKING:
    from dagster import DagsterInstance

LOCK_TAG = "onrisk/lock"

# Capturing a run's output would take over the terminal of the command that launched it.
CONFIG = """\
telemetry:
  enabled: false
nux:
  enabled: false
compute_logs:
  module: dagster.core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
concurrency:
  runs:
    max_concurrent_runs: 2
"""
# The databases that every run needs. Each run's own log is a further file.
_DATABASES = ("history/runs.db", "history/runs/index.db", "schedules/schedules.db")


def dagster_home(store: Store) -> Path:
    """In the store, unless `ONRISK_DAGSTER_HOME` names a deployment's own.

    No figure rests on the store's run history, so a damaged one is set aside and begun again.
    """
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
    if deployed := os.environ.get("ONRISK_DAGSTER_HOME"):
        return Path(deployed).absolute()
    home = store.root / "dagster"
    with store.lock("dagster"):
        if home.exists() and (damaged := _damaged_file(home)):
            aside = home.rename(home.with_name(f"dagster-damaged-{time.time_ns()}"))
            logging.getLogger("onrisk").warning(
                f"warning: {damaged} is damaged, so the history of runs was moved to {aside} and "
                "is begun again. No figure or release is affected."
            )
        if not home.exists():
            for quarter in published_quarters(store):
                behind_marker(store, quarter).touch()
            # Made aside, since a kill while its databases are being created would spoil them.
            with store.scratch() as folder:
                (folder / "dagster.yaml").write_text(CONFIG, encoding="utf-8")
                with _instance_at(folder) as instance:
                    instance.get_runs(limit=1)
                    instance.all_asset_keys()
                    instance.all_instigator_state()
                folder.rename(home)
    return home


def open_instance(store: Store) -> "DagsterInstance":
    """With any run whose process has died marked as failed."""
    from dagster import RunsFilter

    instance = _instance_at(dagster_home(store))
    for lock in abandoned_runs(store):
        for run in instance.get_runs(RunsFilter(tags={LOCK_TAG: lock})):
            if not run.is_finished:
                instance.report_run_failed(run, "Its process ended before it finished.")
        launched_marker(store, lock).unlink(missing_ok=True)
    return instance


@contextmanager
def log_held_open(instance: "DagsterInstance") -> Iterator[str]:
    """Gives the id for a new run, and holds a connection to each SQLite file that it will log to.

    Dagster connects anew for every query, and SQLite writes its log back to disk whenever a file's
    last connection closes. Holding one open saves about a third of the cost of the records.
    """
    run_id = str(uuid.uuid4())
    instance.all_logs(run_id)  # This creates the run's own file.
    folder = Path(instance.root_directory, "history", "runs")
    with ExitStack() as held:
        for path in filter(Path.is_file, [folder / "index.db", folder / f"{run_id}.db"]):
            held.enter_context(closing(sqlite3.connect(path))).execute("pragma schema_version")
        yield run_id


def launched_marker(store: Store, lock: str) -> Path:
    """Exists from a run's launch to its end, so that a kill shows without importing Dagster."""
    return store.root / "locks" / f"launched-{lock}"


def behind_marker(store: Store, quarter: Quarter) -> Path:
    """Exists while Dagster's records may differ from the quarter's published figures.

    That is so after a failed run, and after the history was lost. The next run reports every step.
    """
    return store.root / "locks" / f"behind-{quarter}"


def abandoned_runs(store: Store) -> set[str]:
    """The locks of runs that were launched, and whose process has gone."""
    with store.lock("gate"):
        markers = store.root.glob("locks/launched-*")
        launched = {path.name.removeprefix("launched-") for path in markers}
        return launched - store.work_under_way()


def _damaged_file(home: Path) -> Path | None:
    config = home / "dagster.yaml"
    try:
        if not isinstance(yaml.safe_load(config.read_bytes()), dict):
            return config
    except (FileNotFoundError, NotADirectoryError, yaml.YAMLError):
        return config
    return next((home / name for name in _DATABASES if not _is_sound(home / name)), None)


def _is_sound(database: Path) -> bool:
    if not database.is_file() or not database.stat().st_size:
        return False
    try:
        with closing(sqlite3.connect(database, timeout=30)) as connection:
            return connection.execute("pragma quick_check(1)").fetchone() == ("ok",)
    except sqlite3.OperationalError:
        raise  # The disk is full or the file is locked, which says nothing of damage.
    except (sqlite3.DatabaseError, UnicodeDecodeError):
        return False


def _instance_at(home: Path) -> "DagsterInstance":
    from dagster import DagsterInstance

    return DagsterInstance.from_config(str(home))
