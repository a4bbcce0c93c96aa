"""Roll-forwards and their journal, against published tables."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hand_books import hand_book, true_costs, with_columns

from onrisk.accounts.balances import Balances, reserves_of, totals_to_date
from onrisk.accounts.booking import by_policy_year, by_product, carried_write_offs
from onrisk.accounts.contracts import contract_positions
from onrisk.accounts.earning import Earning
from onrisk.accounts.journal import journal as entries
from onrisk.accounts.roll_forward import RollForward
from onrisk.settings.accounts import ChartOfAccounts
from onrisk.settings.liabilities import LiabilitySettings
from onrisk.valuation.amounts import Discount
from onrisk.valuation.movement import Stages

BY_MONTHS = LiabilitySettings(earn_by="months")


def contracts_of(book):
    return contract_positions(Earning(true_costs(book, np.zeros_like), BY_MONTHS), Discount((0.0,)))


def added_up(contracts):
    years = by_policy_year(contracts, 2022, BY_MONTHS)
    return Balances(contracts, by_product(contracts, years, None, BY_MONTHS), BY_MONTHS)


def roll_forward(before, after, signed=None, unwinding=None):
    return RollForward(Stages(before, after), signed, unwinding).rows()


def lines(rows, account, product="ALL"):
    own = rows[(rows["product"] == product) & (rows["account"] == account)]
    return dict(zip(own["line"], own["amount"], strict=True))


def journal(rows, **chart):
    return entries(rows, "2021Q4", date(2021, 12, 31), ChartOfAccounts(**chart))


@pytest.fixture(scope="module")
def example():
    """Example 10 of the IASB's illustrative examples for IFRS 17, without its risk adjustment."""
    claims = [(0, "2021-11-01", 600, "2022-08-31"), (0, "2022-04-15", 400, "2022-08-31")]
    claims.append((0, "2022-04-15", 70, "2022-08-31"))
    reported = {"report_date": ["2021-11-01", "2022-04-15", "2022-08-31"]}
    return [
        hand_book(quarter, ["2021-07-01"], claims, lines=reported, premium=1220, term_months=10)
        for quarter in ("2021Q4", "2022Q2", "2022Q4")
    ]


@pytest.mark.slow
def test_the_premium_allocation_example_of_ifrs_17(example):
    closes = [added_up(contracts_of(book)) for book in example]
    tables = list(map(roll_forward, [closes[0].before_any_sale(), *closes], closes))
    premium = pd.DataFrame(lines(rows, "unearned_premium") for rows in tables)
    assert premium.to_dict("list") == {
        "opening": [0, 488, 0],
        "written": [1220, 0, 0],
        "refunds": [0, 0, 0],
        "earned": [-732, -488, 0],
        "closing": [488, 0, 0],
    }
    claims = pd.DataFrame(lines(rows, "claims_liability") for rows in tables)
    assert claims.to_dict("list") == {
        "opening": [0, 600, 1000],
        "incurred this period": [600, 400, 0],
        "change on earlier periods": [0, 0, 70],
        "paid": [0, 0, -1070],
        "closing": [600, 1000, 0],
    }
    posted = journal(tables[0], unearned_premium=2300, earned_premium="4000 Revenue")
    assert posted[["account", "debit", "credit"]].to_numpy().tolist() == [
        ["premium_receivable", 1220, 0],
        ["2300", 0, 1220],
        ["2300", 732, 0],
        ["4000 Revenue", 0, 732],
        ["claims_incurred", 600, 0],
        ["claims_liability", 0, 600],
    ]


def test_the_warranty_provision_of_general_motors(example):
    # Its second quarter of 2020, in $m. Recalls of 41 and currency of 34 have no line of their own.
    unpriced = contracts_of(with_columns(example[2], premium=np.nan))
    earlier = unpriced.assign(future_claims=7000.0, outstanding=398.0, paid=0.0)
    later = earlier.assign(future_claims=6500.0, outstanding=328.0, paid=644.0)
    issued = earlier.assign(contract_id="new", future_claims=210.0, outstanding=2.0, paid=8.0)
    before, after = added_up(earlier), added_up(pd.concat([later, issued], ignore_index=True))
    rows = roll_forward(before, after)
    assert lines(rows, "warranty_provision") == {
        "opening": 7398,
        "issued": 220,
        "paid": -652,
        "unwinding": 0,
        "change on warranties already issued": 41 - 1 + 34,
        "closing": 7040,
    }
    assert set(rows["account"]) == {"warranty_provision", "claim_expenses"}
    discounted = roll_forward(before, after, unwinding=pd.Series({"A": 50.0}))
    net = journal(discounted).eval("net = debit - credit").groupby("account")["net"].sum()
    assert net.to_dict() == {
        "cash": -652,
        "finance_cost": 50,
        "warranty_expense": 220 + 74 - 50,
        "warranty_provision": 7398 - 7040,
    }


