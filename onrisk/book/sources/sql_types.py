"""The types that a source's columns have in the user's SQL."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from onrisk.book.readers.cells import MISSING, STORED, fold
from onrisk.book.readers.dates import parse_date
from onrisk.book.readers.numbers import parse_number
from onrisk.book.readers.units import currencies_of, unit_of
from onrisk.settings.reading import FileSettings

_WHOLE = r"-?(?:0|[1-9]\d{0,17})"
# Decimal libraries write zero as 0E-8. The exponent has a sign, which a code such as 1E2 lacks.
_ZERO, _SCIENTIFIC = r"-?0(?:\.0+)?[eE][+-]\d+", r"-?\d(?:\.\d+)?[eE][+-]\d{1,2}"
_CLOCK = re.compile(r"(\d\d?):(\d\d(?::\d\d)?)\S*? ?([ap]m)?(?:$|[ z+-])")
_SAMPLE = 200

# A cell's place in order: a number or the day of a date, and then the time of day.
Rank = tuple[Decimal | int, str]


def plain_type(cells: pa.ChunkedArray, decimal_comma: bool) -> str | None:
    """DuckDB's type, where nothing is lost or guessed: 007 and a column of 1.234 stay text."""
    distinct = cells.unique().drop_null()

    def all_are(pattern: str) -> bool:
        return bool(pc.all(pc.match_substring_regex(distinct, f"^{STORED}?(?:{pattern})$")).as_py())

    if all_are(_WHOLE):
        return "bigint"
    with suppress(pa.ArrowInvalid):
        if all_are(r"\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?"):
            pc.utf8_ltrim(distinct, STORED).cast(pa.timestamp("us"))
            return "date" if all_are(r"[\d-]+") else "timestamp"
    certain = rf"{_WHOLE}|{_ZERO}|{_SCIENTIFIC}"
    stored = all_are(rf"{certain}|{STORED}-?[\d.]+(?:e[+-]?\d+)?")
    thousands = decimal_comma or all_are(rf"{certain}|-?[1-9]\d{{0,2}}\.\d{{3}}")
    if stored or (all_are(rf"{certain}|{_WHOLE}\.\d+") and not thousands):
        places = (n for n in range(1, 10) if all_are(rf"{_ZERO}|-?\d{{1,19}}(?:\.\d{{1,{n}}})?"))
        return next((f"decimal(28, {n})" for n in places), "double")
    return None


def ranks_by_value(cells: pa.ChunkedArray, options: FileSettings) -> dict[str, Rank | None]:
    """For a column of numbers or dates written as text, the value of each distinct cell.

    A cell that has no value, such as N/A, gets None. Any other column gives nothing.
    """
    texts = cells.unique().drop_null().to_pylist()
    sample = [text for text in texts[:: len(texts) // _SAMPLE + 1] if fold(text) not in MISSING]
    for read, stated in ((_as_date, options.date_order), (_as_number, options.decimal_mark)):
        if 2 * sum(bool(read(text)) for text in sample) > len(sample):
            readings = {text.lstrip(STORED): read(text) for text in texts}
            votes = Counter(way for each in readings.values() for way in each if way)
            commonest = max(
                votes, key=lambda way: (votes[way], way == _grouping(texts)), default=""
            )
            chosen = stated or commonest
            return {text: each.get(chosen) or each.get("") for text, each in readings.items()}
    return {}


def sorts_as_text(ranks: dict[str, Rank | None]) -> bool:
    values = [rank for _, rank in sorted(ranks.items()) if rank]
    return values == sorted(values)


def _as_number(text: str) -> dict[str, Rank]:
    """Its value under each decimal mark. A label that is no unit or currency makes it a code."""
    number = parse_number(text)
    if not number or (number.label and not (unit_of(number.label) or currencies_of(number.label))):
        return {}
    return {mark: (value, "") for mark, value in number.readings.items()}


def _as_date(text: str) -> dict[str, Rank]:
    """Its value under each order of dates, or under "" if it has only one. Digits are a number."""
    readings: dict[str, date] = {} if parse_number(text) else parse_date(text)
    time = ""
    if clock := _CLOCK.search(fold(text)):
        hour = int(clock[1]) % 12 + 12 * (clock[3] == "pm") if clock[3] else int(clock[1])
        time = f"{hour:02}:{clock[2]}"
    return {way.removeprefix("fixed"): (day.toordinal(), time) for way, day in readings.items()}


def _grouping(texts: Sequence[str]) -> str:
    """Where no cell proves the decimal mark, a separator before three digits groups thousands."""
    return "." if any("," in text for text in texts[:_SAMPLE]) else ","
