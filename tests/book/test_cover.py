from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

from onrisk.book.cover import COVER_COLUMNS, Cover, SteadyPaths
from onrisk.book.loading import book_from_frames
from onrisk.settings.root import Settings
from onrisk.synthetic.book import simulate_book

NEW = dict.fromkeys(["base_age", "base_usage", "term_usage", "cancel_age", "sale_odometer"], np.nan)
NEW |= {"sale_age": 0.0, "term_age": 5.0, "term_from": "in_service"}
EXTENSION = {"base_age": 3.0, "base_usage": 60e3, "term_usage": 120e3}
USED = {"sale_age": 2.0, "term_age": 4.0, "term_from": "sale", "term_usage": 30e3}


@pytest.mark.parametrize(
    ("terms", "rate", "window"),
    [
        ({}, 50e3, (0, 5)),
        (EXTENSION, 10e3, (3, 5)),
        (EXTENSION, 40e3, (1.5, 3)),
        (EXTENSION | {"cancel_age": 2.0}, 10e3, (2, 2)),
        (EXTENSION | {"sale_age": 2.0}, 40e3, (2, 3)),
        ({"base_usage": 60e3}, 15e3, (4, 5)),
        ({"base_age": 1.0}, 90e3, (1, 5)),
        (USED | {"sale_odometer": 45e3}, 25e3, (2, 3)),
        (USED, 20e3, (2, 3.5)),
        (USED | {"sale_age": 0.0, "sale_odometer": 10e3}, 20e3, (0, 2)),
        ({"sale_age": -0.2}, 20e3, (0, 5)),
    ],
)
def test_the_window_worked_by_hand(terms, rate, window):
    start, end = Cover.of(pd.DataFrame([NEW | terms])).window(SteadyPaths(np.array([[rate]])))
    assert (start.item(), end.item()) == pytest.approx(window)


def test_the_listed_columns_are_all_that_a_cover_needs():
    tables = simulate_book(50, design="stable", futures=0).tables
    contracts = book_from_frames("2023Q4", Settings(), **tables).contracts.copy()
    # Blank or zero, a column that was left off the list would not be missed.
    contracts[list(contracts.select_dtypes("number"))] = 1.0
    listed, whole = Cover.of(contracts[list(COVER_COLUMNS)]), Cover.of(contracts)
    np.testing.assert_equal(astuple(listed), astuple(whole))
