from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from poisson_book import Valued, simulate

from onrisk.errors import CannotFitError
from onrisk.settings.root import Settings
from onrisk.synthetic.book import simulate_book
from resources.engine.codec import load_model, save_model

PANEL_METHODS = ["random_effect", "two_part", "xgboost", "random_forest"]
ALL_METHODS = [*PANEL_METHODS, "development"]


def by_contract(forecast, column="claims"):
    return np.bincount(forecast.cells["contract"], forecast.cells[column], 4000)


@pytest.fixture(scope="module")
def simulated(valued):
    made = simulate_book(60_000, seed=11, design="mixed", futures=1)
    return valued(made.settings | {"basis": {"severity_model": "glm"}}, **made.tables), made.truth


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL_METHODS)
def test_every_product_of_a_simulated_book_is_within_a_quarter_of_the_truth(simulated, name):
    case, truth = simulated
    forecast = case.run(name)[1]
    cells = forecast.cells
    product = case.book.contracts["product"].to_numpy()[cells["contract"]]
    cost = (cells["cost"] * 1.04 ** cells["years"]).groupby(product).sum()
    expected = truth.expected["expected_cost"][cost.index]
    assert len(cost) == (6 if name == "development" else 4)
    assert cost.to_numpy() == pytest.approx(expected.to_numpy(), rel=0.25)
    assert cost.sum() == pytest.approx(expected.sum(), rel=0.1)
    unreported = truth.unreported_claims["product"].isin(cost.index).sum()
    assert forecast.past["unreported_claims"].sum() == pytest.approx(unreported, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL_METHODS)
def test_a_forecast_meets_a_closed_form_and_survives_the_store(plain, name, tmp_path):
    method, forecast = plain.run(name)
    cells, truth = forecast.cells, plain.future_claims.sum()
    assert cells["claims"].sum() == pytest.approx(truth, rel=0.06)
    assert cells["cost"].sum() == pytest.approx(500 * truth, rel=0.1)
    keys = pd.MultiIndex.from_frame(cells[["contract", "quarter"]])
    assert keys.is_unique and keys.is_monotonic_increasing
    assert (np.abs(4 * cells["years"] - cells["quarter"] + 0.5) < 0.53).all()
    assert forecast.fitted["claims"].sum() == pytest.approx(len(plain.book.claims), rel=1e-3)

    # The stated error is no less than the past count's, and covers the miss.
    weights = cells.groupby("quarter")["cost"].sum()
    error = np.linalg.norm(weights @ forecast.risk.loadings[0]) / weights.sum()
    assert len(plain.book.claims) ** -0.5 < error < 0.1
    assert abs(cells["cost"].sum() / (500 * truth) - 1) < 3 * error
    assert forecast.risk.dispersion.mean() > 0.3

    save_model(method, tmp_path, "")
    again = load_model(tmp_path).forecast(plain.book, plain.basis)
    pd.testing.assert_frame_equal(again.cells, cells, check_exact=True)


@pytest.mark.parametrize("name", PANEL_METHODS)
def test_makes_are_told_apart_and_a_new_one_gets_a_stated_fallback(plain, name):
    forecast = plain.run(name, balance=False)[1]
    make = plain.book.factors["make"]
    fitted = pd.Series(by_contract(forecast)).groupby(make).sum()
    truth = pd.Series(plain.future_claims).groupby(make).sum()
    assert fitted.drop("new").to_numpy() == pytest.approx(truth.drop("new").to_numpy(), rel=0.2)
    assert 0.4 < fitted["new"] / (3 * 0.4) < 2.3
    assert any("make is blank, rare or not yet on risk (new)" in note for note in forecast.notes)


@pytest.mark.parametrize("name", ["random_effect", "two_part"])
def test_the_published_median_is_low_by_the_lognormal_factor(plain, name):
    method, mean = plain.run(name, balance=False)
    published, median = plain.run(name, severity="median", balance=False)
    sigma = method.severity.fit.dispersion
    assert sigma == pytest.approx(1, abs=0.05)
    assert by_contract(median, "cost") * np.exp(sigma**2 / 2) == pytest.approx(
        by_contract(mean, "cost")
    )
    assert "median" in published.notes[0]
    balanced = plain.run(name, severity="median")[1]
    assert balanced.cells["cost"].sum() < 0.7 * mean.cells["cost"].sum()


def test_a_contracts_own_claims_sharpen_its_forecast(plain):
    method, posterior = plain.run("random_effect")
    prior = plain.run("random_effect", own_effect="prior")[1]
    assert method.frequency.fit.dispersion == pytest.approx(0.7, abs=0.08)
    misses = [np.sum((by_contract(each) - plain.future_claims) ** 2) for each in (posterior, prior)]
    assert misses[0] < 0.9 * misses[1]


