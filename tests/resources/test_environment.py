"""Faults that show only on some machines: paths, threads, older tools and read-only installs."""

import runpy
import shutil
import struct
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from onrisk.book.corrections import changed_rows
from onrisk.book.sql import SqlModel, connect
from onrisk.settings.root import Settings
from onrisk.stats import npmle
from onrisk.tables import Column, Table
from resources.engine import versions
from resources.engine.close import Close
from resources.engine.steps import Step
from resources.engine.workers import Workers
from resources.store.objects import Store
from resources.store.views import VIEWS_FILE, refresh_views

OLD_STORE = Path(__file__).parents[1] / "stores" / "format-1.zip"


@pytest.fixture(scope="module")
def views(tmp_path_factory):
    root = tmp_path_factory.mktemp("hive") / "product=X" / "quarter=2023Q4" / "row=7"
    shutil.unpack_archive(OLD_STORE, root)
    (root / "locks").mkdir(exist_ok=True)
    refresh_views(Store(root))
    return root / VIEWS_FILE


def test_a_folder_above_the_store_is_no_column_of_a_view(views):
    with duckdb.connect(views, read_only=True) as reader:
        reserves = reader.sql("from reserves").df()
    assert reserves["product"].iloc[-1] == "ALL"
    assert "quarter" not in reserves


def test_nor_of_a_model_or_a_correction(views):
    old, new = views.with_name("old.parquet"), views.with_name("new.parquet")
    pd.DataFrame({"row": [2], "product": ["A"]}).to_parquet(old)
    pd.DataFrame({"row": [2], "product": ["B"]}).to_parquet(new)
    table = Table("copy", "", (Column("product", "id", ""),))
    model = SqlModel(Path("copy.sql"), "select product from {{ ref('rows') }}", table, {})
    assert model.run(lambda name: old)["product"].to_pylist() == ["A"]
    assert changed_rows("products", old, new, *[lambda table, row: (table, row)] * 2)


def test_the_views_are_in_the_format_that_every_duckdb_1_opens(views):
    # The header: a checksum, the magic bytes, and the storage version. 64 is that of 0.9 to 1.1.
    assert struct.unpack("<8x4sQ", views.read_bytes()[:20]) == (b"DUCK", 64)


def test_the_compute_settings_reach_duckdb_and_redo_nothing(tmp_path):
    def limits(inputs):
        query = "select current_setting('threads'), current_setting('memory_limit')"
        inputs.note(str(connect(inputs.scratch).execute(query).fetchone()))
        return {}

    steps = {"limits": Step("limits", "", "", limits, (), (versions.source_file("onrisk.pool"),))}
    for workers in (3, 1):
        settings = Settings(compute={"workers": workers, "sql_memory_gib": 1.5})
        with Close(lambda: steps, Store(tmp_path), {}, settings, Workers(workers)) as close:
            assert close.build("limits", None).notes == ["(3, '1.5 GiB')"]


def test_an_estimator_runs_on_one_blas_thread_and_gives_the_others_back(monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    seen, innermost = [], npmle.innermost_intervals
    monkeypatch.setattr(
        npmle, "innermost_intervals", lambda *ends: seen.append(threads()) or innermost(*ends)
    )
    with threadpool_limits(2, user_api="blas"):
        npmle.fit_npmle([0, 10, 20], [15, 25, np.inf])
        assert (seen, threads()) == ([{1}], {2})


def test_a_loop_compiles_with_nowhere_to_cache_it(tmp_path, monkeypatch):
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    script = tmp_path / "loop.py"
    script.write_text("from onrisk.jit import compiled\n@compiled\ndef twice(x):\n    return 2 * x")
    assert runpy.run_path(str(script))["twice"](21) == 42
    cached = [path for path in versions.product_files() if "cache=True" in path.read_text("utf-8")]
    assert [path.name for path in cached] == ["jit.py"]


@pytest.mark.parametrize(
    "statement",
    [
        "import onrisk.basis.rates as rates",
        "import os, onrisk.basis.rates",
        "from onrisk.basis import rates as theirs",
        "from onrisk.basis import (  # (why)\n    rates,\n)",
        "from onrisk.basis \\\n    import rates",
        "from ..basis.rates import RATE",
        "from . import neighbour",
        "from onrisk.package import RATE",
        "def late():\n    try: pass\n    except OSError: from onrisk.basis.rates import *",
    ],
)
def test_a_code_version_follows_every_form_of_import(tmp_path, monkeypatch, statement):
    def version(rate):
        root = tmp_path / rate
        sources = {
            "methods/method.py": statement,
            "methods/neighbour.py": "from onrisk.basis.rates import RATE",
            "package/__init__.py": "from ..basis.rates import RATE",
            "basis/rates.py": f"RATE = {rate}",
        }
        for name, text in sources.items():
            (root / "onrisk" / name).parent.mkdir(parents=True, exist_ok=True)
            (root / "onrisk" / name).write_text(text)
        monkeypatch.setattr(versions, "ROOT", root)
        return versions.code_version([root / "onrisk/methods/method.py"])

    assert version("1") != version("2")
