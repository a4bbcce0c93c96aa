"""A book small enough to work by hand, valued at the end of 2023.

Three four-year contracts, each with a premium of 1,200. "new" has three years left and "old" has
one. "gone" was cancelled. Unless a test says otherwise nothing is discounted, late or cancelled.
"""

import numpy as np
import pandas as pd
import pytest
from hand_books import NO_LINES, NO_PAST, about, plain_basis, with_columns

from onrisk.accounts.booking import by_policy_year, by_product
from onrisk.accounts.claims import ClaimCosts
from onrisk.accounts.contracts import contract_positions
from onrisk.accounts.earning import Earning
from onrisk.basis.bundle import Basis
from onrisk.book.loading import book_from_frames
from onrisk.settings.root import Settings
from onrisk.synthetic.book import simulate_book
from onrisk.valuation.amounts import Discount


def small_book(old_product="A", **columns):
    sold = ["2023-01-01", "2023-01-01", "2021-01-01"]
    contracts = pd.DataFrame(
        {
            "contract_id": ["gone", "new", "old"],
            "product": ["A", "A", old_product],
            "in_service_date": sold,
            "sale_date": sold,
            "cancel_date": ["2023-02-01", None, None],
            "premium": 1200,
        }
    ).assign(**columns)
    claims = pd.DataFrame(
        [("1", "new", "2023-06-01", 100, None), ("2", "old", "2022-06-01", 400, "2022-07-01")],
        columns=["claim_id", "contract_id", "loss_date", "amount", "paid_date"],
    )
    products = pd.DataFrame({"product": ["A", "B"], "kind": "warranty", "term_months": 48})
    return book_from_frames(
        "2023Q4", Settings(), products=products, contracts=contracts, claims=claims
    )


@pytest.fixture(scope="module")
def book():
    return small_book()


def value(book, future=(100, 100), hazard=0.0, discount=1.0, past=NO_PAST, **liabilities):
    """`future` is the cost of "new" and "old" in half a year's time, were neither cancelled."""
    settings = Settings(liabilities=liabilities)
    cost = np.array(future) * np.exp(-hazard / 2)
    cells = pd.DataFrame({"contract": [1, 2], "quarter": 3, "years": 0.5, "expected_cost": cost})
    costs = ClaimCosts(
        book, plain_basis(book, hazard), cells.assign(present_value=cost * discount), past, NO_LINES
    )
    rate = Discount((discount**-2 - 1,))
    positions = contract_positions(Earning(costs, settings.liabilities), rate)
    years = by_policy_year(positions, 2023, settings.liabilities)
    # 100 equally likely outcomes, from 1% to 199% of the best estimate.
    means = positions.groupby("product")["future_claims"].sum()
    scenarios = pd.DataFrame(np.outer(np.arange(1, 200, 2) / 100, means), columns=means.index)
    products = by_product(positions, years, scenarios, settings.liabilities)
    return years.set_index(["product", "policy_year"]), products.set_index("product")


@pytest.mark.parametrize(
    ("future", "tests", "binding"),
    [
        (100, [900, 1200 * 100 / 200, 90], "refund"),
        (700, [900, 1200 * 700 / 800, 630], "proportion"),
        (1900, [900, 1200 * 1900 / 2000, 1710], "present_value"),
    ],
)
def test_each_of_the_three_tests_binds_in_turn(book, future, tests, binding):
    years, products = value(book, (future, 100), discount=0.9)
    new = years.loc["A", "2023"]
    assert list(new[["test_refund", "test_proportion", "test_present_value"]]) == about(tests)
    assert (new["binding_test"], new["upr"]) == (binding, about(max(tests)))
    # The old year's 300 is not offset against the new one's.
    assert products.loc["ALL", "upr"] == about(max(tests) + 300)
    assert binding in products.loc["ALL", "binding_test"]
    assert list(products.loc["ALL", ["outstanding", "premium_deficiency"]]) == [100, 0]


