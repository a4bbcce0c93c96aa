import pytest

from onrisk.errors import BookError

CONTRACT = "contract_id;product;in_service_date;sale_date;{}\n"


def contracts(read, header, cells, **settings):
    rows = "".join(f"C;Gold;2020-01-01;2020-01-01;{cell}\n" for cell in cells)
    return read(CONTRACT.format(header) + rows, "contracts", **settings)


@pytest.mark.parametrize("cell", ["45,000 km", "45.000", "45 000 KM", "45000.0", "45k"])
def test_forms_of_an_odometer(read_column, cell):
    assert read_column("odometer", [cell])[0] == ["45000"]


def test_placeholders_are_blank_and_noted(read_column):
    values, extract = read_column("odometer", ["0", "999999", "999,999 km", "9999", "0.0"])
    assert values == [None, None, None, "9999", None]
    assert "4 cells read as blank" in " ".join(extract.notes)
    assert read_column("odometer", ["0", "1"], reading={"unknown_odometers": [1]})[0] == ["0", None]


def test_a_new_vehicle_shows_zero_and_a_limit_is_no_placeholder(read):
    rows = contracts(read, "sale_odometer;term_usage", ["0;999999", "999999;Unlimited"]).rows
    assert rows["sale_odometer"].to_pylist() == ["0", None]
    assert rows["term_usage"].to_pylist() == ["999999", None]


def test_miles_in_a_book_of_km(read_column):
    values, extract = read_column("odometer", ["10000 mi", "5000", "70 hours"])
    assert values == ["16093.44", "5000", None]
    assert "converted from mi to km" in extract.notes[0]
    assert "is not in km" in extract.rows["unreadable"][2].as_py()


@pytest.mark.parametrize("header", ["Odometer (miles)", "odometer_mi", "Odometer in Miles"])
def test_a_header_gives_the_unit(read_column, header):
    values, _ = read_column("odometer", ["10000", "999999", "7 km"], header=header, usage_unit="km")
    assert values == ["16093.44", None, "7"]


def test_a_setting_a_row_or_a_column_gives_the_unit(read, read_column):
    assert read_column("odometer", ["10000"], reading={"usage_unit": "mi"})[0] == ["16093.44"]
    for text in (
        "vehicle_id,date,odometer\n,,(km)\nV,2021-02-03,16093.44\n",
        "vehicle_id,date,odometer,Odometer Unit\nV,2021-02-03,16093.44,km\n",
    ):
        assert read(text, "odometer", usage_unit="mi").rows["odometer"].to_pylist() == ["10000"]


def test_a_column_of_miles_needs_the_books_unit_stated(read_column):
    with pytest.raises(BookError, match='usage_unit = "mi"'):
        read_column("odometer", ["10000"], header="Odometer (miles)")
    with pytest.raises(BookError, match="cannot be converted"):
        read_column("odometer", ["10000"], header="Odometer (hours)")


def test_terms_in_years(read):
    rows = contracts(read, "term_months", ["36 months", "3 years", "36.0"]).rows
    assert rows["term_months"].to_pylist() == ["36"] * 3
    columns = {"contracts": {"term_months": "Term (years)"}}
    rows = contracts(read, "Term (years)", ["1,5"], columns=columns).rows
    assert rows["term_months"].to_pylist() == ["18"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,6", "2,0", "NA"], ["1.6", "2", None]),
        (["007", "7"], ["007", "7"]),
        (["2.0L", "1.60"], ["2.0L", "1.60"]),
        (["NA", "EU", "N/A"], ["NA", "EU", None]),
        (["Ford", "FORD", "Ford", "a", "A"], ["Ford", "Ford", "Ford", "a", "A"]),
    ],
)
def test_factors_are_numbers_only_if_every_value_is(read, cells, expected):
    rows = contracts(read, "Engine Size", cells, factors=["engine_size"]).rows
    assert rows["engine_size"].to_pylist() == expected
