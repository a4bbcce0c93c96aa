"""The views through which the user's SQL sees its sources."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.book.readers.cells import BLANKS, STORED, as_flags, tidy
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.headers import key
from onrisk.book.sources.sql_types import Rank, plain_type, ranks_by_value, sorts_as_text
from onrisk.errors import BookError
from onrisk.settings.reading import FileSettings

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# A source has this column too, for SQL that names it.
FILE_COLUMN = "source_file"
_PLACE = "place  of file"  # no header has two spaces in a row


@dataclass(frozen=True)
class Source:
    """The files behind one `source('NAME')`, and the settings that they are read with."""

    grids: Sequence[TextGrid]
    options: FileSettings

    @cached_property
    def cells(self) -> pa.Table:
        """Its files as one table. Headers that differ only in case or spacing are one."""
        spellings: dict[str, str] = {}
        tables = []
        for number, grid in enumerate(self.grids):
            for row, reason in grid.misaligned.items():
                raise BookError(f"{grid.name}, row {row}: {reason}")
            columns: dict[str, pa.Array] = {}
            for place, (header, cells) in enumerate(zip(grid.header, grid.columns, strict=True), 1):
                name = spellings.setdefault(key(header), tidy(header)) if key(header) else "column"
                cells = pc.utf8_trim(cells, BLANKS)
                unique = name if key(header) and name not in columns else f"{name}_{place}"
                columns[unique] = pc.if_else(pc.equal(cells, ""), None, cells)
            filled = np.any([as_flags(cells.is_valid()) for cells in columns.values()], axis=0)
            columns[_PLACE] = pa.repeat(number, len(grid.rows))
            tables.append(pa.table(columns).filter(filled))
        return pa.concat_tables(tables, promote_options="default")

    @cached_property
    def types(self) -> dict[str, str | None]:
        """By header, the type of each column, or None for text."""
        headers = (header for header in self.cells.column_names if header != _PLACE)
        comma = self.options.decimal_mark == ","
        return {header: plain_type(self.cells[header], comma) for header in headers}


class Views:
    """Each source is stored once as text, and its view casts it. Columns go by lower-case name."""

    def __init__(
        self, connection: "DuckDBPyConnection", sources: Mapping[str, Source], with_file: bool
    ) -> None:
        self._connection, self._sources, self._with_file = connection, sources, with_file
        self._types: dict[tuple[str, str], str | None] = {}
        connection.execute("create schema source; create schema stored")
        for name, source in sources.items():
            cells = {each: pc.utf8_ltrim(source.cells[each], STORED) for each in source.types}
            cells[_PLACE] = source.cells[_PLACE]
            if with_file:
                cells[FILE_COLUMN] = pa.array([g.name for g in source.grids]).take(cells[_PLACE])
            connection.from_arrow(pa.table(cells)).create(f"stored.{_quoted(name)}")

    def give_as_text(self, columns: Collection[str]) -> None:
        """Every other column gets its plain type."""
        self._types = {
            (name, header): None if header.lower() in columns else kind
            for name, source in self._sources.items()
            for header, kind in source.types.items()
        }
        self.show()

    def order_by_value(self, columns: Collection[str]) -> set[str]:
        """Make an ENUM of those of the columns that are text and hold numbers or dates.

        In it 500 comes before 1000, and the text functions still take it. Returns the columns
        whose order as text is another.
        """
        found = {}
        for (name, header), kind in self._types.items():
            source = self._sources[name]
            if kind is None and header.lower() in columns:
                found[name, header] = ranks_by_value(source.cells[header], source.options)
        ranks: dict[str, Rank | None] = {}
        for each in found.values():
            ranks |= each
        if sorts_as_text(ranks):
            return set()
        members = sorted(ranks, key=lambda text: (ranks[text] is None, ranks[text], text))
        self._connection.execute(
            f"create or replace type by_value as enum ({', '.join(map(_literal, members))})"
        )
        self._types |= {column: "by_value" for column, each in found.items() if each}
        self.show()
        return {header.lower() for (_, header), each in found.items() if not sorts_as_text(each)}

    def show(self, only: Mapping[str, int] | None = None) -> None:
        """Declare the views. `only` keeps a source to one of its files, by that file's place."""
        for name, source in self._sources.items():
            columns = {
                header: f"{_quoted(header)}::{self._types[name, header] or 'varchar'}"
                for header in source.types
            }
            columns |= {FILE_COLUMN: FILE_COLUMN} if self._with_file else {}
            listed = ", ".join(f"{cast} as {_quoted(header)}" for header, cast in columns.items())
            where = f"where {_quoted(_PLACE)} = {only[name]}" if only and name in only else ""
            self._connection.execute(
                f"create or replace view {view_of(name)} as "
                f"select {listed} from stored.{_quoted(name)} {where}"
            )


def view_of(source: str) -> str:
    return f"source.{_quoted(source)}"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