def with_amounts(valued, plain, amounts):
    claims = plain.tables["claims"]
    count = claims.groupby(["contract_id", claims["loss_date"].dt.year])["amount"].transform("size")
    tables = plain.tables | {"claims": claims.assign(amount=amounts(claims["amount"], count))}
    return valued(plain.settings, **tables)


def test_two_part_prices_amounts_that_fall_with_the_count(valued, plain):
    case = with_amounts(valued, plain, lambda amount, count: amount * np.exp(-0.3 * count))
    method, forecast = case.run("two_part", balance=False)
    assert method.severity.fit.coefficients[-1] == pytest.approx(-0.3, abs=0.05)
    assert forecast.fitted["cost"].sum() == pytest.approx(
        case.book.claims["amount"].sum(), rel=0.06
    )


def test_two_part_says_when_the_count_would_make_the_cost_run_away(valued, plain):
    case = with_amounts(valued, plain, lambda amount, count: amount * np.exp(0.9 * count))
    method, forecast = case.run("two_part")
    assert "runs away" in method.notes[0]
    assert np.isfinite(forecast.cells["cost"]).all()


@pytest.mark.parametrize("objective", ["tweedie", "squared_error"])
def test_xgboost_on_cost_itself(plain, objective):
    method, forecast = plain.run("xgboost", objective=objective, balance=False)
    assert set(method.ensembles) == {"frequency", "cost"}
    assert forecast.cells["cost"].sum() == pytest.approx(500 * plain.future_claims.sum(), rel=0.1)


def test_a_sample_is_stated_and_balanced_to_the_whole_book(plain):
    method, forecast = plain.run("two_part", most_contracts=1000)
    assert "a sample of 1,000 of the 3,999" in method.notes[-1]
    assert forecast.fitted["cost"].sum() == pytest.approx(plain.book.claims["amount"].sum(), 1e-3)


def test_one_year_of_history_is_all_that_is_learnt_from(plain):
    fitted = plain.run("two_part", history_years=1)[1].fitted
    latest = (plain.book.claims["loss_date"].dt.year == 2023).sum()
    assert fitted.query("quarter > -4")["claims"].sum() == pytest.approx(latest)


@pytest.mark.parametrize("name", PANEL_METHODS)
def test_shards_and_the_seed_change_nothing(plain, name, monkeypatch):
    method, whole = plain.run(name, forest_trees=5)
    monkeypatch.setattr("onrisk.methods.challengers.features._SHARD", 700)
    settings = Settings(**plain.settings, valuation={"seed": 9}, challengers={"forest_trees": 5})
    parts = method.fit(plain.book, plain.basis, settings).forecast(plain.book, plain.basis)
    pd.testing.assert_frame_equal(parts.cells, whole.cells)
    assert parts.risk.loadings == pytest.approx(whole.risk.loadings)


def test_harder_driving_shortens_cover(valued):
    made = simulate_book(1500, design="stable", futures=0)
    case = valued(made.settings, **made.tables)
    method, usual = case.run("two_part")
    harder = method.forecast(case.book, case.basis, usage_scale=1.5)
    assert harder.cells["claims"].sum() < 0.95 * usual.cells["claims"].sum()
    assert "Usage moves the ends of cover" in harder.notes[-1]


@pytest.fixture(scope="module")
def expired(valued, plain):
    """A few claims of one amount, no rating factor, and no cover left."""
    contracts = plain.tables["contracts"].query("sale_date < '2020-06-01'").head(25)
    claims = plain.tables["claims"].merge(contracts[["contract_id"]]).assign(amount=100.0)
    return valued({}, **plain.tables | {"contracts": contracts, "claims": claims})


@pytest.mark.parametrize("name", ALL_METHODS)
def test_a_small_expired_book_has_nothing_to_come(expired, name):
    forecast = expired.run(name)[1]
    assert forecast.cells.empty and np.isfinite(forecast.risk.loadings).all()
    assert forecast.fitted["cost"].sum() == pytest.approx(100 * len(expired.book.claims), rel=0.1)


def test_too_few_claims_are_refused_with_the_reason(expired):
    method = expired.run("two_part")[0]
    book = replace(expired.book, claims=expired.book.claims.head(3))
    with pytest.raises(CannotFitError, match="needs 10 warranty claims to learn from, and has 3"):
        method.fit(book, type(expired.basis)(book, Settings()), Settings())


def test_a_factor_with_many_levels_says_that_the_rarest_are_pooled():
    tables = simulate(400)
    tables["contracts"]["dealer"] = [f"D{number % 75}" for number in range(400)]
    case = Valued(tables, factors=["dealer"], challengers={"forest_trees": 2})
    assert "dealer has 75 levels. Only the 60" in " ".join(case.fit("random_forest").notes)
