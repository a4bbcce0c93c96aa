import multiprocessing
import os

import helped_steps
import pytest

from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from resources.compute import ComputePool
from resources.engine.close import Close
from resources.store.objects import Store
from resources.store.tables import read_frame

Q4 = Quarter(2023, 4)


@pytest.fixture(autouse=True)
def helpers(monkeypatch):
    monkeypatch.setattr("resources.compute.MOST_HELPERS", 1)


@pytest.mark.parametrize("dies", [False, True])
def test_a_helper_s_step_is_used_or_else_made_again(tmp_path, caplog, dies):
    store, settings = Store(tmp_path), Settings(valuation={"seed": int(not dies)})
    others = set(multiprocessing.active_children())
    with Close(helped_steps.steps, store, {}, settings, ComputePool(2)) as close:
        close.expect([("fit_toy", Q4)])
        [helper] = set(multiprocessing.active_children()) - others
        helper.join()
        made = close.build("fit_toy", Q4)
        assert close.was_made(made.address)
    assert read_frame(store, made)["process"].item() == (os.getpid() if dies else helper.pid)
    assert ("helper process died" in caplog.text) == dies


@pytest.mark.parametrize("quarters", [1, 2])
def test_a_large_book_gets_a_helper_only_for_several_quarters(tmp_path, monkeypatch, quarters):
    monkeypatch.setattr(Close, "_contracts", lambda _: 1_000_000)
    with Close(helped_steps.steps, Store(tmp_path), {}, Settings(), ComputePool(2)) as close:
        close.expect([("fit_toy", Q4.shift(-back)) for back in range(quarters)])
        assert (close.shared is not None) == (quarters > 1)


def test_a_book_too_large_to_hold_twice_gets_no_helper():
    others = multiprocessing.active_children()
    with ComputePool(8).helpers(5_000_000, print):
        assert multiprocessing.active_children() == others
