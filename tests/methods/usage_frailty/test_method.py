from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import wandering_fleet
from wandering_fleet import COST, SETTINGS

from onrisk.basis.bundle import Basis
from onrisk.book.loading import book_from_frames, load_book
from onrisk.book.settings_file import load_settings
from onrisk.errors import CannotFitError
from onrisk.methods.usage_frailty import fitting, fleet
from onrisk.methods.usage_frailty.method import UsageFrailty
from onrisk.pool import Pool
from onrisk.settings.root import Settings

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::onrisk.book.loading.RejectedRowsWarning"
)


def run(book, settings=SETTINGS, workers=1):
    basis = Basis(book, settings, Pool(workers))
    method = UsageFrailty.fit(book, basis, settings)
    return method, basis, method.forecast(book, basis)


@cache
def large():
    """Odometers only at claims and used sales, and ever harder drivers, of two kinds."""
    world = wandering_fleet.simulate(12_000, two_kinds=True, drift=0.04)
    book = world.load()
    return world, book, *run(book)


@cache
def small():
    world = wandering_fleet.simulate(1500)
    book = world.load()
    return world, book, *run(book)


def total(forecast):
    return forecast.cells["claims"].sum()


def by_contract(book, forecast):
    return np.bincount(forecast.cells["contract"], forecast.cells["claims"], len(book.contracts))


def test_the_forecast_is_near_the_truth_in_all_and_from_low_risks_to_high():
    world, book, method, _, forecast = large()
    expected = by_contract(book, forecast)
    assert expected.sum() == pytest.approx(world.future.sum(), rel=0.05)
    rows = np.argsort(expected)[-np.count_nonzero(expected) :]
    for third in np.array_split(rows, 3):
        assert expected[third].sum() == pytest.approx(world.future[third].sum(), rel=0.12)
    assert forecast.cells["cost"].sum() == pytest.approx(COST * expected.sum())
    assert not method.notes


def test_the_joint_fit_undoes_the_bias_of_readings_taken_at_claims():
    world, book, method, basis, _ = large()
    today = book.contracts[["valuation_age"]].to_numpy()
    alone, joint = (
        usage.paths(book, 15).usage_at(today).mean() / world.odometer.mean() - 1
        for usage in (basis.usage, method.model.usage)
    )
    assert abs(joint) < 0.025 < alone


def test_factors_are_recovered_though_some_are_blank():
    effects = large()[2].effects()
    assert np.diff(effects["pace by factor body"]) == pytest.approx(np.log(1.3), abs=0.05)
    assert np.diff(effects["claims by factor body"]) == pytest.approx(np.log(1.3), abs=0.08)
    assert np.ptp(effects["claims by factor weight"]) == pytest.approx(0.68, abs=0.2)


def test_fitted_claims_balance_and_the_late_ones_are_expected():
    world, book, _, _, forecast = large()
    actual = book.contracts["product_index"][book.claims["contract"]].value_counts().sort_index()
    fitted = forecast.fitted.groupby("product_index")["claims"].sum()
    assert fitted.to_numpy() == pytest.approx(actual.to_numpy(), rel=0.02)
    late = forecast.past["unreported_claims"].sum()
    assert late == pytest.approx(world.unreported, abs=3 * world.unreported**0.5)
    assert forecast.past["expected_cost"].sum() == pytest.approx(COST * (fitted.sum() + late))


def test_cells_are_in_order_and_within_their_quarter_and_term():
    _, book, _, _, forecast = large()
    cells, edges = forecast.cells, book.quarter_edges(0, book.future_quarters)
    assert (np.diff(cells["contract"] * 1000 + cells["quarter"]) > 0).all()
    assert cells["years"].between(edges[cells["quarter"] - 1], edges[cells["quarter"]]).all()
    left = book.cover.latest_end - book.contracts["valuation_age"].to_numpy()
    assert (cells["years"] <= left[cells["contract"]] + 1e-9).all()


@pytest.mark.slow
def test_loadings_are_what_one_standard_error_does_to_the_cost():
    _, book, method, basis, forecast = small()
    product = book.contracts["product_index"].to_numpy()[forecast.cells["contract"]]
    loadings = forecast.risk.loadings[product, forecast.cells["quarter"] - 1]
    slope = (forecast.cells["cost"] @ loadings)[: method.errors.shape[1]]
    step = 0.01 * method.errors @ slope / np.linalg.norm(slope)
    moved = replace(method, values=method.values + step).forecast(book, basis)
    change = (moved.cells["cost"].sum() - forecast.cells["cost"].sum()) / 0.01
    assert change == pytest.approx(np.linalg.norm(slope), rel=0.03)


