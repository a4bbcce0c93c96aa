"""Stores as earlier versions left them must open, whole, for ever. Never remake these archives."""

import shutil
from pathlib import Path

import duckdb
import pytest
from support import onrisk

from resources.store.objects import FORMAT, Store
from resources.store.releases import read_release

HERE = Path(__file__).parent

# By format: the seal of release 2023Q4.1, and the whole book's present value in it.
SIGNED = {1: ("1c006b1bfa5958a705028824d7164996122abb580c3cbcbb5ccf5c4ac8101e21", 33511.90)}


def test_the_current_format_has_a_store():
    assert FORMAT in SIGNED


@pytest.mark.slow
@pytest.mark.parametrize("version", SIGNED)
def test_an_old_store_opens_whole(tmp_path, version):
    shutil.unpack_archive(HERE / f"format-{version}.zip", tmp_path / "store")
    seal, present_value = SIGNED[version]
    release = ("--release", "2023Q4.1")
    assert seal in onrisk("verify", tmp_path, *release).out
    lack = "was signed before releases kept their source"
    assert lack in onrisk("verify", tmp_path, *release, "--as-signed", expect=1).err
    for table in read_release(Store(tmp_path / "store"), "2023Q4.1").publication.tables:
        assert onrisk("export", tmp_path, table, *release).out
    for options in (release, ()):
        reserves = onrisk("export", tmp_path, "reserves", *options).frame
        assert reserves["present_value"].iloc[-1] == pytest.approx(present_value, abs=0.005)
    assert "claims.csv" in onrisk("lineage", tmp_path, "reserves", *release).out
    contract = onrisk("export", tmp_path, "contract_reserves", *release).frame["contract_id"][0]
    rows = onrisk("lineage", tmp_path, "reserves", "--contract", contract, *release).out
    assert "\ncontracts.csv " in rows
    onrisk("report", tmp_path, *release, "--out", tmp_path / "pack")
    assert f"{present_value:,.0f}" in (tmp_path / "pack" / "report.html").read_text("utf-8")

    assert "Removed 0 files" in onrisk("clean", tmp_path).out
    with duckdb.connect(tmp_path / "store" / "onrisk.duckdb", read_only=True) as views:
        total = "select sum(present_value) from releases.contract_reserves"
        assert views.sql(total).fetchall() == [(pytest.approx(present_value, abs=0.005),)]
