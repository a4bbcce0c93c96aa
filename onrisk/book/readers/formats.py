"""Open a file by what it is, whatever it is called."""

import gzip
import io
import zlib
from pathlib import Path

import pyarrow.compute as pc

from onrisk.book.readers import limits
from onrisk.book.readers.delimited import read_delimited
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.headers import Wanted
from onrisk.book.readers.parquet import read_parquet
from onrisk.book.readers.partitions import add_partitions
from onrisk.book.readers.workbook import read_workbook
from onrisk.book.schemas import INPUT_TABLES
from onrisk.errors import BookError
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings

_EXCEL_ROWS = 1_048_576


def options_for(source: str, settings: Settings) -> FileSettings:
    """A table's or a source's own reading settings, with the book's where it has none."""
    layers: list[FileSettings] = [settings.reading]
    if source in INPUT_TABLES:
        layers.insert(0, getattr(settings.reading, source))
    if source in settings.sources:
        layers.insert(0, settings.sources[source].reading)
    chosen = {
        name: next((own for each in layers if (own := getattr(each, name)) is not None), None)
        for name in FileSettings.model_fields
    }
    return FileSettings.model_validate(chosen)


def read_grid(content: bytes, name: str, wanted: Wanted, options: FileSettings) -> TextGrid:
    data = _unpacked(content, name)
    if data.startswith(b"PAR1"):
        grid = read_parquet(data, name)
    elif data.startswith(b"PK\x03\x04"):
        grid = read_workbook(data, name, wanted, options)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise BookError(
            f"{name} is an old .xls workbook, or has a password. Save it as .xlsx without one."
        )
    else:
        grid = read_delimited(data, name, wanted, options)
    add_partitions(grid)
    _check_lengths(grid)
    if len(grid.rows) and grid.rows[-1] == _EXCEL_ROWS:
        grid.notes.append(
            f"{name} ends on Excel's last row: check that Excel did not cut it short."
        )
    return grid


def file_bytes(path: Path, name: str) -> bytes:
    try:
        limits.check_size(name, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise BookError(
            f"{name} cannot be opened: {error.strerror}. Check that it is there, that you may "
            "read it and that no other program has it locked."
        ) from error


def _unpacked(data: bytes, name: str) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            # Measured first, so that a file past the limit is refused without being held.
            while stream.read(1 << 24):
                limits.check_size(name, stream.tell())
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise BookError(f"{name} is a damaged gzip file ({error}). Export it again.") from error


def _check_lengths(grid: TextGrid) -> None:
    for header, column in zip(grid.header, grid.columns, strict=True):
        first = pc.index(pc.greater(pc.utf8_length(column), limits.MAX_CELL_LENGTH), True).as_py()
        if first >= 0:
            place = f"{grid.name}, row {grid.rows[first]}, column {header}"
            raise BookError(limits.long_cell(place))