@pytest.mark.parametrize(
    ("earning", "new", "old"),
    [
        ("pro_rata", 36 / 48, 12 / 48),
        ("rule_of_78", 666 / 1176, 78 / 1176),
        ("reverse_78", 1 - 78 / 1176, 1 - 666 / 1176),
    ],
)
def test_earning_rules(book, earning, new, old):
    years, _ = value(book, earning=earning, long_duration_tests=False)
    assert years.loc["A", "upr"].tolist() == pytest.approx([1200 * old, 1200 * new], rel=0.005)


def test_a_modelled_past_gives_the_ibnr_and_the_earning_curve(book):
    past = pd.DataFrame({"contract": [1], "expected_cost": 300.0, "unreported_cost": 40.0})
    new = value(book, (100, 0), past=past, earning="model")[0].loc["A", "2023"]
    assert list(new[["ibnr", "unearned_premium", "test_proportion"]]) == about([40, 300, 500])


def test_nothing_is_earned_under_the_base_warranty():
    book = small_book(base_months=24)
    assert value(book)[0].loc["A", "unearned_premium"].tolist() == about([600, 1200])
    assert value(book, earn_from="sale")[0].loc["A", "unearned_premium"].tolist() == about(
        [300, 900]
    )


def test_refund_terms():
    book = small_book(term_usage=100_000)  # "new" has 60% of it left, and "old" none

    def refunds(**settings):
        return value(book, **settings)[0].loc["A", "test_refund"].tolist()

    assert refunds() == about([0, 720])
    assert refunds(refund={"share": "time", "fee": 50, "less_claims": True}) == about([0, 850])
    assert refunds(product_refunds={"A": {"share": "none"}}) == [0, 0]


def test_cancellations_bring_refunds_and_lower_only_the_third_test(book):
    new = value(book, (700, 0), hazard=0.2)[0].loc["A", "2023"]
    assert new["test_proportion"] == about(1050)
    assert new["test_present_value"] == about(700 * np.exp(-0.1))
    # The integral of 0.2 exp(−0.2 t) × 300 (3 − t), from 0 to 3.
    assert new["expected_refunds"] == about(300 * (3 - (1 - np.exp(-0.6)) / 0.2))


def test_expenses(book):
    new = value(book, (700, 0), claim_handling=0.1, maintenance=20)[0].loc["A", "2023"]
    assert list(new[["claim_expenses", "future_expenses"]]) == about([10, 70 + 60])
    assert new["test_present_value"] == about(830)
    assert new["test_proportion"] == about(1200 * 830 / (830 + 130))


def test_a_surplus_offsets_a_deficiency_only_within_a_group():
    book = small_book("B")

    def deficiency(**settings):
        _, products = value(book, (800, 1000), long_duration_tests=False, **settings)
        return products["premium_deficiency"].tolist()

    assert deficiency() == about([0, 700, 700])
    assert deficiency(deficiency_groups={"A": "both", "B": "both"}) == about([0, 600, 600])
    assert deficiency(deficiency_measure="var") == about([612, 1590, 2202])  # at 189%
    assert deficiency(deficiency_measure="tvar") == about([652, 1640, 2292])  # at 194%


def test_short_contracts_are_not_tested_and_early_years_are_tested_together():
    sold = ["2019-01-01", "2023-01-01", "2020-01-01"]
    book = small_book(in_service_date=sold, sale_date=sold, term_months=[60, 12.5, 60])
    years, _ = value(book, (1000, 1000))
    assert years.loc["A", "upr"].to_dict() == {
        "2020 and earlier": 1000,
        "2023": pytest.approx(48, abs=2),
    }


def test_a_missing_premium_leaves_blanks_and_a_reason():
    _, products = value(small_book("B", premium=[1200, 1200, None]))
    needing = ["unearned_premium", "expected_refunds", "upr", "premium_deficiency"]
    assert products.loc[["B", "ALL"], needing].isna().all(axis=None)
    assert products.loc["A", needing].notna().all()
    assert products.loc["ALL", "future_claims"] == 200
    assert "1 of 3 contracts have no premium" in products.loc["ALL", "note"]


