"""The controls of the extract against itself, on a Poisson book whose flaws are put in by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from cleaning import claim, clean, contract
from poisson_book import COST, RATE, event, simulate

from onrisk.controls.extract import Extract
from onrisk.controls.profile import profile
from onrisk.controls.review import review
from onrisk.controls.scan import Bounds, unusual_runs

TABLES = simulate(1200, years=5, rate=RATE / 2)
CONTRACTS = TABLES["contracts"].assign(product=np.resize(["THREE", "THREE", "OTHER"], 1200))
PRODUCTS = pd.concat([TABLES["products"], TABLES["products"].assign(product="OTHER")])
CLAIMS = TABLES["claims"].drop(columns="odometer")
MONTH = CLAIMS["loss_date"].dt.strftime("%Y-%m")
SOLD = CONTRACTS["sale_date"].dt.strftime("%Y-%m")
IS_OTHER = CLAIMS["contract_id"].isin(CONTRACTS.query("product == 'OTHER'")["contract_id"])


def extract(contracts=CONTRACTS, claims=CLAIMS, **settings):
    def rows(table):
        days = {name: table[name].dt.date for name in table.select_dtypes("datetime")}
        return table.assign(**days).to_dict("records")

    claims = claims[claims["contract_id"].isin(contracts["contract_id"])]
    cleaned = clean(rows(contracts), rows(claims), products=rows(PRODUCTS), **settings)
    return Extract(cleaned.arrow, cleaned.quarter, cleaned.settings)


def scaled(table, column, flagged, factor):
    return table.assign(**{column: table[column].mask(flagged, table[column] * factor).round(2)})


def again(table, column, flagged):
    return pd.concat([table, table[flagged].assign(**{column: "R" + table[column][flagged]})])


@pytest.fixture(scope="module")
def sound():
    return extract()


@pytest.mark.slow
def test_a_sound_book_has_no_anomaly(sound):
    assert review(sound).empty


def test_the_exposure_is_the_time_in_force(sound):
    days = (pd.Timestamp("2024-01-01") - CONTRACTS["sale_date"]).dt.days.clip(upper=1096)
    assert sound.exposure.sum() == pytest.approx(days.sum() / 365.25, rel=0.002)


@pytest.mark.slow
def test_the_profile_adds_up_and_expects_what_is_missing():
    kept = CLAIMS[MONTH != "2023-06"]
    rows = profile(extract(claims=kept)).query("table == 'claims'")
    totals = rows.groupby("by")[["rows", "amount"]].sum().to_numpy()
    assert totals == pytest.approx(np.tile([len(kept), kept["amount"].sum()], (3, 1)))
    june = rows.set_index("segment").loc["2023-06"]
    in_force = CONTRACTS["sale_date"].between("2020-06-15", "2023-06-15").sum()
    assert june["rows"] == 0
    assert june["expected_rows"] == pytest.approx(in_force * RATE / 2 / 12, rel=0.1)
    assert june["expected_amount"] == pytest.approx(june["expected_rows"] * COST, rel=0.05)


FLAWS = {
    "last month": ({"claims": CLAIMS[MONTH != "2023-12"]}, "volume", True, "in 2023-12"),
    "a year": ({"claims": CLAIMS[MONTH.str[:4] != "2021"]}, "volume", True, "2021-01 to 2021-12"),
    "a product's half year": (
        {"claims": CLAIMS[~IS_OTHER | (MONTH < "2023-07")]},
        "volume",
        True,
        "product OTHER: 0 claims",
    ),
    "sales end": (
        {"contracts": CONTRACTS[SOLD < "2023-09"]},
        "volume",
        False,
        "2023-09 to 2023-12",
    ),
    "a product's claims": ({"claims": CLAIMS[~IS_OTHER]}, "selection", True, "product is OTHER"),
    "only claimants": (
        {"contracts": CONTRACTS[CONTRACTS["contract_id"].isin(CLAIMS["contract_id"])]},
        "selection",
        True,
        "have no claim",
    ),
    "only in force": ({"contracts": CONTRACTS[SOLD >= "2021-01"]}, "selection", False, "in_force"),
    "no cancellation": (
        {"contracts": CONTRACTS.assign(cancel_date=None)},
        "selection",
        False,
        "column cancel_date",
    ),
    "only paid": (
        {
            "claims": CLAIMS.assign(paid_date=CLAIMS["loss_date"] + pd.Timedelta(days=6)).query(
                "paid_date < '2024-01-01'"
            )
        },
        "selection",
        False,
        "only paid claims",
    ),
    "claims twice": (
        {"claims": again(CLAIMS, "claim_id", MONTH == "2023-03")},
        "copies",
        True,
        f"{CLAIMS['amount'][MONTH == '2023-03'].sum():,.0f} of money",
    ),
    "sales twice": (
        {
            "contracts": again(
                CONTRACTS.eval("vehicle_id = contract_id"), "contract_id", SOLD == "2023-03"
            )
        },
        "copies",
        True,
        f"{sum(SOLD == '2023-03')} contracts in 2023-03",
    ),
    "cents": (
        {"claims": scaled(CLAIMS, "amount", MONTH == "2021-05", 100)},
        "scale",
        True,
        "in 2021-05",
    ),
    "thousands": (
        {"contracts": scaled(CONTRACTS, "premium", SOLD >= "2023-10", 0.001)},
        "scale",
        True,
        "2023-10 to 2023-12 is 1/1,000",
    ),
    "a currency": (
        {"claims": scaled(CLAIMS, "amount", MONTH >= "2023-07", 2)},
        "scale",
        False,
        "2023-07 to 2023-12",
    ),
    "a product in cents": (
        {"claims": scaled(CLAIMS, "amount", IS_OTHER, 100)},
        "scale",
        True,
        "OTHER",
    ),
    "all in cents": (
        {"claims": CLAIMS.eval("amount = 100 * amount")},
        "scale",
        True,
        "of the premium",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_named_by_its_cause(flaw):
    tables, control, stops, words = FLAWS[flaw]
    found = review(extract(**tables))
    assert found["stops"].any() == stops
    assert any(words in message for message in found["message"][found["control"] == control])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("declared", "explains"),
    [
        (event("2022-04-01", to="2022-05-31"), True),
        (event("2022-04-01", to="2022-05-31", factor=0.02), True),
        (event("2022-04-01", to="2022-05-31", factor=0.8), False),
        (event("2022-04-01", to="2022-05-31", affects="severity"), False),
        (event("2020-06-01"), False),
    ],
)
def test_only_an_event_that_could_cause_a_gap_explains_it(declared, explains):
    claims = CLAIMS[~MONTH.between("2022-04", "2022-05")]
    assert review(extract(claims=claims, events=[declared])).empty == explains


def test_claims_from_and_a_change_of_cost_are_declared():
    claims = scaled(CLAIMS, "amount", MONTH >= "2023-01", 3)[MONTH >= "2021-06"]
    dearer = event("2023-01-01", affects="severity", factor=3)
    assert review(extract(claims=claims, claims_from=date(2021, 6, 1), events=[dearer])).empty


def test_a_backlog_only_warns():
    reported = CLAIMS["loss_date"].mask(MONTH == "2023-04", pd.Timestamp("2023-05-10"))
    found = review(extract(claims=CLAIMS.assign(report_date=reported)))
    assert len(found) and not found["stops"].any()


@pytest.mark.parametrize(
    "means",
    [
        np.full(96, 40.0),
        np.full(96, 2.0),
        np.r_[np.full(48, 200.0), np.full(48, 110.0)],
        20 * 1.04 ** np.arange(96),
        np.resize([0, 0, 150.0], 96),
        np.resize([90.0] * 7 + [5] + [90] * 4, 96),
    ],
    ids=["steady", "sparse", "step", "growth", "batches", "closed in August"],
)
def test_a_sound_series_seldom_has_an_unusual_run(means):
    series = np.random.default_rng(1).poisson(means, (20, 96)).astype(float)
    flagged = [any(unusual_runs(counts, np.ones(96), Bounds(surge=1.5))) for counts in series]
    assert sum(flagged) <= 1


def test_a_missing_quarterly_batch_is_a_gap():
    counts = np.random.default_rng(1).poisson(np.resize([0, 0, 150.0], 48)).astype(float)
    counts[-1] = 0
    [run] = unusual_runs(counts, np.ones(48), Bounds())
    assert run.months.stop == 48 and run.is_empty


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contracts", "claims"),
    [
        ([], []),
        ([contract()], []),
        ([contract(premium=-5)], [claim(claim_type="goodwill")]),
        (
            [contract(in_service_date="2023-12-31", sale_date="2023-12-31", premium=9)],
            [claim(loss_date="2023-12-31", paid_date="1900-01-01")],
        ),
        (
            [
                contract(cancel_date="2022-06-01"),
                contract("B", sale_date="1951-01-01", in_service_date="1951-01-01"),
            ],
            [claim(), claim("2", amount=-40, report_date="2023-01-01")],
        ),
    ],
)
def test_the_smallest_books_have_a_profile_and_no_anomaly(contracts, claims):
    cleaned = clean(contracts, claims)
    small = Extract(cleaned.arrow, cleaned.quarter, cleaned.settings)
    assert review(small).empty
    assert profile(small).query("by == 'file'")["rows"].sum() == len(contracts) + len(claims)
