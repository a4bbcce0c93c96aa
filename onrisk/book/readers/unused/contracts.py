"""The shapes of an unread column of contracts, or of products, that could change the figures."""

from collections.abc import Iterator

import numpy as np

from onrisk.arrays import Floats
from onrisk.book.readers.amounts import is_larger, is_occasional
from onrisk.book.readers.omissions import WITHOUT
from onrisk.book.readers.shapes import first_rows
from onrisk.book.readers.unused.column import YEAR, UnusedColumn
from onrisk.book.readers.usual_headers import words_of
from onrisk.book.readers.vocabulary import guess_meaning, telling_words
from onrisk.book.schemas import CONTRACTS
from onrisk.tables import Column

# Contracts are booked, and waiting periods end, within this many days of the sale.
_SOON = 45
_TRANSACTION = CONTRACTS.columns[CONTRACTS.names.index("transaction")]
_UNDATED = (
    f"Without cancel_date, {WITHOUT['cancel_date']}. Give the day of each as cancel_date under "
    "[columns.contracts], or leave out those never in force in sql/contracts.sql."
)


class TermsColumn(UnusedColumn):
    """A column of a table that gives the terms of cover."""

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        if self._words and (numbers := self.shape.sample.numbers) is not None and numbers.any():
            yield from self._as_limit(numbers)

    def _as_limit(self, numbers: Floats) -> Iterator[str]:
        limits = numbers[numbers != 0]
        if np.all(limits % 1000 == 0) and np.median(limits) >= 10_000:
            shape, names = "round thousands, as a limit", ("term_usage", "base_usage")
        elif np.all(limits % 6 == 0) and limits.min() > 0 and limits.max() <= 120:
            shape, names = "multiples of six, as a term", ("term_months", "base_months")
        else:
            return
        term, base = names
        read = [self.evidence.sampled_numbers(name) for name in names if name in self.read]
        if len(read) < 2 and not any(np.array_equal(numbers, each) for each in read):
            yield (
                f"holds {shape} does ({self._by_value()}). If it is the cover's, "
                f"{self._line(term)}. If it is the manufacturer's, {self._line(base)}."
            )


class ContractColumn(TermsColumn):
    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        days, numbers = self.shape.sample.days, self.shape.sample.numbers
        if days is not None:
            yield from self._as_date(self._days_after("sale_date", days))
        if numbers is not None and self.header in self.evidence.second_amounts:
            yield self._second_amount(self._to_read_money(numbers))
        if days is None and self._lacks("cancel_date"):
            yield from self._as_split()

    def _lacks(self, name: str) -> bool:
        """Transactions date their own cancellations."""
        return super()._lacks(name) and (name != "cancel_date" or "transaction" not in self.read)

    def _to_read_as(self, column: Column) -> str | None:
        if not self._lacks("cancel_date"):
            return None
        # A contract's standing, such as Active or Cancelled, is no transaction.
        opens = any(guess_meaning(column, word) == "new" for word in self._words)
        return super()._to_read_as(column) if opens else _UNDATED

    def _to_read_money(self, numbers: Floats) -> str:
        if is_larger(numbers, self.evidence.sampled_numbers("premium")):
            return f"To use it instead, {self._line('premium')}."
        name = "refund" if is_occasional(numbers) else "commission"
        return f"If it is the {name}, {self._line(name)}."

    def _as_date(self, every_gap: Floats) -> Iterator[str]:
        gaps = every_gap[~np.isnan(every_gap)]
        if not len(gaps):
            return
        # A driver is born longer before the sale than a covered vehicle is built.
        is_delivery = np.mean(gaps <= 0) > 0.9 and np.median(gaps) > -15 * YEAR
        if is_delivery and self._lacks("in_service_date"):
            yield f"holds dates on or before the sale. {self._mapping('in_service_date')}"
        if np.mean(gaps >= 0) < 0.9:
            return
        if len(gaps) < 0.7 * len(every_gap):
            names = ["cancel_date"]
        else:
            names = ["end_date", "start_date"] if np.quantile(gaps, 0.9) > _SOON else []
        if names := list(filter(self._lacks, names)):
            starts = f" If cover starts then, {self._line(names[1])}." if names[1:] else ""
            yield f"{self._dates_that_follow(gaps, 'sale')} {self._mapping(names[0])}{starts}"

    def _as_split(self) -> Iterator[str]:
        """Most splits of contracts are rating factors. These ones say that a row is no sale."""
        if not self.shape.split or not self._splits_the_money():
            return
        evidence, places = self.evidence, self.shape.split[1]
        by_value = evidence.by_value(*self.shape.split)
        is_no_sale = places != places[first_rows(evidence.owners)]
        if evidence.amounts.any():
            is_no_sale |= evidence.amounts <= 0
        shares = np.bincount(places, is_no_sale) / np.bincount(places)
        if shares.max() > 0.9 and shares.min() < 0.1:
            yield (
                f"sets apart rows that repeat a contract or add no premium ({by_value}). "
                f"{self._mapping('transaction')}"
            )
        elif len(shares) == 2 and telling_words(_TRANSACTION, words_of(self.header)):
            yield f"flags some contracts ({by_value}). {_UNDATED}"
