"""Books that are valid but awkward, through the steps of a close."""

import numpy as np
import pandas as pd
import pytest

from assets.catalogue import all_steps
from onrisk.book.known import to_frame
from onrisk.errors import CannotFitError
from onrisk.quarters import Quarter
from resources.open_book import open_book
from resources.store.objects import Store

QUARTER = Quarter(2023, 4)
TERMS = {
    "DATED": {"kind": "warranty", "term_months": 24},
    "UNDATED": {"kind": "warranty", "term_usage": 40_000},
    "PLAN": {"kind": "service_plan", "term_months": 36, "service_months": 12},
}
SETTINGS = """
data_through = 2023-12-31
backtest = {{ quarters = 1, scenarios = 100 }}
compute = {{ workers = 1 }}
methods = {{ warranty = "{method}", compare = ["development"] }}
service_schedule.prices = [{{ minor = 200, major = 400 }}]
"""


def write(folder, products=("DATED",), method="development", amounts=(100,)):
    """Ten warranties a month for four years, which each claim in their 5th and 17th months.

    Plans are sold only in the last month, and have had no service. There are no odometers.
    """
    sales = pd.date_range("2020-01-01", "2023-12-01", freq="MS").repeat(10)
    contracts = pd.concat(
        pd.DataFrame({"product": name, "sale_date": sales[-10:] if name == "PLAN" else sales})
        for name in products
    )
    contracts = contracts.assign(
        contract_id=np.arange(len(contracts)), in_service_date=contracts["sale_date"]
    )
    claims = pd.concat(
        contracts.assign(loss_date=contracts["sale_date"] + pd.Timedelta(days=days))
        for days in (137, 502)
    ).query("loss_date < '2024-01-01'")[["contract_id", "loss_date"]]
    claims = claims.assign(claim_id=np.arange(len(claims)), amount=np.resize(amounts, len(claims)))
    terms = pd.DataFrame([{"product": name, **TERMS[name]} for name in products])
    for name, table in {"products": terms, "contracts": contracts, "claims": claims}.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "onrisk.toml").write_text(SETTINGS.format(method=method))
    return folder


def tables(folder, *names, quarter=QUARTER):
    with open_book(folder, Store(folder / "store"), all_steps) as book:
        return [to_frame(book.table(name, quarter)) for name in names]


@pytest.fixture(scope="module")
def one_product(tmp_path_factory):
    return write(tmp_path_factory.mktemp("one_product"))


def test_the_curve_by_age_needs_no_odometer(one_product):
    [curves] = tables(one_product, "mean_cumulative_functions")
    assert set(zip(curves["axis"], curves["correction"], strict=True)) == {("age", "none")}
    mean = curves.set_index(["measure", curves["at"].round()])["mean"]
    assert mean["claims"][[3, 12, 24]].tolist() == pytest.approx([0, 1, 2], abs=0.01)
    assert mean["cost"][24] == pytest.approx(200, abs=1)


def test_the_drift_of_a_lone_product_is_told_once(one_product):
    [findings] = tables(one_product, "selected_method_has_not_drifted")
    assert [message.split(" of ")[0] for message in findings["message"]] == [
        "DATED: actual claims",
        "DATED: actual cost",
    ]


def test_a_quarter_before_the_first_sale_gets_one_message(one_product):
    with pytest.raises(CannotFitError, match=r"^No contract was sold by 2019Q4[^\n]*$"):
        tables(one_product, "reserves", quarter=Quarter(2019, 4))


def test_nil_claims_do_not_stop_the_close(tmp_path):
    write(tmp_path, amounts=(100, 0))
    claims = pd.read_csv(tmp_path / "claims.csv")
    recovered = claims[::10].assign(amount=-100)
    pd.concat([claims, recovered]).to_csv(tmp_path / "claims.csv", index=False)
    sound, warned = tables(tmp_path, "claims_are_sound", "nothing_is_left_out")
    assert sound["passed"].all()
    assert not warned["passed"].all()


def test_claims_that_start_late_or_hold_a_giant_are_found(one_product, tmp_path):
    checks = ("claims_go_back_to_the_first_sales", "no_claim_dominates")
    assert all(found["passed"].tolist() == [True] for found in tables(one_product, *checks))

    claims = pd.read_csv(write(tmp_path) / "claims.csv")
    claims.loc[300, "amount"] = 100_000
    recent = claims[(claims["loss_date"] >= "2022") | (claims.index == 0)]
    recent.to_csv(tmp_path / "claims.csv", index=False)
    late, giant = (found.iloc[0] for found in tables(tmp_path, *checks))
    assert not late["passed"] and "claims_from = 2022-01-01" in late["message"]
    implied = int(late["message"].split("imply ")[1].split(".")[0])
    assert implied == pytest.approx(len(claims) - len(recent), rel=0.15)
    assert not giant["passed"] and "claim, 300, cost 100,000" in giant["message"]


@pytest.mark.slow
def test_development_leaves_out_only_the_products_that_it_cannot_value(tmp_path):
    write(tmp_path, TERMS, "exposure")
    comparison, scores = tables(tmp_path, "method_comparison", "backtest_scores")
    own = comparison.query("method == 'development'").set_index("product")
    assert own["expected_claims"]["DATED"] == pytest.approx(10 * (4 + 16), rel=0.05)
    assert own["expected_cost"][["UNDATED", "PLAN"]].isna().all()
    assert "no term_months" in own["note"]["UNDATED"]
    assert "nothing to develop" in own["note"]["PLAN"]
    reserved = comparison.query("selected and product in ('UNDATED', 'PLAN')")["expected_cost"]
    assert own["expected_cost"]["ALL"] == pytest.approx(
        own["expected_cost"]["DATED"] + reserved.sum()
    )
    scored = scores.query("method == 'development'").set_index("product")["crps"]
    assert scored.isna().to_dict() == {"ALL": False, "DATED": False, "UNDATED": True}

    write(tmp_path, TERMS, "development")
    with pytest.raises(CannotFitError, match="development, cannot value UNDATED"):
        tables(tmp_path, "reserves")


def test_with_no_baseline_there_are_no_alerts_and_the_reason_is_given(one_product):
    with open_book(one_product, Store(one_product / "store"), all_steps) as book:
        [reason] = book.require("alerts", QUARTER).notes
        assert "development gives no baseline" in reason and "[methods] compare" in reason
        ratios = to_frame(book.table("loss_ratios", QUARTER)).set_index(["segment", "sale_year"])
    assert ratios["ultimate_loss_ratio"].isna().all()
    assert ratios["cost_per_vehicle"]["ALL"].to_numpy() == pytest.approx(200, rel=0.03)
