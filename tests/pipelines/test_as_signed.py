"""A release is redone by the software that signed it, whatever has become of onrisk since."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, onrisk, replace_in, sign_as_it_stands

from assets.catalogue import all_steps
from resources import software
from resources.engine.progress import Progress
from resources.engine.versions import PACKAGES, product_files
from resources.store.objects import Store
from resources.store.releases import read_release

RELEASE = ("--release", "2023Q4.1")


@pytest.mark.slow
def test_a_release_recomputes_as_signed_after_a_constant_has_changed(reserved_book, tmp_path):
    sign_as_it_stands(reserved_book, "2023Q4")
    later = tmp_path / "later"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, later / package)
    replace_in(later / "onrisk" / "quarters.py", "DAYS_A_YEAR = 365.25", "DAYS_A_YEAR = 360")

    def verify(*options):
        command = [
            sys.executable,
            "-m",
            "pipelines.cli",
            "verify",
            reserved_book,
            *RELEASE,
            *options,
        ]
        environment = os.environ | {"PYTHONPATH": str(later), "PIP_NO_INDEX": "1"}
        return subprocess.run(command, cwd=later, env=environment, capture_output=True, text=True)

    today = verify("--recompute")
    reserve = onrisk("export", reserved_book, "reserves").frame["present_value"].iloc[-1]
    assert today.returncode == 1
    assert "is intact, but is not reproduced here: the software has changed" in today.stderr
    assert f"The reserve was signed at {reserve:,.2f}, and is recomputed at" in today.stderr
    as_signed = verify("--recompute", "--as-signed")
    assert as_signed.returncode == 0, as_signed.stderr
    assert "tables agree exactly" in as_signed.stdout
    assert "versions are those that it was signed with" in as_signed.stdout


def test_a_release_keeps_every_file_that_a_step_is_made_of():
    assert {path for step in all_steps().values() for path in step.code} <= {*product_files()}


def test_no_stored_code_runs_unless_the_seal_holds(reserved_book, monkeypatch):
    monkeypatch.delattr(software.Installation, "run")
    sign_as_it_stands(reserved_book, "2023Q4")
    options = ("verify", reserved_book, *RELEASE, "--recompute", "--as-signed")
    assert "has the seal" in onrisk(*options, "--seal", "0" * 64, expect=1).err
    store = Store(reserved_book / "store")
    kept = read_release(store, "2023Q4.1").publication.require(store, "software")
    store.file(kept, software.SOURCE_FILE).write_bytes(b"other code")
    assert "2023Q4.1 is damaged" in onrisk(*options, expect=1).err


def test_other_libraries_than_the_signed_ones_are_not_used(tmp_path, monkeypatch):
    libraries = software.installed_libraries()
    assert {"numpy", "llvmlite", "tzdata"} <= set(libraries)
    assert "pytest" not in libraries
    commands, store = [], Store(tmp_path / "store")
    monkeypatch.setattr(software, "installed_libraries", lambda: libraries | {"numpy": "2.0.0"})
    monkeypatch.setattr(software, "_run", lambda pins, *command: commands.append(command))
    rebuilt = software.rebuild(store, software.keep_software(store), tmp_path, Progress())
    python, *_, pins = commands[-1]
    assert rebuilt.python == python != Path(sys.executable)
    assert "\nnumpy==2.0.0\n" in pins.read_text()
