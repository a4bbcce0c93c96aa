"""What stops a close, what lets it pass, and how declared events are shown."""

import pytest
from poisson_book import simulate, write
from support import add_settings, onrisk, sign_as_it_stands

from assets.catalogue import all_steps
from onrisk.book.known import to_frame
from onrisk.quarters import Quarter
from resources.open_book import open_book
from resources.store.objects import Store

TABLES = simulate(600)
QUICK = 'methods = { warranty = "development", compare = [] }\n'


def table(folder, name, quarter="2023Q4"):
    with open_book(folder, Store(folder / "store"), all_steps) as book:
        return to_frame(book.table(name, Quarter.parse(quarter)))


def block(start, *lines):
    fields = "\n".join(lines)
    return f'[[events]]\nfrom = {start}\n{fields}\nowner = "A. Actuary"\nreason = "Recall"\n'


@pytest.mark.slow
def test_a_late_start_passes_with_claims_from_and_its_strays_are_reconciled(tmp_path):
    claims = TABLES["claims"]
    early = claims["loss_date"] < "2021-03-01"
    migrated = TABLES | {"claims": claims[~early | (claims.index % 16 == 0)]}
    [found] = table(write(tmp_path, migrated), "claims_go_back_to_the_first_sales")["message"]
    assert "write claims_from = 2021-03-01" in found

    write(tmp_path, migrated, "claims_from = 2021-03-01")
    assert table(tmp_path, "claims_go_back_to_the_first_sales")["passed"].all()
    strays = table(tmp_path, "rejected_rows").query("rule == 'before_claims_from'")
    assert strays["amount"].sum() == pytest.approx(
        claims[early & (claims.index % 16 == 0)]["amount"].sum()
    )
    assert len(strays) > 0.05 * len(migrated["claims"])
    assert table(tmp_path, "claims_are_sound")["passed"].all()


def test_events_that_cannot_be_applied_are_all_named(tmp_path):
    events = [
        block("2022-01-01", 'where = { make = ["Beta", "Alfa"] }'),
        block("2024-02-01"),
        block("2010-01-01", "to = 2010-06-30"),
        block("2024-02-01", "factor = 2"),
        block("2023-06-01"),
    ]
    write(tmp_path, TABLES, "".join(events))
    # At a backtest's date the fifth has not begun, which is no fault.
    said = table(tmp_path, "events_can_be_applied", "2022Q4")["message"].tolist()
    assert len(said) == 4
    assert "event 1 (Recall): `where` names make = Alfa" in said[0] and "mean Alpha?" in said[0]
    assert "event 2" in said[1] and "Give it a `factor`" in said[1]
    assert "event 3" in said[2] and "before the claims begin" in said[2]
    assert "event 4" in said[3] and "of event 2" in said[3]


@pytest.mark.slow
def test_a_gross_departure_publishes_nothing_until_it_is_accepted_or_declared(tmp_path):
    claims = TABLES["claims"]
    lull = claims[(claims["loss_date"] < "2023-01-01") | (claims.index % 6 == 0)]
    book = write(tmp_path, TABLES | {"claims": lull}, QUICK)
    stopped = onrisk("run", book, "--select", "reserves", expect=1).err
    assert "in the last year" in stopped and "that year's rates give" in stopped
    assert "has been closed" in onrisk("export", book, "reserves", expect=1).err
    onrisk("run", book, "--select", "product_methods")
    onrisk("export", book, "future_claims", expect=1)

    add_settings(
        book, '[[departures]]\nquarter = "2023Q4"\nowner = "A. Actuary"\nreason = "Strike"'
    )
    assert "Accepted by A. Actuary: Strike" in onrisk("run", book, "--select", "reserves").err
    assert "Strike" in table(book, "no_departure_is_accepted").query("not passed")["message"].item()
    before = onrisk("export", book, "reserves").frame["expected_cost"].iloc[-1]
    sign_as_it_stands(book, "2023Q4")

    events = block("2023-01-01", "to = 2023-12-31", "factor = 0.1667")
    events += block(
        "2024-01-01", 'affects = "severity"', 'where = { make = "Alpha" }', "factor = 1.5"
    )
    onrisk("run", write(book, {}, QUICK + events), "--select", "reserves")
    after = onrisk("export", book, "reserves").frame["expected_cost"].iloc[-1]
    rows = onrisk("export", book, "events").frame
    assert rows["factor"].tolist() == [0.1667, 1.5] and set(rows["source"]) == {"stated"}
    assert rows["future_cost"].tolist() == pytest.approx([0, after * 0.25 / 1.25], rel=0.1)

    line = "Recall: severity × 1.5 from 2024-01-01 on where make = Alpha (A. Actuary)"
    assert f"2. {line}" in onrisk("lineage", book, "reserves").out
    assert f"now  {line}" in onrisk("diff", book, "2023Q4.1", "2023Q4").out
    steps = onrisk("diff", book, "2023Q4.1", "2023Q4", "--csv").frame.query("product == 'ALL'")
    assert steps.set_index("step")["amount"]["events"] == pytest.approx(after - before, abs=0.02)
