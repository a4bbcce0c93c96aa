"""Running one step, and turning what it gives into files."""

import traceback
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from onrisk.errors import BookError, CannotFitError, OnriskError
from onrisk.tables import Table
from resources.engine.codec import save_model, write_table
from resources.engine.faults import StepCrashedError, faults_explained
from resources.engine.inputs import Inputs
from resources.engine.steps import Step
from resources.store.manifest import FAULT_FILE
from resources.store.objects import TABLE_FILE

ARROW_TYPES = {
    "id": pa.string(),
    "text": pa.string(),
    "date": pa.date32(),
    "boolean": pa.bool_(),
    "integer": pa.int64(),
    "list": pa.list_(pa.string()),
}


def run_step(step: Step, at: str, inputs: Inputs, folder: Path) -> str | None:
    """Write the step's result into a folder. If there is none, give the reason.

    A step that crashes leaves its traceback there instead, and so does any step that needs it.
    An `OnriskError` that is not a refusal is raised, since it is for the user to put right.
    """
    try:
        with faults_explained():
            return _write_result(step, inputs, folder)
    except OnriskError:
        raise
    except StepCrashedError as upstream:
        reason, trace = upstream.reason, upstream.traceback
    except Exception as error:
        reason, trace = f"{at} failed unexpectedly: {error!r}.", traceback.format_exc()
    for part in folder.iterdir():
        part.unlink()
    (folder / FAULT_FILE).write_text(trace, encoding="utf-8", errors="replace")
    return reason


def _write_result(step: Step, inputs: Inputs, folder: Path) -> str | None:
    try:
        result = step.compute(inputs)
    except CannotFitError as error:
        if not (step.optional and step.table):
            return str(error)
        inputs.note(f"{'Not tested' if step.checks else 'Not available'}. {error}")
        result = []
    except BookError as error:
        if step.optional or not step.dated:
            raise
        # The fault may lie in an earlier quarter only, whose readers can do without it.
        return str(error)
    if step.table:
        write_table(_as_table(result, step.table), folder / TABLE_FILE)
    elif isinstance(result, dict) and all(isinstance(each, bytes) for each in result.values()):
        for name, content in result.items():
            (folder / name).write_bytes(content)
    else:
        inputs.note(*getattr(result, "notes", ()))
        save_model(result, folder, step.code_version)
    return None


def _as_table(result: Any, table: Table) -> pa.Table:
    """The schema's columns and types, whatever pandas inferred."""
    if isinstance(result, pa.Table):
        return result
    if not isinstance(result, pd.DataFrame):
        result = pd.DataFrame([asdict(row) for row in result], columns=table.names)
    columns = {}
    for column in table.columns:
        kind = ARROW_TYPES.get(column.type, pa.float64())
        values = pa.array(result[column.name] if len(result) else [], from_pandas=True)
        blank = values.null_count == len(values)
        columns[column.name] = pa.nulls(len(values), kind) if blank else values.cast(kind)
    return pa.table(columns)
