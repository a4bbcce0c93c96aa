"""A few stray dates never decide the valuation date."""

from datetime import date

import pandas as pd
import pytest
from cleaning import claim, clean

from onrisk.book.span import BookSpan
from onrisk.errors import BookError
from onrisk.quarters import Quarter

DAYS = list(pd.date_range("2022-01-01", "2023-12-30", freq="3D").date)


def span(days, stated=None):
    claims = [claim(str(number), loss_date=day) for number, day in enumerate(days)]
    [row] = clean(claims=claims).arrow("book_span").to_pylist()
    return BookSpan(**row, stated_through=stated)


@pytest.mark.parametrize(
    "strays",
    [["2024-12-22"], ["2024-03-30"], ["2024-02-11", "2024-05-02", "2024-06-29"], ["2203-01-01"]],
)
def test_strays_are_named_and_leave_the_latest_quarter_alone(strays):
    found = span([*DAYS, *strays])
    assert found.latest_complete == Quarter(2023, 4)
    with pytest.raises(BookError, match=f"row {len(DAYS) + 2}, .*: {strays[0]}"):
        found.default_quarter()


def test_with_a_stated_end_a_stray_is_a_warning():
    [doubt] = span([*DAYS, "2024-12-22"], date(2023, 12, 31)).doubts(Quarter(2023, 4))
    assert f"row {len(DAYS) + 2}" in doubt


def test_claims_that_dwindle_are_not_strays():
    dwindling = [DAYS[-1] + pd.Timedelta(days=round(3 * 1.3**step)) for step in range(18)]
    assert span([*DAYS, *dwindling]).stray_report is None
