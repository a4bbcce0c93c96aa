"""Books whose columns or files mean more than they seem to, from `init` to the cleaned book."""

import numpy as np
import pandas as pd
import pytest

from assets.book.ledger_checks import terms_are_in_months
from onrisk.book.draft.writing import draft_settings
from onrisk.book.loading import UnusedColumnWarning, load_book
from onrisk.book.raw import read_raw
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.settings_file import load_settings
from onrisk.errors import BookError
from tests.cleaning import claim, clean, contract
from tests.small_book import small_book

CONTRACTS, CLAIMS = small_book(200)
TOTAL = pytest.approx(CLAIMS.amount.sum())
VISITS = CLAIMS[["contract_id"]].assign(service_date=CLAIMS.loss_date, cost=80)


@pytest.fixture
def init(tmp_path):
    """Write the files, a workbook as a dict of sheets, and then the settings that `init` drafts."""

    def init(files):
        has_contracts = {"contracts.csv", "vehicles.csv"} & files.keys()
        for name, rows in (
            files if has_contracts else files | {"contracts.csv": CONTRACTS}
        ).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            if isinstance(rows, dict):
                with pd.ExcelWriter(tmp_path / name) as workbook:
                    for title, sheet in rows.items():
                        sheet.to_excel(workbook, sheet_name=title, index=False)
            else:
                rows.to_csv(tmp_path / name, index=False)
        draft = draft_settings(tmp_path)
        (tmp_path / "onrisk.toml").write_text(draft.text, encoding="utf-8")
        return "\n".join(draft.problems)

    return init


@pytest.fixture
def raw(tmp_path):
    def raw(table="claims", settings=None):
        if settings is not None:
            (tmp_path / "onrisk.toml").write_text(settings)
        contracts = (lambda name: raw(name).rows) if table == "claims" else None
        return read_raw(tmp_path, INPUT_TABLES[table], load_settings(tmp_path), contracts)

    return raw


def numbers(table, name="amount"):
    return table.rows[name].to_pandas().astype(float)


@pytest.mark.slow
@pytest.mark.parametrize("header", ["Stichtag", "Report Date"])
def test_stacked_loss_runs_give_the_claims_of_the_last(init, tmp_path, header):
    days = ("2023-06-30", "2023-09-30", "2023-12-31")
    runs = pd.concat(CLAIMS[CLAIMS.loss_date <= day].assign(**{header: day}) for day in days)
    assert not init({"claims.csv": runs})
    assert load_book(tmp_path, "2023Q4").claims["amount"].sum() == TOTAL


IS_OPEN = CLAIMS.loss_date > "2023-09"


@pytest.mark.parametrize(
    ("amounts", "line"),
    [
        (
            {"Paid Amount": CLAIMS.amount * ~IS_OPEN, "Varaus": CLAIMS.amount * IS_OPEN},
            'amount = ["Paid Amount", "Varaus"]',
        ),
        ({"Net Amount": CLAIMS.amount * 0.4, "Brutto": CLAIMS.amount}, 'amount = "Brutto"'),
    ],
)
def test_a_choice_of_amounts_is_left_to_the_user(init, raw, amounts, line):
    assert line in init({"claims.csv": CLAIMS.drop(columns="amount").assign(**amounts)})
    with pytest.raises(BookError, match="each hold money"):
        raw()
    chosen = raw(settings=f"[columns.claims]\n{line}")
    assert numbers(chosen).sum() == TOTAL


@pytest.mark.parametrize(
    "names",
    [
        ("warranty_claims.csv", "repair_history.csv"),
        ("claims.csv", "workshop.csv"),
        ("claims/claims 2023.csv", "claims/workshop.csv"),
    ],
)
def test_a_file_of_another_kind_is_not_stacked_and_warns_until_decided(init, raw, names):
    init(dict(zip(names, (CLAIMS, VISITS), strict=True)))
    assert numbers(raw()).sum() == TOTAL
    [warning] = raw().warnings
    assert warning.startswith(f"{names[1]} is not read")


def test_of_two_files_as_surely_named_neither_is_taken(init, raw):
    said = init({"paid_claims.csv": CLAIMS, "other_claims.csv": CLAIMS[::3]})
    assert "Name those that hold claims" in said
    with pytest.raises(BookError, match="no claims file"):
        raw()


@pytest.mark.parametrize("is_first", [CLAIMS.loss_date < "2023", CLAIMS.contract_id.str[-1] < "5"])
def test_files_of_other_months_or_other_contracts_are_stacked(init, raw, is_first):
    assert not init({"claims_east.csv": CLAIMS[is_first], "dump.csv": CLAIMS[~is_first]})
    assert numbers(raw()).sum() == TOTAL


@pytest.mark.parametrize("name", ["claims.xlsx", "Export.xlsx"])
def test_a_sheet_a_year_is_stacked_like_a_folder(init, raw, name):
    sheets = {f"FY {year}": rows for year, rows in CLAIMS.groupby(CLAIMS.loss_date.dt.year)}
    assert not init({name: sheets | {"Notes": pd.DataFrame({"By": ["Ann"]})}})
    assert numbers(raw()).sum() == TOTAL
    last = raw().rows.to_pylist()[-1]
    assert (last["file"], last["file_row"]) == (f"{name} [FY 2023]", len(sheets["FY 2023"]) + 1)


