from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from onrisk.basis.bundle import Basis
from onrisk.book.loading import book_from_frames, load_book
from onrisk.errors import CannotFitError
from onrisk.methods.copula import tables
from onrisk.methods.copula.curves import observed_functions, rates_by_claim_number
from onrisk.methods.copula.fleet import CopulaFleet
from onrisk.methods.copula.method import Copula
from onrisk.methods.copula.validation import fit_time_cut
from onrisk.settings.copula import CopulaSettings, FamilyName
from onrisk.settings.root import Settings
from onrisk.stats.copulas import FAMILIES
from onrisk.synthetic.book import simulate_book

pytestmark = pytest.mark.filterwarnings("ignore::onrisk.book.loading.RejectedRowsWarning")

QUICK = CopulaSettings(families=["clayton", "gumbel", "khoudraji_gumbel"], simulations=10)


def fit(book, basis, own=QUICK):
    return Copula.fit(book, basis, Settings(copula=own))


@pytest.fixture(scope="module")
def simulated():
    return simulate_book(8000, seed=11, design="mixed")


@pytest.fixture(scope="module")
def book(simulated):
    return book_from_frames("2023Q4", Settings(**simulated.settings), **simulated.tables)


@pytest.fixture(scope="module")
def basis(book):
    return Basis(book, Settings())


@pytest.fixture(scope="module")
def fleet(book, basis):
    return CopulaFleet.of(book, basis.delay)


@pytest.fixture(scope="module")
def method(book, basis):
    return fit(book, basis)


@pytest.fixture(scope="module")
def forecast(method, book, basis):
    return method.forecast(book, basis)


@pytest.fixture(scope="module")
def steady():
    """Vehicles at steady rates that claim 0.6 times a year, on 36 months or 60,000 km."""
    random, vehicles = np.random.default_rng(3), 6000
    rate = random.lognormal(np.log(24_000), 0.35, vehicles)
    vehicle = np.repeat(np.arange(vehicles), random.poisson(1.8, vehicles))
    day = random.integers(5, 1095, len(vehicle))
    odometer = rate[vehicle] * (day + 0.5) / 365.25
    start = pd.Timestamp("2020-01-01")
    claims = pd.DataFrame({"contract_id": vehicle.astype(str), "odometer": odometer.round()})
    claims = claims.assign(
        claim_id=claims.index.astype(str), loss_date=start + pd.to_timedelta(day, "D"), amount=250.0
    )
    contracts = pd.DataFrame({"contract_id": np.arange(vehicles).astype(str), "product": "BASE"})
    terms = {"product": "BASE", "kind": "warranty", "term_months": 36, "term_usage": 60_000}
    book = book_from_frames(
        "2023Q4",
        Settings(data_through="2023-12-31"),
        products=pd.DataFrame([terms]),
        contracts=contracts.assign(in_service_date=start, sale_date=start),
        claims=claims[odometer < 60_000].drop_duplicates(["contract_id", "loss_date"]),
    )
    return book, Basis(book, Settings())


def test_the_settings_name_every_family():
    assert get_args(FamilyName) == tuple(FAMILIES)


def test_a_time_cut_must_predict_a_later_month():
    with pytest.raises(ValidationError, match="must come after"):
        CopulaSettings(time_cuts=[(36, 24)])


@pytest.mark.slow
def test_the_forecast_is_near_the_truth_of_a_book_that_no_copula_made(simulated, book, forecast):
    product = book.contracts["product"].to_numpy()[forecast.cells["contract"]]
    ours = forecast.cells.groupby(product)["claims"].sum()
    truth = simulated.truth.expected["expected_claims"].filter(regex="EXT|USED")
    assert set(ours.index) == set(truth.index)
    assert ours.sum() == pytest.approx(truth.sum(), rel=0.1)
    np.testing.assert_allclose(ours[truth.index], truth, rtol=0.25)


def test_claims_fall_only_within_cover(book, forecast):
    cells = forecast.cells
    cover = book.cover.take(cells["contract"].to_numpy())
    age = book.contracts["valuation_age"].to_numpy()[cells["contract"]] + cells["years"]
    edges = book.quarter_edges(0, book.future_quarters)
    assert np.all((cover.earliest_start <= age + 1e-9) & (age <= cover.latest_end + 1e-9))
    assert np.all(np.searchsorted(edges, cells["years"]) == cells["quarter"])
    assert pd.MultiIndex.from_frame(cells[["contract", "quarter"]]).is_monotonic_increasing


def test_a_contract_read_past_its_limit_hands_its_share_to_its_peers(
    book, basis, fleet, method, forecast
):
    expired = fleet.contract[fleet.past_limit(book)]
    capped = book.readings[~book.readings["vehicle"].isin(book.contracts["vehicle"][expired])]
    unread = method.forecast(replace(book, readings=capped), basis).cells
    assert unread["contract"].isin(expired).any()
    assert not forecast.cells["contract"].isin(expired).any()
    assert forecast.cells["claims"].sum() == pytest.approx(unread["claims"].sum(), rel=2e-4)
    assert "beyond their usage limit" in forecast.notes[0]


