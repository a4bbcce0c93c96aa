"""What the UI shows of an asset and of each materialisation."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg
import pyarrow.parquet as pq

from resources.engine.close import Close
from resources.engine.steps import Step
from resources.store.manifest import Manifest
from resources.store.objects import TABLE_FILE

PREVIEW_ROWS = 10


def code_version(step: Step) -> str:
    return step.code_version[:12]


def code_reference(function: Callable[..., Any], *first: tuple[Path, int]) -> dict[str, Any]:
    """Links to a function's line, after any places that matter more."""
    while isinstance(function, partial):
        function = function.func
    code = inspect.unwrap(function).__code__
    places = [*first, (Path(code.co_filename), code.co_firstlineno)]
    links = [
        dg.LocalFileCodeReference(file_path=str(path), line_number=line, label=path.name)
        for path, line in places
    ]
    return {"dagster/code_references": dg.CodeReferencesMetadataValue(code_references=[*links])}


def definition_metadata(step: Step) -> dict[str, Any]:
    metadata = code_reference(step.compute, *_main_file(step))
    if step.table:
        metadata["dagster/column_schema"] = dg.TableSchema(
            [dg.TableColumn(each.name, each.type, each.description) for each in step.table.columns]
        )
    return metadata


def _main_file(step: Step) -> list[tuple[Path, int]]:
    """The SQL file or the model that a general function runs for this step, if there is one."""
    path = step.code[0]
    if path.parents[1].name == "assets":
        return []
    verbs = "fit|learn" if step.name.startswith("fit_") else "forecast|rates"
    text = path.read_text(encoding="utf-8")
    found = re.search(rf"def {step.name}\(", text) or re.search(rf"def ({verbs})\(", text)
    return [(path, text.count("\n", 0, found.start()) + 1 if found else 1)]


def result_metadata(close: Close, manifest: Manifest) -> dict[str, Any]:
    metadata: dict[str, Any] = {
        "reused": not close.was_made(manifest.address),
        "made at": manifest.made_at,
        "manifest": manifest.id,
        "files": dg.MetadataValue.json(manifest.files),
        "settings read": dg.MetadataValue.json(manifest.settings),
    }
    if manifest.refusal:
        metadata["not available"] = manifest.refusal
    if manifest.notes:
        metadata["notes"] = "\n".join(manifest.notes)
    if TABLE_FILE in manifest.files:
        table = pq.ParquetFile(close.store.folder(manifest) / TABLE_FILE)
        metadata["dagster/row_count"] = table.metadata.num_rows
        metadata["preview"] = dg.MetadataValue.md(_preview(table))
    return metadata


def _preview(table: pq.ParquetFile) -> str:
    names = table.schema_arrow.names
    head = next(table.iter_batches(PREVIEW_ROWS), None)
    rows = [map(_cell, row.values()) for row in head.to_pylist()] if head else []
    lines = [map(_cell, names), ["---"] * len(names), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: object) -> str:
    """Escaped, so that a user's text cannot become markup."""
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"
    text = " ".join(str("" if value is None else value).split())
    return re.sub(r"[^\w\s,-]|_", r"\\\g<0>", text[:120])
