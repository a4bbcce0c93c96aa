from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from onrisk.book.readers.dates import parse_date
from onrisk.errors import BookError

DAYS = st.lists(st.dates(date(1970, 1, 1), date(2060, 12, 31)), min_size=1, max_size=6)
TIMES = st.sampled_from(["", " 00:00", "T23:59:59Z", " 1:05:09 PM", " 08:30:00.123+05:30"])
PLAIN_FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d %B %Y", "%a, %b %d, %Y", "%d%b%Y"]
ORDERED_FORMS = {
    **dict.fromkeys(["%d/%m/%Y", "%d.%m.%y", "%d-%m-%Y", "%d%m%Y"], "dmy"),
    **dict.fromkeys(["%m/%d/%Y", "%m/%d/%y"], "mdy"),
}


@given(DAYS, st.sampled_from(PLAIN_FORMS), TIMES)
def test_dates_that_show_their_order_need_no_setting(read_column, days, form, time):
    values, _ = read_column("loss_date", [day.strftime(form) + time for day in days])
    assert values == [day.isoformat() for day in days]


@given(DAYS, st.sampled_from(list(ORDERED_FORMS)), TIMES)
def test_other_dates_are_right_or_refused(read_column, days, form, time):
    cells = [day.strftime(form) + time for day in days]
    try:
        values, _ = read_column("loss_date", cells)
    except BookError as error:
        assert "date_order" in str(error)
        assert "%y" in form or all(day.day <= 12 for day in days)
        values, _ = read_column("loss_date", cells, reading={"date_order": ORDERED_FORMS[form]})
    assert values == [day.isoformat() for day in days]


@given(st.text(max_size=14) | st.text("0123456789/-. :TFeb", max_size=14))
def test_any_text_gives_plausible_dates_or_none(text):
    assert all(1900 < day.year < 2200 for day in parse_date(text).values())


@pytest.mark.parametrize(
    "cell",
    ["03-Feb-21", "20210203", "44230", "44230.75", "3rd February 2021", "3. Februar 2021",
     "3 févr. 2021", "2021年2月3日", "2021-2-3", "20210203.0", "20210203141500",
     "03FEB2021:00:00:00"],
)  # fmt: skip
def test_forms_of_a_date(read_column, cell):
    assert read_column("loss_date", [cell])[0] == ["2021-02-03"]


def test_every_month_name_is_its_own_month():
    for names in (
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sep oct nov dic",
    ):
        months = [parse_date(f"1 {name} 2021")["fixed"].month for name in names.split()]
        assert months == list(range(1, 13))


@pytest.mark.parametrize("cell", ["2021-02-30", "2021", "Feb-21", "202102", "0221-02-03", "soon"])
def test_what_is_no_date_is_marked_unreadable(read_column, cell):
    values, extract = read_column("paid_date", [cell])
    assert values == [None]
    assert f"paid_date {cell!r} is not a date" in extract.rows["unreadable"][0].as_py()


@pytest.mark.parametrize("cell", ["0000-00-00", "9999-12-31", "01/01/1900", "00/01/1900", "0"])
def test_placeholders_are_blank(read_column, cell):
    values, extract = read_column("paid_date", [cell])
    assert values == extract.rows["unreadable"].to_pylist() == [None]
    assert "placeholder" in extract.notes[0]


@pytest.mark.parametrize(("proof", "day"), [("25/12/2021", "02-03"), ("12/25/2021", "03-02")])
def test_the_last_cell_settles_the_first(read_column, proof, day):
    assert read_column("loss_date", ["03/02/2021"] * 3000 + [proof])[0][0] == f"2021-{day}"


def test_another_column_or_the_header_settles_the_order(read, read_column):
    extract = read("claim_id,contract_id,loss_date,paid_date,amount\nK,C,3/2/2021,3/25/2021,5\n")
    assert extract.rows["loss_date"].to_pylist() == ["2021-03-02"]
    values, _ = read_column("loss_date", ["3/2/2021"], header="Loss date (dd/mm/yyyy)")
    assert values == ["2021-02-03"]


def test_a_column_in_two_orders_is_never_read_row_by_row(read_column):
    cells = ["25/12/2021", "12/25/2021"]
    with pytest.raises(BookError, match=r"row 2 is day first.*row 3 is month first"):
        read_column("loss_date", cells)
    assert read_column("loss_date", cells, reading={"date_order": "dmy"})[0] == ["2021-12-25", None]


def test_short_years_that_come_first_are_not_taken_for_days(read_column):
    cells = ["21-02-03", "21-11-28", "22-06-15"]
    with pytest.raises(BookError, match="year first"):
        read_column("loss_date", cells)
    assert read_column("loss_date", cells, reading={"date_order": "ymd"})[0][0] == "2021-02-03"


def test_serials_of_the_1904_system(read_column):
    assert read_column("loss_date", ["42768"], reading={"date_system": 1904})[0] == ["2021-02-03"]
