"""The backtest and sensitivities in a close, on a book less than a year old."""

from dataclasses import replace

import pandas as pd
import pytest

from assets.catalogue import all_steps
from onrisk.book.known import to_frame
from onrisk.quarters import Quarter
from onrisk.synthetic.book import simulate_book
from onrisk.synthetic.designs import WARRANTIES, Design
from resources.open_book import open_book
from resources.store.manifest import split_address
from resources.store.objects import Store

pytestmark = pytest.mark.slow

TODAY = Quarter(2023, 4)
TABLES = [
    "backtest",
    "backtest_scores",
    "backtest_periods",
    "method_ranking",
    "selected_method_has_not_drifted",
    "sensitivities",
    "extrapolation",
]
SETTINGS = """
factors = ["make"]
data_through = 2023-12-31
valuation = {{ discount_rate = {discount_rate}, inflation = 0.04 }}
methods = {{ warranty = "exposure", compare = ["development", "copula"] }}
backtest = {{ quarters = 3, scenarios = 200 }}
compute = {{ workers = 1 }}
copula = {{ min_claims = 100000 }}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Sales start in 2023Q2, and in 2023Q4 one make's claims come four times over."""
    used = replace(WARRANTIES[-1], launched=pd.Timestamp("2023-04-01").date())
    book = simulate_book(3000, design=Design(products=(used,)), futures=0)
    corvids = book.contracts.query("make == 'Corvid' and sale_date < '2023-10-01'").contract_id
    bad = book.claims[
        book.claims.contract_id.isin(corvids) & (book.claims.loss_date > "2023-10-05")
    ]
    copies = [
        bad.assign(
            claim_id=bad.claim_id + str(days),
            loss_date=bad.loss_date - pd.Timedelta(days=days),
            odometer=None,
        )
        for days in (1, 2, 3)
    ]
    folder = tmp_path_factory.mktemp("book")
    replace(book, claims=pd.concat([book.claims, *copies])).write(folder)
    return folder


def close(folder, quarter, names, discount_rate=0.03):
    """The tables by name, and each asset and quarter that had to be computed."""
    (folder / "onrisk.toml").write_text(SETTINGS.format(discount_rate=discount_rate))
    with open_book(folder, Store(folder / "store"), all_steps) as book:
        tables = {name: to_frame(book.table(name, quarter)) for name in names}
        return tables, {split_address(at) for at in book.close.seconds}


@pytest.fixture(scope="module")
def closes(folder):
    earlier = close(folder, TODAY.shift(-1), ["backtest", "cash_flows"])
    return earlier, close(folder, TODAY, [*TABLES, "future_claims"])


def test_a_routine_quarter_fits_nothing_twice(closes):
    (_, first), (_, routine) = closes
    assert {("fit_exposure", TODAY.shift(-2)), ("fit_exposure", TODAY.shift(-1))} <= first
    assert not first & routine
    assert {quarter for asset, quarter in routine if asset == "fit_exposure"} == {TODAY}


def test_an_earlier_quarter_keeps_only_the_forecast_that_can_be_scored(closes):
    (_, first), (_, routine) = closes
    forecasts = {each for each in first | routine if "forecast_development" in each[0]}
    near = {("near_forecast_development", TODAY.shift(-back)) for back in (1, 2, 3, 4)}
    assert forecasts == {*near, ("forecast_development", TODAY)}


def test_the_backtest_shows_what_the_earlier_close_said(closes):
    (earlier, _), (today, _) = closes
    said = earlier["cash_flows"].query("product == 'ALL' and loss_quarter == '2023Q4'")
    shown = today["backtest"].query("product == 'ALL' and selected and valued_at == '2023Q3'")
    assert shown.forecast_cost.item() == pytest.approx(said.expected_cost.item())
    assert shown.expected_cost.item() < shown.forecast_cost.item()


def test_what_could_not_be_fitted_is_said(closes):
    tables = closes[1][0]
    rows = tables["backtest"]
    no_book = rows.valued_at == "2023Q1"
    assert rows.expected_cost.isna().equals(no_book | (rows.method == "copula"))
    assert rows.note[no_book].str.startswith("The book could not be valued at 2023Q1.").all()
    assert no_book.sum() == 3 * 3
    assert rows.note[~no_book & (rows.method == "copula")].str.contains("min_claims").all()
    ranks = tables["method_ranking"].query("product == 'ALL'").set_index("method")
    assert ranks.valuations.to_dict() == {"exposure": 2, "development": 2, "copula": 0}
    assert set(tables["backtest_periods"]["sample"]) == {"in", "out"}


def test_the_drift_check_warns_and_names_the_make(closes):
    findings = closes[1][0]["selected_method_has_not_drifted"]
    warnings = findings.message[~findings.passed]
    assert warnings.str.contains("USED_24: actual claims .* Driven by make = Corvid").any()


def test_sensitivities_start_from_the_reserve(closes):
    tables = closes[1][0]
    whole = tables["sensitivities"].query("product == 'ALL'").set_index("assumption")
    assert whole.present_value["none"] == pytest.approx(tables["future_claims"].present_value.sum())
    assert whole.change["usage"].abs().gt(0).all()


def test_a_new_discount_rate_redoes_no_backtest_and_no_forecast(folder, closes):
    tables, made = close(folder, TODAY, TABLES, discount_rate=0.05)
    assert made == {(asset, TODAY) for asset in ("future_claims", "sensitivities", "extrapolation")}
    assert (
        tables["sensitivities"].present_value < closes[1][0]["sensitivities"].present_value
    ).all()


def test_a_books_first_quarter_is_untested_and_says_so(folder, closes):
    tables, _ = close(folder, TODAY.shift(-2), TABLES[:5])
    assert tables["backtest"].note.str.contains("could not be valued").all()
    assert len(tables["backtest"]) == 3 * (1 + 2 + 3)
    assert tables["method_ranking"].empty
    assert set(tables["backtest_periods"]["sample"]) == {"in"}
    [finding] = tables["selected_method_has_not_drifted"].itertuples()
    assert not finding.passed
    assert "untested" in finding.message
    assert not [
        at for at in folder.glob("store/manifests/*/*/*") if "unexpectedly" in at.read_text()
    ]
