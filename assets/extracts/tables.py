"""The book's files: a snapshot of each, and its cells as text."""

import json
from functools import cache, partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from onrisk.book.schemas import INPUT_TABLES, REFERENCES
from onrisk.book.sql import COMMON_COLUMNS, common_columns
from onrisk.tables import Column, Table
from resources.book_files import SOURCES
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, Step, check

HERE = (Path(__file__),)
# The key under which a raw table's file carries the reader's warnings.
WARNINGS = b"warnings"
ADDED_COLUMNS = {
    "contracts": ["factors", "unread_words", "tracks_cancellation"],
    "claims": ["tracks_payment"],
}


def _already_taken(inputs: Inputs) -> None:
    raise LookupError("Snapshots are taken together, when a close is opened.")


def _read(table: Table, inputs: Inputs) -> pa.Table:
    from onrisk.book.raw import read_raw

    folder = inputs.folder(f"snapshot_{table.name}")
    raw = read_raw(folder, table, inputs.settings, cache(lambda name: inputs.arrow(f"raw_{name}")))
    inputs.note(*raw.notes)
    return raw.rows.replace_schema_metadata({WARNINGS: json.dumps(raw.warnings)})


def _raw_step(table: Table) -> Step:
    common = common_columns()
    added = ["unreadable", "unreadable_columns", "other", *ADDED_COLUMNS.get(table.name, [])]
    raw = Table(
        f"raw_{table.name}",
        f"One row of {table.name} as it came, with dates and numbers in a standard spelling.",
        (
            *(common[name] for name in ("row", "file", "file_row", "version")),
            *(Column(column.name, "text", column.description) for column in table.columns),
            *(common[name] for name in added),
        ),
    )
    parent = [f"raw_{REFERENCES[table.name][1]}"] if table.name in REFERENCES else []
    deps = (f"snapshot_{table.name}", *parent)
    read = partial(_read, table)
    return Step(
        raw.name,
        "extracts",
        raw.description,
        read,
        deps,
        (*HERE, COMMON_COLUMNS),
        raw,
        dated=False,
        working=True,
    )


snapshots = [
    Step(
        f"snapshot_{source}",
        "extracts",
        f"The files or query answers that give the {source}, byte for byte.",
        _already_taken,
        (),
        HERE,
        dated=False,
    )
    for source in SOURCES
]
raw_tables = [_raw_step(table) for table in INPUT_TABLES.values()]


@check("raw_claims", deps=[each.name for each in raw_tables])
def columns_that_matter_are_used(inputs: Inputs) -> list[Finding]:
    """No column is left unread whose shape suggests that it would change the figures."""
    schemas = (pq.read_schema(inputs.path(each.name)) for each in raw_tables)
    warnings = (warning for each in schemas for warning in json.loads(each.metadata[WARNINGS]))
    passed = Finding(True, "No unused column looks as if it would change the figures.")
    return [Finding(False, warning) for warning in warnings] or [passed]
