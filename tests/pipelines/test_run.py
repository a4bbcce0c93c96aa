"""Closing a quarter from the command line."""

import pandas as pd
import pytest
from support import add_settings, edit, figures, made, onrisk, replace_in, write_book

from resources.dagster.home import open_instance
from resources.store.objects import Store

FIGURES = ["expected_claims", "expected_cost", "present_value"]


def run(book, *options, expect=0):
    return onrisk("run", book, "--select", "reserves", *options, expect=expect)


@pytest.mark.slow
def test_the_tables_tie(closed_book):
    def table(name):
        return onrisk("export", closed_book, name).frame

    reserves = table("reserves").set_index("product")
    products = reserves.drop("ALL")
    comparison = table("method_comparison").query("selected and product != 'ALL'")
    for parts in (table("contract_reserves"), table("cash_flows"), comparison):
        sums = parts.groupby("product")[FIGURES].sum().loc[products.index]
        pd.testing.assert_frame_equal(sums, products[FIGURES], rtol=1e-6)
    assert list(products[FIGURES].sum()) == pytest.approx(list(reserves.loc["ALL", FIGURES]))
    ladder = reserves[["p05", "p50", "p95", "var_995", "tvar_995"]]
    assert (ladder.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    outcomes = table("scenarios").query("product == 'ALL'")["present_value"].sort_values()
    assert reserves.at["ALL", "var_995"] == outcomes.iloc[9949]
    assert reserves.at["ALL", "tvar_995"] == pytest.approx(outcomes.iloc[9949:].mean())
    assert outcomes.mean() == pytest.approx(reserves.at["ALL", "present_value"], rel=0.01)


def test_every_method_is_fitted_to_the_demo(closed_book):
    comparison = onrisk("export", closed_book, "method_comparison").frame
    assert comparison["method"].nunique() == 10
    assert comparison["expected_cost"].notna().all()
    assert "unexpectedly" not in onrisk("export", closed_book, "findings").out


@pytest.mark.slow
def test_later_rows_and_shuffling_change_no_figure(reserved_book, tmp_path):
    before = figures(reserved_book)

    def later(**changes):
        def add(rows):
            copies = rows.head(50).assign(**changes)
            return pd.concat([rows, copies]).sample(frac=1, random_state=1)

        return add

    edit(reserved_book / "claims.csv", later(report_date="2024-02-01", amount="9999"))
    edit(reserved_book / "odometer.csv", later(date="2024-01-01", odometer="400000"))
    edit(reserved_book / "contracts.csv", later(sale_date="2024-01-01", make="Unheard of"))
    edit(
        reserved_book / "contracts.csv",
        lambda rows: rows.replace({"cancel_date": {"": "2024-03-01"}}),
    )
    edit(reserved_book / "products.csv", lambda rows: rows[::-1])
    add_settings(reserved_book, "[compute]\nworkers = 1")
    # From an empty store, so that nothing can be reused.
    (reserved_book / "store").rename(tmp_path / "old")
    run(reserved_book, "--quarter", "2023Q4")
    assert figures(reserved_book) == before


@pytest.mark.slow
def test_files_as_a_european_spreadsheet_saves_them_give_the_same_figures(reserved_book):
    before = figures(reserved_book)
    for path in reserved_book.glob("*.csv"):
        rows = pd.read_csv(path, dtype=str, keep_default_na=False)
        rows = rows.replace(r"^(\d{4})-(\d\d)-(\d\d)$", r"\3.\2.\1", regex=True)
        rows = rows.replace(r"^(-?\d+)\.(\d+)$", r"\1,\2", regex=True)
        rows.columns = [f" {name.replace('_', ' ').title()}" for name in rows]
        text = rows.to_csv(sep=";", index=False, lineterminator="\r\n")
        path.write_bytes(f"Extract for Q4\r\n\r\n{text}\r\n".encode("utf-16"))
    run(reserved_book)
    assert figures(reserved_book) == before


@pytest.mark.slow
def test_a_new_discount_rate_refits_nothing(reserved_book):
    store = reserved_book / "store"
    before, old = made(store), onrisk("export", reserved_book, "reserves").frame
    run(reserved_book)
    assert made(store) == before
    replace_in(reserved_book / "onrisk.toml", "discount_rate = 0.03", "discount_rate = 0.0")
    assert "onrisk.toml changed" in onrisk("export", reserved_book, "reserves").err
    run(reserved_book)
    redone = {at.split("/")[1] for at, _ in made(store) - before}
    assert "reserves" in redone
    assert not any(name.startswith(("raw_", "int_", "fit_", "forecast_")) for name in redone)
    new = onrisk("export", reserved_book, "reserves").frame
    assert list(new["expected_cost"]) == list(old["expected_cost"]) == list(new["present_value"])
    assert (new["present_value"] > old["present_value"]).all()


@pytest.mark.slow
def test_a_failed_check_names_the_rows_and_leaves_the_last_good_output(reserved_book):
    before = figures(reserved_book)

    def orphan(rows):
        rows.loc[3:80, "contract_id"] = "NOBODY"
        return rows

    edit(reserved_book / "claims.csv", orphan)
    for stopped in (run(reserved_book, expect=1), onrisk("check", reserved_book, expect=1)):
        assert "claims.csv, rows 5, 6, 7" in stopped.err
        assert "column contract_id" in stopped.err
        assert "max_rejected_share" in stopped.err
    assert figures(reserved_book) == before
    with open_instance(Store(reserved_book / "store")) as instance:
        assert instance.get_runs()[0].is_failure
    onrisk("signoff", reserved_book, "--quarter", "2023Q4", "--by", "An actuary", expect=1)


@pytest.mark.slow
def test_any_method_can_be_selected_and_a_figure_overridden(reserved_book):
    product = onrisk("export", reserved_book, "reserves").frame["product"][0]
    add_settings(
        reserved_book,
        f'[methods.products]\n{product} = "development"\n[[overrides]]\nquarter = "2023Q4"\n'
        f'product = "{product}"\npresent_value = 1000\nowner = "=1+1"\nreason = "A recall"',
    )
    run(reserved_book)
    reserves = onrisk("export", reserved_book, "reserves").frame.set_index("product")
    row = reserves.loc[product]
    assert (row["method"], row["booked"], row["override_owner"]) == ("development", 1000, "'=1+1")
    total = reserves.at["ALL", "present_value"] - row["present_value"] + 1000
    assert reserves.at["ALL", "booked"] == pytest.approx(total)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", "--quarter", "2024Q1"], 1, "ends after the data"),
        (["run", "--quarter", "2001Q1"], 1, "No contract was sold by 2001Q1"),
        (["run", "--quarter", "2023-12"], 2, "Write one like 2023Q4"),
        (["run", "--quarter", "2023Q4..2023Q1"], 2, "backwards"),
        (["run", "--select", "reserve"], 2, "Did you mean reserves?"),
        (["export", "cashflows"], 2, "Did you mean cash_flows?"),
        (["export", "backtest"], 1, "onrisk run"),
        (["export", "reserves", "--quarter", "2023Q3"], 1, "has not been closed"),
        (["export", "reserves", "--release", "2023Q4.1"], 1, "no release"),
        (["signoff", "--quarter", "2023Q4", "--by", "An actuary"], 1, "stale or missing"),
        (["demo"], 2, "holds other files"),
    ],
)
def test_what_cannot_be_done_gets_a_plain_message(reserved_book, arguments, status, message):
    assert message in onrisk(arguments[0], reserved_book, *arguments[1:], expect=status).err


