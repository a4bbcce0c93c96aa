"""Numbers as people write them. The decimal mark is settled for a column, never for a cell."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from onrisk.book.readers.cells import STORED, Cells, fold

MARKS = (".", ",")
_LARGEST = Decimal(10) ** 13
_SMALLEST = Decimal(10) ** -20

# Canonical as it stands. Three decimals are left out, since 1.234 may be a thousand and more.
_WHOLE = r"0|-?[1-9]\d{0,12}"
_FRACTION = r"-?(?:0|[1-9]\d{0,12})\.(?:\d?|\d{3,18})[1-9]"

_LABEL = r"(?:[^\d\s.,'()+\-%]+\.?)"
_WRITTEN = re.compile(
    rf"(?P<open>\()? ?(?P<sign>[+-])? ?(?P<before>{_LABEL}(?<!\.)|{_LABEL}(?= |\d))? ?"
    r"(?P<inner>[+(-])? ?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?)(?:(?P<power>e[+-]?\d{1,3})|[.,]-?)?"
    rf" ?(?P<early>[)-])? ?(?P<after>{_LABEL})? ?(?P<close>[)-])?",
    re.ASCII,
)
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'"})


def _digits_pattern(mark: str) -> re.Pattern[str]:
    groups = "[ '" + ("," if mark == "." else ".") + "]"
    western = rf"[1-9]\d{{0,2}}(?P<group>{groups})\d{{3}}(?:(?P=group)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(rf"(?P<whole>\d*|{western}{indian})(?:[{mark}](?P<fraction>\d+))?")


_DIGITS = {mark: _digits_pattern(mark) for mark in MARKS}


@dataclass(frozen=True, slots=True)
class Number:
    """A cell's value under each decimal mark that fits it, and the unit or currency beside it."""

    readings: dict[str, Decimal]
    label: str = ""

    @property
    def ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def parse_number(text: str) -> Number | None:
    """Every way to read `$1,234.56`, `1 234,56`, `(120.00)`, `45,000 km` and their like."""
    found = _WRITTEN.fullmatch(fold(text).translate(_TYPOGRAPHY).lstrip(STORED + "'"))
    if not found or (found["before"] and found["after"]):
        return None
    sign = _SIGNS.get("".join(filter(None, found.group("open", "sign", "inner", "early", "close"))))
    if sign is None:
        return None
    readings = {}
    for mark in MARKS:
        if digits := _DIGITS[mark].fullmatch(found["digits"]):
            whole = re.sub(r"\D", "", digits["whole"])
            value = Decimal(f"{whole}.{digits['fraction'] or 0}{found['power'] or ''}")
            if abs(value) < _LARGEST:
                readings[mark] = sign * value
    # Nobody groups thousands before an exponent.
    if text.startswith(STORED) or (found["power"] and len(readings) == 2):
        mark = "," if "," in found["digits"] else "."
        readings = dict.fromkeys(MARKS, readings[mark]) if mark in readings else {}
    return Number(readings, found["before"] or found["after"] or "") if readings else None


def plain(value: Decimal) -> str:
    """A decimal with a point, no exponent and no trailing zero."""
    return f"{value.normalize():f}" if abs(value) >= _SMALLEST else "0"


class Numbers:
    """The cells of a numeric column that need more than copying, and the marks they prove."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        pending = cells.pending(f"{_WHOLE}|{_FRACTION}")
        self.parsed = {index: parse_number(text) for index, text in pending}

    @cached_property
    def proofs(self) -> dict[str, list[int]]:
        """For each decimal mark in use, the cells that can be read with that mark alone."""
        proofs = {".": [index for index, _ in self.cells.matching(f"^(?:{_FRACTION})$")], ",": []}
        for index, number in self.parsed.items():
            if number and len(number.readings) == 1:
                proofs[next(iter(number.readings))].append(index)
        return {mark: indices for mark, indices in proofs.items() if indices}

    @cached_property
    def ambiguous(self) -> list[int]:
        return [index for index, number in self.parsed.items() if number and number.ambiguous]

    def grouping_mark(self) -> str | None:
        """The decimal mark under which every ambiguous cell is a whole number of thousands."""
        texts = self.cells.texts.take(self.ambiguous).to_pylist()
        marks = {"." if "," in fold(text) else "," for text in texts}
        return marks.pop() if len(marks) == 1 else None

    def read(self, mark: str | None) -> dict[int, tuple[Decimal, str]]:
        """Value and label of each parsed cell. With no mark, each must have a single reading."""
        if mark == ",":
            for index in self.proofs.get(".", ()):
                self.parsed.setdefault(index, None)
        values = {}
        for index, number in self.parsed.items():
            if number and (mark is None or mark in number.readings):
                value = number.readings[mark or next(iter(number.readings))]
                values[index] = value, number.label
            else:
                example = f"1234{mark or '.'}56"
                self.cells.reject(index, f"is not a number: write it as {example}")
        return values
