from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from onrisk.basis.calendar_effects import LevelHistory
from onrisk.book.loading import book_from_frames
from onrisk.forecast.shape import Forecast, Risk
from onrisk.methods.base import Method
from onrisk.settings.root import Settings
from onrisk.valuation.amounts import Discount, inflated, present_value
from onrisk.valuation.simulation import compacted, outcomes, simulate, stray_means

CALM = {"inflation_sd": 0, "calendar_sd": 0, "level_sd": 0, "jumps_a_year": 0}


@dataclass(frozen=True)
class Given(Method):
    fit = forecast = None


@pytest.fixture(scope="module")
def book():
    names = ["A", "B", "C"]
    products = pd.DataFrame({"product": names, "kind": "warranty", "term_months": 37})
    contracts = pd.DataFrame({"contract_id": names, "product": names}).assign(
        in_service_date="2023-12-01", sale_date="2023-12-01"
    )
    claims = pd.DataFrame(columns=["claim_id", "contract_id", "loss_date", "amount"], dtype="str")
    products["claim_limit"] = [None, 150, None]
    return book_from_frames(
        "2023Q4", Settings(), products=products, contracts=contracts, claims=claims
    )


def forecast_of(book, claims, trend_sd=0.0, **risk):
    """A and B expect this many claims of 100 in each of 12 quarters; C expects none."""
    contract, quarter = np.indices((2, 12)).reshape(2, -1)
    cells = pd.DataFrame({"contract": contract, "quarter": quarter + 1, "claims": claims})
    cells = cells.assign(cost=100.0 * claims, years=(quarter + 0.5) / 4)
    certain = Risk(np.zeros((3, book.future_quarters, 0)), np.zeros(3), np.ones(1))
    return Forecast(cells, replace(certain, **risk), 0.05, trend_sd)


def log_costs(book, forecast, product="A", **settings):
    return np.log(simulate(Given(), book, forecast, product, Settings(**settings))[:, :12])


def test_scenarios_average_to_the_best_estimate_and_add_to_the_whole(book):
    loadings = np.full((3, book.future_quarters, 2), 0.2)
    forecast = forecast_of(
        book, 50, 0.1, loadings=loadings, dispersion=np.full(3, 0.1), calendar_sd=0.3
    )
    costs = {name: simulate(Given(), book, forecast, name, Settings(), 40_000) for name in "ABC"}
    cells = forecast.cells.assign(
        expected_cost=inflated(forecast.cells, 0.05),
        present_value=present_value(forecast.cells, 0.05, Discount((0.2,))),
    )
    table = outcomes(book, costs, cells).set_index(["product", "scenario"])
    first_year = cells.query("quarter <= 4")["present_value"].sum()
    best = [cells["expected_cost"].sum(), cells["present_value"].sum(), first_year]
    assert (abs(table.loc["ALL"].mean() - best) < 3.5 * stats.sem(table.loc["ALL"])).all()
    pd.testing.assert_frame_equal(table.loc["ALL"], table.loc["A"] + table.loc["B"])
    assert not table.loc["C"].any(axis=None)


def test_calendar_shocks_persist_and_hit_every_product_alike(book):
    forecast = forecast_of(book, 1e7, calendar_sd=0.1)
    first, second = (log_costs(book, forecast, name, simulation=CALM) for name in "AB")
    assert first.std(axis=0) == pytest.approx(0.1, rel=0.03)
    assert np.corrcoef(first[:, 5], first[:, 6])[0, 1] == pytest.approx(0.5, abs=0.03)
    assert first == pytest.approx(second, abs=0.005)


def test_a_lasting_surprise_in_inflation_compounds(book):
    shocks = CALM | {"inflation_sd": 0.02, "inflation_persistence": 1}
    spread = log_costs(book, forecast_of(book, 1e8), simulation=shocks).std(axis=0)
    assert spread == pytest.approx(0.02 * (np.arange(12) + 0.5) / 4, rel=0.03)


