"""Find a book's tables among files of any name, by the headers that they have."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from onrisk.book.draft.kinds import Series
from onrisk.book.draft.matching import Match, match_headers
from onrisk.book.readers.formats import options_for, read_grid
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.headers import Wanted
from onrisk.book.readers.series import series_of
from onrisk.book.readers.sheets import each_sheet
from onrisk.book.readers.usual_headers import likely
from onrisk.book.schemas import INPUT_TABLES, PRODUCTS
from onrisk.book.sources.contents import any_table, contents_of
from onrisk.book.sources.files import SUFFIXES, DataFile, every_data_file, find_matching
from onrisk.book.sources.origin import REQUIRED_TABLES, SQL_FOLDER, find_origin
from onrisk.errors import BookError, listed
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings
from onrisk.tables import Table

# In order of precedence: "Contract claims" holds claims.
_USUAL_NAMES = {
    "claims": "claim|clm|repair|loss|sch(ä|ae|a)den|sinistr|siniestr",
    "odometer": "odo|mileage|reading|telemat",
    "products": "product|plans?\\b|rate.?card|tarif",
    "contracts": "contract|agreement|polic|sales|vertr|contra",
}


@dataclass
class Located:
    """A table's files. `patterns` and `sheet` are the settings that it takes to find them.

    The `undecided` files have the table's columns, and may be of another kind.
    """

    table: Table
    grids: list[TextGrid] = field(default_factory=list)
    patterns: list[str] = field(default_factory=list)
    sheet: str | list[str] | None = None
    undecided: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Candidate:
    file: str
    sheet: str | None
    grid: TextGrid
    is_complete: bool = True
    lists_vehicles: bool = False

    @property
    def name(self) -> str:
        return f"{self.file} [{self.sheet}]" if self.sheet else self.file

    @property
    def series(self) -> str:
        return series_of(f"{PurePosixPath(self.file).with_suffix('')} {self.sheet or ''}")


def locate_tables(book: Path, settings: Settings, answers: Path) -> tuple[list[Located], list[str]]:
    """Each table where a close would find it or else by its headers, and what is left over."""
    tables, taken = {name: Located(table) for name, table in INPUT_TABLES.items()}, set()
    for name, located in tables.items():
        try:
            origin = find_origin(book, name, settings.sources)
            taken |= {file.name for files in origin.files.values() for file in files}
            if origin.sql or name in settings.sources or not origin.missing:
                wanted, options = (
                    Wanted(name, located.table.columns, {}),
                    options_for(name, settings),
                )
                files = contents_of(origin, answers, settings)[0]
                sheets = each_sheet(files, wanted, options)
                located.grids = [read_grid(sheets[n](), n, wanted, options) for n in sheets]
                if not origin.sql and name not in settings.sources and [*files] == [*sheets]:
                    _sort_folder(located, book)
        except BookError as error:
            located.problems += error.problems
    sought = [name for name, each in tables.items() if not each.grids and not each.problems]
    others = [file for file in every_data_file(book, [SQL_FOLDER]) if file.name not in taken]
    found, unread = _classify(others, settings)
    for name in sought:
        if candidates := [c for c in found[name] if c.is_complete] or found[name]:
            # Beside a register of contracts, a list of vehicles only describes them.
            candidates = [c for c in candidates if not c.lists_vehicles] or candidates
            foreign = {c.file for other in found if other != name for c in found[other]}
            if candidates := _of_one_kind(tables[name], candidates):
                foreign |= {*taken, *tables[name].undecided}
                taken |= _adopt(tables[name], candidates, foreign, book)
        elif name in REQUIRED_TABLES:
            tables[name].problems += _no_file(INPUT_TABLES[name], unread)
    for name in set(REQUIRED_TABLES) - {*sought, *settings.sources}:
        beside = (c for c in found[name] if c.is_complete and not c.lists_vehicles)
        tables[name].undecided += dict.fromkeys(c.file for c in beside if c.file not in taken)
    taken |= {file for located in tables.values() for file in located.undecided}
    left_over = [file.name for file in others if file.name not in taken]
    problems = [problem for name in left_over for problem in unread.get(name, ())]
    if left_over:
        problems.append(
            f"Not used: {listed(left_over)}. Name a table's files under [sources.TABLE], or join "
            "them to one in sql/TABLE.sql."
        )
    return list(tables.values()), problems


def match_layouts(table: Table, every_grid: Sequence[TextGrid]) -> list[Match]:
    """A match for each distinct row of headers, over the rows of all the files that have it."""
    layouts: dict[tuple[str, ...], list[TextGrid]] = defaultdict(list)
    for grid in every_grid:
        layouts[tuple(grid.header)].append(grid)
    matches = []
    for grids in layouts.values():
        columns = [
            pa.concat_arrays(cells) for cells in zip(*(g.columns for g in grids), strict=True)
        ]
        rows = np.concatenate([grid.rows for grid in grids])
        matches.append(match_headers(table, replace(grids[0], columns=columns, rows=rows)))
    return matches


def _classify(
    files: Sequence[DataFile], settings: Settings
) -> tuple[dict[str, list[_Candidate]], dict[str, tuple[str, ...]]]:
    """The files or sheets that look like each table, and the problems of those that do not open."""
    found: dict[str, list[_Candidate]] = defaultdict(list)
    unread, verdicts = {}, {}
    for file in files:
        try:
            for sheet, grid in _sheets(file, options_for(_named_for(file.name) or "", settings)):
                layout = (_named_for(sheet or "") or _named_for(file.name), *grid.header)
                if layout not in verdicts:
                    verdicts[layout] = _likeliest_table(grid, layout[0])
                if verdict := verdicts[layout]:
                    flags = verdict.is_complete, verdict.lists_vehicles
                    found[verdict.wanted.table].append(_Candidate(file.name, sheet, grid, *flags))
        except BookError as error:
            unread[file.name] = error.problems
    return found, unread


def _sheets(file: DataFile, options: FileSettings) -> Iterator[tuple[str | None, TextGrid]]:
    """A file's one grid or, with its title, that of each filled sheet of a workbook of several."""
    content, titles = file.read(), []
    if content.startswith(b"PK"):
        with suppress(CalamineError):
            titles = CalamineWorkbook.from_filelike(io.BytesIO(content)).sheet_names
    if len(titles) < 2:
        yield None, read_grid(content, file.name, any_table("TABLE"), options)
        return
    for title in titles:
        with suppress(BookError):
            one_sheet = options.model_copy(update={"sheet": title})
            yield title, read_grid(content, file.name, any_table(title), one_sheet)


