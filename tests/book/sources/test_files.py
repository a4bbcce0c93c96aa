"""Folders, zips and files of other names."""

import gzip

import pandas as pd
import pytest

from onrisk.book.settings_file import validate_settings
from onrisk.book.sources.files import find_matching, find_named
from onrisk.errors import BookError

HEADER = "claim_id,contract_id,loss_date,amount\n"
JANUARY, FEBRUARY = HEADER + "K1,A,2021-01-20,100\n", HEADER + "K2,B,2021-02-20,200\n"
BOTH = JANUARY + FEBRUARY.removeprefix(HEADER)
CONTRACTS = "contract_id,product,sale_date\nA,GOLD,2020-01-01\n"
LAYOUTS = {
    "folder": {"Claims/9.csv": JANUARY, "Claims/10.csv.gz": gzip.compress(FEBRUARY.encode())},
    "years": {"claims/2020/12.csv": JANUARY, "claims/2021/01.csv": FEBRUARY},
    "litter": {"claims/a.csv": BOTH, "claims/~$a.xlsx": "x", "claims/README.txt": "Monthly"},
    "zip": {"claims.zip": {"CLM0001.CSV": BOTH, "__MACOSX/._CLM0001.CSV": "x"}},
    "csv.zip": {"claims.csv.zip": {"claims.csv": BOTH}},
    "zipped months": {"claims.zip": {"out/2.csv": FEBRUARY, "out/1.csv": JANUARY}},
    "zips in a folder": {"claims/1.zip": {"x.csv": JANUARY}, "claims/2.zip": {"x.csv": FEBRUARY}},
    "backslashes": {"export.zip": {"claims\\": "", "claims\\1.csv": BOTH, "claims\\.x": "x"}},
    "spark": {"claims.csv/part-0.csv": BOTH, "claims.csv/_SUCCESS": "", "claims.csv/_metadata": ""},
    "zipped book": {"export.zip": {"out/contracts.csv": CONTRACTS, "out/claims.csv": BOTH}},
}


def lines(table, *names):
    return list(zip(*(table.rows[name].to_pylist() for name in names), strict=True))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_rows(raw, layout):
    assert lines(raw(LAYOUTS[layout]), "claim_id", "amount") == [("K1", "100"), ("K2", "200")]


@pytest.mark.parametrize(
    ("file", "files"),
    [
        ("Q4 [final].dat", {"Q4 [final].dat": BOTH}),
        ("CLM_*.csv", {"CLM_1.csv": JANUARY, "CLM_2.csv": FEBRUARY, "POL_1.csv": CONTRACTS}),
        ("all.zip/CLM*", {"all.zip": {"CLM.csv": BOTH, "POL.csv": CONTRACTS}}),
        ("clm_*.csv", {"CLM_1.csv": JANUARY, "CLM_2.CSV": FEBRUARY}),
        ("Out/*/clm.csv", {"OUT/1/CLM.csv": JANUARY, "OUT/2/Clm.Csv": FEBRUARY}),
        ("a.zip/out/clm*.csv", {"A.ZIP": {"Out\\CLM1.csv": JANUARY, "Out\\CLM2.CSV": FEBRUARY}}),
        ("all.zip/clm", {"all.zip": {"clm/1.csv": BOTH, "pol/1.csv": CONTRACTS}}),
        ("*.zip", {f"{n}.zip": {"claims.csv": month, "contracts.csv": CONTRACTS}
                   for n, month in enumerate([JANUARY, FEBRUARY])}),
    ],
)  # fmt: skip
def test_the_settings_may_name_the_files(raw, file, files):
    assert lines(raw(files, sources={"claims": {"file": file}}), "claim_id") == [("K1",), ("K2",)]


@pytest.mark.parametrize(
    "file", ["../claims.csv", "/data/claims.csv", "C:\\claims.csv", "**/*", "."]
)
def test_named_files_lie_inside_the_book(file):
    with pytest.raises(BookError, match="inside the book's folder"):
        validate_settings({"sources": {"claims": {"file": file}}})


