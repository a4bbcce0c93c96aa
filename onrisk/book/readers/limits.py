"""The most that a book's file may hold: far above real use, and short of exhausting memory."""

from onrisk.errors import BookError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 1_000
MAX_CELL_LENGTH = 32_767  # Excel's own limit
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_SHEET_CELLS = 100_000_000
MAX_SETTINGS_BYTES = 1_000_000


def check_shape(name: str, *, rows: int = 0, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        raise BookError(
            f"{name} has {rows:,} rows, and the limit is {MAX_ROWS:,}. "
            "Split the book by product or by year of sale."
        )
    if columns > MAX_COLUMNS:
        raise BookError(
            f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Remove the columns that the book does not use."
        )


def check_size(name: str, unpacked_bytes: int) -> None:
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise BookError(
            f"{name} holds more than the limit of {MAX_UNPACKED_BYTES:,} bytes, unpacked. "
            "Remove the columns that the book does not use, or split the book by product."
        )


def long_cell(place: str) -> str:
    return (
        f"{place}: a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters. "
        "Look for a quotation mark that is never closed, or shorten the cell."
    )
