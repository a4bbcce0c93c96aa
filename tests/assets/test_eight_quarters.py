"""A simulated ledger, closed and signed each quarter from its first sale until it has run off.

One premium is corrected after the third quarter is signed. In the fifth, the discount rate and the
earning rule change.
"""

from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest
from support import add_settings, replace_in, sign_as_it_stands

from assets.catalogue import all_steps
from onrisk.book.known import to_frame
from onrisk.quarters import Quarter
from onrisk.synthetic.designs import DESIGNS, FIRST_SALE, Change, Product
from onrisk.synthetic.ledger import CLAIM_HEADERS, CONTRACT_HEADERS, simulate_ledger
from resources.open_book import open_book
from resources.store.objects import store_of

pytestmark = pytest.mark.slow

QUARTERS = [str(each) for each in Quarter(2022, 1).through(Quarter(2023, 4))]
RESTATED, REVISED, CORRECTION = "2022Q4", "2023Q1", 250
TABLES = ["reserves", "liabilities", "roll_forward", "journal", "ledger_tie"]
ACCOUNTS = ["unearned_premium", "additional_reserve", "claims_liability", "claim_expenses"]


def short_lived_ledger():
    """Half a year's sales of two plans of 12 months. One of them is priced too low."""
    plans = tuple(
        Product(name, "warranty", 12, None, "sale", price=price)
        for name, price in (("DEAR", 2500), ("CHEAP", 500))
    )
    design = replace(
        DESIGNS["ledger"], products=plans, changes=(Change(FIRST_SALE, 3),), cancel_rate=0.15
    )
    ledger = simulate_ledger(3500, design=design, futures=0)
    sales = ledger.contracts[ledger.contracts["Purchase Date"].between("2022-01-01", "2022-06-30")]
    return replace(
        ledger,
        contracts=ledger.contracts[ledger.contracts["Agreement No"].isin(sales["Agreement No"])],
        claims=ledger.claims[ledger.claims["VIN"].isin(sales["VIN"])],
    )


def general_ledger(ledger):
    """By quarter of booking, straight from the administrator's rows."""
    rows = ledger.contracts.rename(columns={h: name for name, h in CONTRACT_HEADERS.items()})
    claims = ledger.claims.rename(columns={h: name for name, h in CLAIM_HEADERS.items()})
    paid = claims.drop_duplicates("claim_id", keep="last").query("status == 'Paid'")
    cash = (paid["parts"] + paid["labour"]).groupby(paid["paid_date"].dt.to_period("Q")).sum()
    booked = rows.groupby(rows["entry_date"].dt.to_period("Q"))
    totals = booked[["premium", "refund", "commission"]].sum()
    return totals.rename(str).reindex(QUARTERS).assign(paid=cash.rename(str)).fillna(0)


@pytest.fixture(scope="module")
def closes(tmp_path_factory):
    book, ledger = tmp_path_factory.mktemp("ledger"), short_lived_ledger()
    assert {"CANCEL", "REINSTATE"} <= set(ledger.contracts["Trans Type"])
    ledger.settings["valuation"] |= {"scenarios": 10}
    ledger.write(book)
    booked, register = general_ledger(ledger), book / "contracts.csv"
    first = ledger.contracts.drop_duplicates("Agreement No", keep=False).iloc[0]
    correct = register.read_text()
    wrong = ledger.contracts.copy()
    wrong.loc[first.name, "Gross Premium"] -= CORRECTION
    replace(ledger, contracts=wrong).write(book)
    add_settings(
        book,
        f"""[methods]\nwarranty = "development"\n[liabilities]\nclaim_handling = 0.05
        earning = "pro_rata"\n[[accounts.control_totals]]\nquarter = "{RESTATED}"
        premium_written = {booked["premium"][RESTATED] + CORRECTION}
        claims_paid = {booked["paid"][RESTATED] + 70}""",
    )

    tables = {name: {} for name in TABLES}
    blocking = [name for name, step in all_steps().items() if step.checks and not step.optional]
    for quarter in QUARTERS:
        if quarter == RESTATED:
            register.write_text(correct)
        if quarter == REVISED:
            replace_in(book / "onrisk.toml", "discount_rate = 0.03", "discount_rate = 0.06")
            replace_in(book / "onrisk.toml", '"pro_rata"', '"model"')
        with open_book(book, store_of(book, None), all_steps) as opened:
            opened.publish(at := Quarter.parse(quarter), [*blocking, *TABLES])
            for name in TABLES:
                tables[name][quarter] = to_frame(opened.table(name, at))
            if quarter == RESTATED:
                findings = to_frame(opened.table("accounts_tie_to_the_ledger", at))
        sign_as_it_stands(book, quarter)
    joined = {name: pd.concat(each, names=["quarter", "row"]) for name, each in tables.items()}
    return SimpleNamespace(**joined, booked=booked, findings=findings)


