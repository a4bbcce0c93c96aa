"""Warn of a column that is not read, and whose shape says that it could change the figures.

Shapes are the same in every language: a few words that split the money, a second amount, a date
that ends cover, a date that stamps a copy. A usual header or word only sharpens the advice.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from onrisk.arrays import Floats
from onrisk.book.readers.amounts import is_larger, is_occasional
from onrisk.book.readers.cells import count, fold, quoted, shown
from onrisk.book.readers.evidence import MOST_SHOWN, Evidence
from onrisk.book.readers.headers import Wanted
from onrisk.book.readers.omissions import WITHOUT
from onrisk.book.readers.shapes import copied_share, first_rows, group_numbers
from onrisk.book.readers.table import Extract, wanted_columns
from onrisk.book.readers.units import USAGE_UNITS, currencies_of, unit_of
from onrisk.book.readers.usual_headers import words_of
from onrisk.book.readers.vocabulary import guess_meaning, telling_words
from onrisk.book.schemas import CLAIMS, CONTRACTS, PRODUCTS
from onrisk.errors import BookError, listed
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings
from onrisk.tables import Table

# A split, or a set of copies, matters if it sets apart this share of the money.
_MATERIAL = 0.01
# No real ledger pays this share of its money twice, in lines that differ only by a date.
STACKED = 0.2
# Contracts are booked, and waiting periods end, within this many days of the sale.
_SOON = 45
_YEAR = 365


def unused_warnings(
    table: Table, extracts: Mapping[str, Extract], options: FileSettings, settings: Settings
) -> list[str]:
    """A warning for each such column of a table's files.

    Raises:
        BookError: The claims are stacked loss runs, and their date is not read.
    """
    if not any(each.unread and len(each.rows) for each in extracts.values()):
        return []
    evidence, warnings = Evidence(table, extracts), []
    wanted = replace(wanted_columns(table, settings), ignored=options.ignore or ())
    for header, shape in evidence.unread.items():
        column = _UnusedColumn(header, evidence, wanted, options.repeats)
        if not shape.is_empty and (doubt := next(column.doubts(), None)):
            warnings.append(column.sentence(doubt))
    return warnings


def undecided_files(table: Table, read: Collection[str], settings: Settings) -> list[str]:
    """A warning for each file that `init` left to the user, until they say what it is."""
    source = settings.sources.get(table.name)
    return [
        f"{name} is not read, though it has the columns of {table.name}. If it holds more of them, "
        f"add it to file under [sources.{table.name}]. If not, take it out of undecided there."
        for name in (source.undecided if source else ())
        if name not in read
    ]


class _UnusedColumn:
    """Each `_as_` method yields what the column looks like, with the remedy, if it fits."""

    def __init__(
        self, header: str, evidence: Evidence, wanted: Wanted, repeats: str | None
    ) -> None:
        self.header, self.shape, self.evidence = header, evidence.unread[header], evidence
        self.table, self.read = evidence.table, set(evidence.read)
        self.wanted, self.repeats = wanted, repeats
        self.section = f"[columns.{self.table.name}]"
        self.knows_cancellations = bool({"cancel_date", "transaction"} & self.read)

    def doubts(self) -> Iterator[str]:
        """The reasons to think that the column matters, the surest first."""
        if self.table is CLAIMS:
            yield from self._as_stamp()
        yield from self._as_unit_or_currency()
        yield from self._as_known_words()
        yield from self._as_usual_header()
        days = self.shape.sample.days
        if days is not None and self.table is CLAIMS:
            yield from self._as_date_of_claim(days)
        if days is not None and self.table is CONTRACTS:
            yield from self._as_date_of_cover(days)
        if self.table in (CONTRACTS, PRODUCTS):
            yield from self._as_limit()
        yield from self._as_second_amount()
        if days is None and self.table is CLAIMS:
            yield from self._as_split_of_claims()
        if days is None and self.table is CONTRACTS:
            yield from self._as_split_of_contracts()

    def sentence(self, doubt: str) -> str:
        first, *others = self.evidence.files_with(self.header)
        files = f"{first} and {count(len(others), 'other file')}" if others else first
        return (
            f"{files}: the column {shown(self.header)} is not used, and {doubt} If it does not "
            f"matter, put ignore = {quoted([*self.wanted.ignored, self.header])} under "
            f"[reading.{self.table.name}]."
        )

    def _as_stamp(self) -> Iterator[str]:
        evidence = self.evidence
        if "as_at_date" in self.read or self.shape.sample.days is None:
            return
        others = [evidence.column(name) for name in evidence.read]
        # Where later files replace earlier ones, only the copies within a file are counted twice.
        others += [evidence.file_numbers] if self.repeats == "latest" else []
        share = copied_share(self.shape, others, evidence.weights)
        if share >= _MATERIAL and (days := self.shape.days) is not None:
            stamps, places = np.unique(days, return_inverse=True)
            labels = [str(day).replace("NaT", "") for day in stamps.astype("datetime64[D]")]
            doubt = (
                f"{share:.0%} of the money is in rows that repeat another row under a different "
                f"date ({evidence.by_value(labels, places)}). {self._mapping('as_at_date')}"
            )
            if share >= STACKED:
                raise BookError(self.sentence(doubt))
            yield doubt

    def _as_unit_or_currency(self) -> Iterator[str]:
        words = [fold(word) for word in self._words if word]
        has_usage = any(c.type == "usage" and c.name in self.read for c in self.table.columns)
        if has_usage and words and all(len(w) > 1 and unit_of(w) in USAGE_UNITS for w in words):
            yield f"holds units ({self._by_value()}). {self._mapping('odometer_unit')}"
        # A lone letter, such as R for rand, is more often a code.
        is_currency = all(currencies_of(w) and (len(w) > 1 or not w.isalpha()) for w in words)
        if self.evidence.money and len(words) > 1 and is_currency:
            yield (
                f"holds several currencies ({self._by_value()}), which are added as they are. "
                f"Convert them to one, in the file or in sql/{self.table.name}.sql."
            )

    def _as_known_words(self) -> Iterator[str]:
        for column in self.table.columns:
            if not (telling := telling_words(column, self._weighty_words)):
                continue
            meanings = {guess_meaning(column, word) for word in self._words}
            holds = f"holds {listed(map(shown, telling), 3)} ({self._by_value()})."
            if column.name != "transaction":
                # A status of Open and Closed may stand beside a decision of Approved and Declined.
                is_read = column.name in self.read
                own = self.evidence.column(column.name).drop_null().unique() if is_read else ()
                if not telling_words(column, map(str, own)) and not self._restates_what_is_read():
                    yield f"{holds} {self._mapping(column.name)}"
            elif not self.knows_cancellations:
                # A contract's standing, such as Active or Cancelled, is no transaction.
                is_standing = "new" not in meanings
                yield f"{holds} {self._undated() if is_standing else self._mapping(column.name)}"

    def _as_usual_header(self) -> Iterator[str]:
        for name in sorted(self.wanted.suggest([self.header]).keys() & WITHOUT.keys() - self.read):
            if not (name == "cancel_date" and self.knows_cancellations):
                values = f" ({self._by_value()})" if 1 < len(self._words) <= MOST_SHOWN else ""
                yield f"looks like {name}{values}. {self._mapping(name)}"

    def _as_date_of_claim(self, days: Floats) -> Iterator[str]:
        delays = self._days_after("loss_date", days)
        if not len(delays) or np.mean(delays >= 0) < 0.9 or np.median(delays) > _YEAR:
            return
        is_dated = ~np.isnan(days)
        if is_dated.mean() < 0.6 and (all_days := self.shape.days) is not None:
            by_value = self.evidence.by_value(["", "a date"], (~np.isnan(all_days)).astype(int))
            yield (
                f"dates only some of the claims ({by_value}). If those were denied or voided, "
                f"leave them out in sql/claims.sql. If they were paid, {self._line('paid_date')}."
            )
        elif is_dated.all() and not {"report_date", "entry_date"} & self.read:
            yield f"{_follows(delays, 'loss')} {self._mapping('report_date')}"
        elif not is_dated.all() and "paid_date" not in self.read:
            yield f"{_follows(delays, 'loss')} {self._mapping('paid_date')}"

    def _as_date_of_cover(self, days: Floats) -> Iterator[str]:
        gaps = self._days_after("sale_date", days)
        if not len(gaps):
            return
        usual = np.median(gaps)
        if np.mean(gaps <= 0) > 0.9 and usual > -15 * _YEAR and "in_service_date" not in self.read:
            yield f"holds dates on or before the sale. {self._mapping('in_service_date')}"
        if np.mean(gaps >= 0) < 0.9 or usual > 30 * _YEAR:
            return
        if np.isnan(days).mean() > 0.3:
            names = [] if self.knows_cancellations else ["cancel_date"]
        else:
            names = ["end_date", "start_date"] if np.quantile(gaps, 0.9) > _SOON else []
        if names := [name for name in names if name not in self.read]:
            starts = f" If cover starts then, {self._line(names[1])}." if names[1:] else ""
            yield f"{_follows(gaps, 'sale')} {self._mapping(names[0])}{starts}"

    def _as_limit(self) -> Iterator[str]:
        numbers = self.shape.sample.numbers if self._words else None
        if numbers is None or not len(limits := numbers[numbers != 0]):
            return
        is_round = np.all(limits % 1000 == 0) and np.median(limits) >= 10_000
        if is_round and not {"term_usage", "end_odometer"} & self.read:
            yield f"holds round thousands, as a limit does. {self._mapping('term_usage')}"
        is_term = np.all(limits % 6 == 0) and 0 < limits.min() <= limits.max() <= 120
        if is_term and not {"term_months", "end_date"} & self.read:
            yield f"holds multiples of six, as a term does. {self._mapping('term_months')}"

    def _as_second_amount(self) -> Iterator[str]:
        evidence, money = self.evidence, self.evidence.money
        if not money or self.header not in evidence.second_amounts or self._restates_what_is_read():
            return
        values, numbers = self.shape.sample.numbers, self.shape.numbers
        if values is None or numbers is None:
            return
        own = self.wanted.mapped.get(money, money)
        parts = [own] if isinstance(own, str) else own
        if is_larger(values, evidence.sampled_money(money)):
            bill = f" If it is the bill, {self._line('invoiced')}." if money == "amount" else ""
            remedy = f"To use it instead, {self._line(money)}.{bill}"
        elif self.table is CLAIMS:
            remedy = (
                f"To add it, put amount = {quoted([*parts, self.header])} under {self.section}. "
                f"To take it off, write {quoted('-' + self.header)} there."
            )
        else:
            name = "refund" if is_occasional(values) else "commission"
            remedy = f"If it is the {name}, {self._line(name)}."
        yield (
            f"looks like a second amount: {numbers.sum():,.2f} in "
            f"{count(len(numbers.nonzero()[0]), 'row')}, beside {evidence.amounts.sum():,.2f} of "
            f"{money}. {remedy}"
        )

    def _as_split_of_claims(self) -> Iterator[str]:
        if self._splits_the_money() and not self._restates_what_is_read():
            uses = {
                "status": "denied or void",
                "claim_type": "goodwill, campaigns or recoveries",
            }
            remedies = [
                f"If some are {use}, "
                + (self._line(name) if name not in self.read else "say so in sql/claims.sql")
                for name, use in uses.items()
            ]
            yield (
                f"splits the {self._by_value()}. All those rows count as cost. "
                f"{'. '.join(remedies)}. Then say what each word means under [values.claims]."
            )

    def _as_split_of_contracts(self) -> Iterator[str]:
        """Most splits of contracts are rating factors. These ones say that a row is no sale."""
        if self.knows_cancellations or not self._splits_the_money() or not self.shape.words:
            return
        evidence, places = self.evidence, self.shape.words[1]
        first = first_rows(group_numbers(evidence.column("contract_id")))
        is_no_sale = places != places[first]
        if evidence.amounts.any():
            is_no_sale |= evidence.amounts <= 0
        shares = np.bincount(places, is_no_sale) / np.bincount(places)
        transaction = CONTRACTS.columns[CONTRACTS.names.index("transaction")]
        if shares.max() > 0.9 and shares.min() < 0.1:
            yield (
                f"sets apart rows that repeat a contract or add no premium ({self._by_value()}). "
                f"{self._mapping('transaction')}"
            )
        elif len(self._words) == 2 and telling_words(transaction, words_of(self.header)):
            yield f"flags some contracts ({self._by_value()}). {self._undated()}"

    @property
    def _words(self) -> list[str]:
        return self.shape.words[0] if self.shape.words else []

    @property
    def _weighty_words(self) -> list[str]:
        weights = (
            np.bincount(self.shape.words[1], self.evidence.weights) if self.shape.words else ()
        )
        return [word for word, weight in zip(self._words, weights, strict=True) if weight]

    def _by_value(self) -> str:
        return self.evidence.by_value(*self.shape.words) if self.shape.words else ""

    def _splits_the_money(self) -> bool:
        """Whether the column has a few words, and its commonest leaves out some of the money."""
        if not self.shape.words or len(self._words) > min(MOST_SHOWN, len(self.shape.cells) / 2):
            return False
        money = np.bincount(self.shape.words[1], self.evidence.weights)
        return bool(0 < money.max() <= (1 - _MATERIAL) * money.sum())

    def _restates_what_is_read(self) -> bool:
        is_claims = self.table is CLAIMS
        return is_claims and self.evidence.is_told_already(group_numbers(self.shape.cells))

    def _days_after(self, name: str, days: Floats) -> Floats:
        """The days from a date that is read, on the rows that have both.

        There are none if the column repeats a date that is read, or only dates each file's export.
        """
        dates = (c.name for c in self.table.columns if c.type == "date" and c.name in self.read)
        is_dated = ~np.isnan(days)
        repeats = any(
            np.mean((days == self.evidence.sampled_days(other))[is_dated]) > 0.99 for other in dates
        )
        dates_export = is_dated.all() and len(np.unique(days)) <= len(self.evidence.extracts)
        gaps = days - self.evidence.sampled_days(name)
        return gaps[:0] if repeats or dates_export else gaps[~np.isnan(gaps)]

    def _line(self, name: str) -> str:
        return f"put {name} = {quoted(self.header)} under {self.section}"

    def _mapping(self, name: str) -> str:
        return f"Without {name}, {WITHOUT[name]}. To use it, {self._line(name)}."

    def _undated(self) -> str:
        return (
            f"Without cancel_date, {WITHOUT['cancel_date']}. Give the day of each as cancel_date "
            f"under {self.section}, or leave out those never in force in sql/contracts.sql."
        )


def _follows(gaps: Floats, event: str) -> str:
    usual = count(round(np.median(gaps)), "day")
    return f"holds dates that are typically {usual} after the {event}."
