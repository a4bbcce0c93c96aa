import re

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from onrisk.book.loading import load_book
from onrisk.book.readers.table import read_table
from onrisk.book.schemas import CLAIMS
from onrisk.book.settings_file import load_settings, parse_settings
from onrisk.synthetic.ledger import simulate_ledger
from pipelines.commands.init import init

FILES = {
    "products.csv": "Plan Name,Plan Type,Term (years),Mileage Limit\nGold,Warranty,3,60000\n",
    "contracts.csv": "Policy No;Plan;Registration Date;Date Sold;VIN;Make\n"
    "007;Gold;03/02/2020;04/02/2020;V1;Ford\n",
    "claims.csv": "Dealer claims\n\n"
    "Claim #,Policy No,Date of Failure,Claim Amount,Miles at Failure\n"
    "K1,007,2021-02-03,£950,12000\n",
}


def run(*arguments):
    app = typer.Typer()
    app.command()(init)
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def book(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def test_the_settings_written_read_the_files(book):
    result = run(book)
    settings = load_settings(book)
    assert settings.usage_unit == "mi"
    assert settings.columns["products"]["term_months"] == "Term (years)"
    assert settings.columns["contracts"]["sale_date"] == "Date Sold"
    rows = read_table(book / "claims.csv", CLAIMS, settings).rows
    assert list(rows.to_pylist()[0].values())[:6] == [4, "K1", "007", "2021-02-03", "950", "12000"]
    assert "loss_date is 'Date of Failure'" in result.stderr


def test_what_is_ambiguous_is_left_to_the_user(book):
    result = run(book)
    assert "may be day first or month first" in result.stderr
    assert load_settings(book).reading.contracts.date_order is None
    text = (book / "onrisk.toml").read_text(encoding="utf-8")
    uncommented = parse_settings(re.sub(r"(?m)^# (\w+ = )", r"\1", text).encode())
    assert (uncommented.reading.contracts.date_order, uncommented.factors) == ("dmy", ["make"])


def test_two_likely_headers_are_offered_and_neither_is_taken(book):
    (book / "claims.csv").write_text("claim_id,contract_id,amount,Repair Date,Failure Date\n")
    assert '# loss_date = "Repair Date" or "Failure Date"' in run(book, "--print").stdout
    assert not (book / "onrisk.toml").exists()


def test_settings_are_replaced_only_when_asked(book):
    (book / "onrisk.toml").write_text("# mine")
    assert "--force" in str(run(book).exception)
    assert (book / "onrisk.toml").read_text() == "# mine"
    assert run(book, "--force").exit_code == 0
    assert load_settings(book).columns


def test_a_new_folder_is_told_what_it_needs(tmp_path):
    assert "Add claims.csv" in run(tmp_path / "new").stderr
    (tmp_path / "new" / "Claims 2023.xlsx").touch()
    assert "rename it claims.xlsx" in run(tmp_path / "new", "--force").stderr


def drafted(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    result = run(folder)
    assert result.exit_code == 0, result.exception
    return load_settings(folder), result.stderr


REGISTER = (
    "AGREEMENTNO,Chassis No,Scheme,Inception Date,Expiry Date,Trans Code,Action,Selling Dealer\n"
    "A,V1,Gold,2020-01-15,2023-01-15,MANUAL,NW,North\n"
    "B,V2,Gold,2020-01-16,2023-01-16,AUTO,NW,South\n"
    "B,V2,Gold,2020-01-16,2023-01-16,AUTO,CNCL,South\n"
)
JOBS = (
    "RO Number,Chassis No,Failure Date,Repair Date,Parts,Labor,TOTALCOST,Paid,Stage\n"
    "1,V1,2021-02-03,2021-02-05,1,2,3,Y,Settled\n"
    "2,V2,2021-03-03,2021-03-03,1,2,3,N,DNY\n"
)


def test_tables_headers_and_words_are_found_whatever_the_files_are_called(tmp_path):
    files = {"X17.txt": REGISTER, "dump_01.csv": JOBS, "dump_02.csv": JOBS.splitlines()[0]}
    settings, said = drafted(tmp_path, files | {"staff.csv": "Name,Desk\nAnn,4\n"})
    assert {name: source.file for name, source in settings.sources.items()} == {
        "contracts": ["X17.txt"],
        "claims": ["dump_*.csv"],
    }
    assert settings.columns["contracts"] == {
        **{"contract_id": "AGREEMENTNO", "vehicle_id": "Chassis No", "product": "Scheme"},
        **{"sale_date": "Inception Date", "end_date": "Expiry Date"},
        **{"transaction": "Action", "dealer": "Selling Dealer"},
    }
    assert settings.columns["claims"] == {
        **{"claim_id": "RO Number", "vehicle_id": "Chassis No", "loss_date": "Failure Date"},
        **{"amount": "TOTALCOST", "status": "Stage"},
    }
    assert settings.values == {
        "contracts": {"transaction": {"new": ["NW"], "cancel": ["CNCL"]}},
        "claims": {"status": {"denied": ["DNY"]}},
    }
    assert settings.reporting.by == ["dealer"]
    assert "Not used: staff.csv" in said


def test_a_month_that_cannot_be_read_stays_in_its_table(tmp_path):
    months = {"dump_01.csv": JOBS, "dump_02.csv": "", "dump_03.csv": JOBS.splitlines()[0]}
    settings, said = drafted(tmp_path, {"X17.txt": REGISTER, **months, "other.csv": ""})
    assert settings.sources["claims"].file == ["dump_*.csv"]
    assert "dump_02.csv is empty" in said
    assert "other.csv is empty" in said


def test_a_code_with_two_meanings_is_left_to_the_user(tmp_path):
    claims = "contract_id,loss_date,amount,Status\nA,2021-02-03,5,P\n"
    settings, said = drafted(tmp_path, {"contracts.csv": REGISTER, "claims.csv": claims})
    assert not any(settings.values["claims"]["status"].values())
    assert "status has 'P'. Say what each means under [values.claims.status]" in said


@pytest.mark.parametrize(("first", "claim_rows"), [("Pending", "versions"), ("Paid", "lines")])
def test_a_claim_that_is_open_and_then_paid_has_versions(tmp_path, first, claim_rows):
    claims = "claim_id,contract_id,loss_date,amount,status,Last Updated\n"
    claims += f"1,A,2021-02-03,5,{first},2021-02-04\n1,A,2021-02-03,6,Paid,2021-05-01\n"
    settings, _ = drafted(tmp_path, {"contracts.csv": REGISTER, "claims.csv": claims})
    assert settings.cleaning.claim_rows == claim_rows
    assert ("claims" in settings.columns) == (claim_rows == "versions")


def test_one_workbook_may_hold_the_whole_book(tmp_path):
    with pd.ExcelWriter(tmp_path / "Export.xlsx") as workbook:
        for title, text in {"Sheet1": JOBS, "Sheet2": REGISTER}.items():
            header, *rows = (line.split(",") for line in text.splitlines())
            pd.DataFrame(rows, columns=header).to_excel(workbook, sheet_name=title, index=False)
    settings, _ = drafted(tmp_path, {})
    assert (settings.reading.claims.sheet, settings.reading.contracts.sheet) == ("Sheet1", "Sheet2")
    assert settings.sources["claims"].file == settings.sources["contracts"].file == ["Export.xlsx"]


def test_sources_that_are_stated_are_kept_and_matched(tmp_path):
    (tmp_path / "contracts.csv").write_text(REGISTER)
    (tmp_path / "jobs.dat").write_text(JOBS)
    (tmp_path / "sql").mkdir()
    (tmp_path / "sql" / "claims.sql").write_text("from source('jobs')")
    (tmp_path / "onrisk.toml").write_text(
        '[sources.jobs]\nfile = "jobs.dat"\nreading.header_row = 1\n[reading]\nencoding = "cp1251"'
    )
    before = load_settings(tmp_path).sources
    assert run(tmp_path, "--force").exit_code == 0
    assert load_settings(tmp_path).sources == before
    assert load_settings(tmp_path).reading.encoding == "cp1251"
    assert load_settings(tmp_path).columns["claims"]["amount"] == "TOTALCOST"


@pytest.mark.slow
def test_a_raw_ledger_gives_the_book_that_its_own_settings_give(tmp_path):
    ledger = simulate_ledger(600, futures=0)
    ledger.write(tmp_path / "raw", raw=True, quarter="2018Q4")
    ledger.write(tmp_path / "set", quarter="2018Q4")
    _, said = drafted(tmp_path / "raw", {})
    assert "Still to settle" not in said
    ours, theirs = (load_book(tmp_path / name, "2018Q4") for name in ("raw", "set"))
    pd.testing.assert_frame_equal(ours.claims, theirs.claims)
    shared = ours.contracts.columns.intersection(theirs.contracts.columns)
    pd.testing.assert_frame_equal(ours.contracts[shared], theirs.contracts[shared])