def _likeliest_table(grid: TextGrid, named_for: str | None) -> Match | None:
    """The match to its table. If that is not complete, only the file's name says that it is one."""
    has_rows_of_its_own = any({"contract_id", "vehicle_id"} & likely(cell) for cell in grid.header)
    ranks, matches = {}, {}
    for table in INPUT_TABLES.values():
        if not (table is PRODUCTS and has_rows_of_its_own):
            match = matches[table.name] = match_headers(table, grid)
            ranks[table.name] = (match.is_complete, table.name == named_for, len(match.columns))
    best = max(ranks, key=ranks.__getitem__)
    if named_for in REQUIRED_TABLES and best not in REQUIRED_TABLES:
        best = named_for
    return matches[best] if any(ranks[best][:2]) else None


def _named_for(name: str) -> str | None:
    for part in reversed(name.lower().split("/")):
        for table, words in _USUAL_NAMES.items():
            if re.search(words, part):
                return table
    return None


def _sort_folder(located: Located, book: Path) -> None:
    """A folder that has the table's name may still hold a file of another kind."""
    every = [_Candidate(grid.name, None, grid) for grid in located.grids]
    candidates = _of_one_kind(located, every)
    if candidates and located.undecided:
        _adopt(located, candidates, set(located.undecided), book)


def _of_one_kind(located: Located, candidates: list[_Candidate]) -> list[_Candidate]:
    """The series that is most surely named as the table, and those that continue it.

    The others are `undecided`. If one of them is as surely named, none is taken.
    """
    table, groups = located.table, defaultdict(list)
    for each in candidates:
        groups[each.series].append(each)
    if len(groups) < 2 or table.name not in REQUIRED_TABLES:
        return candidates
    series = {n: Series(match_layouts(table, [c.grid for c in groups[n]])) for n in groups}
    surety = {name: _surety(table, group[0]) for name, group in groups.items()}
    main = max(groups, key=lambda name: (surety[name], sum(len(c.grid.rows) for c in groups[name])))
    rivals = [name for name in groups if name != main and not series[name].continues(series[main])]
    if any(surety[name] == surety[main] for name in rivals):
        rivals = list(groups)
        located.problems.append(
            f"{listed(each.name for each in candidates)} each have the columns of {table.name}, "
            f"for the same months. Name those that hold {table.name} as file under "
            f"[sources.{table.name}], and run `onrisk init --force`."
        )
    located.undecided = [each.name for each in candidates if each.series in rivals]
    return [each for each in candidates if each.series not in rivals]


def _surety(table: Table, candidate: _Candidate) -> tuple[bool, bool]:
    """Whether its own name has the table's very word, and whether it has any usual word for it."""
    name = candidate.sheet or PurePosixPath(candidate.file).name
    return table.name.removesuffix("s") in name.lower(), _named_for(name) == table.name


def _adopt(
    located: Located, candidates: list[_Candidate], foreign: set[str], book: Path
) -> set[str]:
    """Name the files by a folder or a pattern that has no other table's; gives all that it has.

    That takes in next month's file, and a month that cannot be read then stops the close.
    """
    located.grids = [candidate.grid for candidate in candidates]
    located.patterns = list(dict.fromkeys(candidate.file for candidate in candidates))
    sheets = list(dict.fromkeys(candidate.sheet for candidate in candidates if candidate.sheet))
    # Sheets that form a series, such as one a year, are found without being named. Naming them in
    # the settings would leave out next year's sheet.
    is_series = len({*map(series_of, sheets)}) == 1 and not located.undecided
    if len(sheets) == 1 or (sheets and len(located.patterns) == 1 and not is_series):
        located.sheet = sheets[0] if len(sheets) == 1 else sheets
    names, first = set(located.patterns), PurePosixPath(located.patterns[0])
    stems = filter(None, (re.split(end, first.name)[0] for end in (r"\d", r"[\W_\d]")))
    globs = (first.parent / f"{stem}*{end}" for stem in stems for end in (first.suffix, ""))
    for pattern in map(str, (*first.parents[:-1], *globs)) if len(names) > 1 else ():
        with suppress(BookError):
            matched = {f.name for f in find_matching(book, located.table.name, [pattern]).files}
            if names <= matched and not (matched - names) & foreign:
                located.patterns = [pattern]
                return matched
    return names


def _no_file(table: Table, unread: dict[str, tuple[str, ...]]) -> list[str]:
    absent = f"There is no {table.name} file."
    for name in (name for name in unread if _named_for(name) == table.name):
        suffix = next(suffix for suffix in SUFFIXES if name.lower().endswith(suffix))
        return [f"{absent} If it is {name}, rename it {table.name}{suffix}."]
    required = listed(column.name for column in table.columns if column.required)
    return [
        f"{absent} Add {table.name}.csv, with the columns {required}, or name your file under "
        f"[sources.{table.name}]."
    ]
