"""The shapes of an unread column of claims that could change the figures."""

from collections.abc import Iterator

import numpy as np

from onrisk.arrays import Floats
from onrisk.book.readers.amounts import is_larger
from onrisk.book.readers.cells import quoted
from onrisk.book.readers.shapes import group_numbers
from onrisk.book.readers.unused.column import YEAR, UnusedColumn
from onrisk.book.readers.vocabulary import telling_words
from onrisk.tables import Column

_LINES_THAT_ARE_NO_COST = {"status": "denied or void", "claim_type": "goodwill or recoveries"}


class ClaimColumn(UnusedColumn):
    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        days, numbers = self.shape.sample.days, self.shape.sample.numbers
        if days is not None:
            yield from self._as_date(self._days_after("loss_date", days))
        if numbers is not None:
            yield from self._as_odometer(numbers)
            yield from self._as_second_amount(numbers)
        if days is None:
            yield from self._as_split()

    def _to_read_as(self, column: Column) -> str | None:
        # A status of Open and Closed may stand beside a decision of Approved and Declined.
        is_read = column.name in self.read
        own = self.evidence.column(column.name).drop_null().unique().to_pylist() if is_read else ()
        is_told = telling_words(column, own) or self._restates_what_is_read()
        return None if is_told else super()._to_read_as(column)

    def _as_date(self, gaps: Floats) -> Iterator[str]:
        delays = gaps[~np.isnan(gaps)]
        if not len(delays) or np.mean(delays >= 0) < 0.9 or np.median(delays) > YEAR:
            return
        follows = self._dates_that_follow(delays, "loss")
        if len(delays) < 0.6 * len(gaps) and (days := self.shape.days) is not None:
            by_value = self.evidence.by_value(["", "a date"], (~np.isnan(days)).astype(int))
            yield (
                f"dates only some of the claims ({by_value}). If those were denied or voided, "
                f"leave them out in sql/claims.sql. If they were paid, {self._line('paid_date')}."
            )
        elif len(delays) == len(gaps) and self._lacks("report_date") and self._lacks("entry_date"):
            yield f"{follows} {self._mapping('report_date')}"
        elif len(delays) < len(gaps) and self._lacks("paid_date"):
            yield f"{follows} {self._mapping('paid_date')}"

    def _as_odometer(self, numbers: Floats) -> Iterator[str]:
        """It rises from each of a vehicle's claims to its next, but not through the whole file."""
        days = self.evidence.sampled_days("loss_date")
        rows = np.flatnonzero((numbers > 0) & ~np.isnan(days))
        if "odometer" in self.read or not len(rows) or np.median(numbers[rows]) < 1000:
            return
        owners = self.evidence.sampled_owners()
        by_day = rows[np.argsort(days[rows], kind="stable")]
        by_owner = by_day[np.argsort(owners[by_day], kind="stable")]
        is_next = (np.diff(owners[by_owner]) == 0) & (np.diff(days[by_owner]) > 0)
        rises = np.diff(numbers[by_owner])[is_next] > 0
        if len(rises) >= 10 and rises.mean() > 0.9 and np.mean(np.diff(numbers[by_day]) > 0) < 0.6:
            yield f"rises through each vehicle's claims. {self._mapping('odometer')}"

    def _as_second_amount(self, numbers: Floats) -> Iterator[str]:
        if self.header not in self.evidence.second_amounts or self._restates_what_is_read():
            return
        if is_larger(numbers, self.evidence.sampled_numbers("amount")):
            bill = f"If it is the bill, {self._line('invoiced')}."
            yield self._second_amount(f"To use it instead, {self._line('amount')}. {bill}")
        else:
            parts = [*(self.evidence.wanted.own_headers("amount") or ["amount"]), self.header]
            yield self._second_amount(
                f"To add it, put amount = {quoted(parts)} under {self.section}. To take it off, "
                f"write {quoted('-' + self.header)} there."
            )

    def _as_split(self) -> Iterator[str]:
        if self.shape.split and self._splits_the_money() and not self._restates_what_is_read():
            remedies = (
                f"If some are {kinds}, "
                f"{self._line(name) if self._lacks(name) else 'say so in sql/claims.sql'}."
                for name, kinds in _LINES_THAT_ARE_NO_COST.items()
            )
            yield (
                f"splits the {self.evidence.by_value(*self.shape.split)}. Each counts in full "
                f"as cost. {' '.join(remedies)} Then say what each word means under "
                "[values.claims.status] or [values.claims.claim_type]."
            )

    def _restates_what_is_read(self) -> bool:
        return self.evidence.is_told_already(group_numbers(self.shape.cells))
