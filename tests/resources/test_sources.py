"""Snapshots of folders, SQL and a real database, and telling when they have changed."""

import sqlite3
import traceback
from datetime import date, datetime
from unittest import mock

import pandas as pd
import pyarrow.parquet as pq
import pytest
import sqlalchemy
from postgres import running_postgres
from support import add_settings, onrisk, sign_as_it_stands, write_book

from onrisk.book.loading import UnusedColumnWarning, load_book
from onrisk.book.raw import read_raw
from onrisk.book.schemas import CLAIMS
from onrisk.book.settings_file import load_settings, parse_settings
from onrisk.book.sources.database import answer_name, fetch
from onrisk.errors import BookError
from onrisk.quarters import Quarter
from onrisk.settings.reading import SourceSettings
from resources.book_files import file_stamps, take_snapshots
from resources.row_places import row_places
from resources.staleness import changed_sources
from resources.store.objects import Store
from resources.store.publications import Publication, read_publication

CONTRACTS = "contract_id,product,sale_date,term_months\nA,GOLD,2020-01-01,36\n"


@pytest.fixture(scope="module")
def server():
    with running_postgres() as url:
        yield url


@pytest.fixture
def execute(server, monkeypatch):
    monkeypatch.setenv("LEDGER_URL", server)
    url = server.replace("postgresql", "postgresql+psycopg", 1)
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)

    def execute(statement):
        with engine.begin() as connection:
            result = connection.exec_driver_sql(statement)
            return result.scalar() if result.returns_rows else None

    execute.engine = engine
    execute("drop table if exists lines")
    execute("create table lines (claim_id int, contract_id text, loss_date date, amount numeric)")
    execute("insert into lines values (1, 'A', '2021-01-01', 1.234), (2, 'A', '2021-02-01', 20)")
    return execute


def small_book(folder, query="select * from lines", more=""):
    folder.mkdir(exist_ok=True)
    (folder / "contracts.csv").write_text(CONTRACTS)
    source = f'[sources.claims]\nurl_env = "LEDGER_URL"\nquery = """{query}"""\n{more}'
    (folder / "onrisk.toml").write_text(source)
    return folder


def snapshotted(book):
    store = Store(book / "store")
    manifests = {at: manifest.id for at, manifest in take_snapshots(book, store).items()}
    return store, Publication("2021Q4", "", "", "2021Q4", {}, [], manifests)


@pytest.mark.slow
def test_a_change_is_told_from_the_same_rows_in_another_order(execute, tmp_path):
    book = small_book(tmp_path, "select * from lines where contract_id like 'A%';")
    published, stamps = snapshotted(book), file_stamps(book)
    execute("update lines set amount = amount where claim_id = 1")
    assert (changed_sources(book, *published), file_stamps(book)) == ([], stamps)
    execute("update lines set amount = 21 where claim_id = 2")
    assert changed_sources(book, *published) == ["sources.claims"]
    assert file_stamps(book) != stamps
    assert changed_sources(book, *published, ask_databases=False) == []


def test_a_watch_query_is_asked_in_place_of_the_query(execute, tmp_path):
    book = small_book(tmp_path, more='watch_query = "select count(*) from lines"')
    published = snapshotted(book)
    execute("update lines set amount = 21")
    assert changed_sources(book, *published) == []
    execute("delete from lines where claim_id = 1")
    assert changed_sources(book, *published) == ["sources.claims"]


@pytest.mark.parametrize(
    "query",
    [
        "select * from no_such_table",
        "select 1 / (30000 - n) from generate_series(1, 30000) n",
        "select n, n = 30000 and pg_terminate_backend(pg_backend_pid()) "
        "from generate_series(1, 90000) n",
        "with gone as (delete from lines returning *) select * from gone",
    ],
    ids=["fails", "fails part way", "is cut off", "writes"],
)
def test_a_query_that_does_not_finish_stores_and_changes_nothing(execute, tmp_path, query):
    store, _ = snapshotted(small_book(tmp_path))
    before = sorted(store.root.rglob("*.*"))
    with pytest.raises(BookError, match=r"\[sources.claims\]: the query did not finish"):
        take_snapshots(small_book(tmp_path, query), store)
    assert sorted(store.root.rglob("*.*")) == before
    assert execute("select count(*) from lines") == 2


@pytest.mark.parametrize(
    "spoil",
    [
        lambda url: url.replace("s3cret", "s3cret-old"),
        lambda url: url.replace("%2F", "@"),
        lambda url: url.replace("://", " "),
        lambda url: url.replace("postgresql", "no_such_dialect"),
        lambda url: url.replace("/postgres", "/s3cret/Pa55"),
    ],
)
def test_no_error_holds_the_password(server, tmp_path, monkeypatch, spoil):
    monkeypatch.setenv("LEDGER_URL", spoil(server))
    with pytest.raises(BookError, match="LEDGER_URL") as error:
        snapshotted(small_book(tmp_path))
    assert error.value.__context__ is None
    assert "Pa55" not in "".join(traceback.format_exception_only(error.value))


