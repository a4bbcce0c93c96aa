"""From a book's sources to the text tables that staging casts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.book.readers.cells import count
from onrisk.book.readers.labels import commonest_spellings
from onrisk.book.readers.sheets import each_sheet
from onrisk.book.readers.table import wanted_columns
from onrisk.book.readers.unused.doubts import undecided_files, unused_warnings
from onrisk.book.readers.unused.silent_contracts import silent_contracts
from onrisk.book.readers.vehicle_units import in_vehicles_units
from onrisk.book.schemas import CLAIMS, CONTRACTS, ODOMETER, REFERENCES
from onrisk.book.sources.contents import contents_of
from onrisk.book.sources.file_order import in_order_of_age
from onrisk.book.sources.folders import read_files, said_once, uneven_columns
from onrisk.book.sources.origin import REQUIRED_TABLES, find_origin
from onrisk.book.sources.repeats import settle_repeats
from onrisk.errors import BookError
from onrisk.settings.root import Settings, carried_columns
from onrisk.tables import Table


@dataclass(frozen=True)
class RawTable:
    """`notes` say what was inferred or skipped, and `warnings` what may leave the figures out."""

    rows: pa.Table
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_raw(
    folder: Path,
    table: Table,
    settings: Settings,
    raw: Callable[[str], pa.Table] | None = None,
    answers: Path | None = None,
) -> RawTable:
    """Read a table from a snapshot's folder, or from a book's with its queries' `answers`.

    `raw` gives the table that this one refers to, so that ids can be matched to it.
    """
    origin = find_origin(folder, table.name, settings.sources)
    contents, notes, options = contents_of(origin, answers or folder, settings)
    if not contents:
        return RawTable(complete(pa.table({"row": pa.array([], pa.int64())}), table, settings))
    wanted = wanted_columns(table, settings, one_of_many=True)
    contents = each_sheet(contents, wanted, options)
    known_ids = {}
    if raw and table.name in REFERENCES:
        column, parent = REFERENCES[table.name]
        for each in {column, *(["vehicle_id"] if table is CLAIMS else [])}:
            known_ids[each] = _distinct_ids(raw(parent), each)
    extracts = read_files(contents, table, settings, known_ids, options)
    if raw and table in (CLAIMS, ODOMETER):
        extracts = in_vehicles_units(extracts, raw(CONTRACTS.name), settings.usage_unit)
    notes += (note for each in extracts.values() for note in each.notes)
    warnings = [warning for each in extracts.values() for warning in each.warnings]
    warnings += unused_warnings(table, extracts, options, settings)
    warnings += undecided_files(table, extracts, settings)
    rows = _stacked({name: each.rows for name, each in extracts.items()}, table, settings)
    if len(extracts) > 1:
        first, *_, last = extracts
        notes.insert(0, f"{table.name} is read from {len(extracts):,} files, {first} to {last}.")
        if options.repeats == "latest":
            order, out_of_order = in_order_of_age(rows, table.name)
            warnings += out_of_order
            if order != rows["file"].unique().to_pylist():
                rows = _stacked({name: extracts[name].rows for name in order}, table, settings)
        rows, repeated = settle_repeats(rows, table.name, options.repeats, settings)
        notes += repeated
        for matters, sentence in uneven_columns(extracts):
            (warnings if matters else notes).append(sentence)
    if raw and table is CLAIMS:
        warnings += silent_contracts(raw(CONTRACTS.name), rows)
    if problems := list(_columns_without_a_date(rows, table)):
        raise BookError(*problems)
    return RawTable(rows, (*said_once(notes, contents),), (*said_once(warnings, contents),))


def _stacked(files: dict[str, pa.Table], table: Table, settings: Settings) -> pa.Table:
    """The files' rows under one another, with `row` counted on and each word spelt one way."""
    if len(files) > 1:
        own = carried_columns(settings) if table is CONTRACTS else []
        for name in ("component", *(name for name in own if name not in table.names)):
            files = _spelt_alike(files, name)
    stacked, last = [], 0
    for version, (name, rows) in enumerate(files.items(), 1):
        rows = complete(rows, table, settings, name, version)
        stacked.append(rows.set_column(0, "row", pc.add(rows["row"], last)))
        last = pc.max(stacked[-1]["row"]).as_py() or last
    return pa.concat_tables(stacked)


def _spelt_alike(files: dict[str, pa.Table], name: str) -> dict[str, pa.Table]:
    having = {file: rows for file, rows in files.items() if name in rows.column_names}
    chunks = [chunk for rows in having.values() for chunk in rows[name].chunks]
    words, times = pa.chunked_array(chunks, pa.string()).drop_null().value_counts().flatten()
    spellings = commonest_spellings(words.to_pylist(), times.to_pylist())
    usual = pa.array([spellings.get(word, word) for word in words.to_pylist()], pa.string())
    return files | {
        file: rows.drop_columns(name).append_column(
            name, usual.take(pc.index_in(rows[name], words))
        )
        for file, rows in having.items()
    }


def _columns_without_a_date(rows: pa.Table, table: Table) -> Iterator[str]:
    """With no date at all there is no quarter to value, and so no cleaning to name the rows."""
    needed = (c.name for c in table.columns if c.required and c.type == "date")
    for name in needed if table.name in REQUIRED_TABLES and len(rows) else ():
        if rows[name].null_count == len(rows):
            unread = rows.filter(pc.match_substring(rows["unreadable_columns"], name))
            [first] = (unread if len(unread) else rows).slice(0, 1).to_pylist()
            why = first["unreadable"] if len(unread) else "It is blank: fill it in."
            yield (
                f"{first['file']}, column {name}: no date can be read in any of "
                f"{count(len(rows), 'row')}. Row {first['file_row']}: {why}"
            )


def complete(
    rows: pa.Table, table: Table, settings: Settings, file: str = "", version: int = 1
) -> pa.Table:
    """The same columns whatever the file has, so that no user's header reaches the SQL."""

    def text(name: str) -> pa.Array:
        if name not in rows.column_names:
            return pa.nulls(len(rows), pa.string())
        return rows[name].cast(pa.string()).combine_chunks()

    names = [*table.names, "unreadable", "unreadable_columns", "other"]
    columns = {
        "row": rows["row"],
        "file": pa.repeat(file or table.name, len(rows)),
        "file_row": rows["row"],
        "version": pa.repeat(version, len(rows)),
        **{name: text(name) for name in names},
    }
    if table is CONTRACTS:
        columns["factors"] = _lists([text(name) for name in carried_columns(settings)], len(rows))
        columns["unread_words"] = text("unread_words")
        columns["tracks_cancellation"] = pa.repeat("cancel_date" in rows.column_names, len(rows))
    if table is CLAIMS:
        columns["tracks_payment"] = pa.repeat("paid_date" in rows.column_names, len(rows))
    return pa.table(columns)


def _distinct_ids(parent: pa.Table, column: str) -> pa.Array:
    ids = parent[column]
    if column == "vehicle_id":
        ids = pc.coalesce(ids, parent["contract_id"])
    return pc.unique(ids).drop_null()


def _lists(columns: list[pa.Array], rows: int) -> pa.Array:
    by_row = np.arange(rows * len(columns)).reshape(len(columns), rows).T.ravel()
    values = pa.concat_arrays([pa.array([], pa.string()), *columns]).take(by_row)
    return pa.ListArray.from_arrays(np.arange(rows + 1) * len(columns), values)
