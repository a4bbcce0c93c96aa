"""A table's unread columns, set beside the columns that were read, over all of its files."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.arrays import Floats, Ints
from onrisk.book.readers.amounts import second_amounts
from onrisk.book.readers.cells import as_flags, count, quoted, shown
from onrisk.book.readers.headers import Wanted, key
from onrisk.book.readers.shapes import (
    FEW_WORDS,
    Shape,
    as_days,
    depends_on,
    first_rows,
    group_numbers,
    sampled_rows,
)
from onrisk.book.readers.table import Extract
from onrisk.book.schemas import CLAIMS
from onrisk.errors import listed
from onrisk.tables import Table

# A split, or a set of copies, matters if it sets apart this share of the money.
MATERIAL = 0.01
_MAIN_MONEY = {"claims": "amount", "contracts": "premium"}


class Evidence:
    """`unread` has each such column by its header. It is blank in the files that lack it."""

    def __init__(self, table: Table, wanted: Wanted, extracts: Mapping[str, Extract]) -> None:
        self.table, self.wanted, self.extracts = table, wanted, extracts
        files = list(extracts.values())
        self._rows = pa.concat_tables([each.rows for each in files], promote_options="default")
        self.read = [name for name in table.names if name in self._rows.column_names]
        self.money = name if (name := _MAIN_MONEY.get(table.name)) in self.read else None
        headers = {key(header): header for each in reversed(files) for header in each.unread}
        self.unread = {header: Shape(_stacked(files, key(header))) for header in headers.values()}

    def warning(self, header: str, doubt: str) -> str:
        """The whole warning of an unread column, around the reason to think that it matters."""
        first, *others = (n for n, e in self.extracts.items() if key(header) in map(key, e.unread))
        files = f"{first} and {count(len(others), 'other file')}" if others else first
        return (
            f"{files}: the column {shown(header)} is not used, and {doubt} If it does not matter, "
            f"put ignore = {quoted([*self.wanted.ignored, header])} under "
            f"[reading.{self.table.name}]."
        )

    def column(self, name: str) -> pa.Array:
        return self._rows[name].combine_chunks()

    def sampled_days(self, name: str) -> Floats:
        return as_days(self._sample[name].combine_chunks())

    def sampled_numbers(self, name: str) -> Floats:
        return _as_numbers(self._sample[name])

    def sampled_owners(self) -> Ints:
        return self.owners[sampled_rows(len(self._rows))]

    @cached_property
    def owners(self) -> Ints:
        """A number for each row's contract, or else its vehicle."""
        names = (name for name in ("contract_id", "vehicle_id") if name in self.read)
        return group_numbers(self.column(next(names)))

    @cached_property
    def amounts(self) -> Floats:
        """Each row's amount or premium, or 0 if the table has neither."""
        return _as_numbers(self._rows[self.money]) if self.money else np.zeros(len(self._rows))

    @cached_property
    def weights(self) -> Floats:
        """What each row could wrongly add: a claim line's cost, or else one row.

        A claim line that is nil or negative already says by its amount that it is no cost.
        """
        return self.amounts.clip(min=0) if self.table is CLAIMS else np.ones(len(self._rows))

    @cached_property
    def file_numbers(self) -> Ints:
        sizes = [len(each.rows) for each in self.extracts.values()]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def second_amounts(self) -> list[str]:
        numbers = {
            header: values
            for header, shape in self.unread.items()
            if self.money and (values := shape.sample.numbers) is not None
        }
        if not numbers or not self.money:
            return []
        others = (c.name for c in self.table.columns if c.type == "money" and c.name in self.read)
        read = [self.sampled_numbers(name) for name in dict.fromkeys((self.money, *others))]
        # Contracts carry many numbers that only describe the vehicle, such as its power.
        return second_amounts(read, numbers, must_be_linked=self.table is not CLAIMS)

    def by_value(self, labels: Sequence[str], places: Ints) -> str:
        """The money and rows under each label, the largest first."""
        sums, rows = (np.bincount(places, each, len(labels)) for each in (self.amounts, None))
        order = np.lexsort((-rows, -abs(sums)))
        said = (
            f"{shown(labels[at]) if labels[at] else 'blank'} "
            f"({f'{sums[at]:,.2f} in ' if self.money else ''}{count(rows[at], 'row')})"
            for at in order[rows[order] > 0]
        )
        return f"{f'{self.money} ' if self.money else ''}by value: {listed(said, FEW_WORDS + 1)}"

    def is_told_already(self, values: Ints) -> bool:
        """Whether a column of claims only restates what is read, and so can add nothing.

        A make follows from the contract, a year from a date, and a status's name from its code.
        """
        return any(depends_on(values[rows], groups) for rows, groups in self._groupings)

    @cached_property
    def _groupings(self) -> list[tuple[Ints, Ints]]:
        return list(self._each_grouping())

    def _each_grouping(self) -> Iterator[tuple[Ints, Ints]]:
        """For each column that may decide another, the rows that show it and their groups."""
        for column in (column for column in self.table.columns if column.name in self.read):
            cells = self.column(column.name)
            shows = as_flags(cells.is_valid())
            if column.name in ("contract_id", "vehicle_id"):
                # The lines of one claim agree on everything, so only its first is evidence.
                claims = group_numbers(cells, self.column("loss_date"))
                shows &= first_rows(claims) == np.arange(len(cells))
            elif column.type == "date":
                cells = pc.utf8_slice_codeunits(cells, 0, len("2021-02"))
            elif column.type != "text":
                continue
            yield np.flatnonzero(shows), group_numbers(cells.filter(shows))

    @cached_property
    def _sample(self) -> pa.Table:
        return self._rows.select(self.read).take(sampled_rows(len(self._rows)))


def _stacked(files: Sequence[Extract], sought: str) -> pa.Array:
    chunks = []
    for each in files:
        found = [cells for header, cells in each.unread.items() if key(header) == sought]
        chunks.append(found[0] if found else pa.repeat("", len(each.rows)))
    return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)


def _as_numbers(texts: pa.ChunkedArray) -> Floats:
    return texts.cast(pa.float64()).fill_null(0).to_numpy()