def test_check_lists_the_problems_of_every_file_at_once(tmp_path):
    book = write_book(tmp_path / "book", 200)
    edit(book / "contracts.csv", lambda rows: rows.drop(columns="sale_date"))
    edit(book / "claims.csv", lambda rows: rows.drop(columns="amount"))
    problems = onrisk("check", book, expect=1).err
    assert all(word in problems for word in ("contracts.csv", "sale_date", "claims.csv", "amount"))


@pytest.mark.slow
@pytest.mark.parametrize(("contracts", "claims"), [(200, 0), (1, 0), (0, 0)])
def test_a_book_with_nothing_to_fit_gets_a_plain_message(tmp_path, contracts, claims):
    book = write_book(tmp_path / "book", 200)
    edit(book / "contracts.csv", lambda rows: rows.head(contracts))
    edit(book / "claims.csv", lambda rows: rows.head(claims))
    (book / "odometer.csv").unlink()
    message = run(book, expect=1).err.splitlines()[-1]
    assert message.startswith("error: ")
    assert "claim" in message or "no contract" in message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "quarter", "contracts", "claims"),
    [("madison-buses", "1982Q4", 166, 124), ("french-motor", "2004Q2", 51_949, 9_246)],
)
def test_a_real_book_closes_as_it_is(shared, tmp_path, name, quarter, contracts, claims):
    book, options = shared / "books" / name, ("--store", tmp_path, "--quarter", quarter)
    run(book, *options)
    totals = onrisk("export", book, "reconciliation", *options).frame.set_index("table")
    assert list(totals["rows_read"][["contracts", "claims"]]) == [contracts, claims]
    assert totals.at["claims", "amount_read"] == pd.read_csv(book / "claims.csv")["amount"].sum()
    reserve = onrisk("export", book, "reserves", *options).frame.iloc[-1]
    assert 0 < reserve["p05"] < reserve["present_value"] < reserve["p95"]
