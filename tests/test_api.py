"""Every public name has an example that runs, and so does the notebook."""

import doctest
import json
import tempfile

import matplotlib.pyplot as plt
import pytest
from support import ROOT

from onrisk import api


@pytest.mark.slow
@pytest.mark.parametrize("name", api.__all__)
def test_a_public_name_is_listed_and_its_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert f"`{name}" in (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")
    example = doctest.DocTestParser().get_doctest(getattr(api, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.slow
def test_the_notebook_runs_and_is_stored_without_outputs(tmp_path, monkeypatch):
    notebook = json.loads((ROOT / "docs" / "book-to-curves.ipynb").read_text(encoding="utf-8"))
    plt.switch_backend("agg")
    shown = []

    def show():
        plt.savefig(tmp_path / f"plot-{len(shown)}.png")
        shown.append(plt.gca().has_data())
        plt.close()

    monkeypatch.setattr(plt, "show", show)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            exec("".join(cell["source"]), names)
    assert shown == [True] * 5
    total = names["costs"].loc["ALL"]
    assert total["usage_frailty"] == pytest.approx(total["truth"], rel=0.15)
