"""Books whose experience moves, and what the actuary declares of them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from service_books import TODAY, World, fitted, known, simulate

from onrisk.methods.forecasting import forecast_of
from onrisk.settings.root import Settings
from onrisk.valuation.simulation import simulate as scenarios

EVENT = {"owner": "Reserving actuary", "reason": "Declared"}


@cache
def still():
    return simulate(World(), 2000)


def changed(start, end=np.inf, take_up=1.0, cost=1.0, use=None):
    """The still book's tables with a change in its claims, and its future services."""
    tables, services = still()
    reached = services["time"].between(start, end).to_numpy()
    if use:
        reached = reached & (tables["contracts"]["use"] == use).to_numpy()[services["row"]]
    kept = ~reached | (np.random.default_rng(3).random(len(services)) < take_up)
    scale, claims = np.where(reached, cost, 1), tables["claims"]
    claims = claims.assign(amount=(claims["amount"] * scale[claims.index]).round(2))
    future = services.assign(cost=services["cost"] * scale)[kept].query("time >= 0")
    return tables | {"claims": claims[kept[claims.index]]}, future


def valued(tables, factors=("use",), **declared):
    book, basis, method = fitted(known(tables, factors, **declared))
    return book, method, forecast_of(method, book, basis)


@cache
def unchanged():
    return valued(still()[0])


@pytest.mark.slow
def test_a_lasting_fall_in_take_up_and_rise_in_cost_are_followed():
    tables, future = changed(-1, take_up=0.6, cost=1.5)
    _, method, forecast = valued(tables)
    assert forecast.cells["claims"].sum() == pytest.approx(len(future), rel=0.08)
    assert forecast.cells["cost"].sum() == pytest.approx(future["cost"].sum(), rel=0.08)
    assert forecast.trend == pytest.approx(0.04, abs=0.015)
    assert sum("around 2023Q1" in note for note in method.notes) == 2


@pytest.mark.slow
def test_a_lasting_change_in_one_segment_stays_there():
    tables, future = changed(-1.5, take_up=0.6, cost=2, use="fleet")
    book, _, forecast = valued(tables)
    use = book.factors["use"].to_numpy()
    for figure, truth in (("claims", 1 + 0 * future["cost"]), ("cost", future["cost"])):
        ours = forecast.cells.groupby(use[forecast.cells["contract"]])[figure].sum()
        assert list(ours) == pytest.approx(list(truth.groupby(use[future["row"]]).sum()), rel=0.1)


@pytest.mark.slow
def test_the_range_holds_a_recent_fall_whether_or_not_it_lasts():
    tables, future = changed(-0.5, take_up=0.6)
    book, method, forecast = valued(tables)
    totals = scenarios(method, book, forecast, "PLAN", Settings(valuation={"inflation": 0}), 1000)
    totals = totals.sum(axis=1)
    low, high = np.quantile(totals, [0.05, 0.95])
    assert low < future["cost"].sum() < still()[1].query("time >= 0")["cost"].sum() < high


@pytest.mark.slow
def test_a_past_lockdown_is_set_aside():
    _, method, forecast = valued(changed(-1.75, -1.25, take_up=0.2, cost=1.3)[0])
    usual = unchanged()[2].cells["cost"].sum()
    assert forecast.cells["cost"].sum() == pytest.approx(usual, rel=0.02)
    assert any("2022Q2" in note and "passing shock" in note for note in method.notes)


@pytest.mark.slow
def test_owners_who_now_come_sooner_take_more_services():
    tables, services = simulate(World(sooner=(-2, 0.8), term_usage=np.inf), 2000)
    claims = valued(tables)[2].cells["claims"].sum()
    assert claims == pytest.approx((services["time"] >= 0).sum(), rel=0.05)


@pytest.mark.slow
def test_declared_events_are_measured_and_applied_once():
    tables, future = changed(-1, 1, take_up=0.6, cost=1.5)
    dates = EVENT | {"from": "2023-01-01", "to": "2024-12-31"}
    events = [dates | {"affects": "frequency"}, dates | {"affects": "severity", "factor": 1.5}]
    forecast = valued(tables, events=events)[2]
    assert forecast.event_factors == pytest.approx({"1": 0.6, "2": 1.5}, abs=0.05)
    ours = forecast.cells.groupby(forecast.cells["quarter"] > 4)["cost"].sum()
    truth = future.groupby(future["time"] > 1)["cost"].sum()
    assert list(ours) == pytest.approx(list(truth), rel=0.07)


@pytest.mark.slow
def test_services_before_claims_from_are_neither_skipped_nor_unreported():
    tables, services = still()
    first = TODAY - pd.DateOffset(years=2)
    tables = tables | {"claims": tables["claims"][tables["claims"]["loss_date"] >= first]}
    book, method, forecast = valued(tables, claims_from=first.date())
    whole = unchanged()[2]
    assert forecast.cells["cost"].sum() == pytest.approx(whole.cells["cost"].sum(), rel=0.025)
    assert method.take_up(book)["take_up"].mean() == pytest.approx(0.9, abs=0.025)
    for figure, error in (("unreported_claims", 0.1), ("expected_cost", 0.04)):
        assert forecast.past[figure].sum() == pytest.approx(whole.past[figure].sum(), rel=error)
    seen = services.query("time > -2 and reported")
    assert forecast.fitted["claims"].sum() == pytest.approx(len(seen), rel=0.05)


def test_the_assumptions_hold_what_was_simulated():
    book, method, _ = unchanged()
    table = method.assumptions(book, None).set_index(["part", "term", "level"]).sort_index()
    assert table.index.is_unique
    assert (table["standard_error"] >= 0).all()
    for part, ratio in (("severity", 1.3), ("usage", 1.6 / 0.85), ("frequency", 1.0)):
        use = table.loc[part, "use"]["estimate"]
        assert use["fleet"] - use["private"] == pytest.approx(np.log(ratio), abs=0.06)
    trend = table.loc["severity", "trend"].iloc[0]
    assert abs(trend["estimate"] - np.log(1.04)) < 3 * trend["standard_error"] < 0.02
    assert {"calendar", "product", "lapse"} <= set(table.loc["frequency"].index.unique("term"))


@pytest.mark.slow
def test_each_of_many_dealers_keeps_its_own_prices():
    tables, services = still()
    dealer = np.arange(len(tables["contracts"])) % 150
    level = np.random.default_rng(5).lognormal(0, 0.25, 150)
    claims = tables["claims"]
    amounts = (claims["amount"] * level[dealer[services["row"][claims.index]]]).round(2)
    contracts = tables["contracts"].assign(dealer=[f"D{each}" for each in dealer])
    tables = tables | {"contracts": contracts, "claims": claims.assign(amount=amounts)}
    ours, usual = (
        forecast.cells.groupby(dealer[forecast.cells["contract"]])["cost"].sum()
        for forecast in (valued(tables, ["use", "dealer"])[2], unchanged()[2])
    )
    assert np.log(ours / usual / level).std() < 0.07
