"""What a file's numbers mean: their decimal mark, their unit or currency, and placeholders."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from statistics import median

from onrisk.book.readers.cells import ALWAYS_MISSING, MISSING, STORED, Cells, fold
from onrisk.book.readers.numbers import Numbers, parse_number, plain
from onrisk.book.readers.units import TIME_UNITS, USAGE_UNITS, conversion, currencies_of, unit_of
from onrisk.errors import BookError

NO_LIMIT = frozenset({"unlimited", "no limit", "unltd", "unl", "∞", "inf", "infinity"})
UNKNOWN_ODOMETERS = (0, *(10**digits - 1 for digits in range(5, 10)))
# No cover lasts more years than this, so a longer term is surely in months.
MOST_YEARS = 10
_SCALED = re.compile(r"(?<![\d,.])000s?\b|\b(?:thousands?|millions?|cents|pence|k(?:eur|usd|€))\b")


@dataclass(frozen=True)
class Context:
    """What the rest of the file, and the settings, say about one column's numbers."""

    section: str
    decimal_mark: str | None
    file_marks: Collection[str]
    delimiter: str | None
    label: str  # from the header or a row of units


def settle_mark(numbers: Numbers, kind: str, context: Context) -> str | None:
    """The column's decimal mark; None where no cell's value depends on it."""
    cells, proofs = numbers.cells, numbers.proofs
    if context.decimal_mark:
        return context.decimal_mark
    setting = f'decimal_mark = "." or "," under [{context.section}]'
    converted = [index for index, _ in cells.matching(rf"^{STORED}-?[1-9]\d{{0,2}}\.\d{{3}}$")]
    if converted and "," in proofs:
        raise BookError(
            cells.say(
                f"{cells.example(proofs[','])} is text with a decimal comma, so the spreadsheet "
                f"has probably taken the thousands in {cells.example(converted)} for decimals. "
                f"Export the file again or, if it is right, set {setting}."
            )
        )
    if not numbers.ambiguous:
        for index in proofs.get(",", ()):
            cells.remark(index, "read with a decimal comma")
        return None
    example = cells.example(numbers.ambiguous)
    if len(proofs) > 1:
        raise BookError(
            cells.say(
                f"{cells.example(proofs['.'])} has a decimal point and "
                f"{cells.example(proofs[','])} a decimal comma, so {example} can be read two ways. "
                f"Write them all one way, or set {setting} to reject the others."
            )
        )
    mark = next(iter(proofs), None) or _implied_mark(numbers, kind, context)
    if mark is None:
        raise BookError(
            cells.say(
                f"{example} may have three decimals or a thousands separator, and no other cell "
                f"settles it. Set {setting}."
            )
        )
    if kind != "factor" and proofs and _look_like_thousands(numbers, mark):
        raise BookError(
            cells.say(
                f"{cells.example(proofs[mark])} has {mark!r} as its decimal mark, but in "
                f"{example} it looks like a thousands separator. Write them all one way or, if "
                f'those are three decimals, set decimal_mark = "{mark}" under [{context.section}].'
            )
        )
    if not (mark == "." and proofs and numbers.grouping_mark() == ","):
        for index in numbers.ambiguous:
            cells.remark(index, f"read with {mark!r} as the decimal mark")
    return mark


