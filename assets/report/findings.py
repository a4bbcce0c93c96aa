"""Everything that a close has to say about itself, in one table."""

from functools import partial
from pathlib import Path

import pandas as pd

from onrisk.tables import Column, Table
from resources.engine.graph import Graph, Steps
from resources.engine.inputs import Inputs
from resources.engine.steps import Read, Step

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
    rows = []
    for name in graph.plan():
        manifest = inputs.manifest(name)
        said = [("note", note) for note in manifest.notes]
        if manifest.refusal:
            said.append(("note", f"Not available. {manifest.refusal}"))
        elif sources[name].checks:
            tests = inputs.arrow(name).to_pylist()
            said += [("passed" if test["passed"] else "warning", test["message"]) for test in tests]
        rows += [
            (level, name, name in behind and not manifest.refusal, message)
            for level, message in said
        ]
    rows.sort(key=lambda row: LEVELS.index(row[0]))
    return pd.DataFrame(rows, columns=FINDINGS.names).drop_duplicates(["level", "message"])
