"""What a column holds when nothing is known of its header: a few words, numbers or dates."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.arrays import Floats, Ints, evenly
from onrisk.book.readers.cells import MISSING, STORED, as_flags, fold, tidy
from onrisk.book.readers.dates import NO_DATE, parse_date
from onrisk.book.readers.numbers import MARKS, Number, parse_number
from onrisk.book.readers.units import currencies_of

# Statistics are taken on this many rows, so that a long file costs no more than a short one.
SAMPLED_ROWS = 20_000
_PARSED_CELLS = 200
_MOST_WORDS = 50
# A status or a type takes no more values than this.
FEW_WORDS = 12
# A column holds numbers, or dates, if this share of its filled cells do.
_MOST = 0.9
_NIL = {"", "0", "0.0", "0.00", "0,00"}
_TIME_OF_DAY = r"[ T]\d\d?:\d\d.*|^(\x01?\d{5})[.,]\d+$"


class Shape:
    """A column of text, with "" for an empty cell. Each reading of it is made on first use."""

    def __init__(self, cells: pa.Array) -> None:
        self.cells = cells

    @cached_property
    def sample(self) -> "Shape":
        """The cells of `sampled_rows`."""
        is_short = len(self.cells) <= SAMPLED_ROWS
        return self if is_short else Shape(self.cells.take(sampled_rows(len(self.cells))))

    @cached_property
    def is_empty(self) -> bool:
        return self.words is not None and not {*self.words[0]} - _NIL

    @cached_property
    def words(self) -> tuple[list[str], Ints] | None:
        """The distinct words and each row's place among them, or None if there are many."""
        if len(self.sample.cells.unique()) > _MOST_WORDS:
            return None
        encoded = self.cells.dictionary_encode()
        if len(encoded.dictionary) > _MOST_WORDS:
            return None
        texts = [_word(cell) for cell in encoded.dictionary.to_pylist()]
        spellings = {fold(text): text for text in sorted(texts, reverse=True)}
        words = sorted(spellings.values())
        places = np.array([words.index(spellings[fold(text)]) for text in texts], int)
        return words, places[encoded.indices.to_numpy()]

    @cached_property
    def split(self) -> tuple[list[str], Ints] | None:
        """The few groups into which the rows fall, as `words` gives them, or else None.

        Those are a few words, or else one that most rows have and all the rest, as with "OK" and
        many codes of refusal. A blank or 0 beside cells that seldom repeat is a remark or a count.
        """
        if self.words and len(self.words[0]) <= FEW_WORDS:
            return self.words if 2 * len(self.words[0]) <= len(self.cells) else None
        cells, rows = self.sample.cells.value_counts().flatten()
        top = int(np.argmax(rows))
        word, others = _word(cells[top].as_py()), len(self.sample.cells) - rows[top].as_py()
        is_remark = word in _NIL and (2 * len(cells) > others or self.sample.numbers is not None)
        if 2 * others > len(self.sample.cells) or is_remark:
            return None
        return [word, "any other"], as_flags(pc.not_equal(self.cells, cells[top])).astype(int)

    @cached_property
    def numbers(self) -> Floats | None:
        """Each row's number, with 0 for a blank, or None if the cells are not numbers."""
        # A leading zero marks a code.
        parsed = [None if re.match(r"0\d", text) else parse_number(text) for text in self._examples]
        readings = [number.readings for number in parsed if number and _is_bare(number)]
        if not readings or len(readings) < _MOST * len(parsed):
            return None
        # Where both marks fit every cell, 1,250 is likelier to be whole than to have 3 decimals.
        mark = max(MARKS, key=lambda mark: _fit_of_mark(readings, mark))
        if any(text.startswith(STORED) for text in self._examples):
            mark = "."
        digits = pc.replace_substring_regex(self.cells, rf"[^\d{mark}]", "")
        digits = pc.replace_substring(pc.utf8_rtrim(digits, mark), ",", ".")
        is_number = pc.match_substring_regex(digits, r"^\d*\.?\d+$")
        sizes = pc.if_else(is_number, digits, "0").cast(pa.float64())
        is_negative = pc.match_substring_regex(self.cells, r"[(−-]")
        return pc.if_else(is_negative, pc.negate(sizes), sizes).to_numpy()

    @cached_property
    def days(self) -> Floats | None:
        """Each row's date as days since 1970, with NaN for a blank, or None if they are not dates.

        The order of day and month is the one that fits most cells.
        """
        examples = pa.array(self._examples, pa.string())
        dated = examples.filter(pc.invert(pc.match_substring_regex(examples, NO_DATE))).to_pylist()
        if not dated or sum(bool(parse_date(text)) for text in dated) < _MOST * len(dated):
            return None
        cells = pc.replace_substring_regex(self.cells, _TIME_OF_DAY, r"\1").dictionary_encode()
        readings = [parse_date(tidy(text)) for text in cells.dictionary.to_pylist()]
        order = max(("dmy", "mdy", "ymd"), key=lambda order: sum(order in r for r in readings))
        dates = [r.get("fixed") or r.get("serial") or r.get(order) for r in readings]
        return as_days(pa.array(dates, pa.date32()))[cells.indices.to_numpy()]

    @cached_property
    def _examples(self) -> list[str]:
        """Some of the distinct cells that are not blank."""
        distinct = self.cells.unique()
        texts = distinct.take(evenly(np.arange(len(distinct)), _PARSED_CELLS)).to_pylist()
        return [tidy(text) for text in texts if _word(text)]


