"""Long work shows that it is alive."""

import threading
from types import SimpleNamespace

from assets.catalogue import all_steps
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from pipelines import terminal
from resources.engine.graph import Graph
from resources.engine.progress import Progress
from resources.store.objects import Store
from resources.store.publications import read_publication


def test_the_time_left_goes_by_the_effort_done(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr("resources.engine.progress.time", clock)
    work = Progress()
    work.expect({"clean": 1, "stored": 50, "fit": 6, "apart": 1})
    work.started("fit")
    assert work.line() == "fit; 0 of 4 steps done"
    work.ended("clean")
    work.skipped("stored")
    clock.monotonic = lambda: 60
    assert work.line() == "fit; 1 of 3 steps done, about 7 min left"
    work.ended("apart")
    assert work.line() == "fit; 2 of 3 steps done, about 3 min left"


def test_one_long_step_is_not_silent(monkeypatch):
    lines, thrice = [], threading.Semaphore(0)
    monkeypatch.setattr(terminal, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(terminal, "say", lambda line: (lines.append(line), thrice.release()))
    with terminal.progress("fitting"):
        assert all(thrice.acquire(timeout=30) for _ in range(3))
    assert all(line.endswith("s  fitting") for line in lines)


def test_the_steps_expected_are_nearly_those_that_a_close_makes(small_close):
    quarter, steps = Quarter(2023, 4), all_steps()
    publication = read_publication(Store(small_close / "store"), quarter)
    settings = Settings(**publication.settings)
    graph = Graph(steps, settings)
    expected = set(graph.upstream(graph.address(name, quarter) for name in graph.plan()))
    # The settings cannot tell which kinds of product the book has, nor which inputs a step skips.
    assert expected >= set(publication.manifests) - {"extracts/snapshot_settings"}
    assert len(expected - set(publication.manifests)) < 0.1 * len(expected)
