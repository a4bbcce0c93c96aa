"""Writes the reference pages of the docs from the schemas: `python -m pipelines.reference docs`.

It also writes the lineage of the SQL models' columns, which Dagster shows.
"""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from assets.catalogue import all_steps
from assets.sql_models import COLUMN_LINEAGE
from onrisk.book.schemas import INPUT_TABLES
from onrisk.settings.root import Settings
from onrisk.tables import Table
from pipelines.column_lineage import lineage_text
from resources.engine.steps import STAGES

GENERATED = "<!-- Written by `make docs` from the source. Edit it there. -->"


def pages() -> dict[str, str]:
    parts = {"settings.md": _settings_page(), "tables.md": _tables_page()}
    return {name: "\n\n".join([GENERATED, *blocks]) + "\n" for name, blocks in parts.items()}


def _settings_page() -> Iterator[str]:
    yield "# Settings"
    yield "Every key of `onrisk.toml` has a default. An unknown key is an error."
    yield from _section(Settings, "")


def _section(section: type[BaseModel], name: str) -> Iterator[str]:
    fields = section.model_fields
    inner = {key: field for key, field in fields.items() if isinstance(field.default, BaseModel)}
    if name:
        yield f"## `[{name}]`"
    rows = (
        [f"`{key}`", _default(field), _meaning(field)]
        for key, field in fields.items()
        if key not in inner
    )
    yield _table(["key", "default", "meaning"], rows)
    own_keys = tuple(key for key in fields if key not in inner)
    for key, field in inner.items():
        path = f"{name}.{key}".lstrip(".")
        if tuple(type(field.default).model_fields) == own_keys:
            yield f"`[{path}]` takes the same keys, for that table alone."
        else:
            yield from _section(type(field.default), path)


def _default(field: FieldInfo) -> str:
    default = to_jsonable_python(field.get_default(call_default_factory=True))
    return "unset" if default is None else f"`{json.dumps(default)}`"


def _meaning(field: FieldInfo) -> str:
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    unnamed = any(f"`{choice}`" not in (field.description or "") for choice in choices)
    listed = (
        f" One of {', '.join(f'`{json.dumps(choice)}`' for choice in choices)}." if unnamed else ""
    )
    return f"{field.description}{listed}"


def _tables_page() -> Iterator[str]:
    steps = sorted(all_steps().values(), key=lambda step: (STAGES.index(step.stage), step.name))
    yield "# Tables"
    yield (
        "`onrisk export BOOK TABLE` writes any output as CSV. Each description says what one row "
        "is. A blank is unknown, never zero; `findings` says why. The working tables (`raw_*`, "
        "`stg_*`, `int_*`, `known_*`) are described in the UI and in `dbt_like_sql/`."
    )
    yield "## Inputs"
    yield "Columns in bold are required."
    for table in INPUT_TABLES.values():
        yield from _columns(table, mark_required=True)
    yield "## Outputs"
    for step in steps:
        if step.table and step.is_output:
            yield from _columns(step.table, mark_required=False)
    yield "## Checks"
    checks = (step for step in steps if step.checks)
    yield _table(
        ["check", "of", "if it fails", "what it holds"],
        (
            [
                f"`{each.name}`",
                f"`{each.checks}`",
                "warns"
                if each.optional
                else "stops" + ", and cannot be waived" * (not each.waivable),
                each.description,
            ]
            for each in checks
        ),
    )


def _columns(table: Table, mark_required: bool) -> Iterator[str]:
    yield f"### `{table.name}`"
    yield table.description
    rows = []
    for column in table.columns:
        mark = "**" if mark_required and column.required else ""
        choices = (
            f" One of {', '.join(f'`{each}`' for each in column.choices)}."
            if column.choices
            else ""
        )
        rows.append([f"{mark}`{column.name}`{mark}", column.type, column.description + choices])
    yield _table(["column", "type", "meaning"], rows)


def _table(headers: list[str], rows: Iterable[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        return (
            "| " + " | ".join(" ".join(cell.replace("|", "\\|").split()) for cell in cells) + " |"
        )

    return "\n".join(map(line, [headers, ["---"] * len(headers), *rows]))


if __name__ == "__main__":
    for file_name, text in pages().items():
        Path(sys.argv[1], file_name).write_text(text, encoding="utf-8")
    COLUMN_LINEAGE.write_text(lineage_text(), encoding="utf-8")
