"""`reserves.xlsx`: a sheet a table, with numbers as numbers and text as text."""

import io
from collections.abc import Sequence
from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from onrisk.report.pack import Pack, Result
from onrisk.report.palette import ACCENT, MUTED
from onrisk.report.provenance import settings_in_force
from onrisk.report.wording import quarter_end
from onrisk.tables import WHOLE_BOOK, Column, Table

# A longer table is left out whole, since part of one would add up to a wrong total.
MOST_ROWS = 50_000
WIDEST_COLUMN = 70

_NUMBER_FORMATS = {
    "money": "#,##0.00",
    "integer": "#,##0",
    "usage": "#,##0",
    "share": "0.00%",
    "number": "#,##0.0000",
    "date": "yyyy-mm-dd",
}
_PLAIN_INTEGERS = ("policy_year", "row")


def write_workbook(pack: Pack) -> bytes:
    """The first sheet is `reserves`. `contents` lists every table, and says why any is missing."""
    held = [result for result in pack.results.values() if 0 < len(result.rows) <= MOST_ROWS]
    first, *rest = held
    about = [_columns([result.schema for result in held]), _settings(pack), _sources(pack)]
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as workbook:
        valued_at = pack.quarter.last_day
        workbook.set_properties(
            {
                "title": f"Reserves at {quarter_end(valued_at)}",
                "created": datetime.combine(valued_at, time()),
            }
        )
        for result in (first, _contents(pack, held), *rest, *about):
            _write_sheet(workbook, result, pack)
    return content.getvalue()


def _write_sheet(workbook: Workbook, result: Result, pack: Pack) -> None:
    """Headers in the first row and nothing but data below, so that any tool can read it."""
    sheet, rows = workbook.add_worksheet(result.schema.name), result.rows
    for at, column in enumerate(result.schema.columns):
        values = rows[column.name]
        is_figure = column.type in _NUMBER_FORMATS
        header = {"bold": True, "font_color": "white", "bg_color": ACCENT}
        # Indented clear of the filter's button.
        header |= {"align": "right", "indent": 2} if is_figure else {}
        sheet.write_string(0, at, column.name, workbook.add_format(header))
        style = workbook.add_format(_style(column))
        sheet.set_column(at, at, _width(column, values), style)
        _write_column(sheet, at, values, style)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(rows), len(result.schema.columns) - 1)
    if result.schema.names[0] == "product":
        # Sums over the whole book stand out, so that nobody adds them to their own parts.
        rule = {"type": "formula", "criteria": f'=$A2="{WHOLE_BOOK}"'}
        rule["format"] = workbook.add_format({"bold": True})
        sheet.conditional_format(1, 0, len(rows), len(result.schema.columns) - 1, rule)
    if result.schema.name not in pack.results:
        sheet.set_tab_color(MUTED)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    sheet.set_header(f"&L&A&R{pack.quarter}")


def _style(column: Column) -> dict[str, Any]:
    if column.name in _PLAIN_INTEGERS and column.type == "integer":
        return {"num_format": "0"}
    # As text, a cell such as =1+1 stays text even when someone edits it.
    return {"num_format": _NUMBER_FORMATS.get(column.type, "@" if column.type == "id" else 0)}


def _write_column(sheet: Worksheet, at: int, values: pd.Series, style: Any) -> None:
    """Never by `write`, which takes some text for a formula or a link. Blanks stay blank."""
    present = values.notna().to_numpy()
    for row, value in zip((np.flatnonzero(present) + 1).tolist(), values[present], strict=True):
        if isinstance(value, bool):
            sheet.write_boolean(row, at, value, style)
        elif isinstance(value, int | float) and abs(value) < np.inf:
            sheet.write_number(row, at, value, style)
        elif isinstance(value, datetime):
            sheet.write_datetime(row, at, value, style)
        elif text := str(value):
            sheet.write_string(row, at, text, style)


def _width(column: Column, values: pd.Series) -> float:
    if column.type == "date":
        longest = 10
    elif column.type in _NUMBER_FORMATS:
        longest = len(f"{-values.abs().max():,.4f}")
    else:
        longest = max(map(len, values.dropna().astype(str)), default=0)
    return min(max(longest + 2, len(column.name) + 5), WIDEST_COLUMN)


def _listing(name: str, columns: dict[str, Any], rows: Sequence[Sequence[Any]]) -> Result:
    schema = Table(name, "", tuple(Column(header, kind, "") for header, kind in columns.items()))
    return Result(schema, pd.DataFrame(rows, columns=schema.names))


def _contents(pack: Pack, held: Sequence[Result]) -> Result:
    def export(table: Table) -> str:
        return f"For CSV: onrisk export BOOK {table.name} --quarter {pack.quarter}"

    def where(result: Result) -> str:
        if result in held:
            return "On its own sheet."
        if result.rows.empty:
            return f"No rows. {result.why_empty}"
        return f"Left out: over {MOST_ROWS:,} rows. {export(result.schema)}"

    rows: list[Sequence[Any]] = [
        (name, len(result.rows), where(result), result.schema.description, result.content_hash)
        for name, result in pack.results.items()
    ]
    rows += [
        (
            table.name,
            None,
            f"Left out: detail behind the others. {export(table)}",
            table.description,
            None,
        )
        for table in pack.other_tables
    ]
    columns = {"table": "text", "rows": "integer", "where": "text", "a_row_is": "text"}
    return _listing("contents", {**columns, "content_hash": "text"}, rows)


def _columns(tables: Sequence[Table]) -> Result:
    rows = [
        (table.name, column.name, column.type, column.description)
        for table in tables
        for column in table.columns
    ]
    return _listing("columns", dict.fromkeys(["table", "column", "type", "meaning"], "text"), rows)


def _settings(pack: Pack) -> Result:
    columns = {"setting": "text", "value": "text", "is_default": "boolean"}
    return _listing("settings", columns, settings_in_force(pack.settings))


def _sources(pack: Pack) -> Result:
    rows = [
        ("valuation", "quarter", str(pack.quarter)),
        *(("file", name, sha256) for name, sha256 in pack.files.items()),
        *(("software", name, version) for name, version in pack.versions.items()),
    ]
    return _listing("sources", dict.fromkeys(["kind", "name", "sha256_or_version"], "text"), rows)
