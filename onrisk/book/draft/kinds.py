"""Tell more of the same table from a file of another kind that happens to have its columns.

Workshop visits have a vehicle, a date and a cost, as claims do. But more claims would be of other
months or of other vehicles, or would say what each row is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from onrisk.arrays import Floats
from onrisk.book.draft.matching import Match
from onrisk.book.readers.headers import key
from onrisk.book.readers.shapes import Shape

# Files share their vehicles if more than this share of the one's are in the other.
_SHARED = 0.1


@dataclass(frozen=True)
class Series:
    """Files that are named alike but for their period, with a match for each of their layouts."""

    matches: Sequence[Match]

    def continues(self, other: "Series") -> bool:
        """Whether these rows can be stacked under the other's without asking the user."""
        if not self._overlaps_in_time(other):
            return True
        if self._layouts() != other._layouts():
            return False
        says_what_rows_are = all({"status", "transaction"} & m.columns for m in self.matches)
        mine, theirs = self._ids(), other._ids()
        return says_what_rows_are or len(mine & theirs) <= _SHARED * min(len(mine), len(theirs))

    def _layouts(self) -> set[frozenset[str]]:
        return {frozenset(map(key, match.grid.header)) for match in self.matches}

    def _ids(self) -> set[str]:
        columns = (m.column("contract_id") or m.column("vehicle_id") for m in self.matches)
        return {cell for cells in columns if cells for cell in cells.unique().to_pylist()} - {""}

    def _overlaps_in_time(self, other: "Series") -> bool:
        """Whether their dates overlap, leaving out the first and last tenth of each as strays."""
        days = self._days(), other._days()
        if not all(map(len, days)):
            return all(len(match.grid.rows) for match in (*self.matches, *other.matches))
        starts, ends = np.transpose([np.quantile(each, [0.1, 0.9]) for each in days])
        return bool(starts.max() <= ends.min())

    def _days(self) -> Floats:
        columns = (m.column("loss_date") or m.column("sale_date") for m in self.matches)
        found = (Shape(cells).sample.days for cells in columns if cells)
        days = np.concatenate([np.empty(0), *(each for each in found if each is not None)])
        return days[~np.isnan(days)]
