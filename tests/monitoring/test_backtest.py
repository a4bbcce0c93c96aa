from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from onrisk.basis.delay import ReportingDelay, fit_delay
from onrisk.book.loading import book_from_frames
from onrisk.forecast.shape import Forecast, Risk
from onrisk.monitoring.backtest import (
    backtest_rows,
    coarsened,
    fitted_rows,
    period_rows,
    rank_methods,
    score_rows,
)
from onrisk.monitoring.drift import describe_drift, drift_findings, segment_rows
from onrisk.monitoring.runoff import Runoff, Trial
from onrisk.settings.backtest import BacktestSettings
from onrisk.settings.root import Settings
from onrisk.synthetic.book import simulate_book

SETTINGS = Settings(valuation={"inflation": 0.21})
# Half the claims are reported at once, and the rest after 46 days: half of 2023Q4's 92.
SLOW = ReportingDelay({"warranty": np.r_[np.full(46, 0.5), 1], "service_plan": np.ones(1)})
PROMPT = ReportingDelay({"warranty": np.ones(1), "service_plan": np.ones(1)})


def forecast_of(book, contract, quarter, claims, cost, years=0.0):
    cells = {"contract": contract, "quarter": quarter, "claims": claims, "cost": cost}
    risk = Risk(np.zeros((len(book.products), 1, 1)), np.zeros(len(book.contracts)), np.ones(1))
    return Forecast(pd.DataFrame(cells).assign(years=years), risk, trend=0.0, trend_sd=0.0)


@pytest.fixture(scope="module")
def books():
    """At 2023Q2 and 2023Q4. Contract `0new` is sold between them, and moves every row down."""
    products = pd.DataFrame(
        {"product": ["A", "B", "P"], "kind": ["warranty"] * 2 + ["service_plan"], "term_months": 36}
    ).assign(service_months=[None, None, 12])
    sold = ["2023-08-01", "2022-01-01", "2022-01-01", "2019-01-01", "2022-01-01", "2022-01-01"]
    contracts = pd.DataFrame(
        {"contract_id": ["0new", "a1", "a2", "a3", "b", "p"], "product": list("AAAABP")}
    ).assign(in_service_date=sold, sale_date=sold)
    claims = pd.DataFrame(
        [
            ("before", "a1", "2023-06-30", "2023-07-20", 1000),
            ("first", "a1", "2023-07-01", "2023-07-01", 100),
            ("second", "a1", "2023-12-31", "2023-12-31", 300),
            ("unreported", "a2", "2023-12-20", "2024-01-10", 2000),
            ("sold later", "0new", "2023-10-01", "2023-10-01", 4000),
            ("other", "b", "2023-09-30", "2023-11-01", 50),
            ("service", "p", "2023-10-05", "2023-10-05", 200),
        ],
        columns=["claim_id", "contract_id", "loss_date", "report_date", "amount"],
    )
    frames = {"products": products, "contracts": contracts, "claims": claims}
    return [book_from_frames(quarter, SETTINGS, **frames) for quarter in ("2023Q2", "2023Q4")]


@pytest.fixture
def trial(books):
    forecast = forecast_of(
        books[0], [0, 0, 0, 1, 3], [1, 2, 3, 1, 2], [1, 2, 9, 1, 4], [100, 200, 900, 60, 400], 0.5
    )
    return Trial(Runoff.between(*books, SLOW), "usage_frailty", forecast, SETTINGS)


@pytest.mark.slow
def test_a_backtest_worked_by_hand(trial):
    rows = backtest_rows(trial)
    assert rows["product"].tolist() == ["A", "A", "B", "B", "ALL", "ALL"]
    assert rows.loss_quarter.tolist() == ["2023Q3", "2023Q4"] * 3
    assert set(rows.valued_at) == {"2023Q2"}
    assert rows.actual_claims.tolist() == [1, 1, 1, 0, 2, 1]
    assert rows.actual_cost.tolist() == [100, 300, 50, 0, 150, 300]
    assert rows.forecast_claims.tolist() == [2, 2, 0, 4, 2, 6]
    assert rows.expected_claims.tolist() == pytest.approx([2, 1.5, 0, 3, 2, 4.5])
    assert rows.expected_cost.tolist() == pytest.approx([176, 165, 0, 330, 176, 495])
    assert rows.note.iloc[-1] == "Leaves out P."


def test_a_method_with_no_forecast_is_blank_and_says_why(trial):
    refused = replace(trial, forecast=None, note="Too few claims.")
    rows = backtest_rows(refused)
    assert len(rows) == 6
    assert rows[["actual_cost", "expected_cost"]].isna().all(axis=None)
    assert rows.note.str.endswith("Too few claims.").all()
    assert [row["note"] for row in score_rows(refused, None)[:2]] == ["Too few claims."] * 2