def test_sheets_that_are_no_series_are_stacked_only_when_listed(init, raw):
    said = init({"claims.xlsx": {"North": CLAIMS[::2], "South": CLAIMS[1::2]}})
    assert '["North", "South"]' in said
    assert numbers(raw(settings='reading.claims.sheet = ["North", "South"]')).sum() == TOTAL


def test_sql_reads_every_sheet_of_a_series(init, raw, tmp_path):
    (tmp_path / "sql").mkdir()
    (tmp_path / "sql" / "claims.sql").write_text("from source('jobs')")
    init({"jobs.xlsx": {"Jan": CLAIMS[:50], "Feb": CLAIMS[50:]}})
    assert numbers(raw()).sum() == TOTAL


def test_a_year_whose_header_has_changed_does_not_drop_out(init, raw):
    init(
        {"claims.xlsx": {"2022": CLAIMS[:50].rename(columns={"amount": "x"}), "2023": CLAIMS[50:]}}
    )
    with pytest.raises(BookError, match=r"claims.xlsx \[2022\], row 1: there is no column amount"):
        raw()


def test_a_list_of_vehicles_is_a_contract_a_vehicle(init, tmp_path):
    ends = CONTRACTS.sale_date + pd.DateOffset(years=3)
    vehicles = {"VIN": CONTRACTS.contract_id, "Sold": CONTRACTS.sale_date, "Warranty End": ends}
    claims = CLAIMS.rename(columns={"contract_id": "VIN"})
    assert not init({"vehicles.csv": pd.DataFrame(vehicles), "claims.csv": claims})
    book = load_book(tmp_path, "2023Q4")
    assert book.contracts["contract_id"].tolist() == CONTRACTS.contract_id.tolist()
    assert book.contracts["term_age"].to_numpy() == pytest.approx(3, abs=0.01)
    assert book.claims["amount"].sum() == TOTAL


def test_short_terms_under_a_bare_header_draw_a_question(init, raw):
    contracts = CONTRACTS.drop(columns="term_months").assign(Term=3)
    assert "Are they in years?" in init({"contracts.csv": contracts, "claims.csv": CLAIMS})
    for unit, months in {"years": 36, "months": 3}.items():
        read = raw("contracts", f'columns.contracts.term_months="Term"\nreading.term_unit="{unit}"')
        assert (set(numbers(read, "term_months")), read.warnings) == ({months}, ())


@pytest.mark.parametrize(("month", "stops"), [("2019-02", False), ("2021-02", True)])
def test_claims_that_only_years_would_cover_stop_the_close(month, stops):
    claims = [claim(day, loss_date=f"{month}-{day}") for day in range(10, 16)]
    faults = clean([contract(term_months=3)], claims).faults(terms_are_in_months)
    assert ["Are the terms in years?" in fault for fault in faults] == [True] * stops


def test_a_contracts_odometer_unit_holds_for_its_limit_and_its_readings(init, raw):
    in_miles = CONTRACTS.index % 2 == 0
    contracts = CONTRACTS.assign(
        term_usage=1000, base_usage_km=500, odometer_unit=np.where(in_miles, "Miles", "K")
    )
    init({"contracts.csv": contracts, "claims.csv": CLAIMS.assign(odometer=1000)})
    read = raw("contracts", 'usage_unit = "km"')
    limits = pd.Series(np.where(in_miles, 1609.344, 1000), CONTRACTS.contract_id)
    assert numbers(read, "term_usage").tolist() == limits.tolist()
    assert set(numbers(read, "base_usage")) == {500}
    assert numbers(raw(), "odometer").tolist() == limits[CLAIMS.contract_id].tolist()
    stated = raw(settings='usage_unit = "km"\nreading.claims.usage_unit = "km"')
    assert set(numbers(stated, "odometer")) == {1000}


def test_unsigned_recoveries_warn_until_they_are_mapped(init, tmp_path):
    recoveries = CLAIMS[::4].assign(amount=30, Kind="Recovery")
    payments = CLAIMS.assign(amount=CLAIMS.amount + 30 * (CLAIMS.index % 4 == 0), Kind="Payment")
    init({"claims.csv": pd.concat([payments, recoveries])})
    with pytest.warns(UnusedColumnWarning, match='claim_type = "Kind"'):
        load_book(tmp_path, "2023Q4")
    (tmp_path / "onrisk.toml").write_text('columns.claims.claim_type = "Kind"')
    assert load_book(tmp_path, "2023Q4").claims["amount"].sum() == TOTAL


@pytest.mark.parametrize("seed", range(3))
def test_a_word_on_contracts_that_have_stopped_claiming_warns(init, raw, seed):
    contracts, claims = small_book(800, seed)
    rng = np.random.default_rng(seed)
    has_ended = rng.random(len(contracts)) < 0.25
    ends = contracts.sale_date + pd.to_timedelta(np.where(has_ended, 60, 5000), "D")
    claims = claims[claims.loss_date < claims.contract_id.map(ends.set_axis(contracts.contract_id))]
    contracts["Tila"] = np.where(has_ended, "irtisanottu", "voimassa")
    contracts["Polttoaine"] = rng.choice(["bensiini", "diesel", "sähkö"], len(contracts))
    init({"contracts.csv": contracts, "claims.csv": claims})
    [warning] = raw().warnings
    assert f"'Tila' is not used, and the {has_ended.sum()} contracts that have 'irtisan" in warning
    assert not raw(settings='reading.contracts.ignore = ["Tila"]').warnings