def _look_like_thousands(numbers: Numbers, mark: str) -> bool:
    """Whether 1,265 is a thousand and more, in a column where 275,0 has a decimal comma.

    It is if no other cell has three decimals, and that reading is the nearer, on a log scale,
    to the column's larger values.
    """
    other = "," if mark == "." else "."
    doubtful = (number.readings for i in numbers.ambiguous if (number := numbers.parsed[i]))
    as_decimals = [abs(each[mark]) for each in doubtful if abs(each[mark]) < abs(each[other])]
    proofs = numbers.cells.texts.take(numbers.proofs[mark]).to_pylist()
    if not as_decimals or any(re.search(rf"[{mark}]\d{{3}}", text) for text in proofs):
        return False
    values = sorted(abs(n.readings[mark]) for text in proofs if (n := parse_number(text)))
    upper_decile = values[len(values) * 9 // 10]
    return upper_decile > median(as_decimals) * Decimal(1000).sqrt()


def _implied_mark(numbers: Numbers, kind: str, context: Context) -> str | None:
    """For a column whose only separators come before exactly three digits.

    Money and usage are hardly ever kept to three decimals, so the rest of the file can confirm
    that those are thousands, but cannot prove that they are decimals.
    """
    hints = set(context.file_marks) or ({"."} if context.delimiter == "," else set())
    if kind == "factor":
        return hints.pop() if len(hints) == 1 else None
    grouping = numbers.grouping_mark()
    return grouping if hints == {grouping} or (kind == "usage" and not hints) else None


def check_scale(cells: Cells) -> None:
    if _SCALED.search(fold(cells.header).replace("_", " ")):
        raise BookError(cells.say("the header names a scale. Restate the column in whole units."))


def read_money(numbers: Numbers, mark: str | None, context: Context, currency: str) -> None:
    cells, currency = numbers.cells, fold(currency)
    labels: dict[str, list[int]] = {context.label: []} if currencies_of(context.label) else {}
    for index, (value, label) in numbers.read(mark).items():
        if label and not currencies_of(label, currency):
            cells.reject(index, "is not an amount: write it as a plain number")
            continue
        cells.put(index, plain(value))
        if label:
            labels.setdefault(label, []).append(index)
    for index, _ in cells.matching(r"^[^-]*\(|\d ?-(?: ?\D+)?$"):
        if index not in cells.problems and cells.changes.get(index):
            cells.remark(index, "read as negative")
    if not labels:
        return
    codes = frozenset.intersection(*(currencies_of(label, currency) for label in labels))
    seen = " and ".join(
        cells.example(indices) if indices else f"{label.upper()} in the header"
        for label, indices in sorted(labels.items())[:3]
    )
    if not codes:
        raise BookError(cells.say(f"{seen} are in different currencies. Convert them to one."))
    if currencies_of(currency) and not codes & currencies_of(currency):
        cells.note(
            f"{seen} is not in {currency.upper()}, the book's currency; nothing was converted."
        )


def read_measure(
    numbers: Numbers, mark: str | None, unit: str, target: str, unknown: Collection[float] = ()
) -> str | None:
    """Usage or months in the `target` unit, from `unit` where a cell names none.

    Returns the unit of most of the column, if that had to be converted.
    """
    cells = numbers.cells
    if conversion(unit, target) is None:
        raise BookError(
            cells.say(
                f"it is in {unit}, which cannot be converted to {target}. Correct its header, or "
                "usage_unit in onrisk.toml."
            )
        )
    values = numbers.read(mark)
    # A plain number needs no more work unless it is to be converted, or is a placeholder.
    listed = "|".join(re.escape(plain(Decimal(str(value)))) for value in unknown)
    sought = r"-?\d+(?:\.\d+)?" if unit != target else listed
    for index, text in cells.matching(rf"^\x01?(?:{sought})$") if sought else ():
        if index not in cells.changes and index not in values:
            values[index] = Decimal(text.lstrip(STORED)), ""
    converted: Counter[str] = Counter()
    for index, (value, label) in values.items():
        if label == "k" and target in USAGE_UNITS:
            value, label = value * 1000, ""
        source = "days" if label in ("day", "days") else unit_of(label) if label else unit
        if source is None or (size := conversion(source, target)) is None:
            cells.reject(index, f"is not in {target}: write it as a plain number of {target}")
        elif value in unknown:
            cells.put(index, None, "read as blank, being a placeholder for an unknown odometer")
        elif size == 1:
            cells.put(index, plain(value))
        else:
            cells.put(index, plain(round(value * size, 3)), f"converted from {source} to {target}")
            converted[source] += 1
    mostly = 2 * converted.total() > len(cells.distinct().drop_null())
    return min(converted) if mostly else None


def may_be_years(terms: Numbers) -> bool:
    """Whether terms that were read as months are all short, and nothing names their unit."""
    months = [Decimal(text) for text in terms.cells.distinct().drop_null().to_pylist()]
    has_unit = "month" in fold(terms.cells.header)
    has_unit |= any(number and number.label for number in terms.parsed.values())
    return bool(months) and max(months) <= MOST_YEARS and not has_unit


def header_unit(label: str, kind: str) -> str | None:
    unit = unit_of(label)
    return unit if unit in (USAGE_UNITS if kind == "usage" else TIME_UNITS) else None


def numeric_factor(cells: Cells) -> Numbers | None:
    """A factor is numeric if all its values are plain numbers: 007, 1E2 and 2.0L are codes."""
    cells.blank(ALWAYS_MISSING)
    words = [
        index
        for index, text in cells.pending(r"-?(?:0|[1-9]\d{0,12})(?:\.\d+)?")
        if fold(text) not in MISSING and not _is_plain_number(text)
    ]
    if not words:
        cells.blank(MISSING)
        return Numbers(cells)
    if len(words) < len(cells.texts) / 10:
        for index in words:
            cells.remark(index, "without a plain number, so the whole factor is read as text")
    return None


def _is_plain_number(text: str) -> bool:
    number = parse_number(text)
    return bool(number and not number.label and not re.match(r"0\d|\(|\d+[eE]\d|.*-$", text))
