"""What a backtest scores is what the earlier close forecast, though less of it is computed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from onrisk.basis.bundle import Basis
from onrisk.book.loading import load_book
from onrisk.book.settings_file import load_settings
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.registry import method_class
from onrisk.monitoring.backtest import near_scenarios
from onrisk.monitoring.near_forecast import near_forecast
from onrisk.settings.registry import METHODS
from onrisk.synthetic.book import simulate_book
from onrisk.valuation.amounts import inflated, inflation_of

STOPPING = [name for name in METHODS if method_class(name).stops_at_horizon]


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    simulate_book(1000, seed=5, design="demo", futures=0).write(folder)
    settings = load_settings(folder)
    book = load_book(folder, "2023Q4", settings)
    return book, Basis(book, settings), settings


@pytest.mark.slow
@pytest.mark.parametrize("name", [*STOPPING, "development", "service_schedule"])
def test_a_near_forecast_is_the_first_quarters_of_the_whole_one(valued, name):
    book, basis, settings = valued
    method, quarters = method_class(name).fit(book, basis, settings), settings.backtest.quarters
    whole, near = forecast_of(method, book, basis), near_forecast(method, book, basis, quarters)
    first = whole.cells[whole.cells["quarter"] <= quarters].reset_index(drop=True)
    assert 0 < len(first) < len(whole.cells)
    pd.testing.assert_frame_equal(near.cells, first, check_dtype=False, rtol=1e-6)
    assert (near.trend, near.unvalued) == (whole.trend, whole.unvalued)

    scenarios = near_scenarios(name, method, book, near, settings)
    totals = scenarios.sum(axis=(0, 2))
    expected = inflated(first, inflation_of(whole, settings)).sum()
    assert abs(totals.mean() - expected) < 4 * totals.std() / np.sqrt(len(totals))


def test_so_it_is_under_an_aggregate_limit(valued):
    book, basis, settings = valued
    method = method_class("exposure").fit(book, basis, settings)
    limited = replace(book, contracts=book.contracts.assign(aggregate_limit=1500.0))
    whole = forecast_of(method, limited, basis).cells.query("quarter <= 4")
    near = near_forecast(method, limited, basis, 4).cells
    np.testing.assert_allclose(near["cost"], whole["cost"], rtol=1e-6)
