"""What a table is made from. A snapshot has the book's layout, so this serves for both."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from onrisk.book.readers.decoding import decode
from onrisk.book.schemas import CLAIMS, CONTRACTS
from onrisk.book.sources.files import DataFile, Found, find_matching, find_named
from onrisk.book.sources.user_sql import sources_named
from onrisk.errors import BookError
from onrisk.settings.reading import SourceSettings

SQL_FOLDER = "sql"
REQUIRED_TABLES = (CONTRACTS.name, CLAIMS.name)


@dataclass(frozen=True)
class Origin:
    """A table's `sql`, if it has any, and the sources that it or the table reads.

    A source is in `files`, or is one of the database `queries`. `missing` says what is not there.
    """

    table: str
    sql: DataFile | None
    files: dict[str, tuple[DataFile, ...]]
    queries: tuple[str, ...]
    notes: tuple[str, ...]
    missing: tuple[str, ...]

    @property
    def paths(self) -> list[Path]:
        """What a snapshot must copy."""
        files = [self.sql, *(file for files in self.files.values() for file in files)]
        return list(dict.fromkeys(file.path for file in files if file))


def find_origin(book: Path, table: str, sources: Mapping[str, SourceSettings]) -> Origin:
    """Lists folders and zips, and parses no data."""
    sql = _find_sql(book, table)
    names = sources_named(sql_text(sql)) if sql else [table]
    queries = tuple(name for name in names if name in sources and sources[name].query)
    found = {name: _find(book, name, sources.get(name)) for name in names if name not in queries}
    missing = (
        _what_is_missing(book, name, sources.get(name), sql)
        for name, each in found.items()
        if not each.files and (sql or name in sources or name in REQUIRED_TABLES)
    )
    notes = (note for each in found.values() for note in each.notes)
    files = {name: each.files for name, each in found.items()}
    return Origin(table, sql, files, queries, tuple(notes), tuple(missing))


def queries_of(
    origins: Iterable[Origin], sources: Mapping[str, SourceSettings]
) -> dict[str, SourceSettings]:
    return {name: sources[name] for origin in origins for name in origin.queries}


def sql_text(file: DataFile) -> str:
    return decode(file.read(), file.name, None, "save it as UTF-8")[0]


def _find_sql(book: Path, table: str) -> DataFile | None:
    found = sorted(book.glob("[sS][qQ][lL]/*"))
    found = [path for path in found if path.name.lower() == f"{table}.sql"]
    if len(found) > 1:
        raise BookError(f"{found[0]} and {found[1]} could each make the {table} table. Keep one.")
    return DataFile(found[0].relative_to(book).as_posix(), found[0]) if found else None


def _find(book: Path, name: str, source: SourceSettings | None) -> Found:
    if source and source.file:
        return find_matching(book, name, source.file)
    return find_named(book, name)


def _what_is_missing(
    book: Path, name: str, source: SourceSettings | None, sql: DataFile | None
) -> str:
    if source and source.file:
        absent = next(p for p in source.file if not find_matching(book, name, [p]).files)
        return f"{book} has no file {absent!r}, which [sources.{name}] in onrisk.toml names."
    if sql:
        return (
            f"{sql.name} reads source('{name}'), and {book} has no file or folder of that name. "
            f"Add {name}.csv, or say where it is under [sources.{name}] in onrisk.toml."
        )
    return (
        f"{book} has no {name} file. Add {name}.csv, .tsv, .txt, .xlsx or .parquet, or run "
        "`onrisk init` to find it among files of other names."
    )
