"""The definitions, as the UI and the daemon use them."""

import logging
import os
import re
import shutil
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import dagster as dg
import pytest
import yaml
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest
from dagster._core.remote_origin import InProcessCodeLocationOrigin
from dagster._core.test_utils import (
    InProcessTestWorkspaceLoadTarget,
    create_test_daemon_workspace_context,
)
from dagster._core.types.loadable_target_origin import LoadableTargetOrigin
from dagster._daemon.sensor import execute_sensor_iteration
from support import ROOT, add_settings, edit, figures, made, onrisk, replace_in, sign_as_it_stands

from assets.catalogue import all_steps
from assets.graph.edges import PUBLICATION, constant_parents, upstream
from assets.graph.nodes import SELECT_TAG
from onrisk.errors import UsageError
from onrisk.quarters import Quarter
from pipelines.definitions import defs
from pipelines.deployment import definitions_of
from resources.dagster.book import BookLocation, served_books
from resources.dagster.home import open_instance
from resources.engine.versions import product_files
from resources.open_book import open_book
from resources.store.manifest import split_address
from resources.store.objects import Store
from resources.store.publications import read_publication

Q4 = Quarter(2023, 4)


@pytest.fixture
def instance(reserved_book):
    with open_instance(Store(reserved_book / "store")) as opened:
        yield opened


def resources(book):
    return {"location": BookLocation(book=str(book))}


def tick(book, instance, cursor=None):
    context = dg.build_sensor_context(
        instance_ref=instance.get_ref(),
        cursor=cursor,
        resources=resources(book),
        repository_def=defs.get_repository_def(),
    )
    # Left to the garbage collector, a context would point Dagster at an instance that has gone.
    with context:
        return defs.resolve_sensor_def("changed_files").evaluate_tick(context)


def publish(book):
    with open_book(book, Store(book / "store"), all_steps) as opened:
        opened.publish(Q4, ["reserves"])


def stale(book, quarter):
    with open_instance(Store(book / "store")) as instance:
        graph = defs.resolve_asset_graph()
        ui = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        statuses = {key.path[-1]: ui.get_status(key, quarter) for key in graph.get_all_asset_keys()}
    assert statuses["future_claims"].name != "MISSING"
    return [name for name, status in statuses.items() if status.name == "STALE"]


def test_the_workspace_loads_with_every_asset_described_and_linked():
    [location] = yaml.safe_load((ROOT / "workspace.yaml").read_text())["load_from"]
    assert location["python_module"]["module_name"] == "pipelines.definitions"
    dg.Definitions.validate_loadable(defs)
    lines = {}
    for spec in defs.resolve_all_asset_specs():
        assert spec.description
        assert spec.partitions_def.name == "valuation_quarter"
        step = all_steps().get(spec.key.to_user_string())
        assert ("dagster/column_schema" in spec.metadata) == bool(step and step.table)
        link = spec.metadata["dagster/code_references"].code_references[0]
        source = Path(link.file_path).read_text("utf-8").splitlines()
        lines[spec.key.to_user_string()] = source[link.line_number - 1].strip()
    assert all(name in all_steps() for step in all_steps().values() for name in step.deps)
    assert lines["backtest"].startswith("@step(BACKTEST")
    assert lines["fit_delay"].startswith("def fit_delay(")
    assert lines["forecast_exposure"].startswith("def forecast(")


def test_a_command_line_run_is_recorded_with_its_notes(reserved_book, instance):
    [run] = instance.get_runs()
    assert (run.job_name, run.is_success) == ("close_quarter", True)
    assert instance.get_materialized_partitions(dg.AssetKey("reserves")) == {"2023Q4"}
    made = instance.get_latest_materialization_event(dg.AssetKey("reserves")).asset_materialization
    assert "usage\\_frailty" in made.metadata["preview"].value
    key = dg.AssetCheckKey(dg.AssetKey("known_claims"), "claims_are_sound")
    assert instance.get_latest_asset_check_evaluation_record(key).evaluation.passed
    store = Store(reserved_book / "store")
    notes = [
        note
        for name in all_steps()
        for each in store.history(f"2023Q4/{name}")
        for note in each.notes
    ]
    log = "\n".join(entry.user_message for entry in instance.all_logs(run.run_id))
    assert notes
    assert all(note in log for note in notes)


def test_a_clean_close_leaves_nothing_stale_in_the_ui(small_close):
    assert stale(small_close, "2023Q4") == stale(small_close, "2023Q3") == []


@pytest.mark.slow
def test_nor_does_a_change_to_a_method_that_the_reserve_never_read(reserved_book):
    replace_in(reserved_book / "onrisk.toml", "compare = []", 'compare = ["development"]')
    onrisk("run", reserved_book, "--select", "method_comparison")
    assert stale(reserved_book, "2023Q4") == []