@pytest.mark.parametrize(("inflation", "spread"), [(None, 0.04 + 0.02 * 2.875), (0.03, 0.04)])
def test_the_trend_s_error_moves_today_s_prices_and_those_it_forecasts(book, inflation, spread):
    forecast = forecast_of(book, 1e7, 0.02, trend_loadings=np.full(3, 0.04))
    costs = log_costs(book, forecast, simulation=CALM, valuation={"inflation": inflation})
    assert costs[:, 11].std() == pytest.approx(spread, rel=0.03)


@pytest.mark.parametrize(
    ("history", "walk", "behind"),
    [
        (None, 0.05, 0),
        # A still fit is the mean of the past, and a walk ends a third of its length from its mean.
        (LevelHistory(walk_sd=0.0, jumps=0, years=8, claims=10**9), 0.05 / 2**0.5, 8 / 3),
        (LevelHistory(walk_sd=0.0, jumps=0, years=8, claims=5), 0.05, 8 / 3),
        (LevelHistory(walk_sd=0.12, jumps=0, years=8, claims=5000), 0.12, 0),
    ],
    ids=["unknown", "calm", "too thin to tell", "restless"],
)
def test_the_level_walks_as_real_books_do_until_the_book_shows_otherwise(
    book, history, walk, behind
):
    costs = log_costs(
        book, forecast_of(book, 1e8, level=history), simulation=CALM | {"level_sd": 0.05}
    )
    assert costs.std(axis=0) == pytest.approx(
        walk * np.sqrt(behind + np.arange(1, 13) / 4), rel=0.03
    )


def test_the_level_jumps_at_its_rate_and_stays(book):
    costs = log_costs(book, forecast_of(book, 1e10), simulation=CALM | {"jumps_a_year": 0.2})
    steps = np.diff(costs - np.median(costs, axis=0))
    assert np.mean(np.abs(steps) > 1e-3) == pytest.approx(0.2 / 4, rel=0.05)
    assert np.exp(costs[:, 11] - np.median(costs[:, 11])).mean() == pytest.approx(1, abs=0.01)


def test_no_simulated_claim_passes_its_limit(book):
    forecast = forecast_of(book, 1e-3, residuals=np.r_[np.full(9, 0.9), 1.9])
    free, limited = (Given().scenarios(book, forecast, name, 10_000, 1) for name in "AB")
    assert np.quantile(free[free > 0], 0.97) == pytest.approx(190)
    assert np.quantile(limited[limited > 0], 0.97) == pytest.approx(150, rel=1e-3)


def test_the_seed_decides_the_scenarios(book):
    forecast = forecast_of(book, 50)
    one, again, other = (log_costs(book, forecast, valuation={"seed": seed}) for seed in (1, 1, 2))
    assert (one == again).all()
    assert (one != other).all()


def test_a_mean_that_rests_on_outcomes_never_drawn_is_flagged(book):
    loadings = np.zeros((3, book.future_quarters, 1))
    loadings[:2] = [[[0.3]], [[8.0]]]
    forecast = forecast_of(book, 1e6, loadings=loadings)
    costs = {name: simulate(Given(), book, forecast, name, Settings(), 500) for name in "ABC"}
    cells = forecast.cells.assign(expected_cost=1.0, present_value=1.0)
    each = inflated(forecast.cells, 0.05).sum() / 2
    best = pd.Series({"A": each, "B": each, "C": 0, "ALL": 2 * each})
    assert set(stray_means(outcomes(book, costs, cells), best).index) == {"B", "ALL"}


def test_compact_storage_hardly_moves_a_scenario_and_keeps_every_quarter_with_a_cost(book):
    forecast = forecast_of(book, 1e6)
    costs = {name: simulate(Given(), book, forecast, name, Settings(), 500) for name in "ABC"}
    costs["A"][:, -2:] = 0
    stored = {name: compacted(each) for name, each in costs.items()}
    assert stored["A"].shape[1] == book.future_quarters - 2 and not stored["C"].size
    cells = forecast.cells.assign(expected_cost=1.0, present_value=0.9)
    exact, rough = (outcomes(book, each, cells)["present_value"] for each in (costs, stored))
    assert rough.to_numpy() == pytest.approx(exact.to_numpy(), rel=0.003)
    assert rough.sum() == pytest.approx(exact.sum(), rel=5e-5)
