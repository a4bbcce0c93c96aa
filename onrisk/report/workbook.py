"""`reserves.xlsx`: a sheet a table, and one of the statements."""

import io
import math
from collections.abc import Sequence
from datetime import datetime, time
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from onrisk.report.pack import Pack, Result
from onrisk.report.palette import MUTED
from onrisk.report.provenance import settings_in_force
from onrisk.report.sheet_rows import fill_sheets
from onrisk.report.sheets import HEADER, add_table
from onrisk.report.statements import products_in_accounts, statement_label, statements
from onrisk.report.wording import BLANK, quarter_end
from onrisk.tables import WHOLE_BOOK, Column, Table

# A longer table is left out whole, since part of one would add up to a wrong total.
MOST_ROWS = 50_000

_ACCOUNTING = "#,##0.00_);(#,##0.00);–_)"


def write_workbook(pack: Pack) -> bytes:
    """The first sheet is `reserves`. `contents` lists every table, and says why any is missing."""
    held = [result for result in pack.results.values() if 0 < len(result.rows) <= MOST_ROWS]
    first, *rest = held
    about = [_columns([result.schema for result in held]), _settings(pack), _sources(pack)]
    outline, content, tables = io.BytesIO(), io.BytesIO(), {}
    with Workbook(outline, {"in_memory": True}) as workbook:
        valued_at = pack.quarter.last_day
        workbook.set_properties(
            {
                "title": f"Reserves at {quarter_end(valued_at)}",
                "created": datetime.combine(valued_at, time()),
            }
        )
        for result in (first, _contents(pack, held), *rest, *about):
            if result.schema.name == "roll_forward":
                _write_statements(workbook, pack)
            tables[len(workbook.worksheets())] = result.rows[result.schema.names]
            _add_sheet(workbook, result, pack)
    fill_sheets(outline.getvalue(), tables, content)
    return content.getvalue()


def _add_sheet(workbook: Workbook, result: Result, pack: Pack) -> None:
    sheet = add_table(workbook, result.schema, result.rows)
    if result.schema.name not in pack.results:
        sheet.set_tab_color(MUTED)
    sheet.set_header(f"&L&A&R{pack.quarter}")


def _write_statements(workbook: Workbook, pack: Pack) -> None:
    """One under another, for a reader: the whole book first, then each product."""
    sheet, products = workbook.add_worksheet("statements"), products_in_accounts(pack)
    columns = [WHOLE_BOOK, *products] if len(products) > 1 else [WHOLE_BOOK]
    title, header = (workbook.add_format(HEADER | {"align": side}) for side in ("left", "right"))
    line = workbook.add_format({"num_format": _ACCOUNTING})
    total = workbook.add_format({"num_format": _ACCOUNTING, "bold": True, "top": 1})
    row = 0
    for statement in statements(pack):
        sheet.write_string(row, 0, pack.in_currency(statement.title), title)
        for at, product in enumerate(columns, start=1):
            sheet.write_string(row, at, statement_label(pack, product), header)
        for label, amounts in statement.amounts[columns].iterrows():
            row, style = row + 1, total if label == statement.amounts.index[-1] else line
            sheet.write_string(row, 0, str(label), style)
            for at, amount in enumerate(amounts.astype(float), start=1):
                if math.isfinite(amount):
                    sheet.write_number(row, at, amount, style)
                else:
                    sheet.write_string(row, at, BLANK if math.isnan(amount) else str(amount), style)
        row += 2
    sheet.set_column(0, 0, 40)
    sheet.set_column(1, len(columns), 22)
    sheet.freeze_panes(0, 1)
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
    sheet.set_header(f"&L&A&R{pack.quarter}")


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
