"""Books whose experience moves. Thinned from one set of claims, they share their luck."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from onrisk.basis.bundle import Basis
from onrisk.book.events import place_event
from onrisk.book.loading import book_from_frames
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.usage_frailty.method import UsageFrailty
from onrisk.settings.experience import EventSettings
from onrisk.settings.root import Settings
from onrisk.valuation.simulation import simulate

SETTINGS = Settings(
    factors=["make"], valuation={"inflation": 0}, basis={"prior_trend": 0, "severity_model": "glm"}
)
RATE, COST, MOST = 0.6, 500.0, 6.0  # a year; a claim; the largest multiple of the rate
VALUED = pd.Timestamp("2023-12-31")


def files(size=3000, **terms):
    """Three-year contracts sold over six years, with claims at `MOST` times the usual rate."""
    random = np.random.default_rng(1)
    sold = VALUED - pd.to_timedelta(random.integers(1, 6 * 365, size), "D")
    contracts = pd.DataFrame(
        {"contract_id": [f"{row:05}" for row in range(size)], "product": "A", "sale_date": sold}
    ).assign(in_service_date=sold, make=random.choice(["X", "Y", "Z"], size))
    row = np.repeat(np.arange(size), random.poisson(3 * RATE * MOST, size))
    claims = contracts.iloc[row][["contract_id"]].assign(
        loss_date=sold[row] + pd.to_timedelta(random.integers(0, 3 * 365, len(row)), "D"),
        amount=random.gamma(4, COST / 4, len(row)).round(2),
        component=random.choice(["engine", "trim"], len(row)),
    )
    claims = claims.drop_duplicates(["contract_id", "loss_date"]).query("loss_date <= @VALUED")
    products = pd.DataFrame([{"product": "A", "kind": "warranty", "term_months": 36, **terms}])
    return {"products": products, "contracts": contracts, "claims": claims}


@cache
def candidates():
    return book_from_frames("2023Q4", SETTINGS, **files())


def book_where(rate=lambda claims: 1.0, cost=lambda claims: 1.0, book=None):
    """Each function gives a multiple from a claim's `quarter`, `make`, `vintage` and `age`."""
    book = book or candidates()
    own = book.claims["contract"]
    claims = book.claims.assign(
        quarter=book.loss_quarters,
        make=book.factors["make"].to_numpy()[own],
        vintage=book.contracts["in_service_date"].dt.year.to_numpy()[own],
    )
    kept = np.random.default_rng(2).random(len(claims)) * MOST < rate(claims)
    costed = book.claims.assign(amount=book.claims["amount"] * cost(claims))
    return replace(book, claims=costed[kept].reset_index(drop=True))


def declare(book, **event):
    declared = EventSettings(owner="An actuary", reason="Known", **event)
    return replace(book, events=(place_event(1, declared, book.segments, book.valuation_date),))


def run(book, settings=SETTINGS):
    basis = Basis(book, settings)
    method = UsageFrailty.fit(book, basis, settings)
    return method, forecast_of(method, book, basis)


def cost_of(forecast, contracts=None):
    cells = forecast.cells
    return (cells if contracts is None else cells[np.asarray(contracts)[cells["contract"]]])[
        "cost"
    ].sum()


@cache
def usual():
    return run(book_where())[1]


def truth(contracts=slice(None)):
    return RATE * COST * np.maximum(candidates().years_left, 0)[contracts].sum()


def since(quarters, factor, applies=lambda claims: True):
    return lambda claims: np.where((claims["quarter"] > -quarters) & applies(claims), factor, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "quarters"), [(1, 4), (0.6, 4), (2, 4), (3, 8)])
def test_a_lasting_change_in_the_rate_is_followed(factor, quarters):
    method, forecast = run(book_where(since(quarters, factor)))
    assert cost_of(forecast) == pytest.approx(factor * truth(), rel=0.1)
    assert ("chance of lasting" in " ".join(method.notes)) == (factor != 1)


def test_the_range_holds_both_explanations_of_a_change_two_quarters_old():
    book = book_where(since(2, 2.0))
    method, forecast = run(book)
    costs = simulate(method, book, forecast, "A", SETTINGS, 4000).sum(axis=1)
    low, high = np.quantile(costs, [0.05, 0.95])
    assert low < truth() < 2 * truth() < high < 2.7 * truth()
    assert costs.mean() == pytest.approx(cost_of(forecast), rel=0.02)
    assert cost_of(forecast) == pytest.approx(1.65 * truth(), rel=0.1)


def test_a_shock_that_has_passed_is_set_aside():
    method, forecast = run(book_where(lambda claims: 1 - 0.5 * claims["quarter"].between(-5, -2)))
    assert cost_of(forecast) == pytest.approx(cost_of(usual()), rel=0.03)
    assert "2022Q3, 2022Q4, 2023Q1 and 2023Q2" in " ".join(method.notes)


@pytest.mark.parametrize("what", ["rate", "cost"])
def test_one_make_s_change_stays_with_that_make(what):
    forecast = run(book_where(**{what: since(5, 2.0, lambda claims: claims["make"] == "X")}))[1]
    is_x = (candidates().factors["make"] == "X").to_numpy()
    assert cost_of(forecast, is_x) == pytest.approx(2 * truth(is_x), rel=0.1)
    assert cost_of(forecast, ~is_x) == pytest.approx(truth(~is_x), rel=0.07)


