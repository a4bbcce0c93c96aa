"""The rules of reuse, on a toy close."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toy_steps import toy, value

from assets.catalogue import all_steps
from assets.reads import last_quarter
from onrisk.errors import CannotFitError, StoreError
from onrisk.forecast.shape import Forecast, Risk
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from resources.engine import versions
from resources.engine.close import Close
from resources.engine.codec import load_model, save_model
from resources.store.objects import Store
from resources.store.tables import read_frame

Q4 = Quarter(2023, 4)

STEPS = {
    step.name: step
    for step in (
        toy("parity", lambda inputs: inputs.settings.valuation.seed % 2),
        toy("fit", lambda inputs: value(inputs, "parity") + inputs.quarter.number, ("parity",)),
        toy(
            "booked",
            lambda inputs: value(inputs, "fit") * (1 + inputs.settings.valuation.discount_rate),
            ("fit",),
        ),
        toy(
            "prior",
            lambda inputs: value(inputs.at(inputs.quarter.shift(-1)), "fit"),
            last_quarter("fit"),
        ),
        toy("sly", lambda inputs: value(inputs, "fit")),
        toy("unstable", lambda inputs: 1 / 0, optional=True),
        toy("shaken", lambda inputs: value(inputs, "unstable"), ("unstable",), optional=True),
    )
}


def build(root, asset="booked", quarter=Q4, steps=STEPS, **valuation):
    with Close(lambda: steps, Store(root), {}, Settings(valuation=valuation)) as close:
        return close.build(asset, quarter), {at.split("/")[1] for at in close.seconds}


def test_only_what_a_change_reaches_is_redone(tmp_path):
    assert build(tmp_path)[1] == {"parity", "fit", "booked"}
    assert build(tmp_path, scenarios=50)[1] == set()
    assert build(tmp_path, discount_rate=0.1)[1] == {"booked"}
    assert build(tmp_path, seed=3)[1] == {"parity"}
    assert build(tmp_path, seed=2)[1] == {"parity", "fit", "booked"}
    assert build(tmp_path)[1] == set()


def test_new_code_or_libraries_redo_a_step(tmp_path, monkeypatch):
    build(tmp_path)
    rewritten = replace(STEPS["fit"], code=(versions.source_file("onrisk.pool"),))
    assert build(tmp_path, steps=STEPS | {"fit": rewritten})[1] == {"fit"}
    monkeypatch.setitem(versions.library_versions(), "numpy", "0.1")
    assert build(tmp_path)[1] == {"parity", "fit", "booked"}


def test_a_code_version_follows_imports_and_no_further(monkeypatch):
    def version(module):
        return versions.code_version([versions.source_file(module)])

    modules = ("onrisk.methods.copula.method", "onrisk.methods.usage_frailty.method")
    before, real = [version(module) for module in modules], versions._source
    edited = versions.source_file("onrisk.stats.minimal_repair.fitting")
    monkeypatch.setattr(
        versions, "_source", lambda path: ("", "x") if path == edited else real(path)
    )
    assert [version(module) == old for module, old in zip(modules, before, strict=True)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("edited", "redone", "kept"),
    [
        ("onrisk/basis/bundle.py", "fit_delay", None),
        ("onrisk/settings/registry.py", "product_methods", None),
        ("resources/engine/codec.py", "stg_claims", None),
        ("dbt_like_sql/columns.yml", "known_claims", "fit_delay"),
        ("assets/monitoring/underwriting.py", "report", "reserves"),
        ("resources/engine/cluster.py", None, "report"),
        ("resources/engine/scheduler.py", None, "fit_usage_frailty"),
    ],
)
def test_a_code_version_covers_what_decides_the_result(monkeypatch, edited, redone, kept):
    def current(name):
        return replace(all_steps()[name]).code_version

    before, real = {name: current(name) for name in filter(None, (redone, kept))}, versions._source
    path = versions.ROOT / edited
    monkeypatch.setattr(
        versions, "_source", lambda at: (real(at)[0], "x") if at == path else real(at)
    )
    assert [name for name in before if current(name) != before[name]] == [redone] * bool(redone)


def test_an_earlier_quarter_is_built_once(tmp_path):
    build(tmp_path, quarter=Q4.shift(-1))
    manifest, redone = build(tmp_path, "prior")
    assert (read_frame(Store(tmp_path), manifest)["value"].item(), redone) == (4, {"prior"})


def test_a_damaged_result_is_never_read_and_is_made_again(tmp_path):
    manifest, _ = build(tmp_path, discount_rate=0.2)
    store = Store(tmp_path)
    store.file(manifest).write_bytes(b"damaged")
    with pytest.raises(StoreError, match="missing or changed"):
        read_frame(store, manifest)
    assert build(tmp_path, discount_rate=0.2)[1] == {"booked"}
    assert read_frame(store, manifest)["value"].item() == 6


def test_a_step_cannot_read_what_the_graph_does_not_show(tmp_path):
    assert "not in its deps" in build(tmp_path, "sly")[0].refusal


def test_a_crash_keeps_its_traceback_and_is_tried_again(tmp_path):
    for _ in range(2):
        manifest, made = build(tmp_path, "shaken")
        assert (manifest.is_fault, made) == (True, {"unstable", "shaken"})
        assert "2023Q4/unstable failed unexpectedly" in manifest.refusal
        assert "1 / 0" in Store(tmp_path).file(manifest, "traceback.txt").read_text()
    mended = STEPS | {"unstable": toy("unstable", lambda inputs: 1, optional=True)}
    assert not build(tmp_path, "shaken", steps=mended)[0].is_fault


def test_an_optional_step_that_does_not_apply_is_empty_and_says_why(tmp_path):
    def refuse(inputs):
        raise CannotFitError("There is no odometer.")

    steps = {"curve": toy("curve", refuse, optional=True)}
    manifest, _ = build(tmp_path, "curve", steps=steps)
    assert read_frame(Store(tmp_path), manifest).empty
    assert manifest.notes == ["Not available. There is no odometer."]
    assert build(tmp_path, "curve", steps=steps)[1] == set()


def test_a_refusal_reaches_whatever_reads_it(tmp_path):
    def refuse(inputs):
        raise CannotFitError("Too few claims.")

    steps = STEPS | {"fit": toy("fit", refuse)}
    assert build(tmp_path, steps=steps)[0].refusal == "Too few claims."


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "onrisk-store.json").write_text('{"format": 99}')
    with pytest.raises(StoreError, match="Upgrade onrisk"):
        Store(tmp_path)


def test_a_model_comes_back_as_it_was_stored(tmp_path):
    rng = np.random.default_rng(1)
    risk = Risk(rng.normal(size=(3, 40, 9)), np.array([np.nan, np.inf]), np.ones(2, np.float32))
    cells = pd.DataFrame({"contract": np.arange(3, dtype=np.int32), "cost": rng.random(3)})
    save_model(Forecast(cells, risk, 0.1 + 0.2, 0, notes=("a", "b")), tmp_path, "")
    loaded = load_model(tmp_path)
    pd.testing.assert_frame_equal(loaded.cells, cells, check_exact=True)
    for name in ("loadings", "dispersion", "residuals"):
        np.testing.assert_array_equal(getattr(loaded.risk, name), getattr(risk, name), strict=True)
    assert (loaded.trend, loaded.notes) == (0.1 + 0.2, ("a", "b"))


def test_only_our_own_models_are_loaded(tmp_path):
    @dataclass
    class Foreign:
        folder: str

    save_model(Foreign(str(Path())), tmp_path, "")
    with pytest.raises(TypeError, match="not one of onrisk's models"):
        load_model(tmp_path)
