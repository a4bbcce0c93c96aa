"""A table as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import BinaryIO

import pyarrow as pa

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(names: Sequence[str], batches: Iterable[pa.RecordBatch], out: BinaryIO) -> None:
    """UTF-8 at full precision. Text that a spreadsheet would run gets an apostrophe first."""
    text = io.TextIOWrapper(out, encoding="utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    for batch in batches:
        writer.writerows(zip(*map(_cells, batch.columns), strict=True))
    text.flush()
    text.detach()


def _cells(column: pa.Array) -> list[object]:
    values = column.to_pylist()
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return [f"'{text}" if text and text.startswith(FORMULA_STARTS) else text for text in values]
    return values
