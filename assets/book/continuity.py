"""The controls on the extract against the last signed release."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from assets.book.controls import TABLE
from assets.columns import PRODUCT
from onrisk.book.sql import MACROS, models
from onrisk.controls import SIGNED_COLUMNS
from onrisk.controls.continuity import COLUMNS, compare
from onrisk.controls.restatements import judge
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check, step
from resources.store.releases import SIGNED_FILE, SIGNED_ROWS, parse_release_id

CONTINUITY = Table(
    "continuity",
    "One product's contracts or claims that have changed since the last signed release: today's "
    "files against it, both as known at its date. With no release it is empty.",
    (
        TABLE,
        PRODUCT,
        Column(
            "change",
            "text",
            "`lost`: signed, and no longer in the files. `late`: not signed, though dated before "
            "the release. `altered`: its money, product, term or dates differ, or it is left out.",
        ),
        Column("rows", "integer", "How many."),
        Column("amount", "money", "Their premium or cost; if altered, today's less the signed."),
        Column("share", "number", "Of the signed rows, money or contracts in force, the largest."),
        Column("example", "id", "The id of one of them."),
    ),
)

_WITHOUT_ENDED_CONTRACTS = (
    "in_force_only is set, so the figures lack all that belongs to contracts that have ended. "
    "Their unpaid and unreported claims are not in the liabilities, so book those separately. "
    "No past cancellation is seen, so the reserve allows for too few. Premium and claims to date "
    "are short, and the roll-forward shows the contracts that leave the file as a restatement."
)


def _cleaning(names: list[str]) -> Iterator[str]:
    """Some tables of cleaning, and every table that they are made from."""
    for name in names:
        yield name
        if _is_dated(name):
            yield from _cleaning(list(models()[name].refs))


def _is_dated(name: str) -> bool:
    return name in models() and models()[name].path.parent.name != "staging"


_CLEANING = list(dict.fromkeys(_cleaning(list(SIGNED_COLUMNS))))
_SQL = [MACROS, *(models()[name].path for name in _CLEANING if _is_dated(name))]


@step(deps=[], optional=True)
def signed_rows(inputs: Inputs) -> dict[str, bytes]:
    """The contracts and claims of the last release. The store supplies them, if it has any."""
    return {}


@step(CONTINUITY, deps=[SIGNED_ROWS, *_CLEANING], code=_SQL)
def continuity(inputs: Inputs) -> pd.DataFrame:
    if (release := _release(inputs)) is None:
        return pd.DataFrame(columns=COLUMNS)
    at = parse_release_id(release)[0].in_calendar(inputs.settings.calendar.year_end_month)
    folder = inputs.folder(SIGNED_ROWS)

    # The release may be of any quarter, which no declaration can know, so cleaning is redone here.
    @cache
    def source(name: str) -> pa.Table | Path:
        if at == inputs.quarter or not _is_dated(name):
            return inputs.path(name)
        return models()[name].run(source, at, inputs.settings, spill=inputs.scratch)

    def today(name: str) -> pa.Table:
        return inputs.arrow(name) if at == inputs.quarter else source(name)

    def signed(name: str) -> pa.Table:
        return pq.ParquetFile(folder / f"{name}.parquet").read()

    return compare(signed, today, at, inputs.quarter, inputs.settings)


@check("known_contracts", deps=["continuity", SIGNED_ROWS], blocking=True)
def signed_rows_are_kept(inputs: Inputs) -> list[Finding]:
    """No material part of the last release's contracts or claims is lost or rewritten."""
    return _judged(inputs, "stop") or [Finding(True, "No material part of a release is lost.")]


@check("known_contracts", deps=["continuity", SIGNED_ROWS])
def signed_rows_are_unchanged(inputs: Inputs) -> list[Finding]:
    """No row of the last release is lost, few are late or altered, and ended contracts are kept."""
    inputs.note(*(finding.message for finding in _judged(inputs, "note")))
    found = _judged(inputs, "warning")
    if inputs.settings.in_force_only:
        found.append(Finding(False, _WITHOUT_ENDED_CONTRACTS))
    return found or [Finding(True, "Little or nothing that was signed has changed.")]


def _release(inputs: Inputs) -> str | None:
    if not inputs.manifest(SIGNED_ROWS).files:
        return None
    return str(json.loads((inputs.folder(SIGNED_ROWS) / SIGNED_FILE).read_bytes())["release"])


def _judged(inputs: Inputs, level: str) -> list[Finding]:
    if (release := _release(inputs)) is None:
        return []
    quarters = inputs.quarter.since(parse_release_id(release)[0])
    verdicts = judge(inputs.table("continuity"), release, quarters, inputs.settings.in_force_only)
    return [Finding(False, message) for own, message in verdicts if own == level]
