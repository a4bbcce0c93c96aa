"""The SQL models of `dbt_like_sql`, and DuckDB to run them.

A model is one SELECT in which `{{ ref('name') }}` is another table, `{{ setting('a.b') }}` a value
of the settings and `{{ valuation_date() }}` the last day of the quarter. Values are bound as
parameters, never pasted into the text.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

import dbt_like_sql
from onrisk.book.schemas import INPUT_TABLES
from onrisk.errors import BookError
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from onrisk.tables import Column, Table

if TYPE_CHECKING:
    import duckdb
    import pyarrow as pa

ROOT = Path(dbt_like_sql.__file__).parent
MACROS = ROOT / "macros.sql"
COMMON_COLUMNS = ROOT / "columns.yml"
_CALL = re.compile(r"\{\{\s*(ref|setting|valuation_date)\((?:'([\w.]+)')?\)\s*\}\}")
_LIMITS: ContextVar[tuple[int, float] | None] = ContextVar("sql_limits", default=None)
_SMALL_BYTES = 1_000_000  # of Parquet, which needs no limit on memory

# The format of database files: every DuckDB since this one opens them.
OLDEST_READER = "v0.10.2"


class BrokenModelError(RuntimeError):
    """A model failed one of its own tests, which no input should be able to cause."""


@dataclass(frozen=True)
class SqlModel:
    """`tests` are queries, by name, for the rows of `this` that break a promise."""

    path: Path
    sql: str
    table: Table
    tests: dict[str, str]

    @property
    def refs(self) -> tuple[str, ...]:
        calls = _CALL.findall("\n".join([self.sql, *self.tests.values()]))
        return tuple(dict.fromkeys(name for call, name in calls if call == "ref"))

    def run(
        self,
        source: Callable[[str], Any],
        quarter: Quarter | None = None,
        settings: Settings | None = None,
        spill: Path | None = None,
    ) -> "pa.Table":
        """`source` gives each table referred to: a frame, an Arrow table or a Parquet file."""
        import duckdb

        tables = {name: source(name) for name in self.refs}
        stored = sum(each.stat().st_size for each in tables.values() if isinstance(each, Path))
        with _database(spill if stored > _SMALL_BYTES else None) as connection:
            for name, table in tables.items():
                if isinstance(table, Path):
                    # Else a folder called `product=X` above the store would become a column.
                    table = connection.read_parquet(unglobbed(table), hive_partitioning=False)
                connection.register(name, table)
            try:
                text, values = _bind(self.sql, quarter, settings)
                result = connection.sql(text, params=values).to_arrow_table()
            except duckdb.ConversionException as error:
                problem = str(error).splitlines()[0]
                raise BookError(f"{self.table.name}: a value is out of range. {problem}") from None
            if result.column_names != self.table.names:
                raise BrokenModelError(f"{self.path.name} does not give the columns of its .yml")
            connection.register("this", result)
            for name, test in self.tests.items():
                if row := connection.execute(*_bind(test, quarter, settings)).fetchone():
                    raise BrokenModelError(f"{self.table.name} fails its test {name!r}: {row}")
        return result


@cache
def models() -> dict[str, SqlModel]:
    return {path.stem: _read_model(path) for path in sorted(ROOT.glob("*/*.sql"))}


@contextmanager
def sql_limits(threads: int, gibibytes: float) -> Iterator[None]:
    """Bound the connections made within. Memory is bounded only where they can spill."""
    token = _LIMITS.set((threads, gibibytes))
    try:
        yield
    finally:
        _LIMITS.reset(token)


def connect(spill: Path | None = None, database: str = ":memory:") -> "duckdb.DuckDBPyConnection":
    """A connection that never fetches an extension, and spills to disk only where it is told."""
    import duckdb

    config: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "temp_directory": str(spill or ""),
    }
    if limits := _LIMITS.get():
        threads, gibibytes = limits
        config |= {"threads": threads, **({"memory_limit": f"{gibibytes}GiB"} if spill else {})}
    if database != ":memory:":
        config["storage_compatibility_version"] = OLDEST_READER
    connection = duckdb.connect(database, config=config)
    connection.execute("set enable_progress_bar = false")
    return connection.execute(MACROS.read_text(encoding="utf-8"))


def _database(spill: Path | None) -> "duckdb.DuckDBPyConnection":
    """Opening one takes as long as a small model, so those that cannot spill share one."""
    if spill:
        return _with_odometer_verdicts(connect(spill))
    return _shared_database(_LIMITS.get()).cursor().execute("set enable_progress_bar = false")


@cache
def _shared_database(limits: tuple[int, float] | None) -> "duckdb.DuckDBPyConnection":
    """One for each of the `sql_limits`. A cursor sees its macros, but no other cursor's tables."""
    macros = MACROS.read_text(encoding="utf-8").replace("create temporary macro", "create macro")
    connection = connect().execute("set enable_external_file_cache = false")
    return _with_odometer_verdicts(connection.execute(macros))


def _read_model(path: Path) -> SqlModel:
    spec = _read_yaml(path.with_suffix(".yml"))
    columns = tuple(
        Column(name, **column) if column else common_columns()[name]
        for name, column in spec["columns"].items()
    )
    tests = dict(spec.get("tests", {}))
    if key := ", ".join(f'"{name}"' for name in spec.get("unique", ())):
        tests["unique"] = f"select {key} from this group by all having count(*) > 1"
    if blank := " or ".join(f'"{column.name}" is null' for column in columns if column.required):
        tests["required"] = f"from this where {blank}"
    table = Table(path.stem, spec["description"].strip(), columns)
    return SqlModel(path, path.read_text(encoding="utf-8"), table, tests)


@cache
def common_columns() -> dict[str, Column]:
    inputs = (column for table in INPUT_TABLES.values() for column in table.columns)
    return {column.name: replace(column, required=False) for column in inputs} | {
        name: Column(name, **column) for name, column in _read_yaml(COMMON_COLUMNS).items()
    }


def _read_yaml(path: Path) -> Any:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return yaml.load(path.read_text(encoding="utf-8"), loader)


def _bind(
    sql: str, quarter: Quarter | None, settings: Settings | None
) -> tuple[str, dict[str, Any]]:
    values: dict[str, Any] = {}

    def render(call: re.Match[str]) -> str:
        if call[1] == "ref":
            return call[2]
        if call[1] == "setting":
            name, value = call[2].replace(".", "__"), attrgetter(call[2])(settings)
        else:
            name, value = "valuation_date", attrgetter("last_day")(quarter)
        values[name] = value
        return f"${name}"

    return _CALL.sub(render, sql), values


def unglobbed(path: Path) -> str:
    """DuckDB takes a path as a pattern, and a user's folder may be called `Q4 [final]`."""
    return re.sub(r"[\[*?]", r"[\g<0>]", str(path))


def _with_odometer_verdicts(connection: "duckdb.DuckDBPyConnection") -> "duckdb.DuckDBPyConnection":
    from onrisk.book.odometers import odometer_verdicts

    return connection.create_function(
        "odometer_verdicts",
        odometer_verdicts,
        [connection.sqltype(name) for name in ("double[]", "double[]", "double", "double")],
        connection.sqltype("varchar[]"),
    )