@pytest.mark.parametrize(
    "line", ['url_env = "{}"', 'url = "{}"', "url_env = {}", 'url_env = "URL"  # {}']
)
def test_a_password_in_the_settings_is_refused_and_not_repeated(line):
    text = '[sources.claims]\nquery = "select 1"\n' + line.format("postgresql://u:Pa55@db/x")
    with pytest.raises(BookError) as error:
        parse_settings(text.encode())
    assert "Pa55" not in str(error.value)


def test_any_database_will_do_whatever_its_types(tmp_path, monkeypatch):
    with sqlite3.connect(tmp_path / "ledger.db") as database:
        database.execute("create table lines (contract_id, loss_date, amount, paid_date)")
        rows = [("A", "2021-01-01", 1.5, None), ("A", "2021-02-01", "20", None)]
        database.executemany("insert into lines values (?, ?, ?, ?)", rows)
    monkeypatch.setenv("LEDGER_URL", f"sqlite:///{tmp_path}/ledger.db")
    assert load_book(small_book(tmp_path), "2021Q4").claims["amount"].tolist() == [1.5, 20]
    with pytest.raises(BookError, match="readonly"):
        load_book(small_book(tmp_path, "drop table lines"), "2021Q4")


@pytest.mark.parametrize("url", ["sqlite:///{}/leger.db", "sqlite:///file:{}/leger.db?uri=true"])
def test_a_mistyped_path_creates_no_database(tmp_path, monkeypatch, url):
    monkeypatch.setenv("LEDGER_URL", url.format(tmp_path))
    with pytest.raises(BookError, match="no database file where LEDGER_URL points"):
        answer(tmp_path, "select 1")
    assert not list(tmp_path.iterdir())
    sqlite3.connect(tmp_path / "leger.db").close()
    assert answer(tmp_path, "select 1 as n") == {"n": [1]}


def answer(folder, query):
    fetch({"claims": SourceSettings(query=query, url_env="LEDGER_URL")}, folder)
    return pq.read_table(folder / answer_name("claims")).to_pydict()


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgres+psycopg"])
def test_the_driver_is_named_whatever_sqlalchemy_would_choose(
    server, tmp_path, monkeypatch, scheme
):
    monkeypatch.setenv("LEDGER_URL", server.replace("postgresql", scheme, 1))
    with mock.patch("sqlalchemy.create_engine", wraps=sqlalchemy.create_engine) as create:
        assert answer(tmp_path, "select 1 as n") == {"n": [1]}
    assert create.call_args.args[0].drivername == "postgresql+psycopg"


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Los_Angeles"])
def test_an_instant_falls_on_one_day_whoever_connects(execute, tmp_path, monkeypatch, zone):
    monkeypatch.setenv("PGTZ", zone)
    monkeypatch.setenv("PGDATESTYLE", "German")
    instants = "timestamptz '2021-03-31 23:30+00'), (timestamptz '2021-04-01 00:30+00'"
    assert answer(tmp_path, f"select t, t::date as day from (values ({instants})) as v (t)") == {
        "t": [datetime(2021, 3, 31, 23, 30), datetime(2021, 4, 1, 0, 30)],
        "day": [date(2021, 3, 31), date(2021, 4, 1)],
    }


@pytest.mark.parametrize("kind", ["date", "timestamp", "timestamptz"])
@pytest.mark.parametrize("last", ["2021-03-03", "20211-03-03"])
def test_infinity_is_no_date_and_a_stray_year_spoils_only_its_row(execute, tmp_path, kind, last):
    days = f"unnest(array['infinity', '-infinity', '2021-02-02', '{last}']::{kind}[])"
    query = f"select lines.*, {days} as paid_date from lines where claim_id = 1 order by claim_id"
    settings = load_settings(book := small_book(tmp_path, query))
    fetch(settings.sources, book)
    rows = read_raw(book, CLAIMS, settings).rows
    is_sound = last == "2021-03-03"
    assert rows["paid_date"].to_pylist() == [None, None, "2021-02-02", last if is_sound else None]
    assert rows["unreadable"].is_valid().to_pylist() == [False, False, False, not is_sound]


