"""Each quarter is valued on the settings of its own time."""

import pytest
from support import IN_THIS_PROCESS, add_settings, replace_in, sign_as_it_stands, write_book

from assets.catalogue import all_steps
from onrisk.book.known import to_frame
from onrisk.quarters import Quarter
from pipelines.restating import restating_warnings
from resources.open_book import open_book
from resources.store.objects import store_of

SEPTEMBER, DECEMBER = Quarter(2023, 3), Quarter(2023, 4)
FROM_DECEMBER = """
[[changes]]
from = "2023Q4"
owner = "An actuary"
reason = "The yearly review"
valuation.discount_rate = 0.08
methods.products.EXT_TIME = "exposure"

[[events]]
from = 2024-01-01
known_from = 2023-11-15
factor = 1.5
where = { product = "EXT_BOTH" }
owner = "An actuary"
reason = "A recall"
"""


@pytest.fixture
def folder(tmp_path):
    book = write_book(tmp_path, 800)
    replace_in(book / "onrisk.toml", "compare = []", 'compare = []\nwarranty = "development"')
    add_settings(book, IN_THIS_PROCESS)
    return book


def closed(folder, quarter, table):
    """The table, the results that had to be made for it, and the warnings about restating."""
    with open_book(folder, store_of(folder, None), all_steps) as book:
        book.publish(quarter, book.close.graph.at(quarter).plan(table))
        rows = to_frame(book.table(table, quarter))
        return rows, set(book.close.seconds), restating_warnings(book, quarter)


@pytest.mark.slow
def test_a_change_leaves_earlier_quarters_and_their_backtests_alone(folder):
    backtest, reserves = closed(folder, DECEMBER, "backtest")[0], {}
    for quarter in (SEPTEMBER, DECEMBER):
        reserves[quarter] = closed(folder, quarter, "reserves")[0]
    add_settings(folder, FROM_DECEMBER)
    assert closed(folder, SEPTEMBER, "reserves")[0].equals(reserves[SEPTEMBER])
    assert closed(folder, DECEMBER, "backtest")[0].equals(backtest)
    dated = closed(folder, DECEMBER, "reserves")[0]
    assert not dated.equals(reserves[DECEMBER])

    replace_in(folder / "onrisk.toml", "0.08", "0.09")
    assert closed(folder, SEPTEMBER, "reserves")[1] == set()
    assert "2023Q4/future_claims" in closed(folder, DECEMBER, "reserves")[1]

    # The same values, in force a quarter sooner, are December's as before and not the backtest's.
    replace_in(folder / "onrisk.toml", "0.09", "0.08")
    replace_in(folder / "onrisk.toml", 'from = "2023Q4"', 'from = "2023Q3"')
    assert closed(folder, DECEMBER, "reserves")[0].equals(dated)
    assert "exposure" in set(closed(folder, DECEMBER, "backtest")[0]["method"])


@pytest.mark.slow
def test_closing_a_signed_quarter_on_other_assumptions_warns(folder):
    for quarter in (SEPTEMBER, DECEMBER):
        closed(folder, quarter, "reserves")
        sign_as_it_stands(folder, str(quarter))
    assert closed(folder, SEPTEMBER, "reserves")[2] == []
    replace_in(folder / "onrisk.toml", "discount_rate = 0.03", "discount_rate = 0.05")
    assumptions, left_behind = closed(folder, SEPTEMBER, "reserves")[2]
    assert "release 2023Q3.1:\n  valuation.discount_rate: 0.03 -> 0.05" in assumptions
    assert "leaves behind 2023Q4.1" in left_behind

    replace_in(folder / "onrisk.toml", "discount_rate = 0.05", "discount_rate = 0.03")
    add_settings(folder, assumptions[assumptions.index("[[changes]]") :])
    assert closed(folder, SEPTEMBER, "reserves")[2] == []