def test_a_claim_near_the_limit_leaves_less_to_come(book, fleet, method):
    vehicle = np.flatnonzero(np.isfinite(fleet.cover.term_usage) & (fleet.age_now < 1))[:1]
    regions = fleet.regions.take(np.repeat(vehicle, 3))
    regions = replace(regions, usage_from=regions.usage_to * [0, 0.9, 1])
    ages = np.c_[regions.age_from, regions.age_to]
    grid = tables.likelihood_of(fleet, QUICK).grid
    fresh, late, spent = method.model.expected(
        grid, regions, fleet.product[vehicle.repeat(3)], ages
    )
    assert fresh > late > spent == 0


def test_fitted_claims_follow_the_last_two_years(book, forecast):
    recent = book.claims.query("kind == 'warranty' and loss_date >= '2022-01-01'")
    assert forecast.fitted["claims"].sum() == pytest.approx(len(recent), rel=0.08)
    assert forecast.fitted["cost"].sum() == pytest.approx(recent["amount"].sum(), rel=0.12)


def test_parameter_risk_is_at_least_that_of_counting_the_claims(book, fleet, forecast):
    spread = np.linalg.norm(forecast.risk.loadings[:, 0], axis=1)
    sold = np.unique(fleet.product)
    assert np.all(spread[sold] > fleet.claims_by_product[sold] ** -0.5)
    assert np.all(spread[sold] < 0.25)


def test_claims_with_no_odometer_still_count(book, basis, forecast):
    claims = book.claims.copy()
    used = book.contracts["product"].to_numpy()[claims["contract"]] == "USED_24"
    claims.loc[used | (claims.index % 3 == 0), "odometer"] = np.nan
    patchy = replace(book, claims=claims, readings=book.readings[:0])
    method = fit(patchy, basis)
    total = method.forecast(patchy, basis).cells["claims"].sum()
    assert total == pytest.approx(forecast.cells["claims"].sum(), rel=0.05)
    assert any("no usable odometer" in note for note in method.notes)
    assert any("USED_24" in note for note in method.notes)


def test_a_missing_odometer_is_interpolated_between_close_readings(steady):
    book, basis = steady
    claims = book.claims.assign(odometer=book.claims["odometer"].mask(book.claims.index % 4 == 0))
    readings = book.readings[book.readings.index % 4 != 0]
    fleet = CopulaFleet.of(replace(book, claims=claims, readings=readings), basis.delay)
    filled = fleet.claims["interpolated"]
    assert 50 < filled.sum() < len(claims) / 8
    np.testing.assert_allclose(
        fleet.claims["usage"][filled], book.claims["odometer"][filled], atol=1
    )
    assert "interpolated" in fleet.notes()[0]


def test_a_limit_from_an_unknown_odometer_is_noted(book, basis, forecast):
    unknown = replace(book, contracts=book.contracts.assign(sale_odometer=np.nan))
    method = fit(unknown, basis)
    total = method.forecast(unknown, basis).cells["claims"].sum()
    assert total == pytest.approx(forecast.cells["claims"].sum(), rel=0.08)
    assert any("unknown odometer at sale" in note for note in method.notes)


@pytest.mark.parametrize(("kept", "reason"), [(0, "No warranty claim"), (60, "needs 50")])
def test_too_few_odometers_are_refused_with_the_reason(book, basis, kept, reason):
    odometer = book.claims["odometer"].where(book.claims.index < kept)
    with pytest.raises(CannotFitError, match=reason):
        fit(
            replace(book, claims=book.claims.assign(odometer=odometer), readings=book.readings[:0]),
            basis,
        )


def test_cover_beyond_a_products_oldest_claim_is_noted(book, basis, method):
    young = replace(book, claims=book.claims.query("age < 5"))
    assert not any("extrapolated" in note for note in method.notes)
    assert any(note.startswith("EXT_BOTH runs to 6.0") for note in fit(young, basis).notes)


def test_a_book_that_has_run_off_has_no_future_claims(steady):
    assert fit(*steady).forecast(*steady).cells.empty


def test_the_published_variant_holds_the_margins_of_the_functions(steady):
    own = CopulaSettings(
        families=["product", "gumbel"],
        margins_from="mcf",
        rectangles="to_claim",
        balance_products=False,
    )
    fits = tables.fits_table(fit(*steady, own))
    margins = tables.margins_table(CopulaFleet.of(steady[0], steady[1].delay), own)
    weibull = margins.query("distribution == 'weibull'")
    assert fits["family"].tolist() == ["gumbel", "product"]
    assert fits["aic"].tolist() == pytest.approx([2, 0] - 2 * fits["log_likelihood"])
    np.testing.assert_allclose(fits[["age_scale", "usage_scale"]], [weibull["scale"]] * 2)
    assert weibull["shape"].iloc[0] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("correction", ["cr", "strata"])