def sampled_rows(count: int) -> Ints:
    return evenly(np.arange(count), SAMPLED_ROWS)


def as_days(dates: pa.Array) -> Floats:
    """Dates, or their canonical text, as days since 1970. A blank is NaN."""
    days = dates.cast(pa.date32()).cast(pa.int32()).cast(pa.float64())
    return days.to_numpy(zero_copy_only=False)


def commonest_words(cells: pa.Array) -> Counter[str]:
    """The rows that hold each word, or nothing if the column has too many to be a choice."""
    words, places = Shape(cells).words or ([], np.array([], int))
    rows = np.bincount(places, minlength=len(words)).tolist()
    return Counter({word: times for word, times in zip(words, rows, strict=True) if word})


def joined_words(columns: Mapping[str, pa.Array]) -> pa.Array | None:
    """Each row's header and word in the columns that have a few, as one text for `split_words`."""
    parts = []
    for header, cells in columns.items():
        if (found := Shape(cells).words) and 0 < len(found[0]) <= FEW_WORDS:
            parts.append(pa.array([f"{header}\x1e{word}" for word in found[0]]).take(found[1]))
    return pc.binary_join_element_wise(*parts, "\x1f") if parts else None


def split_words(joined: str) -> Iterator[tuple[str, str]]:
    for part in filter(None, joined.split("\x1f")):
        header, _, word = part.partition("\x1e")
        yield header, word


def group_numbers(*columns: pa.Array | Ints) -> Ints:
    """Number the distinct combinations of the columns' values, from 0. A blank is a value."""
    groups = _numbered(columns[0])
    for numbers in map(_numbered, columns[1:]):
        groups = _numbered(groups * (numbers.max(initial=0) + 1) + numbers)
    return groups


def _numbered(values: pa.Array | Ints) -> Ints:
    return pc.dictionary_encode(values, null_encoding="encode").indices.to_numpy().astype(np.int64)


def first_rows(groups: Ints) -> Ints:
    """For each row, the first row of its group. Groups are numbered from 0."""
    first = np.full(groups.max(initial=0) + 1, len(groups))
    np.minimum.at(first, groups, np.arange(len(groups)))
    return first[groups]


def depends_on(values: Ints, groups: Ints) -> bool:
    """Whether the group decides the value (a functional dependency), on enough evidence.

    Count the rows that differ from the first of their group. If the value had nothing to do with
    the group, at least ten must be expected to, and at most 2% of that number may.
    """
    first = first_rows(groups)
    later_rows = np.count_nonzero(first != np.arange(len(groups)))
    expected = later_rows * (1 - np.sum((np.bincount(values) / max(len(values), 1)) ** 2))
    return bool(expected >= 10 and np.count_nonzero(values != values[first]) <= 0.02 * expected)


def _word(cell: str) -> str:
    word = tidy(cell).lstrip(STORED)
    return "" if fold(word) in MISSING else word


def _is_bare(number: Number) -> bool:
    """Whether it has no label but a currency. R123 is more often a code than rand."""
    is_letter = len(number.label) == 1 and number.label.isascii() and number.label.isalpha()
    return not number.label or (bool(currencies_of(number.label)) and not is_letter)


def _fit_of_mark(readings: Sequence[dict[str, Decimal]], mark: str) -> tuple[int, float]:
    """How many cells can be read with that decimal mark, and what they then add up to."""
    values = [abs(float(each[mark])) for each in readings if mark in each]
    return len(values), sum(values)
