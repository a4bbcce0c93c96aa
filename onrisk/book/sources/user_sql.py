"""Run the user's own SELECT, in a DuckDB that holds its sources and can reach nothing else."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pyarrow as pa

from onrisk.book.readers import limits
from onrisk.book.sources.repeatable import unrepeatable
from onrisk.book.sources.sql_views import FILE_COLUMN, Source, Views, view_of
from onrisk.book.sources.syntax import Syntax, arguments_of, column_of, function_of
from onrisk.book.sql import connect
from onrisk.errors import BookError, listed

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_SOURCE = r"""source\(\s*['"](?P<name>[^'"]+)['"]\s*\)"""
# Comments and quoted text are matched too, so that what they hold is passed over.
_TOKEN = re.compile(
    rf"""(?:\{{\{{\s*)?\b{_SOURCE}(?:\s*\}}\}})?|--[^\n]*|/\*.*?\*/|'[^']*'|"[^"]*\"""",
    re.IGNORECASE | re.DOTALL,
)
# One thread keeps the order of rows, and sums of floats, the same from run to run.
_SANDBOX = """
    set threads = 1;
    set timezone = 'UTC';
    set python_enable_replacements = false;
    set autoload_known_extensions = false;
    set enable_external_access = false;
    set lock_configuration = true
"""
_SLICES = ("ARRAY_SLICE", "ARRAY_EXTRACT")
_TEXT_FUNCTIONS = """
select function_name from duckdb_functions() where function_type = 'scalar' group by all
having bool_or(parameter_types[1] = 'VARCHAR')
    and not bool_or(parameter_types[1] in ('BIGINT', 'DOUBLE', 'DATE', 'TIMESTAMP', 'ANY'))
"""


def sources_named(sql: str) -> list[str]:
    return list(dict.fromkeys(found["name"] for found in _TOKEN.finditer(sql) if found["name"]))


@contextmanager
def opened_sql(sql: str, name: str, sources: Mapping[str, Source]) -> Iterator["UserSql"]:
    """The query, ready to run. `name` is its file's name in messages."""
    import duckdb

    try:
        with connect() as connection:
            yield UserSql(connection, sql, name, sources)
    except duckdb.PermissionException:
        raise BookError(
            f"{name} reaches for a file, an address or an extension. It may read only the book's "
            "own sources: name each with source('NAME')."
        ) from None
    except duckdb.Error as error:
        problems = [f"{name}: " + re.sub(r"ENUM\(.*'\)", "VARCHAR", str(error))]
        for source, each in sources.items():
            columns = (f"{header} ({kind or 'text'})" for header, kind in each.types.items())
            problems.append(f"source('{source}') has {', '.join(columns)}.")
        raise BookError(*problems) from None