@pytest.mark.parametrize(
    ("query", "order"),
    [
        ("{} order by coalesce(n, 0) desc", [3, 2, 1]),
        ("{} ORDER /* newest */ BY (n) desc limit (3); ", [3, 2, 1]),
        ("{} order by n desc -- as asked :)", [3, 2, 1]),
        ("({} order by abs(n) desc)", [3, 2, 1]),
        ("{} where ')' <> $$($$ order by n desc, ')' || n", [3, 2, 1]),
        ("{} -- order by n", [1, 2, 3]),
        ("{} where 'order by' <> ''", [1, 2, 3]),
        ("select n from ({} order by abs(n) desc) as inside", [1, 2, 3]),
    ],
)
def test_rows_are_sorted_unless_the_query_orders_them(execute, tmp_path, query, order):
    rows = "select n from (values (2), (3), (1)) as v (n)"
    assert answer(tmp_path, query.format(rows))["n"] == order


def test_files_are_compared_without_being_parsed(tmp_path):
    (tmp_path / "claims").mkdir()
    for name in ("contracts.csv", "claims/1.csv", "claims/2.csv"):
        (tmp_path / name).write_bytes(b"\xd0\xcf\x11\xe0 no reader could open this")
    published, stamps = snapshotted(tmp_path), file_stamps(tmp_path)
    assert changed_sources(tmp_path, *published) == []
    (tmp_path / "claims" / "2.csv").rename(tmp_path / "claims" / "3.csv")
    assert changed_sources(tmp_path, *published) == ["claims/3.csv", "claims/2.csv"]
    assert file_stamps(tmp_path) != stamps


def quarters_to_close(book):
    """Those that the sensor asks for."""
    from dagster import build_sensor_context

    from pipelines.definitions import defs
    from resources.dagster.book import BookLocation
    from resources.dagster.home import open_instance

    with open_instance(Store(book / "store")) as instance:
        context = build_sensor_context(
            instance_ref=instance.get_ref(),
            resources={"location": BookLocation(book=str(book))},
            repository_def=defs.get_repository_def(),
        )
        with context:
            tick = defs.resolve_sensor_def("changed_files").evaluate_tick(context)
    return [request.partition_key for request in tick.run_requests]


@pytest.mark.slow
def test_a_book_of_every_source_closes_and_recomputes_without_them(execute, tmp_path, monkeypatch):
    book = write_book(tmp_path / "book", 400)
    plain = load_book(book, "2023Q4")
    claims = pd.read_csv(book / "claims.csv", parse_dates=["loss_date", "report_date"])
    claims.rename(columns={"amount": "cost"}).to_sql("lines", execute.engine, if_exists="replace")
    add_settings(book, '[sources.lines]\nurl_env = "LEDGER_URL"\nquery = "select * from lines"')
    (book / "sql").mkdir()
    (book / "sql" / "claims.sql").write_text(
        "select * rename (cost as amount) from source('lines')"
    )
    contracts = pd.read_csv(book / "contracts.csv", dtype=str)
    (book / "contracts").mkdir()
    contracts[:200].to_csv(book / "contracts" / "1.zip", index=False)
    stray = contracts[-1:].assign(contract_id="STRAY", product="NONE", expiry="2024-01-01")
    pd.concat([contracts[200:], stray]).to_parquet(book / "contracts" / "2.parquet", index=False)
    for name in ("claims.csv", "contracts.csv"):
        (book / name).unlink()

    with pytest.warns(UnusedColumnWarning, match="expiry"):
        loaded = load_book(book, "2023Q4")
    pd.testing.assert_frame_equal(loaded.claims, plain.claims)
    pd.testing.assert_frame_equal(loaded.contracts, plain.contracts)
    row = len(contracts) - 200 + 2
    assert f"contracts/2.parquet, row {row}, column product" in onrisk("check", book).err
    said = onrisk("run", book, "--select", "rejected_rows").err
    assert "warning: contracts/2.parquet: the column 'expiry' is not used" in said
    assert not quarters_to_close(book)
    execute("update lines set cost = cost + 1")
    assert quarters_to_close(book) == ["2023Q4"]
    sign_as_it_stands(book, "2023Q4")
    published = read_publication(Store(book / "store"), Quarter(2023, 4))

    monkeypatch.delenv("LEDGER_URL")
    assert "LEDGER_URL is not set" in onrisk("run", book, expect=1).err
    assert read_publication(Store(book / "store"), Quarter(2023, 4)) == published
    rejected = onrisk("export", book, "rejected_rows").frame.query("id == 'STRAY'")
    assert rejected[["file", "row"]].values.tolist() == [["contracts/2.parquet", row]]
    assert row_places(Store(book / "store"), published)("contracts", 201 + row) == (
        "contracts/2.parquet",
        row,
    )
    lineage = onrisk("lineage", book, "rejected_rows").out
    assert all(name in lineage for name in ("contracts/1.zip", "sql/claims.sql", "lines.parquet"))
    onrisk("verify", book, "--release", "2023Q4.1", "--recompute")
    stored = (path.read_bytes() for path in (book / "store").rglob("*") if path.is_file())
    assert not any(b"s3cret" in content for content in stored)
