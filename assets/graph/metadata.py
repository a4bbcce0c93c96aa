"""What the UI shows of an asset and of each materialisation."""

import inspect
import json
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import dagster as dg
import pyarrow.parquet as pq

from assets.report.pack import PAGE, WORKBOOK
from assets.sql_models import COLUMN_LINEAGE
from resources.dagster.book import Namespace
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


def definition_metadata(names: Namespace, step: Step) -> dict[str, Any]:
    metadata = code_reference(step.compute, *_main_file(step)) | _column_lineage(names, step.name)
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


def result_metadata(
    names: Namespace, close: Close, manifest: Manifest, *, preview: bool
) -> dict[str, Any]:
    metadata: dict[str, Any] = {
        "reused": manifest.address not in close.seconds,
        "made at": manifest.made_at,
        "manifest": manifest.id,
        "files": dg.MetadataValue.json(manifest.files),
        "settings read": dg.MetadataValue.json(manifest.settings),
    }
    if manifest.address in close.seconds:
        metadata["seconds"] = round(close.seconds[manifest.address], 3)
    if manifest.asset == "report":
        folder = close.store.folder(manifest)
        metadata["pack"] = dg.MetadataValue.url((folder / PAGE).as_uri())
        metadata["workbook"] = dg.MetadataValue.path(str(folder / WORKBOOK))
    if manifest.refusal:
        metadata["not available"] = manifest.refusal
    if manifest.notes:
        metadata["notes"] = "\n".join(manifest.notes)
    if TABLE_FILE in manifest.files:
        table = pq.ParquetFile(close.store.folder(manifest) / TABLE_FILE)
        metadata["dagster/row_count"] = table.metadata.num_rows
        if preview:
            metadata["preview"] = dg.MetadataValue.md(_preview(table))
    return metadata | _column_lineage(names, manifest.asset)


def _column_lineage(names: Namespace, asset: str) -> dict[str, Any]:
    if (columns := _sql_lineage().get(asset)) is None:
        return {}
    sources = {
        column: [dg.TableColumnDep(names.key(table), name) for table, name in map(_split, parents)]
        for column, parents in columns.items()
    }
    return {"dagster/column_lineage": dg.TableColumnLineage(sources)}


def _split(column: str) -> list[str]:
    return column.split(".", 1)


@cache
def _sql_lineage() -> dict[str, dict[str, list[str]]]:
    """For each column of each SQL model, the columns that it is computed from."""
    return json.loads(COLUMN_LINEAGE.read_bytes())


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