class UserSql:
    """A column whose every cell is a plain number or an ISO date has that type.

    SQL that was written for text, as `trim(policy)` is, then fails. It is given as text only the
    columns that it cannot do without, so that the others still add up and compare as numbers.
    """

    def __init__(
        self, connection: "DuckDBPyConnection", sql: str, name: str, sources: Mapping[str, Source]
    ) -> None:
        from duckdb import StatementType

        self._connection, self.name, self.sources = connection, name, sources
        self._sql = _TOKEN.sub(lambda at: view_of(at["name"]) if at["name"] else at[0], sql)
        if [s.type for s in connection.extract_statements(self._sql)] != [StatementType.SELECT]:
            raise BookError(f"{name} must hold one SELECT and nothing else. Use WITH for steps.")
        self.syntax = Syntax(connection, self._sql)
        self.names_files = FILE_COLUMN in sql.lower()
        self.notes: list[str] = []
        columns = [(h.lower(), kind) for each in sources.values() for h, kind in each.types.items()]
        self._typed = frozenset(header for header, kind in columns if kind)
        for use in unrepeatable(connection, self.syntax, dict(columns)):
            raise BookError(
                f"{name} uses {use}, so it might not give the same rows again when a release "
                "is recomputed. Write the value itself."
            )
        self._views = Views(connection, sources, self.names_files)
        connection.execute(_SANDBOX)

    def rows(self) -> pa.Table:
        """The result on the whole of every source. This also settles the columns' types."""
        import duckdb

        # Binding is quick, and finds most of what must be text. The rest shows only in running.
        try:
            return self._run_with_text(self._fewest_as_text(self._bind))
        except duckdb.ConversionException:
            return self._run_with_text(self._fewest_as_text(self._run))

    def rows_from(self, source: str, place: int) -> pa.Table:
        """The result on one file of a source, by its place. Past the last, the source is empty."""
        self._views.show({source: place})
        return self._run()

    def _fewest_as_text(self, attempt: Callable[[], object]) -> frozenset[str]:
        """From some columns with which the attempt works, greedily give back each one's type."""

        def works(as_text: frozenset[str]) -> bool:
            self._views.give_as_text(as_text)
            return _succeeds(attempt)

        if works(frozenset()):
            return frozenset()
        as_text = next(filter(works, (self._arguments_of_text(), self._typed)), frozenset())
        # Columns that are compared with each other can only get their types back together.
        groups = {self.syntax.columns_behind(node) for node in self.syntax.nodes if "class" in node}
        groups |= {frozenset([name]) for name in as_text}
        for group in sorted(groups, key=lambda group: (len(group), sorted(group))):
            if group & as_text and works(as_text - group):
                as_text -= group
        return as_text

    def _arguments_of_text(self) -> frozenset[str]:
        """The typed columns that go straight into a function of text, such as TRIM or LIKE."""
        functions = {name for (name,) in self._connection.execute(_TEXT_FUNCTIONS).fetchall()}
        calls = (node for node in self.syntax.nodes if function_of(node) in functions)
        firsts = (first for call in calls for first in arguments_of(call)[:1] if column_of(first))
        return self.syntax.columns_behind(*firsts) & self._typed

    def _run_with_text(self, as_text: frozenset[str]) -> pa.Table:
        self._views.give_as_text(as_text)
        self._bind()
        names = listed(sorted(as_text))
        self.notes = [f"{self.name} was given {names} as text, as it needs."] if as_text else []
        ordered = self.syntax.ordered_columns()
        # A slice, such as opened[7:10], takes text but no ENUM.
        sliced = (node for node in self.syntax.nodes if node.get("type") in _SLICES)
        misordered = self._views.order_by_value(ordered - self.syntax.columns_behind(*sliced))
        self._refuse_comparisons_as_text(misordered - (self._typed - as_text))
        return self._run()

    def _refuse_comparisons_as_text(self, misordered: set[str]) -> None:
        """An ENUM keeps its order only against itself. Against other text it is text again."""
        for operands in self.syntax.comparisons():
            names = [column_of(operand) for operand in operands]
            for name in sorted(misordered.intersection(names) - self.syntax.aliases.keys()):
                if any(not column_of(each) and function_of(each) != "nullif" for each in operands):
                    raise BookError(
                        f"{self.name} compares {name} as text, in which 1000 comes before 500 and "
                        f"01/12/2021 before 02/01/2020. Cast {name} to a number or a date first."
                    )

    def _bind(self) -> None:
        self._connection.sql(self._sql)

    def _run(self) -> pa.Table:
        import duckdb

        reader, batches = self._connection.sql(self._sql).to_arrow_reader(100_000), []
        try:
            for batch in reader:
                batches.append(batch)
                limits.check_shape(self.name, rows=sum(map(len, batches)))
        except (OSError, pa.ArrowException) as error:
            raise duckdb.ConversionException(str(error)) from None
        rows = pa.Table.from_batches(batches, reader.schema)
        plain = [c.cast(pa.string()) if pa.types.is_dictionary(c.type) else c for c in rows.columns]
        return pa.table(plain, rows.column_names)


def _succeeds(attempt: Callable[[], object]) -> bool:
    import duckdb

    try:
        attempt()
    except (duckdb.BinderException, duckdb.ConversionException):
        return False
    return True
