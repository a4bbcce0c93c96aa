"""Workbooks, Parquet, and the limits on every format."""

import gzip
import io
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from onrisk.book.readers import limits
from onrisk.errors import BookError

HEADER = ["claim_id", "contract_id", "loss_date", "amount"]
CLAIM = ["K1", 127387, date(2021, 2, 3), 1.234]
READ = {"claim_id": "K1", "contract_id": "127387", "loss_date": "2021-02-03", "amount": "1.234"}
TEXT = "claim_id,contract_id,loss_date,amount\n" + "K,C,2021-02-03,5\n" * 200


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize("date_1904", [False, True])
def test_the_table_is_found_among_sheets_titles_and_totals(read, workbook, date_1904):
    serial = ["K1", "127387", 42768 if date_1904 else 44230, 1.234]
    table = [
        ["Claims"],
        [],
        *([None, *row] for row in (HEADER, CLAIM, serial, ["Total", "", "", 2])),
    ]
    extract = read(
        workbook({"Notes": [["Read me"]], "Data": table, "Empty": []}, date_1904=date_1904)
    )
    assert extract.rows.select(["row", *HEADER]).to_pylist() == [{"row": n, **READ} for n in (4, 5)]
    assert "read the sheet 'Data'" in extract.notes[0]


def test_one_of_two_sheets_of_claims_can_be_chosen(read, workbook):
    content = workbook({"2020": [HEADER, CLAIM], "2021": [HEADER, CLAIM, CLAIM]})
    with pytest.raises(BookError, match=r"'2020' and '2021'.*sheet under \[reading.claims\]"):
        read(content)
    assert read(content, reading={"sheet": "2021"}).rows.num_rows == 2
    with pytest.raises(BookError, match="no sheet '2022'"):
        read(content, reading={"sheet": "2022"})


def test_errors_and_uncalculated_formulas_are_not_blanks(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (HEADER, [*CLAIM[:3], "#DIV/0!"], [*CLAIM[:3], "=1+1"]):
        book.active.append(row)
    book.save(file)
    error, formula = read(file.getvalue()).rows["unreadable"].to_pylist()
    assert "'#DIV/0!' is a spreadsheet error" in error
    assert "formula with no saved result" in formula


def test_merged_text_is_shared_and_a_merged_number_is_not(read, workbook):
    def merge(sheet):
        sheet.merge_range("A2:A3", "K1")
        sheet.merge_range("D2:D3", 5)

    rows = read(workbook({"Data": [HEADER, CLAIM, CLAIM]}, merge)).rows.to_pydict()
    assert (rows["claim_id"], rows["amount"]) == (["K1", "K1"], ["5", None])
    assert rows["unreadable_columns"] == [None, "amount"]


def test_an_id_too_long_for_a_spreadsheets_number(read, workbook):
    rows = [HEADER, *(["K", id, *CLAIM[2:]] for id in (123456789012340, 1234567890123450))]
    assert read(workbook({"Data": rows})).rows["contract_id"].to_pylist() == [
        "123456789012340",
        None,
    ]


def test_a_column_that_excel_half_converted_is_refused(read, workbook):
    days = [date(2021, 3, 2), date(2021, 7, 5), "25/02/2021"]
    with pytest.raises(BookError, match="swapped their day and month"):
        read(workbook({"Data": [HEADER, *(["K", "C", day, 5] for day in days)]}))
    with pytest.raises(BookError, match="taken the thousands"):
        read(workbook({"Data": [HEADER, CLAIM, [*CLAIM[:3], "12,5"]]}))


@pytest.mark.parametrize(
    "cells",
    [
        (127387, date(2021, 2, 3), 1.234),
        (127387.0, datetime(2021, 2, 3, 23, 59), Decimal("1.2340")),
        (" 127387", 20210203, "1,2340"),
    ],
)
def test_parquet_of_any_types(read, cells):
    columns = {name: [cell, None] for name, cell in zip(HEADER[1:], cells, strict=True)}
    content = parquet(claim_id=pa.array(["K1", "K2"]).dictionary_encode(), **columns, x=[[1], []])
    first, second = read(content).rows.select(["row", *HEADER]).to_pylist()
    assert first == {"row": 2, **READ}
    assert second == dict.fromkeys(HEADER) | {"row": 3, "claim_id": "K2"}


def test_long_ids_and_nan_in_parquet_floats(read):
    content = parquet(
        claim_id=[1], contract_id=[12345678910.0], loss_date=["2021-02-03"], amount=[float("nan")]
    )
    row = read(content).rows.to_pylist()[0]
    assert (row["contract_id"], row["amount"], row["unreadable"]) == ("12345678910", None, None)


def test_damaged_files(read, workbook):
    for content in (parquet(claim_id=[1]), workbook({"Data": [HEADER, CLAIM]})):
        middle = len(content) // 5
        for damaged in (content[:-30], content[:4] + bytes(middle) + content[middle + 4 :]):
            with pytest.raises(BookError, match="damaged"):
                read(damaged)


@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_ROWS", 99), ("MAX_COLUMNS", 3), ("MAX_UNPACKED_BYTES", 3000)]
)
def test_limits_hold_for_every_format(read, workbook, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    for content in (
        TEXT,
        gzip.compress(TEXT.encode()),
        workbook({"Data": [HEADER] + [CLAIM] * 200}),
        parquet(**{name: [cell] * 200 for name, cell in zip(HEADER, CLAIM, strict=True)}),
    ):
        with pytest.raises(BookError, match=f"limit .* {value:,}"):
            read(content)


@pytest.mark.parametrize("length", [40_000, 2_000_000])
def test_a_cell_past_the_limit(read, length):
    with pytest.raises(BookError, match=r"row 202.*32,767 characters"):
        read(TEXT + "K" * length + ",C,2021-02-03,5\n")


def test_a_stray_cell_in_the_far_corner_is_refused_before_it_fills_memory(read, workbook):
    content = workbook({"Data": [HEADER, CLAIM]}, lambda sheet: sheet.write("XFD1048576", 1))
    with pytest.raises(BookError, match="1,048,576 rows by 16,384 columns"):
        read(content)
