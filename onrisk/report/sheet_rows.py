"""The rows of worksheets, written as SpreadsheetML a column at a time.

XlsxWriter spends some microseconds on each cell, and a wide book's workbook has millions. So it
writes everything but the tables' rows, which are then set into its file.
"""

import io
import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_col_to_name

_BLOCK_CELLS = 200_000  # written at a time, which bounds memory
_CELLS_FOR_ZIP64 = 20_000_000  # from which a sheet may pass the 2 GB of a plain ZIP entry
_LONGEST_TEXT = 32_767  # Excel's limit for a cell
_DAY_ZERO = datetime(1899, 12, 30)
#: What XML cannot hold is written as `_xHHHH_`, and so is the start of any text that looks like it.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def fill_sheets(workbook: bytes, sheets: Mapping[int, pd.DataFrame], out: Path | IO[bytes]) -> None:
    """Copy a workbook, adding rows to some of its sheets, which are numbered from 0."""
    parts = {f"xl/worksheets/sheet{at + 1}.xml": rows for at, rows in sheets.items()}
    with (
        ZipFile(io.BytesIO(workbook)) as source,
        ZipFile(out, "w", ZIP_DEFLATED, compresslevel=3) as target,
    ):
        for name in source.namelist():
            content, rows = source.read(name), parts.get(name)
            is_vast = rows is not None and rows.size > _CELLS_FOR_ZIP64
            with target.open(name, "w", force_zip64=is_vast) as part:
                part.writelines([content] if rows is None else _filled(content, rows))


def _filled(content: bytes, rows: pd.DataFrame) -> Iterator[bytes]:
    """A sheet's XML in pieces, with the rows below its headers."""
    headers, end, rest = content.partition(b"</sheetData>")
    last = f"{xl_col_to_name(rows.shape[1] - 1)}{len(rows) + 1}"
    yield re.sub(rb'<dimension ref="[^"]*"', f'<dimension ref="A1:{last}"'.encode(), headers)
    styles, size = _column_styles(content), max(_BLOCK_CELLS // rows.shape[1], 1)
    for start in range(0, len(rows), size):
        block = rows.iloc[start : start + size]
        number = pa.array(np.arange(len(block)) + start + 2).cast(pa.string())
        cells = (
            _joined(f'<c r="{xl_col_to_name(at)}', number, f'" s="{styles[at]}"', _contents(values))
            for at, (_, values) in enumerate(block.items())
        )
        lines = _joined('<row r="', number, '">', *(each.fill_null("") for each in cells), "</row>")
        yield "".join(lines.to_pylist()).encode()
    yield end + rest


def _column_styles(content: bytes) -> dict[int, str]:
    """The format that the sheet gives each column, which every cell must repeat."""
    return {
        at: column.get("style", "0")
        for column in ElementTree.fromstring(content).iterfind("{*}cols/{*}col")
        for at in range(int(column.attrib["min"]) - 1, int(column.attrib["max"]))
    }


def _joined(*pieces: str | pa.Array) -> pa.Array:
    """Row by row. It is null wherever a piece is."""
    return pc.binary_join_element_wise(*pieces, "")


def _contents(values: pd.Series) -> pa.Array:
    """Each cell's XML from its type onward, or null for a blank."""
    if values.dtype.kind in "iuf" and not np.isinf(values).any():
        numbers = pa.array(values.astype(float), from_pandas=True)
        return _joined("><v>", numbers.cast(pa.string()), "</v></c>")
    if values.dtype == object:
        return pa.array(map(_content, values), pa.string())
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return pa.array(map(_content, distinct), pa.string()).take(codes)


def _content(value: Any) -> str | None:
    """Text is always an inline string, so that none is taken for a formula or a link."""
    if isinstance(value, np.ndarray):
        value = str(value.tolist())
    if pd.isna(value) or value == "":
        return None
    if isinstance(value, bool | np.bool_):
        return f' t="b"><v>{int(value)}</v></c>'
    if isinstance(value, datetime):
        value = (pd.Timestamp(value).to_pydatetime() - _DAY_ZERO) / timedelta(days=1)
    if isinstance(value, int | float | np.number) and np.isfinite(value):
        return f"><v>{float(value)!r}</v></c>"
    text = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value)[:_LONGEST_TEXT])
    return f' t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is></c>'