def test_a_correction_restores_the_claims_of_vehicles_that_left_on_mileage(steady, correction):
    fleet = CopulaFleet.of(steady[0], steady[1].delay)
    count, cost = observed_functions(fleet, "age", correction, 72)
    unadjusted = observed_functions(fleet, "age", "none", 72)[0]
    assert count.mean[-1] == pytest.approx(1.8, rel=0.05)
    assert unadjusted.mean[-1] < 0.82 * 1.8
    np.testing.assert_allclose(cost.mean, 250 * count.mean)
    by_usage = observed_functions(fleet, "usage", correction, 72)[0]
    per_km = 0.6 / 24_000 * np.exp(0.35**2 / 2)
    assert np.interp(20_000, by_usage.edges[1:], by_usage.mean) == pytest.approx(
        20_000 * per_km, rel=0.05
    )


def test_nobody_is_at_risk_during_the_base_warranty(book, basis):
    extended = book.contracts["product"] == "EXT_TIME"
    contracts = book.contracts.assign(
        kind=np.where(extended, "warranty", "service_plan"), base_usage=np.nan
    )
    claims = book.claims[extended.to_numpy()[book.claims["contract"]]]
    fleet = CopulaFleet.of(replace(book, contracts=contracts, claims=claims), basis.delay)
    function = observed_functions(fleet, "age", "strata", 24)[0]
    assert function.at_risk[function.edges[1:] < 1.99].max() == 0
    assert function.edges[:-1][function.observed][0] == pytest.approx(2)


def test_rates_by_claim_number_are_those_between_claims(steady):
    fleet = CopulaFleet.of(steady[0], steady[1].delay)
    rates = rates_by_claim_number(fleet)
    counts = np.bincount(fleet.placed.vehicle)
    assert [len(each) for each in rates[:3]] == [np.sum(counts >= n) for n in (1, 2, 3)]
    # At a steady rate a vehicle's second claim repeats its first.
    np.testing.assert_allclose(rates[1], rates[0][counts[counts > 0] > 1], rtol=0.03)
    medians = tables.rates_table(fleet, QUICK).query("share == 0.5").set_index("claim_number")
    assert medians.loc["ALL", "usage_rate"] == pytest.approx(24_000, rel=0.05)


def test_simulated_curves_end_near_the_observed_ones_on_both_axes(steady):
    fleet = CopulaFleet.of(steady[0], steady[1].delay)
    cuts = [fit_time_cut(fleet, months, QUICK) for months in [(24, 36), (36, 60)]]
    curves = tables.curves_table(fit(*steady), cuts, fleet, QUICK, seed=1)
    ends = curves.groupby(["test", "family", "axis"]).tail(1).set_index("test")
    assert len(ends.loc["fitted"]) == 4
    np.testing.assert_allclose(
        ends.loc["fitted", "simulated"], ends.loc["fitted", "observed"], rtol=0.1
    )
    np.testing.assert_allclose(
        ends.loc["24 to 36", "simulated"], ends.loc["24 to 36", "observed"], rtol=0.1
    )
    by_age = curves.query("test == 'fitted' and axis == 'age' and family == 'khoudraji_gumbel'")
    function = observed_functions(fleet, "age", "strata", 24)[0]
    total = np.diff(by_age["simulated"], prepend=0) @ function.at_risk[function.observed]
    assert total == pytest.approx(len(fleet.claims), rel=0.01)
    assert ends.loc["36 to 60", "observed"].isna().all()
    assert np.all(ends["simulated_upper"] > ends["simulated"])


def test_a_time_cut_sees_only_its_past_and_predicts_what_followed(fleet):
    cuts = [fit_time_cut(fleet, months, QUICK) for months in [(1, 12), (60, 72), (200, 212)]]
    table = tables.time_cuts_table(cuts, fleet, QUICK)
    early, tested, future = table.itertuples()
    assert "needs 50" in early.note and np.isnan(early.expected_claims)
    assert "after the valuation date" in future.note
    assert tested.expected_claims == pytest.approx(tested.actual_claims, rel=0.15)
    assert tested.trend_claims == pytest.approx(tested.actual_claims, rel=0.25)
    blind = replace(fleet, claims=fleet.claims[fleet.claims["report_date"] <= tested.cut_date])
    assert fit_time_cut(blind, (60, 72), QUICK).model.intensity == cuts[1].model.intensity


def test_the_buses_fit_in_every_family(shared):
    book = load_book(shared / "books/madison-buses", "1983Q4")
    basis = Basis(book, Settings())
    method = fit(book, basis, CopulaSettings())
    assert all(each.converged for each in method.fits)
    assert 0 < method.forecast(book, basis).cells["claims"].sum() < 2 * len(book.contracts)
