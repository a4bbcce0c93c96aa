"""A crash is not an answer: it warns, is tried again, and keeps what is booked from sign-off."""

import shutil
from dataclasses import replace

import pytest
from support import IN_THIS_PROCESS, add_settings, onrisk

from assets.catalogue import all_steps
from resources.engine.faults import StepCrashedError

SIGN = ("--quarter", "2023Q4", "--by", "An actuary")


@pytest.fixture
def crashing(small_close, tmp_path, monkeypatch):
    """Makes one step of a closed book crash, and gives the book."""

    def crash(name):
        book = shutil.copytree(small_close, tmp_path / "book")
        add_settings(book, IN_THIS_PROCESS)
        shutil.rmtree(book / "store" / "manifests" / "2023Q4" / name)
        (book / "store" / "quarters" / "2023Q4.json").unlink()
        monkeypatch.setitem(all_steps(), name, replace(all_steps()[name], compute=lambda _: [][0]))
        return book

    return crash


@pytest.mark.slow
def test_a_crash_in_the_accounts_warns_and_blocks_sign_off(crashing, monkeypatch):
    book = crashing("roll_forward")
    assert "warning: 2023Q4/roll_forward failed unexpectedly" in onrisk("run", book).err
    assert "IndexError" in onrisk("export", book, "journal", expect=1).err
    assert "what is booked needs it" in onrisk("signoff", book, *SIGN, expect=1).err
    monkeypatch.undo()
    assert "failed unexpectedly" not in onrisk("run", book).err
    assert len(onrisk("export", book, "journal").frame)


@pytest.mark.slow
def test_a_crash_in_a_diagnostic_is_signed_with_a_warning(crashing):
    book = crashing("usage_curves")
    onrisk("run", book)
    findings = onrisk("export", book, "findings").frame
    assert "usage_curves_converged" not in set(findings.query("level == 'passed'")["source"])
    assert "usage_curves failed unexpectedly" in onrisk("signoff", book, *SIGN).err
    onrisk("verify", book, "--release", "2023Q4.1")


@pytest.mark.slow
def test_a_crash_behind_the_reserve_stops_the_close_with_its_traceback(crashing):
    with pytest.raises(StepCrashedError, match=r"(?s)fit_delay failed.*\[\]\[0\]"):
        onrisk("run", crashing("fit_delay"), "--select", "reserves")
