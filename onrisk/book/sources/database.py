"""Run a book's database queries, and keep each answer as a Parquet file.

The URL is read from the environment here and goes nowhere else: no error that leaves this
module holds it, or is chained to one that does.
"""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, quote_plus, urlsplit
from urllib.request import url2pathname

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from onrisk.book.readers import limits
from onrisk.book.sources.files import DataFile
from onrisk.errors import BookError
from onrisk.settings.reading import SourceSettings

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection

_ANSWERS = "query-answers"
_BATCH_ROWS = 20_000
_CONNECT_SECONDS = 20
# Every query of one database sees the same moment, and can change nothing. Its instants are in UTC,
# since the day that one falls on would otherwise depend on who connects.
_MYSQL = ["set time_zone = '+00:00'", "start transaction with consistent snapshot, read only"]
_SESSION = {
    "postgresql": [
        "set transaction isolation level repeatable read, read only",
        "set local time zone 'UTC'",
        "set local datestyle = 'ISO'",
    ],
    "mysql": _MYSQL,
    "mariadb": _MYSQL,
    "sqlite": ["pragma query_only = on", "begin"],
}
_KEPT_TYPES = (str, int, float, Decimal, date)
_IN_A_FILE = ("sqlite", "duckdb")
_COMMENT_OR_QUOTED = re.compile(
    r"""--[^\n]*|/\*.*?\*/|\b[eE]'(?:\\.|[^'])*'|'[^']*'|"[^"]*"|`[^`]*`|(\$\w*\$).*?\1""",
    re.DOTALL,
)


def answer_file(folder: Path, source: str) -> DataFile:
    return DataFile(f"sources.{source}", folder / answer_name(source))


def answer_name(source: str, watch: bool = False) -> str:
    return f"{_ANSWERS}/{source}{'.watch' * watch}.parquet"


def is_answer(name: str) -> bool:
    return name.startswith(f"{_ANSWERS}/")


def fetch(sources: Mapping[str, SourceSettings], folder: Path, *, probe: bool = False) -> None:
    """Write the answer to each `query` and `watch_query` under the folder, or raise `BookError`.

    A `probe` only asks whether anything has changed, so a `watch_query` stands in for its query.
    """
    by_database: dict[str, list[tuple[str, str, Path]]] = defaultdict(list)
    for name, source in sources.items():
        wanted = {True: source.watch_query, False: source.query}
        if probe and source.watch_query:
            del wanted[False]
        by_database[str(source.url_env)] += [
            (name, query, folder / answer_name(name, watch))
            for watch, query in wanted.items()
            if query
        ]
    for variable, queries in by_database.items():
        if problem := _run(variable, queries):
            raise BookError(problem)


def _run(variable: str, queries: Sequence[tuple[str, str, Path]]) -> str | None:
    """Returns the problem, since an error raised here would carry the driver's as its context."""
    import sqlalchemy

    name = queries[0][0]
    url = _url(variable)
    if url is None:
        state = "does not hold a URL" if os.environ.get(variable) else "is not set"
        return (
            f"[sources.{name}]: the environment variable {variable} {state}. Set it to one such "
            "as postgresql://USER:PASSWORD@HOST/DATABASE, with any @ in the password as %40."
        )
    if _names_no_file(url):
        return (
            f"[sources.{name}]: there is no database file where {variable} points. Check the path: "
            "after three slashes it counts from the current folder, and after four from the root."
        )
    answers = {}
    try:
        engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
        with engine.connect() as connection:
            for statement in _SESSION.get(url.get_backend_name(), ()):
                connection.exec_driver_sql(statement)
            if engine.driver == "psycopg":
                _load_every_date(connection.connection.driver_connection)
            for name, query, path in queries:
                answers[path] = _answer(connection, query, f"sources.{name}")
    except ImportError as error:
        return (
            f"[sources.{name}]: the driver for {url.drivername} is not installed ({error.name}). "
            "Install it; for Postgres, install onrisk[postgres]."
        )
    except Exception as error:  # each driver has errors of its own
        said = " ".join(_without_secrets(str(getattr(error, "orig", error)), url).split())
        return (
            f"[sources.{name}]: the query did not finish, so none of it is used: {said[:400]} "
            f"Check the query, and the database that {variable} names."
        )
    for path, table in answers.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(table.combine_chunks(), path, compression="zstd")
    return None


def _url(variable: str) -> "URL | None":
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    try:
        url = make_url(re.sub(r"^postgres\b", "postgresql", os.environ.get(variable, "").strip()))
    except (ArgumentError, ValueError):
        return None
    # An unescaped @ leaves the rest of the password in the host's name, which errors quote.
    if url.password and "@" in f"{url.host}{url.database}":
        return None
    # The default driver is psycopg2 in SQLAlchemy 2.0, and psycopg from 2.1. Either will do.
    if url.drivername == "postgresql":
        driver = next(filter(find_spec, ("psycopg", "psycopg2")), "psycopg")
        url = url.set(drivername=f"postgresql+{driver}")
    if url.drivername.startswith("postgresql+psycopg"):
        return url.set(query={"connect_timeout": str(_CONNECT_SECONDS), **url.query})
    return url