def test_a_row_is_known_by_its_file_and_has_a_key_of_its_own(raw):
    claims = raw({"claims/1.csv": JANUARY, "claims/2.csv": HEADER, "claims/3.csv": FEBRUARY})
    assert lines(claims, "row", "file", "file_row") == [
        (2, "claims/1.csv", 2),
        (4, "claims/3.csv", 2),
    ]


def test_a_plain_file_stands_before_what_lies_beside_it(write):
    book = write({"claims.csv": BOTH, "contracts.csv": CONTRACTS, "claims/old.csv": JANUARY})
    write({"backup.zip": {"odometer.csv": "vehicle_id,date,odometer\n"}})
    found = find_named(book, "claims")
    assert [file.name for file in found.files] == ["claims.csv"]
    assert found.notes == ("claims was not read, since claims.csv is there.",)
    assert find_named(book, "odometer").files == ()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"claims.xls": ""}, r"claims\.xls cannot be read"),
        ({"claims/1.csv": JANUARY, "claims/2.xls": ""}, r"claims/2\.xls cannot be read"),
        ({"claims/1.csv": JANUARY, "claims/2.csv": ""}, r"claims/2\.csv is empty"),
        ({"Claims.CSV.gz": "", "claims.xlsx": ""}, "Keep only one"),
        ({"claims.zip": b"PK\x03\x04 cut"}, r"claims\.zip is damaged"),
        ({"a.zip": {"claims.csv": BOTH}, "b.zip": {"claims.csv": BOTH}}, "Say which"),
        ({"claims/.keep": ""}, "has no claims file"),
    ],
)
def test_nothing_is_left_out_in_silence(raw, files, message):
    with pytest.raises(BookError, match=message):
        raw(files)


def test_each_file_has_its_own_headers_and_format(raw):
    files = {
        "claims/1.csv": HEADER.replace("\n", ",component\n") + "K0,A,2021-01-02,1,Engine\n" * 2,
        "claims/2.csv": "Claim;Policy;Loss;Total;Component\nK1;A;20.02.2021;1.234,50;ENGINE\n",
        "claims/3.csv": "RO,Policy,Loss,Parts,Labor\nK2,A,03/20/2021,10.10,5\n",
    }
    own = {"claim_id": ["Claim", "RO"], "contract_id": "Policy", "loss_date": "Loss"}
    claims = raw(files, columns={"claims": own | {"amount": ["Total", "Parts", "Labor"]}})
    assert lines(claims, "claim_id", "loss_date", "amount", "component")[2:] == [
        ("K1", "2021-02-20", "1234.5", "Engine"),
        ("K2", "2021-03-20", "15.1", None),
    ]


def test_a_part_of_the_amount_may_not_go_missing_from_one_file(raw):
    files = {"claims/1.csv": "contract_id,loss_date,Parts,Labor\nA,2021-01-20,1,2\n"}
    files["claims/2.csv"] = "contract_id,loss_date,Parts,Labour\nA,2021-02-20,1,2\n"
    with pytest.raises(BookError, match=r"claims/2\.csv: no header is 'Labor'"):
        raw(files, columns={"claims": {"amount": ["Parts", "Labor"]}})


def test_a_month_without_statuses_draws_a_warning(raw):
    with_status = "claim_id,contract_id,loss_date,amount,status\nK1,A,2021-01-20,100,denied\n"
    [warning] = raw({"claims/1.csv": with_status, "claims/2.csv": FEBRUARY}).warnings
    assert "status, but it is not in claims/2.csv" in warning


