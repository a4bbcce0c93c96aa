"""A quarter's life: close, sign off, fix a claim, restate, explain, verify, and find damage."""

import shutil
from decimal import Decimal

import duckdb
import pytest
from support import add_settings, edit, onrisk, replace_in, sign_as_it_stands

from assets.catalogue import all_steps
from onrisk.quarters import Quarter
from resources.open_book import open_book
from resources.store.atomic import sha256_of
from resources.store.objects import Store
from resources.store.releases import read_release

SIGN = ("--quarter", "2023Q4", "--by", "An actuary")


def reserve(book, *options):
    reserves = onrisk("export", book, "reserves", *options).frame
    return reserves.set_index("product").at["ALL", "present_value"]


def steps(book, first, second):
    """The whole book's steps, once every product's are seen to add up to the cent."""
    table = onrisk("diff", book, first, second, "--csv").frame
    for _, rows in table.groupby("product"):
        *changes, closing = (Decimal(str(amount)) for amount in rows["amount"])
        assert sum(changes) == closing
    return table.query("product == 'ALL'").set_index("step")["amount"]


@pytest.mark.slow
def test_the_whole_story(small_close, tmp_path):
    book = shutil.copytree(small_close, tmp_path / "Q4 [final]")
    onrisk("run", book, "--quarter", "2023Q3", "--select", "reserves")
    onrisk("run", book)
    assert onrisk("signoff", book, *SIGN).out == "2023Q4.1\n"
    assert onrisk("signoff", book, *SIGN).out == "2023Q4.1\n"
    first = onrisk("export", book, "reserves").out
    reader = duckdb.connect(book / "store" / "onrisk.duckdb", read_only=True)

    def fix(rows):
        rows.loc[10, "amount"] = "1900"
        return rows

    edit(book / "claims.csv", fix)
    replace_in(book / "onrisk.toml", "discount_rate = 0.03", "discount_rate = 0.05")
    add_settings(book, '[methods.products]\nEXT_TIME = "development"')
    assert "stale" in onrisk("signoff", book, *SIGN, expect=1).err
    onrisk("run", book)
    assert onrisk("signoff", book, *SIGN).out == "2023Q4.2\n"
    assert onrisk("export", book, "reserves", "--release", "2023Q4.1").out == first
    signed = [reserve(book, "--release", release) for release in ("2023Q4.1", "2023Q4.2")]

    # A reader who held the views open was not in the way, and sees the news on opening them again.
    booked = "select present_value from releases.reserves where product = 'ALL' order by release"
    assert reader.sql(booked).fetchall() == [(signed[0],)]
    reader.close()
    with duckdb.connect(book / "store" / "onrisk.duckdb", read_only=True) as reader:
        assert reader.sql(booked).fetchall() == [(signed[0],), (signed[1],)]

    restated = steps(book, "2023Q4.1", "2023Q4.2")
    assert list(restated.index) == [
        "opening",
        "data corrections",
        "assumptions",
        "method",
        "closing",
    ]
    assert list(restated.iloc[[0, -1]]) == pytest.approx(signed, abs=0.005)
    assert restated["assumptions"] < 0 != restated["data corrections"]
    assert restated["method"] != 0
    explained = onrisk("diff", book, "2023Q4.1", "2023Q4.2").out
    assert "Rows of claims that changed: 1\n  row 12 " in explained
    assert "valuation.discount_rate: 0.03 -> 0.05" in explained

    moved = steps(book, "2023Q3", "2023Q4.1")
    flows = onrisk("export", book, "cash_flows", "--quarter", "2023Q3").frame
    due = flows.query("product == 'ALL' and loss_quarter == '2023Q4'")["expected_cost"].item()
    assert moved["expected run-off"] == pytest.approx(-due, abs=0.02)
    assert moved["assumptions"] == 0
    assert moved["closing"] == pytest.approx(signed[0], abs=0.005)

    contract = (
        onrisk("export", book, "contract_reserves").frame.nlargest(1, "present_value").iloc[0]
    )
    traced = onrisk("lineage", book, "reserves", "--contract", contract["contract_id"]).out
    assert f"{contract['present_value']:,.4f}" in traced
    assert "dbt_like_sql/intermediate/int_claims.sql" in traced
    assert f"{sha256_of(book / 'claims.csv')}  claims.csv" in traced

    # Years later the files are gone, and the store has been cleaned and moved.
    assert "Removed 0 files" not in onrisk("clean", book).out
    archive = tmp_path / "archive"
    shutil.copytree(book / "store", archive / "store")
    shutil.rmtree(book)
    onrisk("clean", archive)
    with duckdb.connect(archive / "store" / "onrisk.duckdb", read_only=True) as reader:
        assert reader.sql(booked).fetchall() == [(signed[0],), (signed[1],)]
    assert "intact" in onrisk("verify", archive, "--release", "2023Q4.2").out
    redone = onrisk("verify", archive, "--release", "2023Q4.1", "--recompute").out
    assert "tables agree exactly" in redone
    assert "--as-signed cannot" not in redone
    assert reserve(archive, "--quarter", "2023Q3") == pytest.approx(moved["opening"], abs=0.005)

    store = Store(archive / "store")
    publication = read_release(store, "2023Q4.1").publication
    snapshot, reserves = (
        publication.require(store, name) for name in ("snapshot_claims", "reserves")
    )
    for path in (
        store.file(snapshot, "claims.csv"),
        store.file(reserves),
        store.manifest_path(reserves.address, reserves.id),
        store.root / "releases" / "2023Q4.1.json",
    ):
        sound = path.read_bytes()
        path.write_bytes(sound[:99] + bytes([sound[99] ^ 1]) + sound[100:])
        assert path.name in onrisk("verify", archive, "--release", "2023Q4.1", expect=1).err
        path.unlink()
        onrisk("verify", archive, "--release", "2023Q4.1", expect=1)
        onrisk("verify", archive, "--release", "2023Q4.2")
        path.write_bytes(sound)


@pytest.mark.slow
def test_the_movement_opens_from_the_last_release_on_its_assumptions(reserved_book):
    store, quarter = Store(reserved_book / "store"), Quarter(2023, 4)
    with open_book(reserved_book, store, all_steps) as book:
        book.publish(quarter.shift(-1), ["reserves"])
    sign_as_it_stands(reserved_book, "2023Q3")
    replace_in(reserved_book / "onrisk.toml", "discount_rate = 0.03", "discount_rate = 0.1")
    with open_book(reserved_book, store, all_steps) as book:
        book.publish(quarter, ["reserves", "movement"])
    movement = onrisk("export", reserved_book, "movement").frame.query("product == 'ALL'")
    movement = movement.set_index("step")["amount"]
    assert movement.pop("restatement") == 0
    assert movement["assumptions"] < 0
    assert dict(movement) == pytest.approx(
        dict(steps(reserved_book, "2023Q3.1", "2023Q4")), abs=0.02
    )