def test_dispersion_matches_the_spread_of_true_intensities():
    world, book, _, _, forecast = large()
    expected = by_contract(book, forecast)
    variance = (forecast.risk.dispersion * expected**2).sum()
    assert variance == pytest.approx(((world.future - expected) ** 2).sum(), rel=0.3)


def test_harder_driving_adds_claims_under_a_time_limit_and_ends_cover_sooner_under_usage():
    _, book, method, basis, forecast = large()
    harder = method.forecast(book, basis, usage_scale=1.3)
    time_only = book.contracts["product"] == "TIME"
    usual, more = (by_contract(book, each)[time_only].sum() for each in (forecast, harder))
    assert 1.1 < more / usual < 1.35  # about nine in ten of these claims are due to distance
    assert len(harder.cells) < len(forecast.cells)
    assert harder.past["expected_cost"].sum() == pytest.approx(forecast.past["expected_cost"].sum())


def test_the_figures_do_not_depend_on_workers_or_spilling_and_hardly_on_shards(monkeypatch):
    _, book, _, _, forecast = small()
    monkeypatch.setattr(fleet, "_SHARD", 500)
    one = run(book)[2]
    monkeypatch.setattr("onrisk.pool._MOST_IN_MEMORY", 1)
    three = run(book, workers=3)[2]
    pd.testing.assert_frame_equal(one.cells, three.cells, check_exact=True)
    assert (one.risk.loadings == three.risk.loadings).all()
    assert total(one) == pytest.approx(total(forecast), rel=1e-6)


@pytest.mark.slow
def test_a_start_from_a_sample_ends_where_a_fit_to_the_whole_book_does(monkeypatch):
    _, book, whole, _, forecast = large()
    monkeypatch.setattr(fitting, "_FIRST_SAMPLE", 4000)
    method, _, from_sample = run(book)
    assert total(from_sample) == pytest.approx(total(forecast), rel=0.003)
    assert any("starts from a sample" in note for note in method.notes)
    assert not any("sample" in note for note in whole.notes)


def test_a_horizon_spares_the_past_and_leaves_the_first_quarters_as_they_were():
    _, book, method, basis, forecast = small()
    near = method.forecast(replace(book, horizon=2), basis)
    first = forecast.cells.query("quarter <= 2").reset_index(drop=True)
    pd.testing.assert_frame_equal(near.cells, first)
    assert near.past is None


def test_a_finer_grid_changes_little():
    _, book, _, _, forecast = small()
    finer = Settings(factors=SETTINGS.factors, usage_frailty={"nodes": 41})
    assert total(run(book, finer)[2]) == pytest.approx(total(forecast), rel=0.01)


def test_the_unit_of_usage_does_not_matter():
    world, _, _, _, forecast = small()
    usages = {"odometer", "sale_odometer", "term_usage", "base_usage"}
    in_hours = {
        name: table.assign(**{column: table[column] / 100 for column in usages & set(table)})
        for name, table in world.tables.items()
        if table is not None
    }
    hours = SETTINGS.model_copy(update={"usage_unit": "h"})
    assert total(run(world.load(hours, **in_hours), hours)[2]) == pytest.approx(
        total(forecast), rel=0.005
    )


def test_cover_split_between_two_contracts_has_the_same_reserve():
    world, _, _, _, forecast = small()
    contracts = world.tables["contracts"].assign(vehicle_id=lambda rows: rows["contract_id"])
    time_only = contracts["product"] == "TIME"
    later = contracts[time_only].assign(contract_id=lambda rows: rows["contract_id"] + "b")
    both = [
        contracts.assign(term_months=np.where(time_only, 36, np.nan)),
        later.assign(base_months=36),
    ]
    claims = world.tables["claims"]
    split = (contracts["in_service_date"] + pd.DateOffset(months=36)).where(time_only)
    moved = claims["loss_date"].to_numpy() >= split.to_numpy()[claims["row"]]
    claims = claims.assign(contract_id=claims["contract_id"] + np.where(moved, "b", ""))
    book = world.load(contracts=pd.concat(both), claims=claims)
    assert total(run(book)[2]) == pytest.approx(total(forecast), rel=0.01)