def test_a_short_month_takes_the_order_of_dates_that_the_others_agree_on(raw):
    files = {f"claims/{n}.csv": f"{HEADER}K{n},A,{n}/02/2021,5\n" for n in (3, 24, 25)}
    claims = raw(files)
    assert lines(claims, "loss_date")[0] == ("2021-02-03",)
    assert sum("read day first" in note for note in claims.notes) == 1
    with pytest.raises(BookError, match=r"claims/3\.csv.*date_order"):
        raw({"claims/26.csv": f"{HEADER}K9,A,02/26/2021,5\n"})


RESTATED = {"claims/1.csv": JANUARY, "claims/2.csv": FEBRUARY + "K1,A,2021-01-20,150\n"}


def test_an_id_that_recurs_stops_the_reading_until_its_meaning_is_set(raw):
    where = r"claims/2\.csv, row 3: K1 on A is also in claims/1\.csv, row 2.*repeats"
    with pytest.raises(BookError, match=where):
        raw(RESTATED)
    for repeats, versions in (("add", [1, 1, 1]), ("latest", [1, 2, 2])):
        claims = raw(RESTATED, reading={"claims": {"repeats": repeats}})
        assert claims.rows["version"].to_pylist() == versions


def test_a_recurrence_with_one_meaning_needs_no_setting(raw):
    assert "counts once" in " ".join(raw({"claims/1.csv": JANUARY, "claims/2.csv": BOTH}).notes)
    header = "contract_id,product,sale_date,transaction,transaction_date\n"
    files = {"contracts/1.csv": header + "A,GOLD,2020-01-01,new,2020-01-01\n"}
    files["contracts/2.csv"] = header + "A,GOLD,2020-01-01,cancel,2020-02-01\n"
    assert raw(files, "contracts").rows["version"].to_pylist() == [1, 1]


def test_files_named_out_of_their_order_draw_a_warning(raw):
    files = {"claims/Dec.csv": HEADER + "K1,A,2021-12-20,150\n", "claims/Jan.csv": JANUARY}
    [warning] = raw(files, reading={"repeats": "latest"}).warnings
    assert "claims/Jan.csv replaces rows of claims/Dec.csv" in warning


@pytest.mark.parametrize(("cell", "why"), [("2021", "'2021' is not a date"), ("", "It is blank")])
def test_a_column_without_one_date_is_named_with_a_cell(raw, cell, why):
    with pytest.raises(BookError, match=f"claims.csv, column loss_date.*2 rows. Row 2.*{why}"):
        raw({"claims.csv": f"{HEADER}K1,A,{cell},5\nK2,A,{cell},6\n"})


def test_a_file_that_a_pattern_misses_by_its_suffix_is_named(write):
    book = write({"CLM_1.csv": JANUARY, "CLM_2.xlsx": "", "CLM_3.pdf": ""})
    [note] = find_matching(book, "claims", ["CLM_*.csv"]).notes
    assert note.endswith("another suffix: CLM_2.xlsx.")


def test_columns_in_the_names_of_folders_are_read(raw, tmp_path):
    claims = pd.DataFrame({"claim_id": ["K1", "K2", "K3"], "contract_id": "A", "amount": 5.0})
    claims = claims.assign(loss_date="2021-01-20", status=["denied", "paid", "paid"])
    claims["component"] = ["Air con/heating", None, "a=b"]
    claims.to_parquet(tmp_path / "claims", partition_cols=["status", "component"])
    wanted = {("K1", "denied", "Air con/heating"), ("K2", "paid", None), ("K3", "paid", "a=b")}
    assert set(lines(raw({}), "claim_id", "status", "component")) == wanted
    dropped = raw({"sql/claims.sql": "select * exclude (component) from source('claims')"})
    assert set(lines(dropped, "status", "component")) == {("denied", None), ("paid", None)}


def test_a_files_own_column_stands_before_its_folders_name(raw):
    claims = raw({"claims.zip": {"amount=1/status=denied/a.csv": JANUARY + ",,,\n"}})
    assert lines(claims, "amount", "status") == [("100", "denied")]
