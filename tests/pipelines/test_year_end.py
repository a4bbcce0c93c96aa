"""Closing a book whose year ends in January."""

import html
from datetime import UTC, datetime

import dagster as dg
import pandas as pd
import pytest
from support import add_settings, moved, onrisk, replace_in, sign_as_it_stands

from assets.catalogue import all_steps
from onrisk.errors import BookError
from onrisk.quarters import Quarter
from onrisk.synthetic.book import simulate_book
from pipelines.deployment import definitions_of
from resources.dagster.book import BookLocation, Namespace
from resources.open_book import open_book
from resources.store.objects import Store
from resources.store.publications import published_quarters

JANUARY, FEBRUARY = "year_end_month = 1", "year_end_month = 2"


@pytest.fixture
def book(tmp_path):
    """Its files run to 31 January 2024, and its settings do not say so."""
    simulated = moved(simulate_book(800, seed=3, design="stable", futures=0), 1)
    del simulated.settings["data_through"]
    simulated.settings["valuation"]["scenarios"] = 500
    simulated.write(folder := tmp_path / "book")
    add_settings(folder, "[methods]\ncompare = []\n[backtest]\nquarters = 1\nscenarios = 100")
    add_settings(folder, "[compute]\nworkers = 1")
    return folder


def publish_triangle(book, quarter):
    """Gives the last day that the triangle reaches."""
    with open_book(book, Store(book / "store"), all_steps) as opened:
        opened.publish(at := Quarter.parse(quarter), ["triangle"])
        return str(max(opened.table("triangle", at)["valuation"].to_pylist()))


@pytest.mark.slow
def test_a_store_changes_its_calendar_only_until_it_holds_a_release(book, caplog):
    assert publish_triangle(book, "2024Q2") == "2023-07-31"
    assert publish_triangle(book, "2024Q3") == "2023-10-31"

    replace_in(book / "onrisk.toml", JANUARY, FEBRUARY)
    assert publish_triangle(book, "2024Q3") == "2023-11-30"
    assert published_quarters(Store(book / "store")) == [Quarter.parse("2024Q3")]
    assert "the figures of 2024Q2 are withdrawn" in caplog.text

    sign_as_it_stands(book, "2024Q3")
    replace_in(book / "onrisk.toml", FEBRUARY, JANUARY)
    with pytest.raises(BookError, match=rf"2024Q3\.1 .* ends in February.* Set {FEBRUARY}"):
        publish_triangle(book, "2024Q3")


@pytest.mark.parametrize(
    ("year_end", "months", "closes"),
    [(1, "2,5,8,11", "2024Q4"), (2, "3,6,9,12", "2024Q3"), (12, "1,4,7,10", "2023Q4")],
)
def test_the_schedule_follows_the_year_end(tmp_path, year_end, months, closes):
    (tmp_path / "onrisk.toml").write_text(f"[calendar]\nyear_end_month = {year_end}")
    location = BookLocation(book=str(tmp_path))
    defs = definitions_of({Namespace(): location})
    schedule = defs.resolve_schedule_def("quarterly_close")
    assert schedule.cron_schedule == f"0 6 15 {months} *"
    tick, repository = datetime(2024, 2, 15, 6, tzinfo=UTC), defs.get_repository_def()
    with (
        dg.instance_for_test() as instance,
        dg.build_schedule_context(instance, tick, {"location": location}, repository) as context,
    ):
        [request] = schedule.evaluate_tick(context).run_requests
    assert request.partition_key == closes


@pytest.mark.slow
def test_a_january_year_end_goes_through_two_closes(book, tmp_path):
    def table(name):
        return onrisk("export", book, name).frame

    assert "Reserves at 2024Q3 (2023-10-31)" in onrisk("run", book, "--quarter", "2024Q3").out
    onrisk("signoff", book, "--quarter", "2024Q3", "--by", "An actuary")
    assert "Reserves at 2024Q4 (2024-01-31)" in onrisk("run", book).out
    onrisk("report", book, "--out", tmp_path)
    onrisk("signoff", book, "--quarter", "2024Q4", "--by", "An actuary")

    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "<h1>Reserves at 31 January 2024</h1>" in page
    assert "2024Q4 · Financial year to January 2024" in page
    assert "2024 is the twelve months to January 2024" in page
    assert table("cash_flows")["loss_quarter"].min() == "2025Q1"
    assert table("premium_run_off")["year_ending"].min() == "2025-01-31"
    posted = table("journal")[["period", "posting_date"]].drop_duplicates()
    assert posted.to_numpy().tolist() == [["2024Q4", "2024-01-31"]]
    assert set(table("backtest")["valued_at"]) == {"2024Q3"}
    assert not table("findings")["message"].str.contains("only a name").any()
    seasons = table("assumptions").query("term == 'season'")["level"]
    assert set(seasons) == {"Nov-Jan", "Feb-Apr", "May-Jul", "Aug-Oct"}

    # Sales are counted straight from the file.
    contracts = pd.read_csv(book / "contracts.csv", parse_dates=["sale_date"])
    sold = contracts["sale_date"].dt.to_period("Q-JAN")
    years = table("loss_ratios").query("by == 'product' and segment == 'ALL'")
    counts = years.set_index("sale_year")["contracts"].drop("ALL")
    assert counts.to_dict() == sold.dt.qyear.astype(str).value_counts().to_dict()
    lines = table("roll_forward").query("product == 'ALL' and account == 'unearned_premium'")
    written = contracts["premium"][sold == "2024Q4"].sum()
    assert lines.set_index("line")["amount"]["written"] == pytest.approx(written)
    policy_years = set(table("liabilities_by_policy_year")["policy_year"])
    assert policy_years == {"2021 and earlier", "2022", "2023", "2024"}

    steps = onrisk("diff", book, "2024Q3.1", "2024Q4.1", "--csv").frame.query("product == 'ALL'")
    closing = table("reserves").set_index("product")["present_value"]["ALL"]
    assert steps["amount"].iloc[-1] == pytest.approx(closing)
    assert "agree" in onrisk("verify", book, "--release", "2024Q4.1", "--recompute").out

    replace_in(book / "onrisk.toml", JANUARY, FEBRUARY)
    assert "keeps its calendar" in onrisk("run", book, expect=1).err
