import io
from dataclasses import replace
from datetime import datetime
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from packs import changed, renamed

from onrisk.report import workbook
from onrisk.report.workbook import write_workbook

NAMES = ["<script>", "=1+1", "007", "{=SUM(1)}", "https://example.org", "<r>&</r>"]


def only(pack, *names):
    return replace(pack, results={name: pack.results[name] for name in names})


def opened(pack):
    return load_workbook(io.BytesIO(write_workbook(pack)))


def contents(book):
    return {row[0]: row for row in book["contents"].values}


def test_each_table_has_a_sheet_that_reads_back_the_same(pack):
    sheets = pd.read_excel(
        io.BytesIO(write_workbook(pack)), None, engine="calamine", dtype=object, na_filter=False
    )
    assert next(iter(sheets)) == "reserves"
    for name, result in pack.results.items():
        assert (name in sheets) == bool(len(result.rows))
        for column, values in result.rows.items() if name in sheets else ():
            present = values.notna() & (values != "")
            assert list(sheets[name][column] != "") == list(present), (name, column)
            found, values = list(sheets[name][column][present]), values[present]
            if values.dtype.kind == "f":
                assert not any(isinstance(each, str) for each in found), (name, column)
                np.testing.assert_allclose(np.array(found, float), values, rtol=1e-14)
            else:
                assert found == list(values), (name, column)


def test_numbers_and_dates_have_types_and_formats(pack):
    book = opened(only(pack, "reserves", "sensitivities", "triangle"))

    def first(sheet, column):
        return book[sheet].cell(2, pack.results[sheet].schema.names.index(column) + 1)

    for sheet, column, style in [
        ("reserves", "present_value", "#,##0.00"),
        ("reserves", "contracts", "#,##0"),
        ("sensitivities", "change_share", "0.00%"),
    ]:
        assert (first(sheet, column).data_type, first(sheet, column).number_format) == ("n", style)
    assert first("triangle", "origin").value == pack.table("triangle")["origin"][0]
    assert first("reserves", "override_owner").value is None


def test_names_stay_text(pack):
    sheet = opened(only(renamed(pack, NAMES), "reserves"))["reserves"]
    cells = sheet["A"][1:-1]
    assert {cell.value for cell in cells} == set(NAMES)
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_an_infinite_figure_is_written_out(pack):
    endless = changed(only(pack, "reserves"), reserves=lambda rows: rows.assign(sd=np.inf))
    assert "inf" in list(opened(endless)["reserves"].values)[1]


def test_contents_say_why_a_table_has_no_sheet(pack, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 1000)
    book = opened(only(pack, "reserves", "overrides", "contract_reserves"))
    assert {"overrides", "contract_reserves", "scenarios"}.isdisjoint(book.sheetnames)
    listed = contents(book)
    assert listed["contract_reserves"][1] == pack.whole["contracts"]
    assert listed["contract_reserves"][2].startswith("Left out: over 1,000 rows.")
    assert listed["overrides"][2].startswith("No rows.")
    for table in ("scenarios", "future_claims"):
        assert f"onrisk export BOOK {table} --quarter 2023Q4" in listed[table][2]


@pytest.mark.filterwarnings("error")
def test_the_bytes_owe_nothing_to_the_clock(pack):
    small = only(pack, "reserves", "findings")
    content = write_workbook(small)
    assert content == write_workbook(small)
    assert {entry.date_time[0] for entry in ZipFile(io.BytesIO(content)).infolist()} == {1980}
    properties = load_workbook(io.BytesIO(content)).properties
    assert properties.created == properties.modified == datetime(2023, 12, 31)