def test_scores_by_contract_leave_out_those_that_had_expired(trial):
    scores = score_rows(trial, None)[0]
    assert scores["contracts"] == 2
    assert scores["mae"] == pytest.approx((abs(400 - 275) + abs(0 - 66)) / 2)
    assert scores["cost_ratio"] == pytest.approx(400 / 341)


def test_a_product_with_nothing_on_risk_is_not_scored_as_perfect(books):
    ended = replace(books[0], contracts=books[0].contracts.assign(term_age=0.0))
    runoff = Runoff.between(ended, replace(books[1], claims=books[1].claims[:0]), SLOW)
    trial = Trial(runoff, "development", forecast_of(ended, [0], [1], [0.0], [0.0]), SETTINGS)
    for scores in score_rows(trial, np.zeros((3, 10, 4))):
        assert "crps" not in scores
        assert "nothing to score" in scores["note"]


def test_scenarios_are_thinned_as_a_poisson_count_would_be(trial, books):
    trial = replace(trial, forecast=forecast_of(books[0], [0], [2], [400], [400]))
    scenarios = np.zeros((3, 40_000, 4))
    scenarios[0, :, 1:] = np.random.default_rng(1).poisson(400, (40_000, 3))
    scores = score_rows(trial, scenarios)[0]
    thinned = stats.poisson(0.75 * 400)
    assert [scores["p05"], scores["p95"]] == pytest.approx(thinned.ppf([0.05, 0.95]), abs=1)
    assert scores["percentile"] == 1


def test_periods_out_of_sample(trial, books):
    rows = period_rows(backtest_rows(trial), books[1]).set_index(["product", "measure", "period"])
    assert set(rows.index.get_level_values("period")) == {"quarter", "half_year"}
    assert rows.mape["A", "claims", "quarter"] == pytest.approx(0.75)
    assert rows.chi_squared["A", "claims", "half_year"] == pytest.approx(1.5**2 / 3.5)
    amounts = np.array([1000, 100, 300, 4000])
    dispersion = amounts @ amounts / amounts.sum()
    assert rows.chi_squared["A", "cost", "half_year"] == pytest.approx(59**2 / 341 / dispersion)


def test_fitted_values_meet_every_claim_of_their_quarters(trial, books):
    fitted = pd.DataFrame({"product_index": 0, "quarter": [-7, -2, 0], "claims": [9, 1, 3]})
    forecast = replace(trial.forecast, fitted=fitted.assign(cost=0.0))
    rows = fitted_rows(books[1], "usage_frailty", forecast, SETTINGS).query("product == 'A'")
    assert rows.loss_quarter.tolist() == ["2023Q1", "2023Q2", "2023Q3", "2023Q4"]
    assert rows.actual_cost.tolist() == [0, 1000, 100, 4300]
    assert rows.expected_claims.tolist() == [0, 1, 0, 3]


def test_a_method_gains_nothing_in_rank_by_missing_a_quarter(books):
    crps = {
        "usage_frailty": [5, 7, 1, 1],
        "development": [4, 4, 9, 9],
        "copula": [np.nan, 1, 1, 1],
        "exposure": [np.nan] * 4,
    }
    scored = pd.concat(
        pd.DataFrame({"product": list("AABB"), "valued_at": ["2023Q2", "2023Q3"] * 2}).assign(
            method=method, crps=values, actual_claims=1, expected_claims=2
        )
        for method, values in crps.items()
    ).assign(actual_cost=3, expected_cost=2, contracts=9)
    expired = scored[:1].assign(valued_at="2023Q1", contracts=0, crps=np.nan)
    scored = pd.concat([scored, expired, scored[2:3].assign(valued_at="2023Q1", contracts=0)])
    ranks = rank_methods(scored, books[1], SETTINGS).set_index(["product", "method"])
    assert ranks["rank"]["A"].dropna().to_dict() == {
        "development": 1,
        "usage_frailty": 2,
        "copula": 3,
    }
    assert ranks["rank"]["B"].dropna().to_dict() == {
        "usage_frailty": 1,
        "copula": 1,
        "development": 3,
    }
    assert ranks["rank"]["ALL"].dropna().to_dict() == {
        "usage_frailty": 1,
        "development": 2,
        "copula": 3,
    }
    assert ranks.loc[("ALL", "usage_frailty")].tolist() == ["warranty", True, 2, 7, 0.5, 1.5, 1]


@pytest.fixture(scope="module")
def simulated():
    """A book at 2023Q4 and a quarter on, and the true expected claims of that quarter."""
    simulated = simulate_book(40_000, seed=2, design="stable", futures=1)
    settings = Settings(factors=["make", "power_kw", "premium"])
    claims = [simulated.claims, simulated.truth.unreported_claims, simulated.truth.future_claims]
    frames = simulated.tables | {"claims": pd.concat(claims), "odometer": None}
    then, now = (book_from_frames(each, settings, **frames) for each in ("2023Q4", "2024Q1"))
    truth = simulated.truth.cash_flows.query("loss_quarter == '2024Q1'").expected_claims.sum()
    return then, now, settings, truth


