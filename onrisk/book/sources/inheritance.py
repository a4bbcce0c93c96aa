"""The reading settings that the result of the user's SQL takes from its sources."""

from collections.abc import Iterator

import pyarrow as pa

from onrisk.book.readers.headers import Wanted, label_of
from onrisk.book.readers.quantities import header_unit
from onrisk.book.sources.sql_views import Source
from onrisk.book.sources.syntax import function_of, reference
from onrisk.book.sources.user_sql import UserSql
from onrisk.errors import BookError, listed
from onrisk.settings.reading import FileSettings

# The settings that say what a cell means, and the types of column that each bears on.
_BEARS_ON = {
    "date_order": ("date",),
    "date_system": ("date",),
    "decimal_mark": ("money", "usage", "number"),
    "unknown_odometers": ("usage",),
    "usage_unit": ("usage",),
}


def inherited(
    query: UserSql, result: pa.Schema, wanted: Wanted, stated: FileSettings, book_unit: str
) -> dict[str, object]:
    """Each setting that the table has not `stated`, from the sources of the columns it bears on."""
    matches = wanted.matches(result.names)
    fields = [
        (column.type, result.field(place))
        for column in wanted.columns
        for places in matches.get(column.name, {}).values()
        for place in places
    ]
    chosen: dict[str, object] = {}
    for setting, types in _BEARS_ON.items():
        if getattr(stated, setting) is not None:
            continue
        values: list[object] = []
        for field in (field for kind, field in fields if kind in types):
            if setting == "usage_unit":
                values += _units(query, field.name, wanted.table, book_unit)
            elif setting == "unknown_odometers" or not _has_one_meaning(field.type, setting):
                values += filter(None, (_stated(s, setting) for s in _behind(query, field.name)))
        if len(distinct := sorted({str(value or book_unit) for value in values})) > 1:
            raise BookError(
                f"The sources of {query.name} differ in {setting}: {listed(distinct)}. Convert "
                f"them to one in the SQL, and set {setting} under [reading.{wanted.table}]."
            )
        if any(values):
            chosen[setting] = next(filter(None, values))
    ignored = [
        header for source in query.sources.values() for header in source.options.ignore or ()
    ]
    named = query.syntax.aliases.keys() | query.syntax.columns_behind(*query.syntax.selected())
    passed_on = [header for header in ignored if header.lower() not in named]
    return chosen | {"ignore": [*wanted.ignored, *passed_on]}


def _has_one_meaning(kind: pa.DataType, setting: str) -> bool:
    return bool(pa.types.is_temporal(kind) if "date" in setting else not pa.types.is_string(kind))


def _stated(source: Source, setting: str) -> object:
    if setting == "date_system" and any(grid.date_system == 1904 for grid in source.grids):
        return source.options.date_system or 1904
    return getattr(source.options, setting)


def _behind(query: UserSql, column: str) -> list[Source]:
    """The sources that a column of the result is made from, or all of them if that is unclear."""
    sources = query.sources.values()
    found = [source for source in sources if _headers(query, source, column)]
    # The later branches of a UNION give their columns by place, and not by name.
    has_union = any(node.get("type") == "SET_OPERATION_NODE" for node in query.syntax.nodes)
    return list(sources) if has_union or not found else found


def _headers(query: UserSql, source: Source, column: str) -> list[str]:
    names = query.syntax.columns_behind(*query.syntax.aliases.get(column.lower(), []))
    return [header for header in source.types if header.lower() in (names or {column.lower()})]


def _units(query: UserSql, column: str, table: str, book_unit: str) -> Iterator[str | None]:
    """The unit of each source behind a column of usage: its header's, its setting's or none."""
    if header_unit(label_of(column), "usage"):
        return
    nodes = query.syntax.expanded(reference(column))
    is_scaled = any(function_of(node) in ("*", "/", "//") for node in nodes)
    for source in _behind(query, column):
        stated = source.options.usage_unit
        if is_scaled and stated not in (None, book_unit):
            raise BookError(
                f"{query.name} multiplies or divides {column}, whose source is in {stated}. Give "
                f"the result's unit as usage_unit under [reading.{table}]."
            )
        labels = {header_unit(label_of(each), "usage") for each in _headers(query, source, column)}
        # SQL that scales a labelled column is taken to convert it.
        if is_scaled or not any(labels):
            yield stated
        else:
            yield from sorted(filter(None, labels))
