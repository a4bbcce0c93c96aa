"""Dates as people write them. Day or month first is settled for a column, never for a cell."""

import re
import unicodedata
from collections.abc import Collection
from datetime import date, timedelta
from functools import cached_property

import pyarrow.compute as pc

from onrisk.book.readers.cells import MISSING, STORED, Cells, fold, replaced
from onrisk.errors import BookError

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_FIRST, _LAST = date(1901, 1, 1), date(2199, 12, 31)
_EPOCHS = {1900: date(1899, 12, 30), 1904: date(1904, 1, 1)}
_SERIALS = range(18_264, 73_051)  # 1950 to 2099; a smaller number is more likely a year

# English, German, French, Spanish, Italian, Portuguese, Dutch and Afrikaans, without accents.
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januarie",
    "february februar fevrier febrero febbraio fevereiro februarie",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho junie",
    "july juli juillet julio luglio julho julie",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_TIME = re.compile(
    r"(?:t|,? |:)(?:[01]?\d|2[0-3])[:h][0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|[a-z]{1,3}[sde]t))?(?: ?[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = re.compile(r"(\d{1,4})(?: ?[-/.] ?| )(\d{1,2})(?: ?[-/.] ?| )(\d{1,4})\.?", re.ASCII)
_NAMED = (
    re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th)?\W{0,2}(?P<m>[a-z]{3,})\W{0,2}(?P<y>\d\d|\d{4})"),
    re.compile(r"(?P<m>[a-z]{3,})\W{0,2}(?P<d>\d\d?)(?:st|nd|rd|th)?\W{1,2}(?P<y>\d\d|\d{4})"),
    re.compile(r"(?P<y>\d{4})\W?(?P<m>[a-z]{3,})\W{0,2}(?P<d>\d\d?)"),
)
# What databases and spreadsheets write for "no date".
NO_DATE = (
    r"^\x01?(?:[0 ./:-]+|(?:(?:0001|1753|1900)-?01-?01|1899-12-3[01]|9999-?12-?31"
    r"|0?[01][./-]0?[01][./-](?:0001|1753|1900)|(?:3[01][./-]12|12[./-]3[01])[./-](?:1899|9999))"
    r"(?:[ T].*)?)$"
)
_ISO_TIME = (
    r"^(\x01?\d{4}-\d\d-\d\d)[ T][0-2]\d:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?(?:Z|[+-][\d:]{2,5})?$"
)

Readings = dict[str, date]


def parse_date(text: str, epoch: int = 1900) -> Readings:
    """The date under each order that fits, or under "fixed" or "serial" if order has no say."""
    text = fold(text).lstrip(STORED + "'")
    if not text.isascii():
        text = re.sub("[年月년월–]", "-", text).replace("日", "").replace("일", "")
        text = _without_accents(text)
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    if serial := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text, re.ASCII):
        days = int(serial[1])
        return {"serial": _EPOCHS[epoch] + timedelta(days)} if days in _SERIALS else {}
    if packed := re.fullmatch(r"(\d{7,8})(?:\.0+)?|(\d{8})t?\d{6}z?", text, re.ASCII):
        digits = (packed[1] or packed[2]).zfill(8)
        year_first = _numeric(digits[:4], digits[4:6], digits[6:])
        return year_first or _numeric(digits[:2], digits[2:4], digits[4:])
    if numeric := _NUMERIC.fullmatch(text):
        return _numeric(*numeric.groups())
    for pattern in _NAMED:
        if named := pattern.fullmatch(text):
            return _valid(fixed=(named["y"], _month(named["m"]), named["d"]))
    return {}


def _numeric(first: str, second: str, third: str) -> Readings:
    if len(first) == 4:
        return _valid(fixed=(first, second, third))
    orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
    return _valid(**orders, **({"ymd": (first, second, third)} if len(third) <= 2 else {}))


def is_month_name(word: str) -> bool:
    """Whether a word in lower case is a month's name, or its first three letters or more."""
    return len(word) > 2 and _month(_without_accents(word)) != "0"


def _without_accents(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))


def _month(name: str) -> str:
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    return str(months[0]) if len(months) == 1 else "0"


def _valid(**candidates: tuple[str, str, str]) -> Readings:
    readings = {}
    for order, (year, month, day) in candidates.items():
        century = 0 if len(year) != 2 else 2000 if int(year) < 69 else 1900
        try:
            value = date(century + int(year), int(month), int(day))
        except ValueError:
            continue
        if _FIRST <= value <= _LAST:
            readings[order] = value
    return readings