@pytest.mark.slow
def test_the_true_forecast_passes_once_late_reports_are_allowed_for(simulated):
    then, now, settings, truth = simulated
    runoff = Runoff.between(then, now, fit_delay(now, settings))
    forecast = forecast_of(then, [0], [1], [truth], [0.0])
    whole = backtest_rows(Trial(runoff, "development", forecast, settings)).iloc[-1]
    assert whole.actual_claims == pytest.approx(whole.expected_claims, rel=0.08)
    assert whole.actual_claims < 0.9 * whole.forecast_claims


def drift(simulated, multiple, method="usage_frailty"):
    """The drift of a forecast of one claim in five contracts, when `multiple` times that come."""
    then, now, settings, _ = simulated
    contract = np.arange(len(then.contracts))
    counts = np.random.default_rng(4).poisson(0.2 * multiple, len(contract))
    claims = pd.DataFrame({"contract": contract.repeat(counts), "quarter": 1, "amount": 500.0})
    runoff = replace(Runoff.between(then, now, PROMPT), claims=claims)
    trial = Trial(runoff, method, forecast_of(then, contract, 1, 0.2, 100.0), settings)
    return segment_rows([trial], now, settings).query("product == 'ALL' and measure == 'cost'")


def test_drift_names_the_segment_behind_it(simulated):
    then, _, settings, _ = simulated
    rows = drift(simulated, np.where(then.factors["make"] == "Corvid", 1.6, 1))
    assert rows.groupby("factor").actual.sum().nunique() == 1
    assert (rows.factor == "premium").sum() == 4
    assert "Driven by make = Corvid" in describe_drift(rows, settings)


def test_drift_that_is_everywhere_blames_no_segment(simulated):
    assert "No segment stands out" in describe_drift(drift(simulated, 0.8), simulated[2])


def test_a_small_segment_far_off_does_not_drive_a_large_gap(simulated):
    then, _, settings, _ = simulated
    rows = drift(simulated, np.where(then.factors["power_kw"] == 200, 8, 1.4))
    assert rows.query("factor == 'power_kw' and level == '200'").standout.item() > 5
    assert "power_kw = 200" not in describe_drift(rows, settings)


def test_a_sound_forecast_does_not_drift(simulated):
    rows = drift(simulated, 1)
    assert not rows.drifts.any()
    assert 0.6 < np.sqrt(np.mean(rows.errors**2)) < 1.4


def test_only_the_selected_method_is_watched(simulated):
    assert drift(simulated, 2, method="copula").empty


def many_products(simulated, multiples):
    """As `drift`, on a book cut into as many products as there are multiples."""
    then, now, settings, _ = simulated
    names = np.array([f"P{at:03}" for at in range(len(multiples))])
    product = np.arange(len(now.contracts)) % len(names)
    now = replace(
        now,
        products=pd.DataFrame({"product": names, "kind": "warranty"}),
        contracts=now.contracts.assign(product=names[product]),
    )
    contract = np.arange(len(then.contracts))
    row = pd.Index(now.contracts.contract_id).get_indexer(then.contracts.contract_id)
    counts = np.random.default_rng(4).poisson(2 * multiples[product[row]])
    claims = pd.DataFrame({"contract": contract.repeat(counts), "quarter": 1, "amount": 500.0})
    runoff = replace(Runoff.between(then, simulated[1], PROMPT), claims=claims)
    trial = Trial(runoff, "usage_frailty", forecast_of(then, contract, 1, 2.0, 1000.0), settings)
    return segment_rows([trial], now, settings)


def test_drift_allows_for_the_number_of_products(simulated):
    lenient = simulated[2].model_copy(update={"backtest": BacktestSettings(drift_errors=2)})
    rows = many_products((*simulated[:2], lenient, None), np.ones(171))
    products = rows.query("factor == 'ALL' and product != 'ALL' and measure == 'claims'")
    assert (products.errors.abs() > 2).sum() >= 3
    assert not products.drifts.any()


def test_many_products_that_drift_share_a_warning(simulated):
    rows = many_products(simulated, np.where(np.arange(171) < 20, 4.0, 1.0))
    warnings = [said for passed, said in drift_findings(rows, simulated[2]) if not passed]
    assert len(warnings) == 2 * (1 + 6 + 1)
    assert "and 9 others also drifted" in warnings[-1]


def test_coarsened_scenarios_keep_their_mean_and_spread():
    scales = np.array([0, 0.01, 300, 4e7])[:, None, None]
    scenarios = scales * np.random.default_rng(0).gamma([0.3, 400], size=(4, 5000, 2))
    stored = coarsened(scenarios)
    assert len(np.unique(stored[2, :, 1])) < 200
    np.testing.assert_allclose(stored.mean(axis=1), scenarios.mean(axis=1), rtol=0.02)
    np.testing.assert_allclose(stored.std(axis=1), scenarios.std(axis=1), rtol=0.005)
