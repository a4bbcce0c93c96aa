"""A waiver lets one blocking check pass for one quarter, and shows wherever the figures go."""

import re
import shutil

import pytest
from support import add_settings, edit, onrisk

from resources.store.objects import Store
from resources.store.releases import read_release


def waiver(check, quarter="2023Q4"):
    return f'[[waivers]]\nquarter = "{quarter}"\ncheck = "{check}"\nowner = "A"\nreason = "B"'


@pytest.mark.slow
def test_the_block_that_a_stop_prints_lets_that_quarter_close(small_close, tmp_path):
    book = shutil.copytree(small_close, tmp_path / "book")
    strays = lambda rows: rows["contract_id"].mask(rows.index % 12 == 0, "unknown")  # noqa: E731
    edit(book / "claims.csv", lambda rows: rows.assign(contract_id=strays))
    stop = onrisk("run", book, expect=1).err
    block = re.search(r'\[\[waivers\]\].*?reason = "..."', stop, re.DOTALL)[0]
    assert block in onrisk("check", book, expect=1).err
    add_settings(book, block.replace("...", "The chief actuary", 1).replace("...", "Sold plans"))

    waived = "claims_are_sound is waived by The chief actuary: Sold plans"
    assert f"warning: The check {waived}" in onrisk("run", book).err
    assert len(onrisk("export", book, "journal").frame)  # The quarter before could be valued too.
    onrisk("report", book, "--out", tmp_path)
    assert waived in (tmp_path / "report.html").read_text("utf-8")
    onrisk("signoff", book, "--quarter", "2023Q4", "--by", "An actuary")
    assert any(waived in each for each in read_release(Store(book / "store"), "2023Q4.1").warnings)
    assert 'quarter = "2023Q3"' in onrisk("run", book, "--quarter", "2023Q3", expect=1).err


@pytest.mark.parametrize(
    ("check", "why"),
    [
        ("claims_are_sond", "Did you mean claims_are_sound?"),
        ("quarter_is_covered", "cannot be waived"),
        ("nothing_is_left_out", "only warns"),
    ],
)
def test_a_waiver_that_could_let_nothing_pass_is_refused(reserved_book, check, why):
    add_settings(reserved_book, waiver(check))
    assert why in onrisk("run", reserved_book, "--select", "reserves", expect=1).err
