"""`claims_from` and stated events, in the methods that stand beside the default one."""

import numpy as np
import pandas as pd
import pytest
from poisson_book import COST, RATE, Valued, event, simulate, years_left

from onrisk.monitoring.backtest import fitted_rows

PANEL = ["random_effect", "two_part", "xgboost", "random_forest"]
QUICK = {"copula": {"families": ["gumbel"], "grid_cells": 64}, "challengers": {"forest_trees": 10}}
TABLES = simulate()
TRUTH = RATE * years_left(TABLES).sum()


@pytest.fixture(scope="module")
def migrated():
    """The file keeps one in twenty of the claims from before the middle of February 2022."""
    claims = TABLES["claims"]
    kept = claims[(claims["loss_date"] >= "2022-02-15") | (claims.index % 20 == 0)]
    return Valued(TABLES | {"claims": kept}, claims_from="2022-02-15", **QUICK)


@pytest.fixture(scope="module")
def locked_down():
    """Claims fell to a quarter for 18 months."""
    claims = TABLES["claims"]
    kept = claims[
        ~claims["loss_date"].between("2021-11-15", "2023-05-14") | (claims.index % 4 == 0)
    ]
    events = [event("2021-11-15", to="2023-05-14", factor=0.25)]
    return Valued(TABLES | {"claims": kept}, events=events, **QUICK)


@pytest.fixture(scope="module")
def dearer():
    """Alpha's claims have cost double since July 2022, by a factor left to the severity model."""
    claims = TABLES["claims"]
    make = claims["contract_id"].map(TABLES["contracts"].set_index("contract_id")["make"])
    doubled = (make == "Alpha") & (claims["loss_date"] >= "2022-07-01")
    claims = claims.assign(amount=claims["amount"] * (1 + doubled))
    events = [event("2022-07-01", affects="severity", where={"make": "Alpha"})]
    return Valued(TABLES | {"claims": claims}, events=events, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["development", "exposure", *PANEL])
def test_the_years_before_claims_from_are_unobserved(migrated, method):
    forecast = migrated.forecast(method)
    assert forecast.cells["claims"].sum() == pytest.approx(TRUTH, rel=0.07)
    fitted = forecast.fitted.set_index("quarter")["claims"]
    assert fitted.sum() == pytest.approx(len(migrated.book.claims), rel=0.05)
    # Every claim is reported on its day, so the missing years are not late claims.
    assert forecast.past["unreported_cost"].sum() == pytest.approx(0, abs=COST)
    whole_past = TABLES["claims"]["amount"].sum()
    assert forecast.past["expected_cost"].sum() == pytest.approx(whole_past, rel=0.08)


def test_the_copula_forecasts_from_claims_from_as_it_does_from_the_whole_file(migrated):
    whole, part = (each.forecast("copula") for each in (Valued(TABLES, **QUICK), migrated))
    assert part.cells["claims"].sum() == pytest.approx(whole.cells["claims"].sum(), rel=0.05)
    assert part.fitted["claims"].sum() == pytest.approx(len(migrated.book.claims), rel=0.05)


def test_quarters_before_claims_from_are_not_scored(migrated):
    backtest = migrated.settings.backtest.model_copy(update={"quarters": 12})
    settings = migrated.settings.model_copy(update={"backtest": backtest})
    rows = fitted_rows(migrated.book, "development", migrated.forecast("development"), settings)
    assert rows["loss_quarter"].min() == "2022Q1"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["development", "exposure", "random_effect", "xgboost"])
def test_a_stated_fall_in_claims_is_taken_out_of_the_past(locked_down, method):
    forecast = locked_down.forecast(method)
    assert forecast.event_factors == {"1": 0.25}
    assert forecast.cells["claims"].sum() == pytest.approx(TRUTH, rel=0.07)
    fitted = forecast.fitted.query("-7 <= quarter <= -3")["claims"].sum()
    assert fitted == pytest.approx(
        np.isin(locked_down.book.loss_quarters, range(-7, -2)).sum(), rel=0.12
    )


@pytest.mark.parametrize("method", ["exposure", "copula", "two_part"])
def test_a_lasting_rise_in_one_makes_costs_stays_with_that_make(dearer, method):
    forecast = dearer.forecast(method)
    assert forecast.event_factors == {"1": pytest.approx(2, rel=0.04)}
    cells = forecast.cells
    make = TABLES["contracts"]["make"].to_numpy()[cells["contract"]]
    totals = cells.groupby(make)[["cost", "claims"]].sum()
    assert (totals["cost"] / totals["claims"]).tolist() == pytest.approx([2 * COST, COST], rel=0.05)


def test_an_event_that_has_not_begun_and_has_no_factor_changes_nothing():
    plain, declared = (
        Valued(TABLES, "2022Q4", events=events).forecast("development")
        for events in ([], [event("2023-03-01")])
    )
    pd.testing.assert_frame_equal(plain.cells, declared.cells)
    assert any("had not begun" in note for note in declared.notes)
    assert np.isfinite(declared.cells["cost"]).all()
