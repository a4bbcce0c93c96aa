"""Methods that are only compared, on a book that is large against `sample_contracts`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from assets.catalogue import all_steps
from onrisk.api import Basis, Settings, best_estimates, book_from_frames, simulate_book
from onrisk.basis.panel import build_panel
from onrisk.book.known import to_frame
from onrisk.forecast.pooling import pooled
from onrisk.methods.development.method import Development
from onrisk.methods.sampling import comparison_sample, panel_sample
from onrisk.quarters import Quarter
from resources.open_book import open_book
from resources.store.objects import Store

METHODS = {"warranty": "development", "compare": ["two_part", "cape_cod"]}
SAMPLED = {"sample_contracts": 1200}


@pytest.fixture(scope="module")
def simulated():
    return simulate_book(6000, seed=2, design="stable", futures=0)


@pytest.fixture(scope="module")
def settings(simulated):
    return Settings(**simulated.settings, methods=METHODS, challengers=SAMPLED)


@pytest.fixture(scope="module")
def book(simulated, settings):
    return book_from_frames("2023Q4", settings, **simulated.tables)


@pytest.fixture(scope="module")
def basis(book, settings):
    return Basis(book, settings)


def test_a_small_book_and_a_selected_panel_method_are_not_sampled(simulated, book, settings):
    assert 1000 < len(panel_sample(book, settings).rows) < 1600
    assert comparison_sample(book, Settings(**simulated.settings)) is None
    one_product = {"products": {book.products["product"][0]: "xgboost"}}
    assert panel_sample(book, Settings(methods=one_product, challengers=SAMPLED)) is None


def test_a_book_whose_claims_are_rare_is_not_sampled(book, settings):
    assert comparison_sample(replace(book, claims=book.claims[:400]), settings) is None


def test_a_samples_weights_give_the_whole_books_time_on_risk(book, basis, settings):
    def on_risk(panel):
        product = book.contracts["product_index"].to_numpy()[panel["contract"]]
        return (panel["on_risk"] * panel["weight"]).groupby([product, panel["quarter"] > 0]).sum()

    sampled = build_panel(book, basis, sample=panel_sample(book, settings))
    assert len(sampled) < 0.3 * len(basis.panel)
    np.testing.assert_allclose(on_risk(sampled), on_risk(basis.panel), rtol=0.03)


@pytest.mark.parametrize("weight", [None, 3.0])
def test_pooling_keeps_the_totals_and_their_variance(book, basis, settings, weight):
    forecast = Development.fit(book, basis, settings).forecast(book, basis)
    forecast = replace(forecast, risk=replace(forecast.risk, dispersion=np.full(6000, 0.5)))
    weights = weight and np.full((len(book.products), book.future_quarters), weight)
    kept = np.arange(0, 6000, 7)
    after = pooled(replace(forecast, weights=weights), book, kept)

    def totals(forecast):
        cells = forecast.cells
        product = book.contracts["product_index"].to_numpy()[cells["contract"]]
        sums = cells[["claims", "cost"]].assign(timed=cells["cost"] * cells["years"])
        own = np.bincount(cells["contract"], cells["cost"], 6000)
        return sums.groupby([product, cells["quarter"]]).sum(), forecast.risk.dispersion @ own**2

    for found, whole in zip(totals(after), totals(forecast), strict=True):
        np.testing.assert_allclose(found, (weight or 1) * whole)
    own, before = (each.cells[each.cells["contract"].isin(kept)] for each in (after, forecast))
    np.testing.assert_array_equal(own, before)
    assert len(after.cells) < len(forecast.cells) / 5


@pytest.mark.slow
def test_sampling_moves_a_panel_method_a_little_and_no_other_at_all(simulated, book, settings):
    whole = best_estimates(book, Settings(**simulated.settings, methods=METHODS))
    sampled = best_estimates(book, settings)
    gap = (sampled["present_value"] / whole["present_value"] - 1).abs()
    assert (gap[whole["selected"]] == 0).all()
    assert gap[whole["method"] == "cape_cod"].max() < 1e-5
    assert 0 < gap[whole["method"] == "two_part"].max() < 0.15
    says_so = sampled["note"].str.contains("a sample of")
    assert (says_so == (sampled["method"] == "two_part")).all()


@pytest.mark.slow
def test_beside_a_selected_panel_method_another_only_learns_from_the_sample(simulated, book):
    methods = {"warranty": "random_effect", "compare": ["two_part"]}
    whole, sampled = (
        best_estimates(book, Settings(**simulated.settings, methods=methods, challengers=options))
        for options in ({}, SAMPLED)
    )
    gap = (sampled["present_value"] / whole["present_value"] - 1).abs()
    assert (gap[whole["selected"]] == 0).all() and 0 < gap.max() < 0.15
    assert sampled["note"].iloc[-1].count("that have been on risk (challengers.sample_") == 1


@pytest.mark.slow
def test_a_sample_allows_for_events_limits_and_a_late_start_of_claims():
    simulated = simulate_book(9000, seed=5, futures=0)
    tables = simulated.tables | {"products": simulated.products.assign(aggregate_limit=1500.0)}
    event = {
        "affects": "frequency",
        "from": "2022-01-01",
        "factor": 2.0,
        "where": {"use": "private"},
    }
    given = simulated.settings | {
        "methods": METHODS,
        "claims_from": "2019-01-01",
        "events": [event | {"owner": "An actuary", "reason": "A defect"}],
    }
    book = book_from_frames("2023Q4", Settings(**given), **tables)
    whole, sampled = (
        best_estimates(book, Settings(**given, challengers=options)).query("method == 'two_part'")
        for options in ({}, SAMPLED)
    )
    assert 0 < (sampled["present_value"] / whole["present_value"] - 1).abs().max() < 0.15


@pytest.mark.slow
def test_a_close_scores_every_method_on_the_same_claims_and_names_its_samples(
    simulated, book, settings, tmp_path
):
    simulated.write(tmp_path)
    with (tmp_path / "onrisk.toml").open("a") as file:
        file.write(
            '[methods]\nwarranty = "development"\ncompare = ["two_part", "cape_cod"]\n'
            "[challengers]\nsample_contracts = 1200\n[backtest]\nquarters = 1\nscenarios = 100\n"
        )
    today = Quarter(2023, 4)
    with open_book(tmp_path, Store(tmp_path / "store"), all_steps) as opened:
        for name in ("exposure_panel", "count_fit", "usage_rate_fits", "copula_margins"):
            assert "a sample of" in " ".join(opened.require(name, today).notes), name
        assert "The scores of two_part hold" in opened.require("method_ranking", today).notes[0]
        scores, comparison = (
            to_frame(opened.table(name, today)) for name in ("backtest_scores", "method_comparison")
        )
    by_product = scores.groupby("product")
    assert (by_product[["contracts", "actual_claims", "actual_cost"]].nunique() == 1).all(axis=None)
    assert scores["note"].str.contains("Errors by contract are over a sample").all()
    whole = scores[scores["product"] == "ALL"]
    for column in ("expected_cost", "rmse", "p95"):
        assert whole[column].max() < 1.2 * whole[column].min()
    figures = [
        rows.set_index(["method", "product"])["present_value"].sort_index()
        for rows in (comparison, best_estimates(book, settings))
    ]
    pd.testing.assert_series_equal(*figures, rtol=1e-6)