class Dates:
    """A column of dates, and what its cells prove about their order."""

    def __init__(self, cells: Cells, epoch: int) -> None:
        self.cells, self.epoch = cells, epoch
        cells.blank(MISSING)
        for index, _ in cells.matching(NO_DATE):
            cells.put(index, None, "read as blank, being a placeholder for no date")
        # Time stamps are all distinct; the days that they fall on are few.
        days = replaced(pc.replace_substring_regex(cells.texts, _ISO_TIME, r"\1"), cells.changes)
        self._days = pc.if_else(pc.equal(days, ""), None, days).dictionary_encode()
        self.parsed = {text: parse_date(text, epoch) for text in self._days.dictionary.to_pylist()}
        self.ordered = {t: r for t, r in self.parsed.items() if r.keys() & ORDERS.keys()}

    @cached_property
    def proofs(self) -> dict[str, list[str]]:
        """The cells that can only be day first, and those that can only be month first."""
        proofs = {
            order: [text for text, r in self.ordered.items() if order in r and other not in r]
            for order, other in (("dmy", "mdy"), ("mdy", "dmy"))
        }
        return {order: texts for order, texts in proofs.items() if texts}

    def settle(self, others: Collection["Dates"], hint: str, section: str) -> str:
        """The order that the column proves, or else that the file's `others` prove.

        The header's `hint` comes last, since it outlives a re-saving that rewrites the dates.
        """
        if hint == "ymd" and all("ymd" in readings for readings in self.ordered.values()):
            return hint
        setting = f'date_order = "dmy", "mdy" or "ymd" under [{section}]'
        proofs = self.proofs
        if len(proofs) > 1:
            raise self._error(
                f"{self._example(proofs['dmy'])} is day first, but {self._example(proofs['mdy'])} "
                f"is month first. Write them all one way, or set {setting} to reject the others."
            )
        proven = {order for other in others for order in other.proofs}
        orders = set(proofs) or proven or {hint} & {"dmy", "mdy"}
        order = min(orders) if len(orders) == 1 else None
        doubtful = [t for t, r in self.ordered.items() if r.get("dmy") != r.get("mdy")]
        if order is None and doubtful:
            raise self._error(
                f"{self._example(doubtful)} may be day first or month first, and no other date "
                f"settles it. Set {setting}."
            )
        order = order or "dmy"
        if self.ordered and _may_be_year_first(others, order):
            raise self._error(
                f"{self._example(self.ordered)} may be {ORDERS[order]} or year first. "
                f"Set {setting}."
            )
        if swapped := self._half_converted():
            raise self._error(
                f"dates such as {self._example(self.ordered)} are text, while those that could be "
                f"read either way, such as {self._example(swapped)}, are spreadsheet dates: the "
                "spreadsheet has probably swapped their day and month. Export the file again "
                f"or, if they are right, set {setting}."
            )
        return order

    def read(self, order: str) -> None:
        if pc.any(pc.match_substring_regex(self.cells.texts, r":\d\d ?(?:Z|UTC|[+-]\d)")).as_py():
            self.cells.note("each date is taken as written, whatever its time zone.")
        outcomes = [self._outcome(text, order) for text in self.parsed]
        for index, day in enumerate(self._days.indices.to_pylist()):
            if day is None:
                continue
            value, remark = outcomes[day]
            if value:
                self.cells.put(index, value, remark)
            else:
                self.cells.reject(index, remark)

    def _outcome(self, text: str, order: str) -> tuple[str | None, str]:
        readings = self.parsed[text]
        if "fixed" in readings:
            return readings["fixed"].isoformat(), ""
        if "serial" in readings:
            remark = f"read as serial days of Excel's {self.epoch} system"
            return readings["serial"].isoformat(), remark
        if order in readings:
            return readings[order].isoformat(), f"read {ORDERS[order]}"
        kind = f"a date with the {ORDERS[order]}" if readings else "a date"
        return None, f"is not {kind}: write it as 2021-02-03"

    def _half_converted(self) -> list[str]:
        """A spreadsheet set to the other order converts 03/02/2021, wrongly, but not 25/02/2021."""
        converted = {
            text: day
            for text, readings in self.parsed.items()
            for kind, day in readings.items()
            if kind == "serial" or text.startswith(STORED)
        }
        days = {day.day for day in converted.values()}
        left_as_text = self.ordered and not any(
            "dmy" in reading and "mdy" in reading for reading in self.ordered.values()
        )
        return list(converted) if left_as_text and len(days) > 1 and max(days) <= 12 else []

    def _example(self, texts: Collection[str]) -> str:
        days = self._days.dictionary_decode().to_pylist()
        wanted = set(texts)
        return self.cells.example(index for index, day in enumerate(days) if day in wanted)

    def _error(self, sentence: str) -> BookError:
        return BookError(self.cells.say(sentence))


def _may_be_year_first(columns: Collection[Dates], order: str) -> bool:
    """21-02-03 fits either. Under the wrong order the days, read as years, span decades."""
    readings = [reading for column in columns for reading in column.ordered.values()]
    if not all("ymd" in reading for reading in readings):
        return False
    years = {key: [r[key].year for r in readings if key in r] for key in (order, "ymd")}
    spans = {key: max(found) - min(found) for key, found in years.items() if found}
    return order not in spans or spans["ymd"] < spans[order]