@pytest.fixture(scope="module")
def cents(closes):
    """A row for each account, product and quarter, and a column a line."""
    rows = closes.roll_forward.reset_index().set_index(["account", "product", "quarter", "line"])
    assert rows["amount"].notna().all()
    assert (rows["amount"] == rows["amount"].round(2)).all()
    return (100 * rows["amount"]).round().astype(int).unstack(fill_value=0)


def test_each_roll_forward_adds_up_and_opens_where_the_last_closed(cents):
    assert (cents.drop(columns="closing").sum(axis="columns") == cents["closing"]).all()
    last_closing = cents["closing"].groupby(["account", "product"]).shift(fill_value=0)
    assert (cents["opening"] == last_closing).all()
    products = cents.drop("ALL", level="product").groupby(["account", "quarter"]).sum()
    pd.testing.assert_frame_equal(products, cents.xs("ALL", level="product"))
    assert (cents != 0).any().all(), "some line never moves"


def test_the_closing_balances_are_the_liabilities(closes, cents):
    held = closes.liabilities.reset_index().set_index(["product", "quarter"]).sort_index()
    balances = {
        "unearned_premium": "unearned_premium",
        "additional_reserve": "upr - unearned_premium + premium_deficiency",
        "claims_liability": "outstanding + ibnr",
        "claim_expenses": "claim_expenses",
        "deferred_commission": "deferred_commission",
    }
    for account, formula in balances.items():
        closing = cents.loc[account, "closing"] / 100
        assert closing.to_dict() == pytest.approx(held.eval(formula).to_dict(), abs=0.011)


def test_the_flows_are_the_ledgers_own(closes, cents):
    whole, booked = cents.xs("ALL", level="product") / 100, closes.booked
    # The first quarter was signed with the wrong premium.
    written = booked["premium"] - CORRECTION * (booked.index == QUARTERS[0])
    for found, expected in [
        (whole.loc["unearned_premium", "written"], written),
        (whole.loc["unearned_premium", "refunds"], -booked["refund"]),
        (whole.loc["claims_liability", "paid"], -booked["paid"]),
    ]:
        assert found.to_dict() == pytest.approx(expected.to_dict(), abs=1e-6)
    commission = whole.loc["deferred_commission", ["deferred", "clawed back"]].sum(axis="columns")
    assert commission.to_dict() == pytest.approx(booked["commission"].to_dict(), abs=1e-6)


def test_only_the_correction_is_a_restatement_and_not_the_new_assumptions(cents):
    restated = cents["restatement"][cents["restatement"] != 0]
    assert set(restated.index.get_level_values("quarter")) == {RESTATED}
    # Sold in the first days of January, the contract had a quarter of its year left.
    assert restated["unearned_premium", "ALL", RESTATED] == pytest.approx(25 * CORRECTION, rel=0.1)


def test_the_journal_balances_and_reproduces_the_closing_balances(closes, cents):
    journal = closes.journal.reset_index()
    journal["net"] = (100 * (journal["credit"] - journal["debit"])).round().astype(int)
    assert not journal.groupby(["quarter", "product", "entry"])["net"].sum().any()
    posted = journal.groupby(["account", "product", "quarter"])["net"].sum()
    closing = cents["closing"].drop("ALL", level="product")
    running = posted.reindex(closing.index, fill_value=0).groupby(["account", "product"]).cumsum()
    assert running[ACCOUNTS].equals(closing[ACCOUNTS])
    assert (running["deferred_commission"] == -closing["deferred_commission"]).all()


def test_a_book_that_has_run_off_has_earned_exactly_its_net_premium(closes, cents):
    net = round(100 * (closes.booked["premium"] - closes.booked["refund"]).sum())
    last = closes.liabilities.loc[QUARTERS[-1]].set_index("product").loc["ALL"]
    assert (round(100 * last["earned_premium"]), last["upr"]) == (net, 0)
    premium = cents.loc["unearned_premium", "ALL"].sum()
    # What the correction had earned by its restatement went to retained earnings.
    revenue = -premium["earned"] - premium["liability basis"]
    assert 100 * CORRECTION - premium["restatement"] + revenue == net


def test_the_tie_explains_the_correction_and_warns_of_what_it_cannot(closes):
    tie = closes.ledger_tie.loc[RESTATED].set_index(["figure", "line"])["amount"]
    assert tie["premium_written", "restated in earlier quarters"] == -CORRECTION
    assert tie[:, "unexplained"].to_dict() == {"premium_written": 0, "claims_paid": -70}
    assert closes.findings["passed"].tolist() == [True, False]
    assert "unexplained -70.00" in closes.findings["message"][1]
