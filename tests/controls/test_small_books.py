"""The exact tests, which find flaws in books too sparse or too lumpy for a scan of rates."""

import numpy as np
import pandas as pd
import pytest
from cleaning import claim, clean, contract

from onrisk.controls.extract import Extract
from onrisk.controls.review import review
from onrisk.controls.scan import Bounds, _longest_silence, unusual_runs
from onrisk.controls.streaks import streak

PRODUCTS = [{"product": "EXT", "kind": "warranty", "term_months": 60}]
MONTHS = pd.date_range("2021-01-01", "2023-12-01", freq="MS")
# A fleet is bought in twelve batches, and has a claim of the same amount every month.
BATCHES = [9, 4, 7, 12, 5, 6, 11, 4, 8, 5, 7, 10]
BOUGHT = pd.date_range("2021-01-01", periods=12, freq="QS").repeat(BATCHES)


def sold(name, day, premium=900):
    return contract(name, sale_date=day.date(), in_service_date=day.date(), premium=premium)


def lost(name, of, day, amount=500):
    return claim(name, contract_id=of, loss_date=day.date(), amount=amount)


FLEET = [sold(f"V{n}", day) for n, day in enumerate(BOUGHT)]
CLAIMS = [lost(f"C{n}", f"V{n // 2}", day + pd.Timedelta(days=14)) for n, day in enumerate(MONTHS)]


def found(contracts=FLEET, claims=CLAIMS, quarter="2023Q4"):
    cleaned = clean(contracts, claims, products=PRODUCTS, at=quarter)
    return review(Extract(cleaned.arrow, cleaned.quarter, cleaned.settings))


def warns(rows, control, words):
    own = rows["message"][rows["control"] == control]
    return not rows["stops"].any() and any(words in message for message in own)


def again(rows, key):
    return [row | {key: f"R{row[key]}"} for row in rows]


def test_a_sound_fleet_has_no_anomaly():
    assert found().empty


@pytest.mark.parametrize(
    ("tables", "control", "words"),
    [
        ({"claims": CLAIMS[:-7]}, "volume", "0 claims were reported from 2023-06 to 2023-12"),
        ({"claims": CLAIMS + again(CLAIMS[20:24], "claim_id")}, "copies", "4 claim lines"),
        ({"contracts": FLEET + again(FLEET, "contract_id")}, "copies", "88 contracts"),
        ({"claims": [*CLAIMS, lost("X", "V1", MONTHS[20], 5)]}, "outliers", "is 5.00"),
        (
            {"contracts": [*FLEET[:9], *(c | {"premium": 0} for c in FLEET[9:13]), *FLEET[13:]]},
            "volume",
            "none of the 4 contracts sold in 2021-04",
        ),
    ],
    ids=["claims end", "claims twice", "fleet twice", "one amount", "no premium"],
)
def test_a_flaw_of_a_few_rows_is_warned_of(tables, control, words):
    assert warns(found(**tables), control, words)


def test_a_fleet_bought_in_tens_is_no_copy():
    days = BOUGHT.unique().repeat(10)
    assert found([sold(f"V{n}", day) for n, day in enumerate(days)]).empty


def test_only_claimants_show_where_contracts_claim_often():
    random = np.random.default_rng(1)
    counts = random.negative_binomial(0.6, 0.1, 300)
    days = pd.date_range("2023-01-01", "2023-12-31")
    contracts = [sold(f"V{n}", days[0], 3000) for n in range(300)]
    claims = [
        lost(f"C{n}-{at}", f"V{n}", days[at])
        for n, count in enumerate(counts)
        for at in random.choice(365, count, replace=False)
    ]
    claimants = [row for row, count in zip(contracts, counts, strict=True) if count]
    assert not warns(found(contracts, claims), "selection", "have no claim")
    assert warns(found(claimants, claims), "selection", "have no claim")


def test_swapped_dates_leave_a_hole_in_each_month():
    days = pd.date_range("2023-01-01", "2023-06-30")
    swapped = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in days]
    for dates, is_swapped in ((days, False), (swapped, True)):
        claims = [lost(f"C{n}", f"V{n % 60}", day) for n, day in enumerate(dates)]
        assert warns(found(claims=claims, quarter="2023Q2"), "dates", "days 7 to 12") == is_swapped


def test_a_lumpy_series_that_is_never_empty_shows_a_short_gap():
    counts = np.resize([2, 30, 5, 1, 18, 3, 40.0], 120)
    counts[60:63] = 0
    assert not any(unusual_runs(counts, np.ones(120), Bounds()))
    [run] = unusual_runs(counts, np.ones(120), Bounds(silence=True))
    assert run.months == range(60, 63) and run.is_faint


@pytest.mark.parametrize("mean", [0.4, 1.0, 3.0])
def test_chance_seldom_gives_a_silence(mean):
    series = np.random.default_rng(1).poisson(mean, (500, 72)).astype(float)
    flagged = [_longest_silence(counts, np.ones(72)) is not None for counts in series]
    assert np.mean(flagged) <= 0.03


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5])
def test_chance_seldom_gives_a_streak(share):
    random = np.random.default_rng(1)
    books = ((random.integers(100, size=150), random.random(150) < share) for _ in range(1000))
    assert sum(streak(*book).any() for book in books) <= 4


@pytest.mark.parametrize("is_swapped", [False, True])
def test_a_swap_within_a_whole_year_shows_in_the_days_of_the_week(is_swapped):
    days = pd.bdate_range("2021-02-01", "2023-12-29")
    if is_swapped:
        days = [
            d.replace(month=d.day, day=d.month) if d.year == 2022 and d.day <= 12 else d
            for d in days
        ]
    rows = found(claims=[lost(f"C{n}", f"V{n % 9}", day) for n, day in enumerate(days)])
    assert rows["message"].str.contains("losses of 2022, .* days of the week").any() == is_swapped


def test_sales_that_dwindle_and_then_end_within_three_years_are_no_run_off():
    days = pd.date_range("2017-01-01", "2020-10-31", freq="2D").append(MONTHS[:2])
    rows = found([sold(f"V{n}", day) for n, day in enumerate(days)], [])
    assert warns(rows, "volume", "contracts were sold from 2020-11 to 2023-12")
