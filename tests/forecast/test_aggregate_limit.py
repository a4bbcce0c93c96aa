from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from onrisk.book.known import Book
from onrisk.forecast.aggregate_limit import limited_compound, within_aggregate_limits
from onrisk.forecast.goodwill import with_goodwill
from onrisk.forecast.shape import Forecast, Risk
from onrisk.quarters import Quarter


def claims_within(random, counts, limit):
    """Lognormal claims of mean 1 on each contract, paid until its limit is used up."""
    contract = np.repeat(np.arange(len(counts)), counts)
    total = pd.Series(random.lognormal(-0.5, 1, len(contract))).groupby(contract).cumsum()
    paid = total.clip(upper=limit)
    amount = paid - paid.groupby(contract).shift(fill_value=0)
    return pd.DataFrame({"contract": contract, "amount": amount})[amount > 0]


def book_of(contracts, claims):
    contracts = contracts.assign(kind="warranty", product_index=0, valuation_age=1.0)
    products, empty = pd.DataFrame({"kind": ["warranty"]}), pd.DataFrame()
    claims = claims.assign(kind="warranty", age=1.0)
    return Book(Quarter(2023, 4), "km", products, contracts, empty, claims, empty)


def forecast_for(contracts, claims, mean_cost, residuals):
    cells = pd.DataFrame({"contract": np.repeat(contracts, 4), "claims": claims / 4, "years": 0.5})
    cells = cells.assign(quarter=cells.index % 4 + 1, cost=cells["claims"] * mean_cost)
    return Forecast(cells, Risk(np.zeros((1, 4, 1)), np.zeros(max(contracts) + 1), residuals), 0, 0)


@pytest.mark.parametrize(("mean", "dispersion", "room"), [(0.4, 0, 2), (2, 1, 3), (30, 0.2, 35)])
def test_the_limited_mean_agrees_with_simulation(mean, dispersion, room):
    random, size = np.random.default_rng(1), int(400_000 / mean)
    frailty = random.gamma(1 / dispersion, dispersion, size) if dispersion else np.ones(size)
    paid = claims_within(random, random.poisson(mean * frailty), room)
    sizes = random.lognormal(-0.5, 1, 200_000)
    given = (np.array([value]) for value in (mean, dispersion, room, 0))
    claims, cost = limited_compound(*given, sizes, np.full(len(sizes), 1 / len(sizes)))
    assert [*claims, *cost] == pytest.approx([len(paid) / size, paid["amount"].sum() / size], 0.01)


def test_claims_that_the_limit_cut_are_not_cut_twice():
    random, size = np.random.default_rng(2), 40_000
    past = claims_within(random, random.poisson(1.5, size), 3)
    book = book_of(pd.DataFrame({"aggregate_limit": np.full(size + 1, 3.0)}), past)
    mean = past["amount"].mean()
    forecast = forecast_for([size], 1.5, mean, past["amount"].to_numpy() / mean)
    cells = within_aggregate_limits(forecast, book).cells
    assert cells["cost"].sum() == pytest.approx(past["amount"].sum() / size, 0.01)
    assert cells["cost"].is_monotonic_decreasing


def test_only_what_is_left_of_a_limit_can_be_paid():
    past = pd.DataFrame({"contract": [0, 1], "amount": [1000.0, 950.0]})
    book = book_of(pd.DataFrame({"aggregate_limit": [1000, 1000, 1e9, np.nan]}), past)
    forecast = forecast_for([0, 1, 2, 3], 2.0, 500, np.ones(1))
    cost = within_aggregate_limits(forecast, book).cells.groupby("contract")["cost"].sum()
    assert list(cost) == pytest.approx([0, 50 * (1 - np.exp(-2)), 1000, 1000], 1e-4)


def test_goodwill_is_forecast_at_its_past_ratio_only_if_asked():
    past = pd.DataFrame({"contract": [0, 1], "amount": [600.0, 400.0]})
    book = book_of(pd.DataFrame({"goodwill_cost": [np.nan, 50]}), past)
    forecast = forecast_for([0, 1], 1.0, 500, np.ones(1))
    assert with_goodwill(forecast, book).cells["cost"].sum() == pytest.approx(1050)
    unasked = replace(book, contracts=book.contracts.assign(goodwill_cost=np.nan))
    assert with_goodwill(forecast, unasked) is forecast


def test_a_limit_out_of_reach_leaves_dear_quarters_dear():
    past = pd.DataFrame({"contract": [0], "amount": [100.0]})
    book = book_of(pd.DataFrame({"aggregate_limit": [1e6]}), past)
    forecast = forecast_for([0], 2.0, np.array([200, 200, 900, 900]), np.ones(1))
    cells = within_aggregate_limits(forecast, book).cells
    assert list(cells["cost"]) == pytest.approx([100, 100, 450, 450], 1e-4)
    assert list(cells["claims"]) == pytest.approx([0.5] * 4, 1e-4)
