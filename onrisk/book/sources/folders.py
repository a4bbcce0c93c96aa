"""Read a table's several files, each with its own headers and format."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from itertools import combinations

from onrisk.book.readers.cells import count, shown
from onrisk.book.readers.columns import Conventions
from onrisk.book.readers.omissions import WITHOUT
from onrisk.book.readers.table import Extract, read_table, wanted_columns
from onrisk.book.sources.contents import Contents
from onrisk.errors import BookError, listed
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings
from onrisk.tables import Table


def read_files(
    contents: Contents,
    table: Table,
    settings: Settings,
    known_ids: Mapping[str, Collection[str]],
    options: FileSettings,
) -> dict[str, Extract]:
    """Each file's rows, or the problems of them all.

    A short month may have no date past the 12th. It takes the order of dates, and the decimal
    mark, that the other files agree on.
    """
    read = partial(read_table, table=table, settings=settings, known_ids=known_ids, options=options)
    if len(contents) == 1:
        return {name: read(content(), name=name) for name, content in contents.items()}
    extracts: dict[str, Extract] = {}
    proven = Conventions()
    for _ in ("alone", "with what the others prove"):
        problems: list[str] = []
        for name in (name for name in contents if name not in extracts):
            try:
                extracts[name] = read(contents[name](), name=name, like_files=proven)
            except BookError as error:
                problems += error.problems
        proven = Conventions(
            frozenset().union(*(each.conventions.date_orders for each in extracts.values())),
            frozenset().union(*(each.conventions.decimal_marks for each in extracts.values())),
        )
    if problems := problems or list(_unmet_mappings(extracts, table, settings)):
        raise BookError(*said_once(problems, contents))
    return {name: extracts[name] for name in contents}


def uneven_columns(extracts: Mapping[str, Extract]) -> Iterator[tuple[bool, str]]:
    """A sentence for each column that only some files have, and whether it moves the figures."""
    filled = {name: each for name, each in extracts.items() if len(each.rows)}
    for column in dict.fromkeys(name for each in filled.values() for name in each.headers):
        if lacking := [name for name, each in filled.items() if column not in each.headers]:
            said = f"Other files have {column}, but it is not in {listed(lacking, 3)}."
            effect = WITHOUT.get(column)
            yield bool(effect), f"{said} There, {effect}." if effect else said


def said_once(sentences: Iterable[str], files: Collection[str]) -> list[str]:
    """What many files say alike is said of the first, with a count of the others."""
    alike: dict[str, list[str]] = defaultdict(list)
    for sentence in sentences:
        file = max((name for name in files if sentence.startswith(name)), key=len, default="")
        gist = re.sub(r"\(first .*|\(row .*|(?<=, row )\d+|\d[\d,]* (cell|\w+ row)s?", "", sentence)
        alike[gist.removeprefix(file) if file and len(files) > 1 else sentence].append(sentence)
    return [
        f"{first} Likewise in {count(len(others), 'other file')}." if others else first
        for first, *others in map(dict.fromkeys, alike.values())
    ]


def _unmet_mappings(
    extracts: Mapping[str, Extract], table: Table, settings: Settings
) -> Iterator[str]:
    """Each header that the settings name must be in some file, and a sum whole in every file."""
    wanted, section = wanted_columns(table, settings), f"[columns.{table.name}] in onrisk.toml"
    for column in (column for column in wanted.columns if column.name in wanted.mapped):
        own = set(wanted.own_headers(column.name))
        layouts = {each.headers.get(column.name, frozenset()): n for n, each in extracts.items()}
        if unmet := sorted(own.difference(*layouts)):
            yield (
                f"No file of {table.name} has the header {listed(map(shown, unmet))}, which "
                f"{section} gives for {column.name}."
            )
        for fewer, more in combinations(sorted(layouts, key=len), 2):
            if column.type == "money" and fewer & more:
                yield (
                    f"{layouts[fewer]}: no header is {listed(map(shown, sorted(more - fewer)))}, "
                    f"which {layouts[more]} adds into {column.name}. Add it, blank if need be."
                )