def test_a_lasting_rise_in_cost_is_followed_and_is_no_trend():
    forecast = run(book_where(cost=since(4, 1.4)))[1]
    assert cost_of(forecast) == pytest.approx(1.4 * cost_of(usual()), rel=0.04)
    assert abs(forecast.trend) < 0.015


def test_a_vintage_that_fails_ever_faster_is_forecast_to():
    def multiple(age):
        return 1.5 * np.exp(0.65 * age)

    book = book_where(
        lambda claims: np.where(claims["vintage"] == 2022, multiple(claims["age"]), 1)
    )
    method, forecast = run(book)
    assert [note[:20] for note in method.notes if "extrapolated" in note] == [
        "Vehicles new in 2022"
    ]
    cells = forecast.cells.query("quarter <= 2")
    bad = book.contracts["in_service_date"].dt.year.to_numpy() == 2022
    ages = book.contracts["valuation_age"].to_numpy()[bad]
    expected = RATE * (multiple(ages + 0.5) - multiple(ages)).sum() / 0.65
    assert cells["claims"][bad[cells["contract"]]].sum() == pytest.approx(expected, rel=0.12)


def test_exposure_before_claims_from_is_unobserved_and_is_owed_nothing():
    start = pd.Timestamp("2021-02-15")
    book = replace(
        book_where(lambda claims: 1.0 * (claims["loss_date"] >= start)), claims_from=start.date()
    )
    forecast = run(book)[1]
    assert cost_of(forecast) == pytest.approx(cost_of(usual()), rel=0.05)
    assert forecast.past["unreported_cost"].sum() == pytest.approx(0, abs=1e-3)
    assert forecast.past["expected_cost"].sum() == pytest.approx(
        usual().past["expected_cost"].sum(), rel=0.06
    )


@pytest.mark.slow
@pytest.mark.parametrize(("affects", "what"), [("frequency", "rate"), ("severity", "cost")])
@pytest.mark.parametrize("factor", [None, 2.0])
def test_a_declared_event_that_ends_is_not_carried_forward(affects, what, factor):
    dates = {"start": "2023-01-01", "to": "2023-12-31"}
    book = declare(book_where(**{what: since(4, 2.0)}), affects=affects, factor=factor, **dates)
    forecast = run(book)[1]
    assert forecast.event_factors["1"] == pytest.approx(2, rel=0.1)
    assert cost_of(forecast) == pytest.approx(truth(), rel=0.07)


def test_a_declared_event_that_lasts_is_carried_forward_whole_with_its_error():
    book = declare(book_where(since(1, 2.0)), start="2023-10-01")
    forecast = run(book)[1]
    assert cost_of(forecast) == pytest.approx(2 * truth(), rel=0.12)
    with_event, without = (np.linalg.norm(each.risk.loadings[0, 2]) for each in (forecast, usual()))
    assert with_event > 1.3 * without


def test_a_surge_before_expiry_is_forecast_where_it_falls():
    book = book_where(lambda claims: np.where(claims["age"] > 3 - 1 / 12, 4.0, 1.0))
    forecast, left = run(book)[1], book.years_left
    ending = (left > 1 / 12) & (left < 0.3)
    expected = RATE * COST * (left[ending] + 3 / 12).sum()
    assert cost_of(forecast, ending) == pytest.approx(expected, rel=0.15)


def test_every_level_of_a_factor_with_hundreds_gets_credibility():
    level = np.arange(len(candidates().contracts)) % 200
    factors = candidates().factors.assign(make=[f"M{each:03}" for each in level])
    multiple = np.where(level % 2, 2.5, 0.5)
    book = book_where(
        lambda claims: multiple[claims["contract"]], book=replace(candidates(), factors=factors)
    )
    method, forecast = run(book)
    high, low = (
        cost_of(forecast, rows) / truth(rows)
        for rows in ((level >= 60) & (multiple > 1), (level >= 60) & (multiple < 1))
    )
    # With 30 claims a level, credibility is a little under 0.9.
    assert 0.8 < (high - low) / (2.5 - 0.5) < 1
    assert (
        method.fitted_assumptions.query("part == 'frequency' and term == 'make'")["level"].nunique()
        == 200
    )


def test_the_powertrain_has_its_own_cover_rate_and_cost():
    """Engines are half the failures and cost five times as much; the maker pays for two years."""
    settings = Settings(**SETTINGS.model_dump() | {"components": {"powertrain": ["engine"]}})
    tables = files(powertrain_months=24)
    with pytest.warns(UserWarning, match="Rows left out"):
        book = book_from_frames("2023Q4", settings, **tables)
    book = book_where(cost=lambda claims: 1 + 4 * claims["powertrain"], book=book)
    forecast, left = run(book, settings)[1], np.maximum(book.years_left, 0)
    expected = RATE * COST * (left + 5 * np.minimum(left, 1)) / 2
    assert not forecast.cells.duplicated(["contract", "quarter"]).any()
    assert cost_of(forecast) == pytest.approx(expected.sum(), rel=0.08)
    first_year = (left > 2.25)[forecast.cells["contract"]] & (forecast.cells["quarter"] == 1)
    mean_cost = forecast.cells[first_year][["cost", "claims"]].sum()
    assert mean_cost["cost"] / mean_cost["claims"] == pytest.approx(COST, rel=0.06)
