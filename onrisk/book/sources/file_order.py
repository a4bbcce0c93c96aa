"""The order in which files replace one another: by name, unless their rows show otherwise."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

import pyarrow as pa

from onrisk.book.readers.cells import count
from onrisk.book.sql import connect

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_BOOKED = ("sale_date", "loss_date", "report_date", "date")
# The dates that a row gains as it ages.
_PROGRESS = ("transaction_date", "paid_date", "cancel_date", "entry_date", "as_at_date")
# Unused cells are left out of a row's content, since a copy may have another export stamp.
_NOT_CONTENT = ("row", "file", "file_row", "version", "other")
_LONGER_THAN_A_QUARTER = timedelta(92)
# The rows that a later file replaces together, as in row_versions.sql.
_IDS = {
    "products": "product",
    "contracts": "concat_ws(' ', contract_id, transaction, transaction_date)",
    "claims": "concat_ws(' ', coalesce(contract_id, vehicle_id), coalesce(claim_id, loss_date))",
    "odometer": "concat_ws(' ', vehicle_id, date)",
}
_HELD = """
create table held as
select file, {id} as id, sum(hash({cells})) as content,
    max({booked}) as booked, max({progress}) as progress, max({entered}) as entered
from rows
group by all
"""
# A file ends on its last date, but for a few that are keyed far ahead of the rest.
_FILES = """
select file, sum(content), count(*), max(booked) filter (booked <= usual_end + 92)
from held
natural join (select file, quantile_disc(booked, 0.99) as usual_end from held group by file)
group by file
"""
# Cleaning puts versions in order of entry_date where they have one, so those need no care here.
_CHANGES = """
with standing as (
    from held
    where list_contains($earlier, file)
    qualify row_number() over (partition by id order by list_position($earlier, file) desc) = 1
),

pairs as (
    select
        standing.file,
        own.content <> standing.content and not coalesce(own.entered < standing.entered, false)
            as changed,
        coalesce(own.progress, '-infinity') as progress,
        coalesce(standing.progress, '-infinity') as progress_before
    from (from held where file = $file) as own
    left join standing using (id)
)

select
    list(distinct file) filter (changed),
    count(*) filter (changed),
    count(*) filter (changed and progress < progress_before),
    count(*) filter (file is null or progress > progress_before)
from pairs
"""


@dataclass(frozen=True)
class _File:
    name: str
    content: int
    ids: int
    end: date

    @property
    def pattern(self) -> str:
        """What the names of a series share: 2023-11.csv is like 2023-12.xlsx."""
        return re.sub(r"\d+", "0", re.sub(r"(?:\.[a-z]+)+$", "", self.name.lower()))


def in_order_of_age(rows: pa.Table, table: str) -> tuple[list[str], list[str]]:
    """The names of the files that have rows, oldest first, and warnings.

    A stray copy, such as `old/2023-10.csv` or `claims (1).csv`, may sort after the files that came
    later. Where its rows show that it is older, it is moved ahead of them.
    """
    with connect() as connection:
        files = _summaries(connection, rows, table)
        usual = Counter(file.pattern for file in files)
        # Of files with the same rows, the original is the one that is named like the rest.
        by_likeness = sorted(files, key=lambda file: (-usual[file.pattern], len(file.pattern)))
        originals = {file.content: file for file in reversed(by_likeness)}
        order: list[_File] = []
        copies, warnings = [], []
        for file in files:
            original = originals[file.content]
            # In a series with no dates, such as products, the same rows may well come back.
            if file is not original and (file.pattern != original.pattern or file.end > date.min):
                copies.append((file, original))
                continue
            place, warning = _place(connection, file, order)
            order.insert(place, file)
            warnings += [warning] if warning else []
    for copy, original in copies:
        between = files[files.index(original) + 1 : files.index(copy)]
        if any(file.content != copy.content for file in between):
            warnings.append(
                f"{copy.name} has the same rows as {original.name}, so it is taken for a stray "
                "copy and replaces nothing that came later. Remove it."
            )
        order.insert(order.index(original), copy)
    return [file.name for file in order], warnings


def _summaries(connection: "DuckDBPyConnection", rows: pa.Table, table: str) -> list[_File]:
    def latest(*names: str) -> str:
        dates = (f'"{name}"::date' for name in names if name in rows.column_names)
        return f"greatest({', '.join(['null::date', *dates])})"

    connection.register("rows", rows)
    held = _HELD.format(
        id=_IDS[table],
        cells=", ".join(f'"{name}"' for name in rows.column_names if name not in _NOT_CONTENT),
        booked=latest(*_BOOKED, *(name for name in _PROGRESS if name != "cancel_date")),
        progress=latest(*_PROGRESS),
        entered=latest("entry_date", "as_at_date"),
    )
    found = {name: rest for name, *rest in connection.execute(held).execute(_FILES).fetchall()}
    return [
        _File(name, found[name][0], found[name][1], found[name][2] or date.min)
        for name in rows["file"].unique().to_pylist()
    ]


def _place(
    connection: "DuckDBPyConnection", file: _File, earlier: list[_File]
) -> tuple[int, str | None]:
    """Where a file goes among those that are before it by name, and any warning about that."""
    rivals = [each for each in earlier if each.end >= file.end]
    if not rivals:
        return len(earlier), None
    names = {"file": file.name, "earlier": [each.name for each in earlier]}
    [(owners, changed, undone, new)] = connection.execute(_CHANGES, names).fetchall()
    if not (replaced := [each for each in rivals if each.name in (owners or ())]):
        return len(earlier), None
    newer, advice = replaced[-1], "Name the files in order of date, as in 2023-12.csv."
    is_odd = file.pattern != newer.pattern
    # A file of corrections also ends early, but it holds only a few of the ids.
    is_earlier_extract = file.end < newer.end and newer.ids / 2 <= file.ids < newer.ids
    if is_odd and not new and (is_earlier_extract or undone):
        return earlier.index(rivals[0]), (
            f"{file.name} comes after {newer.name} by name, but its rows are older, so it is read "
            f"first. Remove it if it is a stray copy. {advice}"
        )
    if newer.end - file.end > _LONGER_THAN_A_QUARTER or (is_earlier_extract and not new):
        why = f"its dates end on {file.end} and the other's on {newer.end}"
    elif is_odd:
        why = f"it is named otherwise, has no later date and changes {count(changed, 'id')}"
    else:
        return len(earlier), None
    return len(earlier), (
        f"{file.name} replaces rows of {newer.name}, being later by name, but {why}. "
        f"Remove it if it is a stray copy. {advice}"
    )
