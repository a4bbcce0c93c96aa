"""A column of a user's file, held as its distinct cells so that each is parsed only once."""

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from onrisk.arrays import Flags

# Leads a cell that a workbook or Parquet file stores as a number or a date. Such a cell has one
# meaning, where the text 1.234 has two.
STORED = "\x01"

BLANKS = " \t\n\u00a0\u2007\u2009\u202f\u3000"
# Nothing is ever called by these; "NA" and "None" may well be a region or a level of cover.
ALWAYS_MISSING = frozenset({"n/a", "#n/a", "null", "(null)", "<null>", "\\n", "<na>", "nan"})
MISSING = ALWAYS_MISSING | {
    *("na", "n.a.", "n.a", "none", "nat", "unknown", "missing", "(blank)", "#nv"),
    *("-", "--", "---", "–", "—", "?", "."),
}

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\x02-\x08\x0e-\x1f\x7f\xad\u200b\u200e\u200f\ufeff]")
_UNTIDY = r"[^\x01\x20-\x7e]|  |^ | $|^=\""


def tidy(text: str) -> str:
    """One spelling of text that looks the same: accents composed, spaces single, no controls."""
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())
    # ="007" is how exports stop Excel from dropping the zeros.
    return text[2:-1].strip() if re.fullmatch(r'="[^"]*"', text) else text


def fold(text: str) -> str:
    """Text for comparing, free of letter case and full-width forms."""
    return unicodedata.normalize("NFKC", text).casefold()


def likeness(name: str) -> str:
    """What spellings of one name share. Other punctuation counts: Gold+ is not Gold."""
    return fold(name).rstrip(".")


def shown(text: str) -> str:
    text = text.replace(STORED, "")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quoted(value: object) -> str:
    """As it is written in onrisk.toml, where text, numbers and lists of them look as in JSON."""
    return json.dumps(value, ensure_ascii=False)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def as_flags(mask: pa.Array) -> Flags:
    return mask.to_numpy(zero_copy_only=False)


def where(mask: pa.Array) -> NDArray[np.intp]:
    return np.flatnonzero(as_flags(mask))


def replaced(values: pa.Array, changes: dict[int, str | None]) -> pa.Array:
    if not changes:
        return values
    mask = np.zeros(len(values), dtype=bool)
    mask[list(changes)] = True
    in_order = pa.array([changes[index] for index in sorted(changes)], pa.string())
    return pc.replace_with_mask(values, pa.array(mask), in_order)


class Cells:
    """The distinct cells of one column, and what parsers have made of them.

    A parser takes `pending` cells and calls `put`, `blank` or `reject` on them by index. A cell
    that it leaves alone is canonical already.
    """

    def __init__(self, file: str, header: str, cells: pa.Array, rows: NDArray[np.int64]) -> None:
        self.file, self.header, self.rows = file, header, rows
        encoded = cells.dictionary_encode()
        self.codes: NDArray[np.int32] = encoded.indices.to_numpy()
        self.texts: pa.Array = encoded.dictionary
        untidy = self.matching(_UNTIDY)
        self.texts = replaced(self.texts, {index: tidy(text) for index, text in untidy})
        self.changes: dict[int, str | None] = {}
        self.problems: dict[int, str] = {}
        self._remarks: dict[str, list[int]] = defaultdict(list)
        self._notes: list[str] = []

    def matching(self, pattern: str) -> Iterator[tuple[int, str]]:
        """Index and text of the cells in which an RE2 pattern is found."""
        return self._at(where(pc.match_substring_regex(self.texts, pattern)))

    def pending(self, canonical: str) -> Iterator[tuple[int, str]]:
        """Index and text of the cells that are neither blank, canonical nor already settled."""
        done = pc.match_substring_regex(self.texts, f"^{STORED}?(?:{canonical})?$")
        return (cell for cell in self._at(where(pc.invert(done))) if cell[0] not in self.changes)

    def put(self, index: int, value: str | None, remark: str | None = None) -> None:
        self.changes[index] = value
        if remark:
            self.remark(index, remark)

    def remark(self, index: int, remark: str) -> None:
        self._remarks[remark].append(index)

    def note(self, sentence: str) -> None:
        self._notes.append(self.say(sentence))

    def reject(self, index: int, reason: str) -> None:
        self.changes[index] = None
        self.problems[index] = f"{self.header} {shown(self.texts[index].as_py())} {reason}."

    def blank(self, markers: Iterable[str]) -> None:
        """Read the words that stand for no value as blank, and reject a spreadsheet's errors."""
        pattern = "|".join(re.escape(marker) for marker in sorted(markers))
        for index, _ in self.matching(f"(?i)^{STORED}?(?:{pattern})$"):
            self.put(index, None, "read as blank")
        errors = r"^(?:#[A-Z/0 ]+[!?]|#{3,}|#UNCALCULATED|#MERGED)$"
        for index, text in self.matching(errors):
            remedy = _SHEET_REMEDIES.get(text, "is a spreadsheet error: correct the cell")
            self.reject(index, remedy)

    def distinct(self) -> pa.Array:
        """The canonical text of each distinct cell, null where it is blank or unreadable."""
        values = replaced(pc.utf8_ltrim(self.texts, STORED), self.changes)
        return pc.if_else(pc.equal(values, ""), None, values)

    def values(self) -> pa.Array:
        return self.distinct().take(self.codes)

    def example(self, indices: Iterable[int]) -> str:
        """The first of these cells in the file, as in "'1.234' in row 5"."""
        first = np.argmax(np.isin(self.codes, list(indices)))
        return f"{shown(self.texts[self.codes[first]].as_py())} in row {self.rows[first]}"

    def say(self, sentence: str) -> str:
        return f"{self.file}, column {self.header}: {sentence}"

    def notes(self) -> list[str]:
        notes = list(self._notes)
        for remark, indices in sorted(self._remarks.items()):
            cells = count(int(np.isin(self.codes, indices).sum()), "cell")
            notes.append(self.say(f"{cells} {remark} (first {self.example(indices)})."))
        return notes

    def _at(self, indices: NDArray[np.intp]) -> Iterator[tuple[int, str]]:
        return zip(indices.tolist(), self.texts.take(indices).to_pylist(), strict=True)


_SHEET_REMEDIES = {
    "#UNCALCULATED": "is a formula with no saved result: open the workbook in Excel and save it",
    "#MERGED": "is a number merged across rows: unmerge it and give each row its own",
}
