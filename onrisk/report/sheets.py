"""A table as a worksheet, with numbers as numbers and text as text."""

import io
from pathlib import Path
from typing import Any

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from onrisk.report.palette import ACCENT
from onrisk.report.sheet_rows import fill_sheets
from onrisk.tables import WHOLE_BOOK, Column, Table

EXCEL_ROWS = 1_048_575  # below the headers
HEADER = {"bold": True, "font_color": "white", "bg_color": ACCENT}

_LONGEST_NAME = 31
_WIDEST_COLUMN = 70
_NUMBER_FORMATS = {
    "money": "#,##0.00",
    "integer": "#,##0",
    "usage": "#,##0",
    "share": "0.00%",
    "number": "#,##0.0000",
    "date": "yyyy-mm-dd",
}
_PLAIN_INTEGERS = ("policy_year", "row")


def write_xlsx(schema: Table, rows: pd.DataFrame, path: Path) -> None:
    """One table as a workbook of its own."""
    with Workbook(outline := io.BytesIO(), {"in_memory": True}) as workbook:
        add_table(workbook, schema, rows)
    fill_sheets(outline.getvalue(), {0: rows[schema.names]}, path)


def add_table(workbook: Workbook, schema: Table, rows: pd.DataFrame) -> Worksheet:
    """Lay out a table's sheet, whose rows `fill_sheets` adds later.

    It has headers in the first row and nothing but data below, so that any tool can read it.
    """
    sheet = workbook.add_worksheet(schema.name[:_LONGEST_NAME])
    for at, column in enumerate(schema.columns):
        # Indented clear of the filter's button.
        align = {"align": "right", "indent": 2} if column.type in _NUMBER_FORMATS else {}
        sheet.write_string(0, at, column.name, workbook.add_format(HEADER | align))
        style = workbook.add_format(_style(column))
        sheet.set_column(at, at, _width(column, rows[column.name]), style)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(rows), len(schema.columns) - 1)
    if schema.names[0] == "product":
        # Sums over the whole book stand out, so that nobody adds them to their own parts.
        rule = {"type": "formula", "criteria": f'=$A2="{WHOLE_BOOK}"'}
        rule["format"] = workbook.add_format({"bold": True})
        sheet.conditional_format(1, 0, len(rows), len(schema.columns) - 1, rule)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    return sheet


def _style(column: Column) -> dict[str, Any]:
    if column.name in _PLAIN_INTEGERS and column.type == "integer":
        return {"num_format": "0"}
    # As text, a cell such as =1+1 stays text even when someone edits it.
    return {"num_format": _NUMBER_FORMATS.get(column.type, "@" if column.type == "id" else 0)}


def _width(column: Column, values: pd.Series) -> float:
    if column.type == "date":
        longest = 10
    elif column.type in _NUMBER_FORMATS:
        longest = len(f"{-values.astype(float).abs().max():,.4f}")
    else:
        longest = max(map(len, map(str, values.dropna().tolist())), default=0)
    return min(max(longest + 2, len(column.name) + 5), _WIDEST_COLUMN)
