"""Everything that a close has to say about itself, in one table."""

from functools import partial
from pathlib import Path

import pandas as pd

from onrisk.settings.root import waivers_at
from onrisk.tables import Column, Table
from resources.engine.graph import Graph, Steps
from resources.engine.inputs import Inputs
from resources.engine.steps import Read, Step
from resources.verdicts import check_warnings, describe_fault

FINDINGS = Table(
    "findings",
    "One test of a check, or one thing that a step assumed, repaired or could not do.",
    (
        Column("level", "text", "`warning`, `note` or `passed`."),
        Column("source", "text", "The check or asset that says so."),
        Column("behind_reserves", "boolean", "Whether `reserves` is made from that source."),
        Column("message", "text", "What it says."),
    ),
)
LEVELS = ["warning", "note", "passed"]


def findings_step(steps: Steps) -> Step:
    """It reads every step but those that read it, so it is declared after all the others."""
    readers = {FINDINGS.name}
    while more := {name for name in steps if readers & {*steps[name].deps}} - readers:
        readers |= more
    sources = {name: step for name, step in steps.items() if name not in readers}
    reads = [Read(name, if_planned=True) for name, step in sources.items() if not step.for_later]
    compute = partial(_findings, sources)
    # A new step must show here, though nothing that was read before has changed.
    code = (Path(__file__), *dict.fromkeys(step.code[0] for step in sources.values()))
    return Step("findings", "report", FINDINGS.description, compute, reads, code, FINDINGS)


def _findings(sources: Steps, inputs: Inputs) -> pd.DataFrame:
    graph = Graph(sources, inputs.settings)
    behind = set(graph.steps_for(["reserves"]))
    waivers = waivers_at(inputs.settings, inputs.quarter)
    rows = [("warning", each.asset, False, describe_fault(each)) for each in inputs.faults()]
    for name in graph.plan():
        manifest = inputs.manifest(name)
        said = [("note", note) for note in manifest.notes]
        if manifest.refusal and not manifest.is_fault:
            said.append(("note", f"Not available. {manifest.refusal}"))
        elif sources[name].checks and not manifest.is_fault:
            tests = inputs.arrow(name).to_pylist()
            said += [("passed", test["message"]) for test in tests if test["passed"]]
            said += [("warning", each) for each in check_warnings(tests, waivers.get(name))]
        rows += [
            (level, name, name in behind and not manifest.refusal, message)
            for level, message in said
        ]
    rows.sort(key=lambda row: LEVELS.index(row[0]))
    return pd.DataFrame(rows, columns=FINDINGS.names).drop_duplicates(["level", "message"])
