from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from cleaning import KNOWN, PRODUCTS, claim, clean, contract, reading, rules

from onrisk.book.span import BookSpan
from onrisk.errors import BookError
from onrisk.synthetic.book import simulate_book


def test_each_contract_rule_names_its_row():
    cases = {
        "no_sale_date": contract("B", sale_date=None),
        "missing_value": contract(None),
        "unknown_product": contract("C", product="GONE"),
        "implausible_date": contract("D", in_service_date="1900-01-01"),
        "invalid_terms": contract("E", term_usage=0),
        "cancelled_before_sale": contract("G", cancel_date="2013-01-01"),
        "duplicate": contract(),
        "conflicting_duplicate": contract(sale_date="2019-02-01"),
        "unreadable": contract("F", unreadable="Bad date.", unreadable_columns="cancel_date"),
    }
    cleaned = clean([contract(), *cases.values()])
    assert rules(cleaned, "contracts") == dict(enumerate(cases, 3))
    assert list(cleaned("known_contracts")["contract_id"]) == ["A"]


def test_each_claim_rule_names_its_row():
    contracts = [contract(), contract("B", cancel_date="2022-06-30"), contract("C")]
    contracts += [contract("OLD", in_service_date="2015-01-01", sale_date="2015-01-01")]
    cases = {
        "duplicate": claim(),
        "no_contract": claim("2", contract_id="Z"),
        "before_sale": claim("3", loss_date="2018-12-31"),
        "after_term": claim("4", contract_id="OLD", loss_date="2020-01-02"),
        "after_cancellation": claim("5", contract_id="B", loss_date="2022-07-01"),
        "beyond_usage_limit": claim("6", contract_id="C", odometer=151000),
        "in_base_warranty": claim("7", loss_date="2020-06-01", odometer=50000),
        "nil_claim": claim("8", loss_date="2022-02-01", amount=0),
        "net_recovery": claim("9", loss_date="2022-03-01", amount=-5),
        "missing_value": claim("10", amount=None),
    }
    cleaned = clean(contracts, [claim(), *cases.values()])
    assert rules(cleaned, "claims") == dict(enumerate(cases, 3))
    totals = cleaned("reconciliation").set_index("table").loc["claims"]
    assert (totals["amount_read"], totals["amount_kept"]) == (795, 100)


def test_the_edges_of_cover_are_covered():
    contracts = [contract(), contract("B", sale_date="2018-12-01", in_service_date="2018-12-01")]
    claims = [
        claim("early, but past the base usage", loss_date="2020-06-01", odometer=60000),
        claim("at the limit", loss_date="2023-01-01", odometer=150000),
        claim("on the last day", contract_id="B", loss_date="2023-12-01"),
        claim("perhaps past the base usage", contract_id="B", loss_date="2020-06-01"),
    ]
    assert len(clean(contracts, claims)("known_claims")) == 4


def test_a_used_vehicles_limits_count_from_sale():
    used = contract(product="USED", sale_date="2022-01-01", sale_odometer=70000)
    claims = [
        claim("1", loss_date="2022-09-01", odometer=89000),
        claim("2", loss_date="2022-12-01", odometer=91000),
    ]
    cleaned = clean([used], claims)
    assert rules(cleaned, "claims") == {3: "beyond_usage_limit"}
    [known] = cleaned("known_contracts").to_dict("records")
    assert known["term_age"] == pytest.approx(4, abs=0.01)
    assert np.isnan(known["base_age"])


def test_a_demonstrators_limit_counts_from_its_sale_odometer():
    demonstrator = contract(product="USED", sale_odometer=15000)
    cleaned = clean([demonstrator], [claim(loss_date="2019-09-01", odometer=24000)])
    assert cleaned("rejected_rows").empty


@pytest.mark.parametrize("premium", [1, 500, 999])
def test_a_version_that_tells_of_a_later_cancellation_gives_way(premium):
    versions = [contract(premium=premium, cancel_date="2024-02-01"), contract(premium=600)]
    assert list(clean(versions)("known_contracts")["premium"]) == [600]


def test_a_mistyped_year_does_not_become_the_default_quarter():
    claims = [claim(str(number)) for number in range(100)]
    claims += [claim("stray", amount=amount, report_date="2032-11-05") for amount in (1, 2)]
    [row] = clean(claims=claims)("book_span").to_dict("records")
    with pytest.raises(BookError, match="claims, row 102"):
        BookSpan(**row, stated_through=None).default_quarter()


def test_lines_recoveries_and_one_days_claims_merge():
    lines = [
        claim(amount=70, component="engine", paid_date="2022-02-01"),
        claim(amount=50, component="gearbox", paid_date="2024-01-15"),
        claim(amount=-20, loss_date="2023-06-01", paid_date="2023-06-01"),
        claim("2", amount=5, paid_date=None),
        claim(amount=1000, report_date="2024-01-01", paid_date=None),
    ]
    cleaned = clean(claims=lines)
    [merged] = cleaned("known_claims").to_dict("records")
    assert (merged["amount"], merged["outstanding"], merged["component"]) == (105, 55, "engine")
    assert cleaned("rejected_rows").empty


