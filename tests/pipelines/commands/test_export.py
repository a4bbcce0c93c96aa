from functools import partial

import pandas as pd
import pytest
from openpyxl import load_workbook
from support import add_settings, made, onrisk, replace_in

from onrisk.report import sheets
from onrisk.report.sheets import write_xlsx
from onrisk.tables import Column, Table

READERS = {
    "csv": pd.read_csv,
    "parquet": pd.read_parquet,
    "xlsx": partial(pd.read_excel, engine="calamine"),
}


def test_every_format_holds_the_same_table(reserved_book, tmp_path):
    expected = onrisk("export", reserved_book, "reserves").frame.dropna(axis="columns", how="all")
    for name, read in READERS.items():
        for out, flags in ((f"new/reserves.{name}", []), ("unnamed", ["--format", name])):
            assert not onrisk(
                "export", reserved_book, "reserves", "--out", tmp_path / out, *flags
            ).out
            found = read(tmp_path / out)[expected.columns]
            pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-14)


def test_a_sheet_keeps_dates_decimals_and_lists(reserved_book, tmp_path):
    onrisk("export", reserved_book, "known_contracts", "--out", out := tmp_path / "sold.xlsx")
    found, expected = READERS["xlsx"](out), onrisk("export", reserved_book, "known_contracts").frame
    assert found["sale_date"].equals(pd.to_datetime(expected["sale_date"]))
    assert found[["premium", "factors"]].to_numpy().tolist() == (
        expected[["premium", "factors"]].to_numpy().tolist()
    )


def test_text_stays_text_in_a_sheet(tmp_path):
    names = ["=1+1", "007", "https://example.org", "<r>&</r>", "{=SUM(1)}"]
    schema = Table("names", "", (Column("product", "id", ""),))
    write_xlsx(schema, pd.DataFrame({"product": names}), tmp_path / "names.xlsx")
    cells = load_workbook(tmp_path / "names.xlsx")["names"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["--format", "xlsx"], "Add --out FILE.xlsx"),
        (["--format", "csv", "--out", "book/x.xlsx"], "Change one of them"),
        (["--out", "book/Claims.csv"], "the book's own files"),
        (["--out", "book/store/x.csv"], "its store"),
    ],
)
def test_a_doubtful_destination_is_refused(reserved_book, monkeypatch, flags, problem):
    monkeypatch.chdir(reserved_book.parent)
    assert problem in onrisk("export", reserved_book, "reserves", *flags, expect=2).err


def test_a_table_too_long_for_a_sheet_leaves_the_old_file(reserved_book, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "EXCEL_ROWS", 3)
    (out := tmp_path / "reserves.xlsx").write_text("last quarter's")
    assert (
        "CSV or Parquet" in onrisk("export", reserved_book, "reserves", "--out", out, expect=1).err
    )
    assert out.read_text() == "last quarter's"


def test_a_new_yield_curve_refits_nothing_and_an_override_may_run_to_trillions(reserved_book):
    flat, before = onrisk("export", reserved_book, "reserves").frame, made(reserved_book / "store")
    curve = "yield_curve = [[1, 0.03], [9, 0.03]]\npayment_days = 365.25"
    replace_in(reserved_book / "onrisk.toml", "discount_rate = 0.03", curve)
    add_settings(
        reserved_book,
        '[[overrides]]\nquarter = "2023Q4"\nproduct = "USED_24"\npresent_value = 7.5e14\n'
        'owner = "An actuary"\nreason = "In dong"',
    )
    onrisk("run", reserved_book, "--select", "reserves")
    reserves = onrisk("export", reserved_book, "reserves").frame
    assert list(1.03 * reserves["present_value"]) == pytest.approx(list(flat["present_value"]))
    assert reserves.set_index("product").loc["USED_24", "booked"] == 7.5e14
    redone = {address for address, _ in made(reserved_book / "store") - before}
    assert not [each for each in redone if "/fit_" in each or "/forecast_" in each]


def test_awkward_values_read_back_from_a_sheet_written_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("onrisk.report.sheet_rows._BLOCK_CELLS", 8)
    rows = pd.DataFrame(
        {
            "note": [" padded ", "two\r\nlines\x07", "_x0041_", None, "é ]]> 車"],
            "amount": [1e-300, -1.5e22, None, 0.1 + 0.2, 7],
            "passed": [True, None, False, True, False],
            "day": pd.to_datetime(["2024-02-29", None, "1900-03-01", "9999-12-31", "1970-01-01"]),
        }
    )
    kinds = ("text", "money", "boolean", "date")
    schema = Table("odd", "", tuple(Column(*each, "") for each in zip(rows, kinds, strict=True)))
    write_xlsx(schema, rows, path := tmp_path / "odd.xlsx")
    found = pd.read_excel(path, engine="calamine", dtype=object, na_filter=False)
    for name, values in rows.items():
        assert list(found[name]) == ["" if pd.isna(value) else value for value in values]
    assert load_workbook(path, read_only=True)["odd"].calculate_dimension() == "A1:D6"
