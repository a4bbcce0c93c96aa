"""A financial year that ends in any month: its names and dates, and what follows them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from cleaning import claim, clean, contract
from small_book import small_book
from support import moved

from onrisk.api import Settings, best_estimates, book_from_frames, simulate_book
from onrisk.basis.delay import fit_delay
from onrisk.book.span import BookSpan
from onrisk.book.sql import connect
from onrisk.quarters import Quarter

YEAR_ENDS = range(1, 13)
DAYS = pd.date_range("2023-01-01", "2025-03-31")


def frequency(month):
    return f"Q-{date(2000, month, 1):%b}".upper()


def settings_of(month, **others):
    return Settings(calendar={"year_end_month": month}, **others)


@pytest.mark.parametrize("month", YEAR_ENDS)
def test_names_and_dates_are_those_of_pandas(month):
    for day, period in zip(DAYS.date, DAYS.to_period(frequency(month)), strict=True):
        quarter = Quarter.containing(day, month)
        assert str(quarter) == str(period)
        assert quarter.first_day == period.start_time.date()
        assert quarter.last_day == period.end_time.date()
        complete = period if day == quarter.last_day else period - 1
        assert str(Quarter.latest_complete(day, month)) == str(complete)


@pytest.mark.parametrize("month", YEAR_ENDS)
def test_the_sql_has_the_quarters_of_pandas(month):
    today = pd.Period("2025Q4", frequency(month))
    days = pd.DataFrame({"day": DAYS[today.end_time > DAYS]})
    periods = pd.PeriodIndex(days["day"], freq=frequency(month))
    with connect() as database:
        found = database.execute(
            "select quarter_name(day, $month) as name, quarter_start(day, $valued) as start, "
            "quarters_before(day, $valued) as back, is_in_year_to(day, $valued) as is_recent "
            "from (select day::date as day from days) order by day",
            {"month": month, "valued": today.end_time.date()},
        ).df()
    assert list(found["name"]) == list(periods.astype(str))
    assert list(found["start"]) == list(periods.start_time)
    assert list(found["back"]) == list(today.ordinal - periods.asi8)
    assert list(found["is_recent"]) == list(periods.qyear == 2025)


def test_a_name_has_no_dates_until_it_has_a_calendar():
    with pytest.raises(LookupError, match="only a name"):
        _ = Quarter.parse("2024Q4").shift(1).last_day


@pytest.mark.parametrize("month", [0, 13, 1.5, True, "January"])
def test_the_year_ends_in_a_month_of_the_year(month):
    with pytest.raises(ValueError, match="year_end_month"):
        settings_of(month)


@pytest.mark.parametrize("month", [1, 2, 3])
def test_a_books_grid_and_policy_years_follow_its_year_end(month):
    contracts, claims = small_book()
    book = book_from_frames("2023Q4", settings_of(month), contracts=contracts, claims=claims)
    today = pd.Period("2023Q4", frequency(month))
    sold, lost = (
        pd.PeriodIndex(days, freq=frequency(month))
        for days in (book.contracts["sale_date"], book.claims["loss_date"])
    )
    assert book.valuation_date == today.end_time.date()
    assert len(lost) == (claims["loss_date"] < today.end_time).sum()
    assert list(book.policy_years) == list(sold.qyear)
    assert list(book.loss_quarters) == list(lost.asi8 - today.ordinal)
    days = [((today + step).end_time - today.end_time).days for step in range(-5, 6)]
    assert book.quarter_edges(-5, 5) * 365.25 == pytest.approx(days)


def test_the_triangle_is_by_financial_quarter():
    sold = contract(in_service_date="2023-04-30", sale_date="2023-04-30")
    losses = [claim(claim_id=day, loss_date=day) for day in ("2023-07-31", "2023-08-01")]
    cleaned = clean([sold], losses, at="2024Q4", calendar={"year_end_month": 1})
    cells = cleaned.arrow("triangle").to_pandas().query("product == 'ALL'")
    assert set(cells["origin"]) == {date(2023, 2, 1)}
    assert dict(zip(cells["valuation"].map(str), cells["claims"], strict=True)) == {
        "2023-04-30": 0,
        "2023-07-31": 1,
        "2023-10-31": 1,
        "2024-01-31": 0,
    }


@pytest.mark.parametrize(
    ("latest_report", "quarter"),
    [(date(2024, 1, 29), "2024Q4"), (date(2023, 12, 31), "2024Q3"), (date(2024, 4, 30), "2025Q1")],
)
def test_the_files_give_the_latest_complete_quarter_of_the_financial_year(latest_report, quarter):
    row = {"first_sale": date(2023, 1, 31), "latest_report": latest_report, "mean_gap": 1.0}
    row |= {"longest_gap": 4, "stray_report": None, "stray_row": None}
    span = BookSpan.of(row, settings_of(1))
    assert (str(span.quarters[0]), str(span.default_quarter())) == ("2023Q4", quarter)


@pytest.mark.slow
@pytest.mark.parametrize("month", [1, 2])
def test_claims_sent_in_a_batch_at_each_quarter_end_are_never_late(month):
    contracts, claims = small_book()
    closes = pd.PeriodIndex(claims["loss_date"], freq=frequency(month)).end_time.normalize()
    claims, settings = claims.assign(report_date=closes), settings_of(month)
    book = book_from_frames("2023Q4", settings, contracts=contracts, claims=claims)
    assert fit_delay(book, settings).reported(np.array([0.01, 0.1, 0.2]), "warranty") == (
        pytest.approx(1)
    )


@pytest.mark.slow
def test_a_book_moved_by_a_month_with_its_year_end_has_the_same_reserve():
    compare = ["development", "cape_cod", "exposure"]
    simulated = simulate_book(3000, seed=2, futures=0)

    def reserves(months, quarter):
        book = moved(simulated, months)
        settings = Settings(**book.settings, methods={"compare": compare})
        rows = best_estimates(book_from_frames(quarter, settings, **book.tables), settings)
        return rows.query("product == 'ALL'").set_index("method")["present_value"].to_dict()

    assert reserves(1, "2024Q4") == pytest.approx(reserves(0, "2023Q4"), rel=0.01)
