"""The docs' commands and examples run, their links lead somewhere, and the reference is current."""

import re
import shlex
import shutil
import tomllib

import duckdb
import pytest
from support import ROOT, edit, onrisk, write_book

from assets.sql_models import COLUMN_LINEAGE
from onrisk.book.settings_file import validate_settings
from onrisk.synthetic.ledger import simulate_ledger
from pipelines.column_lineage import lineage_text
from pipelines.reference import pages

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These tell one story, in this order. The other pages' commands follow.
STORY = ["README.md", "quarterly-close.md", "restating.md", "auditing.md"]
# Each has tests of its own: the first is slow, and the second never ends.
NOT_RUN = ("demo", "ui")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line.partition(" > ")[0], comments=True)
        if words and words[0].endswith("onrisk") and words[1] not in NOT_RUN:
            yield words[1:]


@pytest.mark.slow
def test_the_commands_and_examples_run(small_close, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(small_close, tmp_path / "demo")
    (write_book(tmp_path / "mybook", 200) / "onrisk.toml").unlink()
    simulate_ledger(1_000, futures=0).write(tmp_path / "export", raw=True)
    ran = set()
    for page in sorted(PAGES, key=lambda page: [*STORY, page.name].index(page.name)):
        if page.name == "restating.md":
            edit(tmp_path / "demo" / "claims.csv", lambda rows: rows[1:])
        for words in commands(page):
            onrisk(*words)
            ran.add(words[0])
    assert ran >= {"init", "check", "run", "export", "price", "report", "signoff", "diff", "verify"}

    with duckdb.connect("demo/store/onrisk.duckdb", read_only=True) as views:
        assert all(views.sql(sql).fetchall() for page in PAGES for sql in blocks(page, "sql"))
    for example in (example for page in PAGES for example in blocks(page, "python")):
        exec(example, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_settings_shown_are_valid_and_links_lead_somewhere(page):
    for example in blocks(page, "toml"):
        validate_settings(tomllib.loads(example))
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_reference_is_current():
    for name, text in pages().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `make docs`"
    assert COLUMN_LINEAGE.read_text(encoding="utf-8") == lineage_text(), "run `make docs`"
