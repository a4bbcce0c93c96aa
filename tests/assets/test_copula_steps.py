"""The copula's tables in a close."""

import json

import pytest

from assets.catalogue import all_steps
from onrisk.book.known import to_frame
from onrisk.quarters import Quarter
from onrisk.stats.copulas import FAMILIES
from onrisk.synthetic.book import simulate_book
from resources.open_book import open_book
from resources.store.objects import Store

TABLES = [
    name
    for name, step in all_steps().items()
    if step.code[0].match("assets/*/copula.py") and step.table
]


def close(folder, quarter):
    """Each table, and its notes."""
    with open_book(folder, Store(folder / "store"), all_steps) as book:
        tables = {name: to_frame(book.table(name, quarter)) for name in TABLES}
        return tables, {name: " ".join(book.require(name, quarter).notes) for name in TABLES}


@pytest.fixture(scope="module")
def simulated():
    return simulate_book(1500, seed=4, design="stable", futures=0)


@pytest.mark.slow
def test_every_table_is_filled_and_the_lowest_aic_is_selected(simulated, tmp_path):
    simulated.write(tmp_path)
    tables, notes = close(tmp_path, Quarter(2023, 4))
    assert len(tables) == 6 and not any(notes.values())
    assert all(len(table) for table in tables.values())
    fits = tables["copula_fits"].set_index("family")
    assert set(fits.index) == set(FAMILIES)
    assert fits.index[fits["selected"]].tolist() == [fits["aic"].idxmin()]
    theta = json.loads(fits.loc["gumbel", "parameters"])["theta"]
    assert fits.loc["gumbel", "kendall_tau"] == pytest.approx(1 - 1 / theta, abs=1e-3)


@pytest.mark.slow
def test_with_no_odometers_the_tables_are_empty_and_say_why(shared, tmp_path):
    with open_book(shared / "books/french-motor", Store(tmp_path), all_steps) as book:
        for name in set(TABLES) - {"mean_cumulative_functions"}:
            assert book.table(name, Quarter(2004, 2)).num_rows == 0
            assert "has an odometer" in book.require(name, Quarter(2004, 2)).notes[0]


@pytest.mark.slow
def test_with_too_few_claims_the_fits_are_empty_and_say_why(simulated, tmp_path):
    simulated.write(tmp_path)
    tables, notes = close(tmp_path, Quarter(2016, 4))
    assert tables["copula_fits"].empty
    assert "copula.min_claims" in notes["copula_fits"]
