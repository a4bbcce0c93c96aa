"""With `repeats = "latest"`, an older version never replaces a newer one in silence."""

import warnings

import pytest

from onrisk.book.loading import load_book

HEADER = "claim_id,contract_id,loss_date,paid_date,amount\n"
OPEN, PAID = "K1,A,2021-10-20,,100\n", "K1,A,2021-10-20,2021-11-05,150\n"
REVISED = "K1,A,2021-10-20,,170\n"
SECOND, THIRD = "K2,A,2021-11-10,2021-11-10,20\n", "K3,A,2021-12-01,2021-12-01,3\n"


@pytest.fixture
def amounts(write):
    """Each claim's amount at the end of 2021, and the warnings about the files."""

    def amounts(files, header=HEADER, settings='[reading.claims]\nrepeats = "latest"'):
        book = write({f"claims/{name}": header + rows for name, rows in files.items()})
        write({"contracts.csv": "contract_id,product,sale_date,term_months\nA,G,2020-01-01,36\n"})
        write({"onrisk.toml": settings})
        with warnings.catch_warnings(record=True, action="always") as caught:
            claims = load_book(book, "2021Q4").claims
        said = [str(each.message) for each in caught if "stray copy" in str(each.message)]
        return sorted(claims["amount"]), said

    return amounts


@pytest.mark.slow
@pytest.mark.parametrize("stray", ["Copy of 10.csv", "old/10.csv", "11_bak.csv", "12.csv"])
def test_a_copy_of_an_earlier_file_replaces_nothing(amounts, stray):
    found, [warning] = amounts({"10.csv": OPEN, "11.csv": REVISED + SECOND, stray: OPEN})
    assert found == [20, 170]
    assert f"claims/{stray} has the same rows as claims/10.csv" in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    "files",
    [
        {"all.csv": PAID + SECOND, "all_old.csv": OPEN + SECOND},
        {"all.csv": REVISED + SECOND + THIRD, "backup/all.csv": OPEN + SECOND},
        {"Dec.csv": REVISED + SECOND + THIRD, "Nov.csv": OPEN + SECOND},
    ],
    ids=["lacks a payment", "ends earlier", "named for months"],
)
def test_an_older_extract_is_read_first(amounts, files):
    found, said = amounts(files)
    assert found[-2:] == [20, 150 if PAID in files.get("all.csv", "") else 170]
    assert "its rows are older" in said[0]


def test_entry_dates_decide_row_by_row(amounts):
    files = {"1.csv": "K1,A,2021-01-05,2021-03-01,150\nK2,A,2021-01-06,2021-01-06,20\n"}
    files["2.csv"] = "K1,A,2021-01-05,2021-02-01,100\nK2,A,2021-01-06,2021-04-01,25\n"
    assert amounts(files, HEADER.replace("paid", "entry")) == ([25, 150], [])


@pytest.mark.slow
def test_a_correction_still_replaces_and_warns_only_if_it_is_named_otherwise(amounts):
    files = {"11.csv": OPEN + SECOND + THIRD, "12.csv": REVISED}
    assert amounts(files) == ([3, 20, 170], [])
    found, [warning] = amounts({"fixes.csv": OPEN.replace("100", "180")})
    assert found == [3, 20, 180]
    assert "claims/fixes.csv replaces rows of" in warning


def test_files_of_one_series_keep_their_order_with_a_warning(amounts):
    found, [warning] = amounts({"1.csv": OPEN + SECOND, "2.csv": REVISED})
    assert found == [20, 170]
    assert "its dates end on 2021-10-20 and the other's on 2021-11-10" in warning


def test_a_sources_own_setting_replaces_lines_that_have_no_id(amounts):
    files = {"1.csv": "A,2021-10-20,100\n", "2.csv": "A,2021-10-20,170\n"}
    settings = '[sources.claims]\nfile = "claims"\nreading.repeats = "latest"'
    assert amounts(files, "contract_id,loss_date,amount\n", settings) == ([170], [])