@pytest.mark.slow
def test_grossing_up_finds_the_late_claims():
    simulated = simulate_book(12_000, design="service_heavy", futures=1)
    book = book_from_frames("2023Q4", Settings(), **simulated.tables)
    ibnr = ClaimCosts(book, Basis(book, Settings()), pd.DataFrame(), NO_PAST, NO_LINES).ibnr.sum()
    assert ibnr == pytest.approx(simulated.truth.unreported_claims["amount"].sum(), rel=0.2)


def test_unearned_premium_is_named_where_it_is_above_every_test(book):
    new = value(book, refund={"fee": 50})[0].loc["A", "2023"]
    assert (new["binding_test"], new["upr"]) == ("unearned_premium", about(900))


def test_the_second_test_counts_acquisition_among_the_expenses_of_the_term(book):
    paid_away = with_columns(book, commission=150.0, admin_fee=50.0)
    for years, _ in (value(paid_away, (700, 0)), value(book, (700, 0), commission_rate=1 / 6)):
        assert years.loc[("A", "2023"), "test_proportion"] == about(1200 * 700 / (800 + 200))


def test_the_third_test_has_its_own_rate(book):
    new = value(book, (1900, 0), discount=0.9, test_discount_rate=0.1025)[0].loc["A", "2023"]
    assert list(new[["future_claims", "test_present_value"]]) == about([1710, 1900 / 1.05])


def test_products_may_be_tested_together_by_policy_year():
    sold = "2023-01-01"
    book = small_book("B", in_service_date=sold, sale_date=sold, cancel_date=[sold, None, None])
    past = pd.DataFrame({"contract": [1, 2], "expected_cost": 0.0, "unreported_cost": 1000.0})

    def upr(future, **settings):
        return value(book, future, past=past, **settings)[1]["upr"].tolist()

    assert upr((1300, 300)) == about([1300, 900, 2200])
    assert upr((1300, 300), tests_by="policy_year") == about([900, 900, 1800])
    assert upr((1300, 700), tests_by="policy_year") == about([1100, 900, 2000])


def test_maintenance_stops_when_usage_runs_out():
    # At 40,000 a year, "new" has a year and a half left. "old" ran out half a year ago.
    held = value(small_book(term_months=360, term_usage=100_000), (0, 0), maintenance=20)[0]
    assert held.loc["A", "future_expenses"].tolist() == about([0, 30])
    assert held.loc[("A", "2023"), "test_proportion"] == about(1200 * 30 / (100 + 20 + 30))


@pytest.mark.parametrize(
    ("future", "expected"), [(600, [225, 0, 0]), (800, [100, 125, 0]), (1000, [0, 225, 100])]
)
def test_a_deficiency_writes_off_commission_before_it_is_a_liability(book, future, expected):
    book, columns = with_columns(book, commission=300.0, product=[*"AAB"]), ["deferred_commission"]
    columns += ["commission_written_off", "premium_deficiency"]
    _, deferred = value(book, (future, 0), long_duration_tests=False)
    assert deferred.loc["A", columns].tolist() == pytest.approx(expected, abs=1)
    _, statutory = value(book, (future, 0), long_duration_tests=False, defer_commission=False)
    assert statutory.loc["A", columns].tolist() == pytest.approx([0, 0, expected[2]], abs=1)


def test_a_cancelled_contract_earns_its_premium_less_the_real_or_estimated_refund(book):
    figures = ["refunds", "estimated_refunds", "net_written", "earned_premium"]
    estimated = value(book)[1].loc["ALL"]
    assert estimated[figures].tolist() == about([1175, 1175, 2425, 25 + 300 + 900])
    assert "1 cancelled contracts have no refund in the ledger" in estimated["note"]
    real = value(with_columns(book, refund=[1000, np.nan, np.nan]))[1].loc["ALL"]
    assert real[figures].tolist() == about([1000, 0, 2600, 200 + 300 + 900])
    assert pd.isna(real["note"])
