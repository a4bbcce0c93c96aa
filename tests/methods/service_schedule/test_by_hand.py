"""Vehicles that keep an exact pace, whose reserves can be worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from service_books import fitted, known

from onrisk.errors import BookError, CannotFitError
from onrisk.methods.forecasting import forecast_of
from onrisk.valuation.amounts import Discount, present_value

SOLD = pd.Timestamp("2022-10-01")
AGE = 457 / 365.25  # at the end of 2023
PRICES = [{"minor": 200, "major": 500}]


def tables(pace, gap, vehicles=1, services=None, **terms):
    """Vehicles of one pace, serviced every `gap` years: 200 for a minor, 500 for a major."""
    terms = {"term_months": 36, "service_months": 12, "service_usage": 15_000} | terms
    ids = [f"C{number}" for number in range(vehicles)]
    claims = [
        {
            "claim_id": f"{contract}-{number}",
            "contract_id": contract,
            "loss_date": SOLD + pd.Timedelta(days=int(number * gap * 365.25 + 0.5)),
            "amount": 200.0 if number % 2 else 500.0,
            "odometer": number * gap * pace,
        }
        for contract in ids
        for number in services or range(1, int(AGE / gap) + 1)
    ]
    dates = {"in_service_date": SOLD, "sale_date": SOLD}
    return {
        "products": pd.DataFrame([{"product": "PLAN", "kind": "service_plan", **terms}]),
        "contracts": pd.DataFrame({"contract_id": ids, "product": "PLAN", **dates, "make": "Kia"}),
        "claims": pd.DataFrame(claims),
    }


def cells_of(frames, usage_scale=1.0, **chosen):
    book, basis, method = fitted(frames, ["make"], **chosen)
    return method.forecast(book, basis, usage_scale).cells


@pytest.mark.parametrize("projection", ["own_pace", "paper"])
def test_a_fixed_pace_gives_the_reserve_worked_out_by_hand(projection):
    # 15,000 km takes six months. Services 3, 4 and 5 remain; the sixth is past 80,000 km.
    cells = cells_of(tables(30_000, 0.5, 3, term_usage=80_000), projection=projection)
    years = np.array([1.5, 2.0, 2.5]) - AGE
    by_hand = np.array([200, 500, 200]) @ (1.04 / 1.03) ** years
    assert cells["claims"].sum() == pytest.approx(3 * 3, rel=1e-3)
    assert present_value(cells, 0.04, Discount((0.03,))).sum() == pytest.approx(
        3 * by_hand, rel=2e-4
    )


def test_a_price_list_gives_it_to_the_cent():
    cells = cells_of(tables(6_000, 1.0, 5, term_months=42), prices=PRICES)
    by_hand = np.array([500, 200]) @ (1.04 / 1.03) ** (np.array([2, 3]) - AGE)
    assert present_value(cells, 0.04, Discount((0.03,))).sum() / 5 == pytest.approx(
        by_hand, abs=0.01
    )


@pytest.mark.slow
def test_every_mix_of_limits_and_intervals():
    no_interval = {"service_months": None, "service_usage": None}
    books = {
        "last due on the last day": tables(6_000, 1.0, 20, term_months=60),
        "last due on the limit": tables(30_000, 0.5, 20, term_months=60, term_usage=90_000),
        "by time only": tables(
            30_000, 1.0, 20, service_usage=None, term_months=99, term_usage=16e4
        ),
        "by distance only": tables(20_000, 0.75, 20, service_months=None, term_months=48),
        "no term": tables(30_000, 0.5, 20, term_months=None, term_usage=100_000),
        "no interval": tables(30_000, 0.5, 20, term_months=40, **no_interval),
    }
    for name, frames in books.items():
        frames["products"]["product"] = frames["contracts"]["product"] = name
        for table in ("contracts", "claims"):
            frames[table]["contract_id"] = name + frames[table]["contract_id"]
    joined = {table: pd.concat(each[table] for each in books.values()) for table in frames}
    joined["products"] = joined["products"].infer_objects()
    cells = cells_of(joined, prices=PRICES)
    assert list(cells.groupby("contract")["claims"].sum()) == pytest.approx([4] * 120, rel=0.01)


def test_an_extension_pays_only_after_the_makers_plan():
    frames = tables(30_000, 0.5, 5, term_months=52)
    extension = frames["contracts"].assign(vehicle_id=frames["contracts"]["contract_id"])
    extension = extension.assign(contract_id="X" + extension["contract_id"], base_months=32)
    frames["contracts"] = pd.concat([frames["contracts"], extension])
    cells = cells_of(frames, prices=PRICES).query("contract >= 5")
    assert cells["claims"].sum() / 5 == pytest.approx(3, rel=0.01)  # at 3, 3.5 and 4 years
    assert cells["cost"].sum() / 5 == pytest.approx(500 + 200 + 500, rel=0.01)


@pytest.mark.slow
def test_a_skipped_service_keeps_its_place_in_the_cycle():
    frames = tables(45_000, 1 / 3, 5, services=[1, 3], term_months=22)
    cells = (
        cells_of(frames, prices=PRICES, take_up=0.5).groupby("quarter")[["claims", "cost"]].sum()
    )
    assert (cells / 5).to_numpy() == pytest.approx(np.array([[0.5, 250], [0.5, 100]]), rel=0.01)


def test_a_service_named_major_sets_the_cycle():
    frames = tables(6_000, 1.0, 5, term_months=30)
    frames["claims"]["component"] = "Major service"
    assert cells_of(frames, prices=PRICES)["cost"].sum() == pytest.approx(5 * 200, rel=1e-3)


def test_future_usage_can_be_scaled():
    # Half the distance to the next service is still to go, and now takes half as long.
    cells = cells_of(tables(30_000, 0.5, 5, term_months=27), usage_scale=2, prices=PRICES)
    assert cells["claims"].sum() / 5 == pytest.approx(4, rel=0.01)


def test_the_last_matching_price_applies_after_deductible_and_limit():
    frames = tables(6_000, 1.0, 2, term_months=42, deductible=50, claim_limit=700)
    frames["contracts"]["make"] = ["Kia", "Audi"]
    prices = [*PRICES, {"product": "PLAN", "factors": {"make": "Audi"}, "minor": 300, "major": 900}]
    costs = cells_of(frames, prices=prices).groupby("contract")["cost"].sum()
    assert list(costs) == pytest.approx([450 + 150, 700 + 250], rel=1e-3)


def test_a_price_by_an_unknown_factor_is_refused():
    with pytest.raises(BookError, match="fuel, which is not a rating factor"):
        cells_of(tables(6_000, 1.0), prices=[{"factors": {"fuel": "diesel"}, "minor": 1}])


def test_plans_with_no_service_yet_need_a_price_list():
    frames = tables(6_000, 1.0, 3, term_months=30, service_months=24, service_usage=None)
    frames["claims"] = frames["claims"].iloc[:0]
    with pytest.raises(CannotFitError, match="Give a price list"):
        cells_of(frames)
    book, basis, method = fitted(frames, [], prices=PRICES)
    assert method.forecast(book, basis).cells["cost"].sum() == pytest.approx(3 * 200)
    assert any("No service has been missed" in note for note in method.notes)


def test_expired_plans_have_no_reserve_and_no_risk():
    book, basis, method = fitted(tables(6_000, 1.0, 3, term_months=13), [])
    forecast = method.forecast(book, basis)
    assert forecast.cells.empty
    assert not method.scenarios(book, forecast, "PLAN", 10, seed=1).any()


def test_a_plan_that_has_used_up_its_aggregate_limit_has_nothing_to_come_or_unreported():
    frames = tables(45_000, 1 / 3, 4, services=[1, 2], aggregate_limit=700)
    book, basis, method = fitted(frames, [])
    forecast = method.forecast(book, basis)
    assert forecast.cells.empty
    assert forecast.past["unreported_claims"].sum() == 0
    assert any("No service has been missed" in note for note in method.notes)


@pytest.mark.parametrize("wait", [{"wait_days": 200}, {"wait_usage": 16_000}])
def test_a_service_due_in_a_waiting_period_was_not_skipped(wait):
    cells = cells_of(tables(30_000, 0.5, 5, services=[2], term_months=27, **wait), prices=PRICES)
    assert cells["cost"].sum() == pytest.approx(5 * (200 + 500), rel=0.01)


def test_a_listed_price_already_holds_an_event_under_way():
    event = {"from": "2023-12-01", "to": "2025-03-31", "affects": "severity", "factor": 1.25}
    event |= {"owner": "Reserving actuary", "reason": "Surcharge on oil"}
    book = known(tables(6_000, 1.0, 5, term_months=42), [], events=[event])
    book, basis, method = fitted(book, prices=PRICES)
    cost = forecast_of(method, book, basis).cells["cost"].sum()
    assert cost == pytest.approx(5 * (500 + 200 / 1.25), rel=1e-3)
