import shutil

import pandas as pd
import pytest
from packs import pack_of, section, tables, text_of
from support import add_settings, made, onrisk

OVERRIDE = """
[methods]
compare = []
[[overrides]]
quarter = "2023Q4"
product = "EXT_TIME"
present_value = 250000
owner = "<b>Chief actuary</b>"
reason = "=A recall"
"""


@pytest.fixture
def book(closed_book, tmp_path):
    return shutil.copytree(closed_book, tmp_path / "book")


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_up_to_date_pack_is_copied_and_nothing_is_made(book, tmp_path):
    before, out = made(book / "store"), tmp_path / "new" / "folder"
    printed = onrisk("report", book, "--out", out).out
    assert printed.splitlines() == [str(out / "report.html"), str(out / "reserves.xlsx")]
    assert made(book / "store") == before
    exported = onrisk("export", book, "reserves").frame
    in_workbook = pd.read_excel(out / "reserves.xlsx", engine="calamine")
    pd.testing.assert_frame_equal(in_workbook, exported)


@pytest.mark.slow
def test_a_change_closes_the_quarter_again_and_leaves_a_release_as_signed(book, tmp_path):
    signed, now, again = (tmp_path / name for name in ("signed", "now", "again"))
    onrisk("report", book, "--out", signed)
    onrisk("signoff", book, "--quarter", "2023Q4", "--by", "Chief actuary")
    add_settings(book, OVERRIDE)
    onrisk("report", book, "--quarter", "2023Q4", "--out", now)
    onrisk("report", book, "--release", "2023Q4.1", "--out", again)
    assert files(again) == files(signed)

    page = (now / "report.html").read_bytes()
    reserves = onrisk("export", book, "reserves").frame.set_index("product")
    indicated = round(reserves["present_value"]["EXT_TIME"])
    [products] = tables(page, "summary")
    assert list(products.loc["EXT_TIME", ["Indicated", "Booked"]]) == [indicated, 250_000]
    first_screen = text_of(section(page, "summary"))
    assert f"Booked reserve, EUR {reserves['booked']['ALL']:,.0f}" in first_screen
    assert f"{indicated:,} indicated. <b>Chief actuary</b>: =A recall" in first_screen
    assert b"Do not rely" not in page

    assert "not in the setting methods.compare" in section(page, "claims-by-age-and-usage")
    assert {"2023Q4/copula_fits", "2023Q4/coefficients"}.isdisjoint(pack_of(book)[1])


@pytest.mark.slow
def test_a_damaged_pack_is_not_copied(book, tmp_path):
    onrisk("signoff", book, "--quarter", "2023Q4", "--by", "Chief actuary")
    for stored in (book / "store").rglob("reserves.xlsx"):
        stored.write_bytes(b"damaged")
    failed = onrisk("report", book, "--release", "2023Q4.1", "--out", tmp_path / "out", expect=1)
    assert "missing or changed" in failed.err
    assert not (tmp_path / "out").exists()


def test_an_unknown_release_or_quarter_is_refused(closed_book, tmp_path):
    def refusal(*options, expect):
        return onrisk("report", closed_book, "--out", tmp_path, *options, expect=expect).err

    assert "no release 2023Q4.1" in refusal("--release", "2023Q4.1", expect=1)
    assert "not a quarter" in refusal("--quarter", "2023-12", expect=2)