def _names_no_file(url: "URL") -> bool:
    """Whether connecting would create an empty database."""
    if url.get_backend_name() not in _IN_A_FILE or not (path := url.database):
        return False
    if path.startswith("file:") and "uri" in url.query:
        path = url2pathname(urlsplit(path).path)
    return not (path.startswith((":memory:", "md:")) or Path(path).is_file())


def _load_every_date(connection: Any) -> None:
    """Have psycopg load the dates that Python lacks, each of which would stop the whole query."""
    from psycopg import DataError
    from psycopg.adapt import Loader
    from psycopg.pq import Format

    def tolerant(usual: type[Loader], kind: type[date]) -> type[Loader]:
        class Tolerant(Loader):
            def __init__(self, oid: int, context: Any = None) -> None:
                self._usual = usual(oid, context)

            def load(self, data: Any) -> Any:
                try:
                    return self._usual.load(data)
                except DataError:
                    # The reader takes the first and last days for "no date", and rejects the rest.
                    text = bytes(data).decode()
                    return {"infinity": kind.max, "-infinity": kind.min}.get(text, text)

        return Tolerant

    for name, kind in {"date": date, "timestamp": datetime, "timestamptz": datetime}.items():
        oid = connection.adapters.types[name].oid
        usual = connection.adapters.get_loader(oid, Format.TEXT)
        connection.adapters.register_loader(oid, tolerant(usual, kind))


def _without_secrets(text: str, url: "URL") -> str:
    secrets = [url.password or ""]
    for key, values in url.normalized_query.items():
        for value in values:
            if re.search("(?i)pass|pwd|secret|token|key", key):
                secrets.append(value)
            secrets += re.findall("(?i)(?:pwd|password)=([^;]+)", value)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = text.replace(spelling, "***")
    return text


def _answer(connection: "Connection", query: str, name: str) -> pa.Table:
    options = {"no_parameters": True, "stream_results": True}
    statement = query.strip().rstrip(";")
    with connection.exec_driver_sql(statement, execution_options=options) as result:
        header, rows = list(result.keys()), 0
        chunks: list[list[pa.Array]] = [[] for _ in header]
        for batch in result.partitions(_BATCH_ROWS):
            limits.check_shape(name, rows=(rows := rows + len(batch)))
            for column, values in zip(chunks, zip(*batch, strict=True), strict=True):
                column.append(_as_array(values))
    table = pa.table([_joined(column) for column in chunks], names=header)
    if _has_an_order(query):
        return table
    # A database gives rows in any order, and the same rows must make the same snapshot.
    return table.take(pc.sort_indices(table, [(i, "ascending") for i in range(len(header))]))


def _has_an_order(query: str) -> bool:
    """Whether the outermost statement has an ORDER BY. A window's or a subquery's is not it."""
    text, nested = _COMMENT_OR_QUOTED.sub(" ", query).strip(" \t\r\n;"), 1
    while nested:
        # Brackets around the whole statement hide nothing.
        inner = re.fullmatch(r"\s*\(([^()]*)\)\s*", text)
        text, nested = (inner[1], 1) if inner else re.subn(r"\([^()]*\)", " _ ", text)
    return bool(re.search(r"(?i)\border\s+by\b", text))


def _as_array(values: Sequence[Any]) -> pa.Array:
    """Typed where the driver's values allow; else text, which the reader judges cell by cell."""
    first = next((value for value in values if value is not None), None)
    if isinstance(first, datetime):
        values = [v.replace(tzinfo=None) if isinstance(v, datetime) else v for v in values]
    if first is None or isinstance(first, _KEPT_TYPES):
        with suppress(pa.ArrowException, OverflowError, TypeError):
            return pa.array(values)
    return pa.array([_as_text(value) for value in values], pa.string())


def _as_text(value: object) -> str | None:
    if isinstance(value, bytes | memoryview):
        return value.hex()
    if isinstance(value, Decimal):
        return f"{value:f}"
    return None if value is None else str(value)


def _joined(chunks: list[pa.Array]) -> pa.ChunkedArray:
    """Batches may differ in type: one may be all blank, or have more decimals than another."""
    if any(chunk.null_count < len(chunk) for chunk in chunks):
        with suppress(pa.ArrowException):
            tables = [pa.table({"cells": chunk}) for chunk in chunks]
            return pa.concat_tables(tables, promote_options="permissive")["cells"]
    return pa.chunked_array([chunk.cast(pa.string()) for chunk in chunks], pa.string())
