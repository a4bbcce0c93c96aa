"""Read one table of a book, from a file as somebody saved it, into canonical text."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.book.readers.amounts import choice_of_amounts
from onrisk.book.readers.cells import (
    BLANKS,
    STORED,
    Cells,
    as_flags,
    count,
    replaced,
    shown,
    tidy,
)
from onrisk.book.readers.columns import Conventions, FileColumn, Parser
from onrisk.book.readers.formats import file_bytes, options_for, read_grid
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.headers import Wanted, key, label_of, split_label
from onrisk.book.readers.layout import drop_non_data
from onrisk.book.readers.omissions import WITHOUT
from onrisk.book.readers.quantities import header_unit
from onrisk.book.readers.shapes import joined_words
from onrisk.book.readers.vocabulary import meanings
from onrisk.book.schemas import CONTRACTS, ODOMETER_UNIT
from onrisk.errors import BookError
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings, carried_columns
from onrisk.tables import Column, Table

_MONEY = pa.decimal128(24, 6)


@dataclass(frozen=True)
class Extract:
    """A table's rows, and a sentence on everything that was inferred, repaired or skipped.

    `rows` has `row`, as numbered in the file; each of the schema's columns that the file has, as
    text or null; `unreadable` and `unreadable_columns`, which are null where every cell was read;
    and `other`, the row's remaining cells as one text.
    """

    rows: pa.Table
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    # By header, the cells of each column that is neither read nor ignored.
    unread: dict[str, pa.Array]
    # For each column, the headers sought for it that the file has.
    headers: dict[str, frozenset[str]]
    conventions: Conventions
    names_its_unit: bool


def read_table(
    content: Path | bytes,
    table: Table,
    settings: Settings,
    *,
    name: str | None = None,
    known_ids: Mapping[str, Collection[str]] | None = None,
    like_files: Conventions | None = None,
    options: FileSettings | None = None,
) -> Extract:
    """Read a file, or raise `BookError` with every problem of the file as a whole.

    `name` is the file's name in messages. `known_ids` gives, for a column that refers to another
    table, the ids there, so that those which a spreadsheet altered in one file can be matched.
    `like_files` is given for one file of several, and holds what the others prove. `options`
    stand in for the table's own reading settings.
    """
    if isinstance(content, Path):
        name = name or content.name
        content = file_bytes(content, name)
    options = options or options_for(table.name, settings)
    wanted = wanted_columns(table, settings, one_of_many=like_files is not None)
    wanted = replace(wanted, ignored=options.ignore or ())
    grid = read_grid(content, name or table.name, wanted, options)
    places, problems = _place_columns(grid, wanted)
    if any(
        c.required and c.name not in places for c in table.columns if c.type in ("date", "text")
    ):
        raise BookError(*problems)
    parser = Parser(table.name, grid, settings, options, like_files or Conventions())
    try:
        units = drop_non_data(grid, wanted, {column: at[0] for column, at in places.items()})
        misaligned = _clear_misaligned(grid)
        unit_places = _unit_places(grid, wanted, places)
        known_units = meanings(ODOMETER_UNIT, settings.values.get(table.name, {}))
        labelled = {
            name: _with_units(grid.columns[places[name][0]], grid.columns[at], known_units)
            for name, at in unit_places.items()
        }
        sources = _sources(grid, wanted, places, units, labelled)
        factors = {column.name for column in wanted.columns} - (set(table.names) - {"model_year"})
        parser.parse(sources, factors, known_ids or {})
    except BookError as error:
        problems += error.problems
    if problems:
        raise BookError(*problems)
    values = {name: _values([s for s in sources if s.column.name == name]) for name in places}
    if table is CONTRACTS and options.only_product:
        values.setdefault("product", pa.repeat(options.only_product, len(grid.rows)))
    used, ignored = (
        {*chain(*places.values(), unit_places.values())},
        {"", *map(key, wanted.ignored)},
    )
    unread = {
        tidy(header): grid.columns[place]
        for place, header in enumerate(grid.header)
        if place not in used and key(header) not in ignored
    }
    may_hide_cancellations = table is CONTRACTS and not {"cancel_date", "transaction"} & {*places}
    if may_hide_cancellations and (words := joined_words(unread)):
        values["unread_words"] = words
    unreadable = _unreadable(sources, misaligned, len(grid.rows))
    other = _other(grid, places)
    rows = pa.table(
        {"row": pa.array(grid.rows, pa.int64()), **values, **unreadable, "other": other}
    )
    return Extract(
        rows,
        (*grid.notes, *(note for source in sources for note in source.cells.notes())),
        tuple(parser.warnings),
        unread,
        {column: frozenset(found) for column, found in wanted.matches(grid.header).items()},
        parser.proven(),
        parser.names_usage_unit(),
    )


def wanted_columns(table: Table, settings: Settings, one_of_many: bool = False) -> Wanted:
    names = carried_columns(settings) if table.name == CONTRACTS.name else []
    factors = [
        Column(name, "text", "A rating factor.", required=True)
        for name in dict.fromkeys(names)
        if name not in table.names
    ]
    options = options_for(table.name, settings)
    # A rating factor must be there, though the schema can do without it.
    required = {"model_year": "model_year" in names}
    if table.name == CONTRACTS.name and options.only_product:
        required["product"] = False
    own = (replace(c, required=required.get(c.name, c.required)) for c in table.columns)
    mapped = settings.columns.get(table.name, {})
    return Wanted(table.name, (*own, *factors), mapped, options.ignore or (), one_of_many)


def _place_columns(grid: TextGrid, wanted: Wanted) -> tuple[dict[str, list[int]], list[str]]:
    """Each column's places in the header, and the problems of those that have none or too many.

    Only money has several places, which are to be added up.
    """
    matches, suggested = wanted.matches(grid.header), wanted.suggest(grid.header)
    where = f"{grid.name}, row {grid.header_row}"
    places, problems, absent = {}, [], []
    for column in wanted.columns:
        name, own = column.name, wanted.own_headers(column.name)
        found = list(matches.get(name, {}).values())
        groups = found if column.type == "money" or not found else [list(chain(*found))]
        for first, *others in groups:
            if any(not grid.columns[first].equals(grid.columns[other]) for other in others):
                both = " and ".join(f"{p + 1} ({shown(grid.header[p])})" for p in (first, *others))
                problems.append(
                    f"{where}: columns {both} could each be {name}. Rename one of them."
                )
        if groups:
            places[name] = list(dict.fromkeys(group[0] for group in groups))
        # Of several files, each need not have all that the settings name.
        needed = 0 if wanted.one_of_many else len(own) if column.type == "money" else bool(own)
        if len(found) < max(needed, column.required and column.alternative not in matches):
            choice = choice_of_amounts(grid, wanted) if name == "amount" and not own else None
            absent.append(f"{where}: {choice or wanted.absent(name, grid.header)}")
        elif name in suggested and name not in WITHOUT:
            grid.notes.append(f"{where}: {wanted.absent(name, grid.header)}")
    if absent:
        headers = ", ".join(shown(tidy(cell)) for cell in grid.header[:30] if cell.strip())
        absent.append(
            f"{where}: the headers found are {headers or 'none'}. If those are not the headers, "
            f"set header_row, delimiter or sheet under [reading.{wanted.table}]."
        )
    return places, problems + absent


def _clear_misaligned(grid: TextGrid) -> dict[int, str]:
    """Blank the rows whose cells may be in the wrong columns; by index, say why."""
    mask = np.isin(grid.rows, list(grid.misaligned))
    reasons = {i: grid.misaligned[grid.rows[i]] for i in np.flatnonzero(mask).tolist()}
    if len(reasons) > len(grid.rows) / 2:
        first = min(reasons)
        raise BookError(f"{grid.name}, row {grid.rows[first]}, like most: {reasons[first]}")
    if reasons:
        grid.columns = [pc.if_else(mask, "", column) for column in grid.columns]
    return reasons


def _sources(
    grid: TextGrid,
    wanted: Wanted,
    places: Mapping[str, list[int]],
    units: Mapping[int, str],
    labelled: Mapping[str, pa.Array],
) -> list[FileColumn]:
    """`units` are those of a row of units, and `labelled` has usage with its unit in each cell."""
    sources = []
    for column in wanted.columns:
        parts = wanted.mapped.get(column.name)
        minus = {key(own) for own in parts or () if isinstance(parts, list) and own[:1] == "-"}
        for place in places.get(column.name, ()):
            header, texts = tidy(grid.header[place]), labelled.get(column.name, grid.columns[place])
            label = units.get(place) or label_of(header)
            negated = column.type == "money" and bool(minus & {key(header), split_label(header)[0]})
            cells = Cells(grid.name, header, texts, grid.rows)
            sources.append(FileColumn(column, cells, label, negated))
    return sources


def _values(parts: list[FileColumn]) -> pa.Array:
    """A column, or the sum of its parts: blank if all are blank, or if any is unreadable."""
    if len(parts) == 1 and not parts[0].negated:
        return parts[0].cells.values()
    total, size = pa.scalar(0, _MONEY), len(parts[0].cells.codes)
    blank, unread = np.ones(size, bool), np.zeros(size, bool)
    for part in parts:
        cells = part.cells
        text = pc.replace_substring_regex(cells.distinct(), r"(\.\d{6})\d+", r"\1")
        amounts = text.cast(_MONEY).take(cells.codes)
        combine = pc.subtract if part.negated else pc.add
        total = combine(total, amounts.fill_null(0)).cast(_MONEY)
        blank &= as_flags(amounts.is_null())
        unread |= np.isin(cells.codes, list(cells.problems))
    text = pc.utf8_rtrim(pc.utf8_rtrim(total.cast(pa.string()), "0"), ".")
    return pc.if_else(blank | unread, None, text)


def _unit_places(grid: TextGrid, wanted: Wanted, places: Mapping[str, list[int]]) -> dict[str, int]:
    """For each column of usage, the place of the column that gives its unit row by row.

    That is its own, such as `term_usage_unit`, or else `odometer_unit`. A limit whose header names
    a unit, such as "Term Miles", does not borrow the odometer's.
    """
    headers = [key(cell).removesuffix("s") for cell in grid.header]
    found = {}
    for name in (c.name for c in wanted.columns if c.type == "usage" and c.name in places):
        is_reading = name in ("odometer", "sale_odometer")
        stems = (key(name), "odometer" if is_reading else "usage", "usage", "distance")
        sought = (f"{stem}{word}" for stem in stems for word in ("unit", "uom"))
        at = [headers.index(header) for header in sought if header in headers]
        if is_reading or not header_unit(label_of(grid.header[places[name][0]]), "usage"):
            at += places.get(ODOMETER_UNIT.name, ())
        if at:
            found[name] = at[0]
    return found


def _with_units(cells: pa.Array, units: pa.Array, known: Mapping[str, str]) -> pa.Array:
    """Write beside each number its unit. `known` gives the unit that each word stands for."""
    words = units.dictionary_encode()
    spelt = [known.get(key(word), word) for word in words.dictionary.to_pylist()]
    labelled = pc.binary_join_element_wise(
        cells, pa.array(spelt, pa.string()).take(words.indices), " "
    )
    return pc.if_else(pc.match_substring_regex(cells, r"\d\s*$"), labelled, cells)


def _unreadable(
    sources: list[FileColumn], misaligned: dict[int, str], size: int
) -> dict[str, pa.Array]:
    sentences, names = defaultdict(list), defaultdict(list)
    for index, reason in misaligned.items():
        sentences[index] = [reason]
        names[index] = [source.column.name for source in sources]
    for source in sources:
        codes, problems = source.cells.codes, source.cells.problems
        for index in np.flatnonzero(np.isin(codes, list(problems))).tolist():
            sentences[index].append(problems[codes[index]])
            names[index].append(source.column.name)
    blank = pa.nulls(size, pa.string())
    return {
        "unreadable": replaced(blank, {i: " ".join(found) for i, found in sentences.items()}),
        "unreadable_columns": replaced(
            blank, {i: ",".join(dict.fromkeys(found)) for i, found in names.items()}
        ),
    }


def _other(grid: TextGrid, places: Mapping[str, list[int]]) -> pa.Array:
    """The parts of a sum count too: lines that split the same total differently are distinct."""
    used = set(chain(*places.values()))
    parts = [grid.columns[place] for at in places.values() if len(at) > 1 for place in at]
    spare = {}
    for place in sorted(set(range(len(grid.header))) - used, key=lambda p: key(grid.header[p])):
        cells = pc.utf8_trim(grid.columns[place], BLANKS + STORED)
        if place == 0 and key(grid.header[0]) in ("", "unnamed0") and _numbers_rows(cells):
            grid.notes.append(f"{grid.name}: ignored the first column, which numbers the rows.")
        elif key(grid.header[place]) or pc.any(pc.not_equal(cells, "")).as_py():
            spare[place] = cells
    if not spare and not parts:
        return pa.nulls(len(grid.rows), pa.string())
    names = [
        shown(tidy(grid.header[p])) if key(grid.header[p]) else f"number {p + 1}" for p in spare
    ]
    if names:
        unused = f"{count(len(names), 'column')} not used: {', '.join(names)}"
        grid.notes.append(f"{grid.name}: {unused}.")
    return pc.binary_join_element_wise(*spare.values(), *parts, "\x1f")


def _numbers_rows(cells: pa.Array) -> bool:
    """The index that pandas and R write, which would make every duplicate look distinct."""
    return bool(pc.all(pc.utf8_is_digit(cells)).as_py()) and len(cells.unique()) == len(cells)