def test_every_read_of_a_close_is_an_edge_and_earlier_quarters_are_recorded(small_close):
    store, graph = Store(small_close / "store"), defs.resolve_asset_graph()
    steps, manifests = all_steps(), read_publication(store, Q4).manifests
    with open_instance(store) as instance:
        for manifest in (store.manifest(*item) for item in manifests.items()):
            asset, quarter = split_address(manifest.address)
            if not steps[asset].checks:
                read = (split_address(at)[0] for at, _ in manifest.inputs)
                drawn = {key.path[-1] for key in graph.get(dg.AssetKey(asset)).parent_keys}
                assert {steps[name].checks or name for name in read} <= drawn
                assert str(quarter or Q4) in instance.get_materialized_partitions(
                    dg.AssetKey(asset)
                )
        reserves, report = (
            instance.get_latest_materialization_event(
                dg.AssetKey(name)
            ).asset_materialization.metadata
            for name in ("reserves", "report")
        )
    assert reserves["seconds"].value > 0
    sources = reserves["dagster/column_lineage"].value.deps_by_column["p95"]
    assert sources == [dg.TableColumnDep(dg.AssetKey("scenarios"), "present_value")]
    assert report["pack"].value.endswith("/report.html")


@pytest.mark.slow
def test_the_next_close_leaves_the_last_one_fresh_and_shows_it_as_signed(small_close, tmp_path):
    book = shutil.copytree(small_close, tmp_path / "book")
    onrisk("run", book, "--quarter", "2023Q3")
    onrisk("signoff", book, "--quarter", "2023Q3", "--by", "An actuary")
    onrisk("run", book)
    assert stale(book, "2023Q4") == stale(book, "2023Q3") == stale(book, "2023Q2") == []
    with open_instance(Store(book / "store")) as instance:
        assert instance.get_materialized_partitions(dg.AssetKey("release")) == {"2023Q3"}


@pytest.mark.slow
def test_nothing_stays_stale_once_a_bad_file_is_put_back(reserved_book):
    sound = (reserved_book / "claims.csv").read_bytes()
    edit(reserved_book / "claims.csv", lambda rows: rows.assign(contract_id="unknown"))
    onrisk("run", reserved_book, "--select", "reserves", expect=1)
    (reserved_book / "claims.csv").write_bytes(sound)
    onrisk("run", reserved_book, "--select", "reserves")
    assert stale(reserved_book, "2023Q4") == []


def test_a_backfill_from_the_sources_reaches_every_asset():
    """Dagster follows only the edges that map partitions."""
    assets = [PUBLICATION, *(name for name, step in all_steps().items() if not step.checks)]
    assert [name for name in assets if upstream(name) and not constant_parents(name)] == []


def test_no_private_name_of_dagster_is_used():
    private = re.compile(r"dagster\._|dagster/(input_|code_version|data_version)")
    assert [path for path in product_files() if private.search(path.read_text("utf-8"))] == []


@pytest.mark.slow
def test_the_sensor_closes_open_quarters_again_and_leaves_signed_ones(reserved_book, instance):
    quiet, before = tick(reserved_book, instance), figures(reserved_book)
    assert not quiet.run_requests
    edit(reserved_book / "claims.csv", lambda rows: rows[1:])
    stored = made(reserved_book / "store")
    woken = tick(reserved_book, instance, quiet.cursor)
    [request] = woken.run_requests
    assert request.partition_key == "2023Q4"
    assert made(reserved_book / "store") == stored  # It has read no table.
    waiting = tick(reserved_book, instance, woken.cursor)
    assert not waiting.run_requests
    assert "2023Q4 does not yet rest on the present claims.csv" in waiting.skip_message

    # Two assets of the request are enough, since each brings its own inputs up to date.
    chosen = {dg.AssetKey("reserves"), dg.AssetKey(PUBLICATION)}
    assert chosen < {*request.asset_selection}
    job = defs.resolve_job_def("close_quarter").get_subset(asset_selection=chosen)
    job.execute_in_process(
        instance=instance,
        partition_key=request.partition_key,
        resources=resources(reserved_book),
        tags={SELECT_TAG: "reserves"},
    )
    assert figures(reserved_book) != before

    sign_as_it_stands(reserved_book, "2023Q4")
    edit(reserved_book / "claims.csv", lambda rows: rows[1:])
    assert not tick(reserved_book, instance, woken.cursor).run_requests
    assert instance.has_dynamic_partition("valuation_quarter", "2024Q1")