@pytest.mark.slow
def test_with_no_odometers_it_still_reserves_and_says_what_it_assumed():
    world = wandering_fleet.simulate(5000)
    book = world.load(
        claims=world.tables["claims"].drop(columns="odometer"),
        contracts=world.tables["contracts"].drop(columns="sale_odometer"),
    )
    method, _, forecast = run(book)
    assert total(forecast) == pytest.approx(world.future.sum(), rel=0.12)
    assert "no odometer readings, though cover has usage limits" in method.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_hundred_claims_give_a_forecast_within_its_own_wide_error(seed):
    world = wandering_fleet.simulate(180, seed)
    method, _, forecast = run(world.load())
    assert total(forecast) == pytest.approx(world.future.sum(), rel=0.6)
    assert 0.1 < np.linalg.norm(forecast.risk.loadings[0, 3]) < 0.4
    assert "mostly assumed" in " ".join(method.notes)


def test_a_new_product_with_no_claims_borrows_from_the_rest():
    world = small()[0]
    contracts, products = world.tables["contracts"], world.tables["products"]
    new = (contracts["product"] == "TIME") & (contracts["sale_date"] > "2022-06")
    book = world.load(
        products=pd.concat([products, products.query("product == 'TIME'").assign(product="NEW")]),
        contracts=contracts.assign(product=contracts["product"].mask(new, "NEW")),
    )
    method, _, forecast = run(book)
    as_before = by_contract(book, small()[4])[new].sum()
    assert by_contract(book, forecast)[new].sum() == pytest.approx(as_before, rel=0.1)
    assert "NEW" in " ".join(method.notes)


def test_a_gap_in_the_claims_file_is_pointed_out_and_not_carried_forward():
    world, _, _, _, forecast = small()
    claims = world.tables["claims"]
    book = world.load(claims=claims[~claims["loss_date"].between("2021-04-01", "2021-09-30")])
    method, _, with_gap = run(book)
    assert "far from usual in 2021Q2 and 2021Q3" in method.notes[0]
    assert total(with_gap) == pytest.approx(total(forecast), rel=0.03)


@pytest.mark.slow
def test_a_fleet_all_driven_alike_leaves_cover_when_arithmetic_says():
    world = wandering_fleet.simulate(1200, readings="yearly")
    contracts, seen = world.tables["contracts"], world.tables["odometer"]
    days = (seen["date"] - contracts["in_service_date"].to_numpy()[seen["row"]]).dt.days
    book = world.load(
        contracts=contracts.drop(columns="sale_odometer"),
        claims=world.tables["claims"].drop(columns="odometer"),
        odometer=seen.assign(odometer=days * 24_000 / 365.25),
    )
    cells = run(book)[2].cells
    cells = cells[(book.contracts["product"] == "BOTH").to_numpy()[cells["contract"]]]
    age = book.contracts["valuation_age"].to_numpy()[cells["contract"]] + cells["years"]
    assert np.average(age.between(2.4, 5.1), weights=cells["claims"]) > 0.99


def test_no_claims_is_refused():
    world = small()[0]
    with pytest.raises(CannotFitError, match="No warranty claim"):
        run(world.load(claims=world.tables["claims"].head(0)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "quarter", "through"),
    [("madison-buses", "1982Q4", "1985Q1"), ("french-motor", "2004Q2", "2004Q4")],
)
def test_the_real_books_close_within_sight_of_what_happened(shared, name, quarter, through):
    folder = shared / "books" / name
    book, later = load_book(folder, quarter), load_book(folder, through)
    cells = run(book, load_settings(folder))[2].cells
    expected = cells["claims"][cells["quarter"] <= later.quarter.since(book.quarter)].sum()
    sold = later.contracts["contract_id"].isin(book.contracts["contract_id"]).to_numpy()
    actual = sold[later.claims["contract"]].sum() - len(book.claims)
    assert 0.6 < expected / actual < 1.4


def test_a_fleet_whose_readings_are_all_the_same_is_fitted():
    ids = [f"C{number}" for number in range(240)]
    sold = {"product": "A", "in_service_date": "2018-06-01", "sale_date": "2022-06-01"}
    term = {"term_months": 36, "term_usage": 40_000, "term_from": "sale"}
    claimed = {"loss_date": "2023-06-01", "amount": 400, "odometer": 50_000}
    book = book_from_frames(
        "2023Q4",
        settings := Settings(data_through="2023-12-31"),
        products=pd.DataFrame([{"product": "A", "kind": "warranty", **term}]),
        contracts=pd.DataFrame({"contract_id": ids, **sold, "sale_odometer": 40_000}),
        claims=pd.DataFrame({"claim_id": ids[:80], "contract_id": ids[:80], **claimed}),
    )
    usage = run(book, settings)[0].model.usage
    assert np.exp(usage.values[0]) == pytest.approx(11_000, rel=0.25)
