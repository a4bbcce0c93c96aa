import numpy as np
import pandas as pd
import pytest

from onrisk.api import Settings, book_from_frames, simulate_book
from onrisk.book.sample import permanent_numbers, sample_of

EVENT = {
    "affects": "frequency",
    "from": "2022-01-01",
    "factor": 1.5,
    "where": {"make": "Aster"},
    "owner": "An actuary",
    "reason": "A recall",
}


@pytest.fixture(scope="module")
def made():
    """A book in which some vehicles have two contracts."""
    simulated = simulate_book(1500, futures=0)
    contracts = simulated.tables["contracts"]
    second = contracts[:200].assign(contract_id=lambda rows: rows["contract_id"] + "b")
    second["product"] = np.where(second["product"] == "EXT_TIME", "EXT_BOTH", "EXT_TIME")
    tables = simulated.tables | {"contracts": pd.concat([contracts, second])}
    settings = Settings(**simulated.settings, events=[EVENT])
    return tables, settings, book_from_frames("2023Q4", settings, **tables)


def test_a_sample_is_the_book_that_its_vehicles_rows_would_give(made):
    tables, settings, book = made
    sample = sample_of(book, 0.3).book
    contracts = tables["contracts"]
    contracts = contracts[contracts["vehicle_id"].isin(sample.contracts["vehicle_id"])]
    claims, odometer = tables["claims"], tables["odometer"]
    cleaned = book_from_frames(
        "2023Q4",
        settings,
        products=tables["products"],
        contracts=contracts,
        claims=claims[claims["contract_id"].isin(contracts["contract_id"])],
        odometer=odometer[odometer["vehicle_id"].isin(contracts["vehicle_id"])],
    )
    assert sample.contracts["vehicle"].duplicated().any()
    for frame in ("contracts", "claims", "readings", "factors", "segments"):
        pd.testing.assert_frame_equal(getattr(sample, frame), getattr(cleaned, frame))
    assert (sample.events[0].contracts == cleaned.events[0].contracts).all()


def test_a_vehicle_stays_in_the_sample_from_quarter_to_quarter_and_in_a_larger_one(made):
    tables, settings, book = made
    earlier = book_from_frames("2021Q4", settings, **tables)

    def drawn(book, chance):
        return set(sample_of(book, chance).book.contracts["vehicle_id"])

    assert drawn(earlier, 0.2) == drawn(book, 0.2) & set(earlier.contracts["vehicle_id"])
    assert drawn(book, 0.2) < drawn(book, 0.4)


def test_weights_add_up_to_each_products_contracts(made):
    book = made[2]
    product = book.contracts["product_index"].to_numpy()
    sample = sample_of(book, np.where(product == 0, 1.0, 0.4))
    counts = np.bincount(product)
    estimated = np.bincount(product[sample.rows], sample.weights)
    assert estimated[0] == counts[0]
    assert (abs(estimated - counts) < 4 * np.sqrt(1.5 * counts)).all()
    assert abs(permanent_numbers(book).mean() - 0.5) < 0.03


def test_a_certain_chance_gives_the_book_itself(made):
    sample = sample_of(made[2], 1.0)
    assert sample.book is made[2] and (sample.weights == 1).all()