@pytest.mark.slow
def test_the_daemon_launches_a_run_each_time_that_a_file_goes_back(
    reserved_book, instance, monkeypatch
):
    """Dagster's own sensor loop, which skips run keys that it has seen. Runs are only queued."""
    location = BookLocation(book=str(reserved_book))
    monkeypatch.setattr(
        "pipelines.definitions.defs", definitions_of(dict.fromkeys(served_books(), location))
    )
    monkeypatch.setattr("dagster._daemon.sensor.is_under_min_interval", lambda *_, **__: False)
    origin = LoadableTargetOrigin(
        executable_path=sys.executable, module_name="pipelines.definitions", attribute="defs"
    )
    target = InProcessTestWorkspaceLoadTarget(InProcessCodeLocationOrigin(origin))
    live, other = reserved_book / "onrisk.toml", reserved_book.parent / "other.toml"
    other.write_text(live.read_text().replace("discount_rate = 0.03", "discount_rate = 0.05"))
    with create_test_daemon_workspace_context(target, instance) as workspace:
        for moves in (1, 2, 3):
            # A move keeps a file's inode and time, so the third looks just like the first.
            aside = live.rename(other.with_suffix(".aside"))
            other.rename(live)
            aside.rename(other)
            list(execute_sensor_iteration(workspace, logging.getLogger(), None, None))
            launched = dg.RunsFilter(tags={"dagster/sensor_name": "changed_files"})
            assert instance.get_runs_count(launched) == moves
            publish(reserved_book)


def test_a_file_changed_during_a_first_close_is_picked_up(reserved_book, instance):
    (reserved_book / "store" / "quarters" / "2023Q4.json").unlink()
    first = tick(reserved_book, instance)
    assert [request.job_name for request in first.run_requests] == ["find_quarters"]
    with open_book(reserved_book, Store(reserved_book / "store"), all_steps) as closing:
        add_settings(reserved_book, "# changed")
        during = tick(reserved_book, instance, first.cursor)
        assert not during.run_requests
        closing.publish(Q4, ["reserves"])
    [request] = tick(reserved_book, instance, during.cursor).run_requests
    assert request.partition_key == "2023Q4"


@pytest.mark.parametrize(("month", "closes"), [(1, ["2023Q4"]), (4, [])])
def test_the_schedule_closes_the_quarter_just_ended_if_the_files_cover_it(
    reserved_book, instance, month, closes
):
    context = dg.build_schedule_context(
        instance,
        datetime(2024, month, 15, 6, tzinfo=UTC),
        resources(reserved_book),
        defs.get_repository_def(),
    )
    with context:
        requests = defs.resolve_schedule_def("quarterly_close").evaluate_tick(context).run_requests
    assert [request.partition_key for request in requests] == closes


def test_several_books_share_a_dagster_and_nothing_else(reserved_book, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (home / "dagster.yaml").write_text("telemetry: {enabled: false}")
    monkeypatch.setenv("ONRISK_DAGSTER_HOME", str(home))
    monkeypatch.setenv("ONRISK_BOOKS", f"uk={tmp_path / 'uk'}{os.pathsep}de={reserved_book}")
    served = definitions_of(served_books())
    dg.Definitions.validate_loadable(served)
    for book in ("uk", "de"):
        job = served.resolve_job_def(f"{book}_close_quarter")
        assert job.partitions_def.name == f"{book}_valuation_quarter"
        assert {key.path[0] for key in job.asset_layer.selected_asset_keys} == {book}
        assert served.resolve_schedule_def(f"{book}_quarterly_close").job_name == job.name
        assert job.name in [
            each.name for each in served.resolve_sensor_def(f"{book}_changed_files").jobs
        ]

    replace_in(reserved_book / "onrisk.toml", "discount_rate = 0.03", "discount_rate = 0.05")
    onrisk("run", reserved_book, "--select", "reserves")
    with dg.DagsterInstance.from_config(str(home)) as instance:
        assert instance.get_materialized_partitions(dg.AssetKey(["de", "reserves"])) == {"2023Q4"}
        assert {key.path[0] for key in instance.all_asset_keys()} == {"de"}
        assert not instance.get_dynamic_partitions("uk_valuation_quarter")

    stranger = shutil.copytree(reserved_book, tmp_path / "copy")
    assert "not in ONRISK_BOOKS" in onrisk("run", stranger, expect=2).err
    monkeypatch.setenv("ONRISK_BOOKS", "/srv/uk")
    with pytest.raises(UsageError, match="NAME=FOLDER"):
        served_books()


def test_a_projects_own_assets_package_is_not_taken_for_ours(tmp_path):
    for name in ("assets", "resources"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('theirs')")
    script = "import pipelines, assets, resources; print(assets.__file__)"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert Path(loaded.decode().strip()) == ROOT / "assets" / "__init__.py"
