"""The files that a table is read from, once its queries and its SQL have been run."""

import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from onrisk.book.readers.formats import options_for, read_grid
from onrisk.book.readers.headers import Wanted
from onrisk.book.readers.sheets import each_sheet
from onrisk.book.readers.table import wanted_columns
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.sources.database import answer_file
from onrisk.book.sources.inheritance import inherited
from onrisk.book.sources.origin import Origin, sql_text
from onrisk.book.sources.sql_views import FILE_COLUMN, Source
from onrisk.book.sources.user_sql import UserSql, opened_sql
from onrisk.book.sql import connect
from onrisk.errors import BookError, listed
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings

# By name, what gives each file's bytes, so that a folder is never held all at once.
Contents = dict[str, Callable[[], bytes]]


class TableFiles(NamedTuple):
    contents: Contents
    notes: list[str]
    options: FileSettings


def contents_of(origin: Origin, answers: Path, settings: Settings) -> TableFiles:
    """`answers` is the folder that the queries' answers were fetched to."""
    if origin.missing:
        raise BookError(*origin.missing)
    found = {**origin.files, **{name: (answer_file(answers, name),) for name in origin.queries}}
    options = options_for(origin.table, settings)
    if origin.sql is None:
        return TableFiles({f.name: f.read for files in found.values() for f in files}, [], options)
    stated, sources = getattr(settings.reading, origin.table), {}
    for name, files in found.items():
        own = options_for(name, settings)
        sheets = each_sheet({file.name: file.read for file in files}, any_table(name), own)
        grids = [read_grid(read(), file, any_table(name), own) for file, read in sheets.items()]
        sources[name] = Source(grids, own)
    meanings = {name: _repeats(name, origin.table, settings) for name in sources}
    with opened_sql(sql_text(origin.sql), origin.sql.name, sources) as query:
        whole = query.rows()
        results, repeats = _by_file(query, whole, meanings)
    wanted = wanted_columns(INPUT_TABLES[origin.table], settings)
    changes = inherited(query, whole.schema, wanted, stated, settings.usage_unit)
    read = [note for source in sources.values() for grid in source.grids for note in grid.notes]
    return TableFiles(
        {name: partial(_as_parquet, rows) for name, rows in results.items()},
        [*read, *query.notes],
        options.model_copy(update={**changes, "repeats": repeats}),
    )


def any_table(name: str) -> Wanted:
    """Finds the header of a file of unknown layout: the row with most of the trade's headers."""
    columns = {c.name: replace(c, required=False) for t in INPUT_TABLES.values() for c in t.columns}
    return Wanted(name, tuple(columns.values()), {})


def _repeats(source: str, table: str, settings: Settings) -> str | None:
    """What a recurring id means in a source of a table's SQL: its own setting, else the table's."""
    own = settings.sources[source].reading.repeats if source in settings.sources else None
    return own or options_for(source if source in INPUT_TABLES else table, settings).repeats


def _by_file(
    query: UserSql, whole: pa.Table, meanings: dict[str, str | None]
) -> tuple[dict[str, pa.Table], str | None]:
    """The result on each file of a folder, so that ids that recur are settled as without SQL.

    The folder's `repeats` comes with it. The result stays whole where no file replaces another.
    """
    folders = [name for name, source in query.sources.items() if len(source.grids) > 1]
    replacing = [name for name in folders if meanings[name] == "latest"]
    split = folders if len(query.sources) == 1 else replacing
    if len(split) == 1 and meanings[folder := split[0]] != "add":
        grids = query.sources[folder].grids
        parts = {
            f"{query.name} on {g.name}": query.rows_from(folder, n) for n, g in enumerate(grids)
        }
        stacked = pa.concat_tables(parts.values())
        if _same_rows(stacked, whole):
            return parts, meanings[folder]
        # With fewer rows, the whole has grouped versions together, unless the SQL chose between
        # them by file. Rows that come without the folder, as in a union, would be in every part.
        merges_versions = replacing and len(whole) < len(stacked) and not query.names_files
        if merges_versions and not len(query.rows_from(folder, len(grids))):
            return parts, meanings[folder]
    if replacing and not query.names_files:
        raise BookError(
            f"{query.name} cannot be run a file at a time, so later files of {listed(replacing)} "
            f'cannot replace earlier ones, as repeats = "latest" asks. Choose the rows by '
            f'{FILE_COLUMN} in the SQL, or set reading.repeats = "add" under '
            f"[sources.{replacing[-1]}] if that source has no versions."
        )
    return {query.name: whole}, None


def _same_rows(first: pa.Table, second: pa.Table) -> bool:
    if len(first) != len(second):
        return False
    names = [f"column_{place}" for place in range(first.num_columns)]
    with connect() as connection:
        one, other = (connection.from_arrow(t.rename_columns(names)) for t in (first, second))
        return not one.except_(other).limit(1).fetchall()


def _as_parquet(rows: pa.Table) -> bytes:
    pq.write_table(rows, file := io.BytesIO())
    return file.getvalue()
