"""The method against books whose future is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from service_books import World, fitted, known, simulate

from onrisk.settings.root import Settings
from onrisk.synthetic.book import simulate_book
from onrisk.valuation.amounts import inflated
from onrisk.valuation.simulation import simulate as with_shared_shocks

WORLDS = {
    "harder drivers, some lost": World(pace_drift=0.08, scrap_rate=0.06, never_come=0.08),
    "late, and reported late": World(stretch=0, days_late=20, days_to_report=70),
    "no service on the last day": World(stretch=0, wander=0, last_day_counts=False),
    "no odometers": World(blank_odometers=1),
    "used, part way to a service": World(used="anywhere", term_months=36),
    "used, counted from new": World(used="new", term_months=36),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::onrisk.book.loading.RejectedRowsWarning")
@pytest.mark.parametrize("design", ["service_light", "service_heavy", "service_shifting"])
def test_light_heavy_and_shifting_usage_are_within_3_percent(design):
    simulated = simulate_book(5000, seed=1, design=design, futures=4)
    book, basis, method = fitted(simulated.tables, simulated.settings["factors"])
    cells, truth = method.forecast(book, basis).cells, simulated.truth.expected.loc["ALL"]
    assert cells["claims"].sum() == pytest.approx(truth["expected_claims"], rel=0.03)
    assert inflated(cells, 0.04).sum() == pytest.approx(truth["expected_cost"], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", WORLDS)
def test_awkward_books_are_within_4_percent_of_what_happened(name):
    tables, services = simulate(WORLDS[name], 5000)
    book, basis, method = fitted(tables)
    cells, future = method.forecast(book, basis).cells, services.query("time >= 0")
    assert cells["claims"].sum() == pytest.approx(len(future), rel=0.04)
    assert cells["cost"].sum() == pytest.approx(future["cost"].sum(), rel=0.04)


@pytest.fixture(scope="module")
def valued():
    tables, services = simulate(World(scrap_rate=0.05, days_to_report=40), 3000)
    book, basis, method = fitted(tables)
    return book, method, method.forecast(book, basis), services


@pytest.mark.slow
def test_it_finds_take_up_lapse_and_the_trend(valued):
    book, method, forecast, _ = valued
    second = method.take_up(book).set_index("service").loc[2]
    assert second["take_up"] == pytest.approx(0.9, abs=0.015)
    assert second["lapse"] == pytest.approx(0.05 * 0.75, abs=0.015)  # gaps average 9 months
    assert forecast.trend == pytest.approx(0.04, abs=0.01)


def test_unreported_and_fitted_services_match_the_past(valued):
    _, _, forecast, services = valued
    unreported = services.query("time < 0 and not reported")
    assert forecast.past["unreported_claims"].sum() == pytest.approx(len(unreported), rel=0.15)
    recent = services.query("time > -3 and reported")
    assert forecast.fitted["claims"].sum() == pytest.approx(len(recent), rel=0.04)


def test_a_long_overdue_vehicle_is_taken_to_have_lapsed(valued):
    _, method, forecast, _ = valued
    plans = method.schedule.plans
    waited = plans.valuation_age - plans.anchor_age
    next_year = forecast.cells.query("quarter <= 4").groupby("contract")["claims"].sum()
    assert next_year[waited[next_year.index] > 3].mean() < 0.1
    assert next_year[waited[next_year.index] < 0.5].mean() > 0.8


def test_scenarios_centre_on_the_estimate_in_every_quarter(valued):
    book, method, forecast, _ = valued
    cells, settings = forecast.cells, Settings(valuation={"inflation": 0.05, "scenarios": 4000})
    expected = np.bincount(cells["quarter"] - 1, inflated(cells, 0.05), book.future_quarters)
    scenarios = with_shared_shocks(method, book, forecast, "PLAN", settings)
    assert scenarios.min() >= 0
    assert scenarios.mean(axis=0) == pytest.approx(expected, rel=0.02, abs=1e-4 * expected.sum())


def test_the_spread_of_scenarios_is_that_of_the_plans_own_errors(valued):
    book, method, forecast, services = valued
    happened = services.query("time >= 0").groupby("row")["cost"].sum()
    errors = happened.sub(forecast.cells.groupby("contract")["cost"].sum(), fill_value=0)
    known = replace(forecast, risk=replace(forecast.risk, loadings=0 * forecast.risk.loadings))
    luck = method.scenarios(book, known, "PLAN", 4000, seed=1).sum(axis=1)
    assert luck.std() == pytest.approx(np.sqrt((errors**2).sum()), rel=0.08)
    assert method.scenarios(book, forecast, "PLAN", 4000, seed=1).sum(axis=1).std() > luck.std()


@pytest.mark.slow
def test_row_order_and_later_rows_change_nothing():
    tables, _ = simulate(World(), 300)
    later = tables["claims"].tail(20).assign(claim_id=lambda rows: "L" + rows["claim_id"])
    later = later.assign(
        loss_date=pd.Timestamp("2023-12-20"), report_date=pd.Timestamp("2024-02-01")
    )
    other = {name: table.iloc[::-1] for name, table in tables.items()}
    other["claims"] = pd.concat([later, other["claims"]])
    cells = [
        method.forecast(book, basis).cells for book, basis, method in map(fitted, (tables, other))
    ]
    pd.testing.assert_frame_equal(*cells, check_exact=True)


def test_the_quadrature_has_converged():
    book = known(simulate(World(), 300)[0])
    fits = [fitted(book, points=points) for points in (32, 1024)]
    coarse, fine = (
        method.forecast(book, basis).cells["cost"].sum() for book, basis, method in fits
    )
    assert coarse == pytest.approx(fine, rel=0.005)


def test_a_handful_of_plans_has_a_sane_range():
    book, basis, method = fitted(simulate(World(), 3, seed=5)[0])
    forecast = method.forecast(book, basis)
    totals = method.scenarios(book, forecast, "PLAN", 2000, seed=1).sum(axis=1)
    assert totals.mean() == pytest.approx(forecast.cells["cost"].sum(), rel=0.05)
    assert totals.std() < totals.mean()