def test_a_release_with_only_liabilities_opens_the_accounts(example):
    before, after = (added_up(contracts_of(book)) for book in example[:2])
    signed = before.liabilities.drop(columns=["deferred_commission", "priced_contracts"])
    signed = signed.assign(unearned_premium=500.0, upr=530.0)
    rows = roll_forward(before, after, reserves_of(signed, after.held).join(totals_to_date(signed)))
    assert list(lines(rows, "unearned_premium").values()) == [500, -12, 0, 0, -488, 0]
    assert list(lines(rows, "additional_reserve").values()) == [30, -30, 0, 0]


def test_a_missing_premium_blanks_its_accounts_and_posts_nothing_to_them(example):
    priced = contracts_of(example[0])
    unpriced = contracts_of(with_columns(example[0], premium=np.nan, contract_id="other"))
    after = added_up(pd.concat([priced, unpriced], ignore_index=True))
    rows = roll_forward(after.before_any_sale(), after)
    assert np.isnan(list(lines(rows, "unearned_premium").values())).all()
    assert lines(rows, "claims_liability")["closing"] == 1200
    assert set(journal(rows)["account"]) == {"claims_incurred", "claims_liability"}


def test_a_missing_premium_of_long_ago_blanks_nothing(example):
    ended = contracts_of(with_columns(example[2], premium=np.nan, contract_id="ended"))
    before, after = (added_up(pd.concat([contracts_of(book), ended])) for book in example[:2])
    assert list(lines(roll_forward(before, after), "unearned_premium").values()) == [
        488,
        0,
        0,
        -488,
        0,
    ]


def test_a_contract_that_changes_product_writes_nothing_new(example):
    before = added_up(contracts_of(example[0]))
    rows = roll_forward(before, added_up(contracts_of(with_columns(example[0], product="B"))))
    written = [lines(rows, "unearned_premium", each)["written"] for each in ("A", "B", "ALL")]
    assert written == [-1220, 1220, 0]
    assert list(lines(rows, "unearned_premium").values()) == [488, 0, 0, 0, 488]


def net_by_account(rows):
    return rows.eval("net = debit - credit").groupby("account")["net"].sum().round(2).to_dict()


def test_software_goes_through_profit_and_a_corrected_premium_does_not(example):
    # Signed with 1,000 of premium and 410 unearned, where today's software makes that 400.
    as_signed = added_up(contracts_of(with_columns(example[0], premium=1000.0)))
    before, after = (added_up(contracts_of(book)) for book in example[:2])
    signed = as_signed.figures.assign(unearned_premium=41_000.0)
    accounts = RollForward(Stages(before, after, as_signed=as_signed), signed)
    assert lines(accounts.rows(), "unearned_premium") == {
        "opening": 410,
        "restatement": 88,
        "written": 0,
        "refunds": 0,
        "earned": -488,
        "software": -10,
        "closing": 0,
    }
    late = accounts.restated_totals().assign(line="restatement")
    posted = net_by_account(journal(pd.concat([late, accounts.rows()])))
    assert posted["premium_receivable"] == 220
    assert (posted["retained_earnings"], posted["earned_premium"]) == (88 - 220, -498)


def test_an_override_is_charged_and_released_on_its_own_line(example):
    def provision(future_claims):
        unpriced = contracts_of(with_columns(example[2], premium=np.nan))
        return added_up(unpriced.assign(future_claims=future_claims))

    stages = Stages(
        provision(900.0), provision(700.0), {"overrides": provision(750.0)}, provision(1100.0)
    )
    moved = lines(RollForward(stages).rows(), "warranty_provision")
    assert (moved["opening"], moved["closing"]) == (1100, 750)
    assert (moved["change on warranties already issued"], moved["overrides"]) == (-200, 50 - 200)


@pytest.mark.parametrize(("reverses", "asset", "line"), [(True, 140, 75), (False, 110, 0)])
def test_a_write_off_is_reversed_only_where_that_is_allowed(example, reverses, asset, line):
    # Three quarters of 100 were written off. Then the claims fall away, that contract amortises to
    # 40, and a new one brings 100 more.
    settings = BY_MONTHS.model_copy(update={"reverse_write_offs": reverses})

    def booked(contracts, *earlier):
        years = by_policy_year(contracts, 2022, settings)
        return Balances(contracts, by_product(contracts, years, None, settings, *earlier), settings)

    sold = contracts_of(example[0]).assign(commission=100.0, unamortised_commission=100.0)
    before = booked(sold.assign(future_claims=488.0 - 25))
    now = pd.concat([sold.assign(unamortised_commission=40.0), sold.assign(contract_id="new")])
    carried = carried_write_offs(now, before.liabilities, before.contracts["contract_id"])
    after = booked(now, None if reverses else carried)
    moved = lines(roll_forward(before, after), "deferred_commission")
    assert (moved["opening"], moved["written off"], moved["closing"]) == (25, line, asset)
