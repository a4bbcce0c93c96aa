import pytest
import steady_fleet as fleet

from assets.models import usage_curves
from onrisk.quarters import Quarter
from pipelines.opening import working_on
from resources.engine.steps import Step

STEPS = [value for value in vars(usage_curves).values() if isinstance(value, Step)]


def build(folder, tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "onrisk.toml").write_text('factors = ["colour"]\n[exposure]\nband_resamples = 10\n')
    with working_on(folder, None) as book:
        quarter = Quarter(2023, 4)
        rows = {step.name: book.table(step.name, quarter).to_pylist() for step in STEPS}
        notes = {step.name: book.close.build(step.name, quarter).notes for step in STEPS}
    assert "unexpectedly" not in str(notes)
    return rows, notes


@pytest.mark.slow
def test_a_drifting_fleet_fills_every_table_and_gets_one_warning(tmp_path):
    rows, _ = build(tmp_path, fleet.simulate(2000, 0.06)[0])
    assert all(rows.values())
    failed = [step.name for step in STEPS if step.checks and not rows[step.name][0]["passed"]]
    assert failed == ["usage_is_stable"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "step", [step for step in STEPS if step.name != "on_risk"], ids=lambda s: s.name
)
def test_with_no_odometers_tables_are_empty_and_checks_are_not_tested(unread, step):
    rows, notes = unread
    if step.checks:
        assert rows[step.name] == [] and notes[step.name][0].startswith("Not tested.")
    else:
        assert rows[step.name] == []
        assert "reading" in notes[step.name][0]


@pytest.fixture(scope="module")
def unread(tmp_path_factory):
    tables = dict(fleet.simulate(1000)[0])
    del tables["odometer"]
    tables["contracts"] = tables["contracts"].drop(columns="sale_odometer")
    return build(tmp_path_factory.mktemp("unread"), tables)
