"""Today's files against the last release, in the library and through a store."""

from datetime import date

import pandas as pd
import pytest
from cleaning import claim, clean, contract
from poisson_book import simulate, write
from support import onrisk, sign_as_it_stands

from onrisk.controls.continuity import compare
from onrisk.controls.restatements import judge
from onrisk.quarters import Quarter

QUARTER = Quarter(2023, 4)
CONTRACTS = [contract(name, premium=500) for name in "ABCDEFGH"]
CLAIMS = [claim(str(number), contract_id=name) for number, name in enumerate("ABCDE")]


@pytest.fixture(scope="module")
def signed():
    return clean(CONTRACTS, CLAIMS).arrow


def changes(signed, contracts, claims, **settings):
    today = clean(contracts, claims, **settings)
    return compare(signed, today.arrow, QUARTER, QUARTER.shift(1), today.settings)


def test_rows_are_lost_late_or_altered_and_later_news_is_no_change(signed):
    contracts = [
        *CONTRACTS[:5],
        contract("F", premium=450),
        contract("G", premium=500, cancel_date="2024-01-01"),
        contract("I", premium=700),
        contract("J", premium=1, sale_date="2024-02-01"),
    ]
    claims = [
        claim("renumbered"),
        claim("1", contract_id="B", loss_date="2022-01-05"),
        claim("2", contract_id="C", status="denied"),
        claim("3", contract_id="D"),
        claim("5", contract_id="D", loss_date="2023-12-01", report_date="2024-01-10"),
        claim("6", contract_id="F", amount=30),
    ]
    rows = changes(signed, contracts, claims).set_index(["table", "change"])
    assert dict(zip(rows.index, rows[["rows", "amount"]].to_numpy().tolist(), strict=True)) == {
        ("contracts", "altered"): [1, -50],
        ("contracts", "late"): [1, 700],
        ("contracts", "lost"): [1, 500],
        ("claims", "altered"): [2, -100],
        ("claims", "late"): [1, 30],
        ("claims", "lost"): [1, 100],
    }


@pytest.mark.slow
def test_the_settings_say_what_the_files_leave_out(signed):
    lost = changes(signed, CONTRACTS[4:], CLAIMS[4:])
    assert [level for level, _ in judge(lost, "2023Q4.1", 1, False)] == ["stop", "stop"]
    assert changes(signed, CONTRACTS[4:], CLAIMS[4:], in_force_only=True).empty
    assert changes(signed, CONTRACTS, [], claims_from=date(2023, 1, 1)).empty


@pytest.mark.parametrize(
    ("change", "rows", "share", "quarters_since", "level"),
    [
        ("lost", 30, 0.03, 1, "stop"),
        ("lost", 30, 0.03, 0, "warning"),
        ("lost", 1, 0.3, 1, "warning"),
        ("late", 300, 0.3, 1, "warning"),
        ("altered", 300, 0.3, 1, "stop"),
        ("altered", 300, 0.3, 0, "warning"),
        ("altered", 3, 0.001, 1, "note"),
    ],
)
def test_only_a_material_loss_stops(change, rows, share, quarters_since, level):
    row = {"table": "claims", "product": "EXT", "change": change, "rows": rows, "share": share}
    table = pd.DataFrame([row | {"amount": 1234, "example": "K1"}])
    [(found, message)] = judge(table, "2023Q3.1", quarters_since, False)
    assert found == level and f"EXT ({rows} for 1,234)" in message


@pytest.mark.slow
def test_a_loss_since_a_release_two_quarters_back_stops_the_close(tmp_path):
    tables = simulate(400)
    book = write(tmp_path, tables, 'methods = { warranty = "development", compare = [] }\n')
    onrisk("run", book, "--quarter", "2023Q2", "--select", "reserves")
    sign_as_it_stands(book, "2023Q2")
    onrisk("run", book, "--select", "continuity")
    assert onrisk("export", book, "continuity").frame.empty

    kept = tables["contracts"].query("make == 'Alpha'")
    claims = tables["claims"][tables["claims"]["contract_id"].isin(kept["contract_id"])]
    write(book, {"contracts": kept, "claims": claims})
    lost = tables["contracts"].query("make == 'Beta' and sale_date <= '2023-06-30'")
    stopped = onrisk("run", book, "--select", "reserves", expect=1).err
    assert f"contracts: {len(lost)} rows signed in release 2023Q2.1 and no longer" in stopped
    assert f"{lost['premium'].sum():,.2f}" in stopped