def test_identical_lines_can_be_kept():
    cleaned = clean(claims=[claim(), claim()], cleaning={"identical_claim_lines": "keep"})
    assert list(cleaned("known_claims")["amount"]) == [200]


@pytest.mark.parametrize(
    ("typed", "rule"),
    [
        (600000, "odometer_extra_digit"),
        (6000, "odometer_conflict"),
        (37282, "odometer_conflict"),  # Miles, in a book of km.
        (0, "odometer_placeholder"),
        (60000000, "extreme_usage"),
    ],
)
def test_a_wrong_odometer_loses_the_reading_and_keeps_the_claim(typed, rule):
    others = [("2020-01-01", 20000), ("2021-01-01", 40000), ("2021-07-01", 50000)]
    odometer = [reading(*each) for each in [*others, ("2023-01-01", 80000)]]
    cleaned = clean(claims=[claim(odometer=typed)], odometer=odometer)
    [row] = cleaned("rejected_rows").to_dict("records")
    assert (row["table"], row["rule"], row["action"]) == ("claims", rule, "reading_dropped")
    assert list(cleaned("known_claims")["amount"]) == [100]
    assert list(cleaned("known_readings")["odometer"]) == [20000, 40000, 50000, 80000]


def test_an_extra_digit_on_a_lone_reading_does_not_put_the_claim_outside_cover():
    contracts = [contract(name) for name in "ABCD"]
    odometer = [reading("2022-01-01", 55000, name) for name in "BCD"]
    cleaned = clean(contracts, [claim(odometer=600000)], odometer)
    assert rules(cleaned, "claims") == {2: "odometer_extra_digit"}
    assert len(cleaned("known_claims")) == 1


def test_a_replaced_instrument_does_not_outvote_the_old_one():
    old = [("2020-01-01", 30000), ("2021-01-01", 60000)]
    new = [("2021-07-01", 5000), ("2022-01-01", 20000), ("2023-01-01", 50000)]
    cleaned = clean(odometer=[reading(*each) for each in old + new])
    assert rules(cleaned, "odometer") == dict.fromkeys([4, 5, 6], "odometer_replaced")


def test_bad_products_are_named():
    cases = {
        "duplicate": PRODUCTS[0],
        "reserved_name": PRODUCTS[0] | {"product": "ALL"},
        "invalid_terms": PRODUCTS[0] | {"product": "X", "term_months": -1},
        "missing_value": {"product": "Y"},
    }
    cleaned = clean(products=[PRODUCTS[0], *cases.values()])
    assert rules(cleaned, "products") == dict(enumerate(cases, 3))
    twice = clean(products=[PRODUCTS[0], PRODUCTS[0] | {"term_months": 72}])
    assert set(rules(twice, "products").values()) == {"conflicting_duplicate"}


def test_what_was_not_yet_known_is_not_seen():
    contracts = [contract(cancel_date="2024-01-01"), contract("B", sale_date="2024-01-01")]
    claims = [claim(loss_date="2023-12-30", report_date="2024-01-02", odometer=90000)]
    odometer = [reading("2024-01-01", 1), reading("2023-01-01", 5000, "B")]
    cleaned, bare = clean(contracts, claims, odometer), clean()
    for name in (*KNOWN, "rejected_rows"):
        pd.testing.assert_frame_equal(cleaned(name), bare(name))
    assert list(cleaned("reconciliation")["rows_later"]) == [0, 1, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_dirty_book_in_any_order_cleans_to_the_clean_one(seed):
    def cleaned(dirty, order):
        tables = simulate_book(1500, seed=seed, dirty=dirty, futures=0).tables
        files = {}
        for name, rows in tables.items():
            dates = {key: rows[key].dt.date for key in rows.select_dtypes("datetime")}
            files[name] = rows.assign(**dates).sample(frac=1, random_state=order).to_dict("records")
        return clean(**files), tables

    (dirty, tables), (shuffled, _), (truth, _) = (
        cleaned(True, 1),
        cleaned(True, 2),
        cleaned(False, 3),
    )
    for name in KNOWN:
        pd.testing.assert_frame_equal(dirty(name), shuffled(name))
    key = ["contract", "loss_date", "amount"]
    pd.testing.assert_frame_equal(dirty("known_claims")[key], truth("known_claims")[key])
    read = sum(Decimal(f"{amount:.4f}") for amount in tables["claims"]["amount"])
    rejected = dirty("rejected_rows").query("table == 'claims'")["amount"].sum()
    assert dirty("known_claims")["amount"].sum() + rejected == pytest.approx(float(read), abs=0.005)
