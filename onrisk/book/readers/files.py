"""Find a table's file in a book's folder."""

from pathlib import Path

from onrisk.errors import BookError

_TEXT = (".csv", ".tsv", ".txt")
SUFFIXES = (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT), ".xlsx", ".parquet")
_OTHER_FORMATS = (".xls", ".xlsm", ".xlsb", ".ods", ".zip", ".csv.zip", ".gz", ".csv.csv")


def find_file(folder: Path, table_name: str) -> Path | None:
    """The one file named for the table, in any letter case, or None if there is none."""
    found = _named(folder, table_name, SUFFIXES)
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise BookError(f"{names} could each be the {table_name} table. Keep only one of them.")
    if found:
        return found[0]
    # An optional table would otherwise be left out without a word.
    if unsupported := _named(folder, table_name, _OTHER_FORMATS):
        raise BookError(
            f"{unsupported[0].name} cannot be read. Save it as {table_name}.csv, "
            f"{table_name}.xlsx or {table_name}.parquet."
        )
    return None


def _named(folder: Path, table_name: str, suffixes: tuple[str, ...]) -> list[Path]:
    names = {table_name + suffix for suffix in suffixes}
    try:
        return sorted(p for p in folder.iterdir() if p.name.lower() in names and not p.is_dir())
    except OSError as error:
        raise BookError(f"The folder {folder} cannot be read: {error.strerror}.") from error
