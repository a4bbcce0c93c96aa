"""The reasons to think that an unread column matters, whichever table it is in."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from onrisk.arrays import Floats
from onrisk.book.readers.cells import count, fold, quoted, shown
from onrisk.book.readers.headers import key
from onrisk.book.readers.omissions import WITHOUT
from onrisk.book.readers.shapes import FEW_WORDS
from onrisk.book.readers.units import USAGE_UNITS, currencies_of, unit_of
from onrisk.book.readers.unused.evidence import MATERIAL, Evidence
from onrisk.book.readers.vocabulary import guess_meaning, meanings, telling_words
from onrisk.errors import listed
from onrisk.tables import Column

YEAR = 365


class UnusedColumn:
    """Each `_as_` method yields what the column looks like, with the remedy, if it fits."""

    def __init__(self, header: str, evidence: Evidence) -> None:
        self.header, self.shape, self.evidence = header, evidence.unread[header], evidence
        self.table, self.read = evidence.table, set(evidence.read)
        self.section = f"[columns.{self.table.name}]"

    def doubts(self) -> Iterator[str]:
        """The reasons to think that the column matters, the surest first."""
        yield from self._as_unit_or_currency()
        yield from self._as_known_words()
        yield from self._as_usual_header()

    def _as_unit_or_currency(self) -> Iterator[str]:
        words = [fold(word) for word in self._words if word]
        # A lone letter, such as H for hours or R for rand, is more often a code.
        if not words or any(len(word) == 1 and word.isalpha() for word in words):
            return
        has_usage = any(c.type == "usage" and c.name in self.read for c in self.table.columns)
        if has_usage and all(unit_of(word) in USAGE_UNITS for word in words):
            yield f"holds units ({self._by_value()}). {self._mapping('odometer_unit')}"
        if self.evidence.money and len(words) > 1 and all(map(currencies_of, words)):
            yield (
                f"holds several currencies ({self._by_value()}), which are added as they are. "
                f"Convert them to one, in the file or in sql/{self.table.name}.sql."
            )

    def _as_known_words(self) -> Iterator[str]:
        if not self.shape.words:
            return
        weights = np.bincount(self.shape.words[1], self.evidence.weights)
        words = [word for word, weight in zip(self._words, weights, strict=True) if weight]
        for column in self.table.columns:
            if (telling := telling_words(column, words)) and (remedy := self._to_read_as(column)):
                yield f"holds {listed(map(shown, telling), 3)} ({self._by_value()}). {remedy}"

    def _to_read_as(self, column: Column) -> str | None:
        """The remedy for a column that has another's words, or None if they add nothing."""
        known, guessed = meanings(column, {}), defaultdict(list)
        for word in (word for word in self._words if key(word) not in known):
            guessed[guess_meaning(column, word)].append(word)
        lines = [f"{choice} = {quoted(words)}" for choice, words in guessed.items() if choice]
        values = f" Then put {listed(lines)} under [values.{self.table.name}.{column.name}]."
        return self._mapping(column.name) + (values if lines else "")

    def _as_usual_header(self) -> Iterator[str]:
        suggested = self.evidence.wanted.suggest([self.header])
        for name in (name for name in WITHOUT if name in suggested and self._lacks(name)):
            values = f" ({self._by_value()})" if 1 < len(self._words) <= FEW_WORDS else ""
            yield f"looks like {name}{values}. {self._mapping(name)}"

    def _lacks(self, name: str) -> bool:
        return name not in self.read

    @property
    def _words(self) -> list[str]:
        return self.shape.words[0] if self.shape.words else []

    def _by_value(self) -> str:
        return self.evidence.by_value(*self.shape.words) if self.shape.words else ""

    def _splits_the_money(self) -> bool:
        """Whether the rows fall into a few groups, and the largest leaves out some of the money."""
        if not self.shape.split:
            return False
        money = np.bincount(self.shape.split[1], self.evidence.weights)
        return bool(0 < money.max() <= (1 - MATERIAL) * money.sum())

    def _second_amount(self, remedy: str) -> str:
        numbers, evidence = self.shape.numbers, self.evidence
        filled = np.empty(0) if numbers is None else numbers[numbers != 0]
        return (
            f"looks like a second amount: {filled.sum():,.2f} in {count(len(filled), 'row')}, "
            f"beside {evidence.amounts.sum():,.2f} of {evidence.money}. {remedy}"
        )

    def _days_after(self, name: str, days: Floats) -> Floats:
        """The days from a date that is read, for each sampled row. NaN stands for no date.

        All are NaN if the column repeats a date that is read, or only dates each file's export.
        """
        gaps = days - self.evidence.sampled_days(name)
        # A date such as 2099-12-31 stands for none.
        gaps[gaps > 30 * YEAR] = np.nan
        is_dated = ~np.isnan(gaps)
        dates = (c.name for c in self.table.columns if c.type == "date" and c.name in self.read)
        alike = ((days == self.evidence.sampled_days(other))[is_dated] for other in dates)
        repeats = any(each.sum() >= 0.99 * len(each) for each in alike)
        dates_export = is_dated.all() and len(np.unique(days)) <= len(self.evidence.extracts)
        return np.full(len(gaps), np.nan) if repeats or dates_export else gaps

    def _dates_that_follow(self, gaps: Floats, event: str) -> str:
        usual = count(round(np.median(gaps)), "day")
        return f"holds dates that are typically {usual} after the {event}."

    def _line(self, name: str) -> str:
        return f"put {name} = {quoted(self.header)} under {self.section}"

    def _mapping(self, name: str) -> str:
        return f"Without {name}, {WITHOUT[name]}. To use it, {self._line(name)}."
