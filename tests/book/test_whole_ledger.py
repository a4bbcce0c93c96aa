"""A simulated administrator's export, read and valued against its truth."""

import pandas as pd
import pytest

from onrisk.basis.bundle import Basis
from onrisk.book.loading import load_book
from onrisk.book.settings_file import load_settings, validate_settings
from onrisk.errors import BookError
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.registry import method_class
from onrisk.synthetic.ledger import simulate_ledger
from onrisk.valuation.amounts import inflated, inflation_of

pytestmark = pytest.mark.filterwarnings("error::onrisk.book.loading.RejectedRowsWarning")


@pytest.fixture(scope="module")
def ledger():
    return simulate_ledger(3000, seed=2, futures=2)


@pytest.fixture(scope="module")
def folder(ledger, tmp_path_factory):
    ledger.write(folder := tmp_path_factory.mktemp("ledger"))
    return folder


def assert_accounts_agree(book, ledger):
    accounts = ledger.truth.accounts.loc[: str(book.quarter)]
    money = ["premium", "commission", "admin_fee", "refund"]
    assert list(book.contracts[money].sum()) == pytest.approx(
        list(accounts[money].sum()), abs=0.005
    )
    owed = book.claims["outstanding"].sum()
    assert owed == pytest.approx(accounts["outstanding"].iloc[-1], abs=0.005)
    paid = book.claims["amount"].sum() - owed
    assert paid == pytest.approx(accounts["claims_paid"].sum(), abs=0.005)


@pytest.mark.slow
def test_a_ledger_closes_near_its_truth_with_its_accounts_to_the_cent(ledger, folder):
    book, settings = load_book(folder, "2023Q4"), load_settings(folder)
    assert_accounts_agree(book, ledger)
    basis = Basis(book, settings)
    forecast = forecast_of(method_class("usage_frailty").fit(book, basis, settings), book, basis)
    cost = inflated(forecast.cells, inflation_of(forecast, settings)).sum()
    # Two standard errors of a book this small. `benchmarks.ledger` holds a large one to 4%.
    assert cost == pytest.approx(ledger.truth.expected.loc["ALL", "expected_cost"], rel=0.15)
    one_cover = forecast_of(method_class("development").fit(book, basis, settings), book, basis)
    assert any("knows one manufacturer's warranty" in note for note in one_cover.notes)


@pytest.mark.slow
def test_later_transactions_and_versions_change_no_earlier_quarter(ledger, folder, tmp_path):
    ledger.write(tmp_path, quarter="2021Q3")
    then, now = load_book(tmp_path, "2021Q3"), load_book(folder, "2021Q3")
    for name in ("products", "contracts", "factors", "claims", "readings"):
        pd.testing.assert_frame_equal(getattr(then, name), getattr(now, name))
    assert_accounts_agree(now, ledger)


def test_the_users_own_words_overrule_the_usual_ones(tmp_path):
    (tmp_path / "contracts.csv").write_text(
        "contract_id,product,sale_date,term_months,trans_type,trans_date\n"
        "A,GOLD,2022-01-01,36,NB,2022-01-01\nA,,,,9,2023-06-01\n"
    )
    statuses = ["Authorized", "Declined", "abgelehnt", "Closed", "Pending"]
    lines = (f"A,2023-01-0{day + 1},{2**day},{word}\n" for day, word in enumerate(statuses))
    (tmp_path / "claims.csv").write_text(
        f"contract_id,loss_date,amount,Claim Status\n{''.join(lines)}"
    )
    (tmp_path / "onrisk.toml").write_text(
        '[values.claims.status]\ndenied = ["Abgelehnt", "Closed"]\n'
        "[values.contracts.transaction]\ncancel = 9\n"
    )
    book = load_book(tmp_path, "2023Q4")
    assert list(book.claims[["amount", "outstanding"]].sum()) == [17, 16]
    assert list(book.contracts["cancel_date"]) == [pd.Timestamp("2023-06-01")]


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"staus": {"denied": ["D"]}}, "Did you mean values.claims.status"),
        ({"status": {"DNY": ["denied"]}}, "Your own words go on the right"),
        ({"status": {"denied": ["X"], "void": ["x"]}}, "as denied and as void"),
    ],
)
def test_a_slip_under_values_is_explained(values, problem):
    with pytest.raises(BookError, match=problem):
        validate_settings({"values": {"claims": values}})


def test_a_header_mapped_to_one_column_is_not_also_read_as_another(tmp_path):
    (tmp_path / "contracts.csv").write_text(
        "contract_id,product,sale_date,term_months,Start Date,wait_days\n"
        "A,GOLD,2022-01-01,36,2022-01-11,30 days\n"
    )
    (tmp_path / "claims.csv").write_text("contract_id,loss_date,amount\nA,2023-01-01,5\n")
    (tmp_path / "onrisk.toml").write_text('[columns.contracts]\nin_service_date = "Start Date"\n')
    assert load_book(tmp_path, "2023Q4").cover.start_age * 365.25 == pytest.approx([20])
