"""The parts that the page is set from. All their text is plain, and is escaped when it is set."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from onrisk.report.pack import Pack
from onrisk.report.palette import ACCENT
from onrisk.tables import WHOLE_BOOK

# Sums of unrounded floats differ in their last digits, and `movement` is rounded to the cent.
TIE_ABSOLUTE, TIE_RELATIVE = 0.02, 1e-6

SCROLLING_ROWS, PRINTED_ROWS = 25, 40

# The least widths of a table's parts, as report.css sets them.
LABEL_EMS, PLOT_EMS, WORDS_EMS, GAP_EMS, HEADER_SCALE = 8, 6, 6, 0.9, 0.88
# Characters are as wide as in the widest usual fonts, DejaVu Sans Bold and Verdana Bold.
CHARACTER_EMS = dict.fromkeys(",.:;()'/-fijlrt ", 0.45) | dict.fromkeys("%mwMW", 1.1)
USUAL_CHARACTER_EMS = 0.72


@dataclass(frozen=True)
class Span:
    start: float
    end: float
    colour: str = ACCENT
    is_thin: bool = False


@dataclass(frozen=True)
class Row:
    """`style` is `total`, `heading` or `chosen`. `spans` and `mark` are drawn after the label.

    `shades` are the colours behind its cells, in a heat map.
    """

    label: str
    cells: Sequence[str] = ()
    style: str = ""
    swatch: str = ""
    spans: Sequence[Span] = ()
    mark: float | None = None
    shades: Sequence[str] = ()


@dataclass(frozen=True)
class Grid:
    """A table. If its rows have spans, they share one scale, which takes in zero.

    `headers` begin with that of the labels. The columns numbered in `text` hold words, and those
    in `hashes` hold hashes; the rest hold figures. A long table scrolls, and can be sorted and
    searched, and filtered by the column `filter_by`.
    """

    headers: Sequence[str]
    rows: Sequence[Row]
    plot_header: str = ""
    text: Sequence[int] = ()
    hashes: Sequence[int] = ()
    caption: str = ""
    hint: str = ""
    filter_by: int | None = None

    @cached_property
    def is_shaded(self) -> bool:
        return any(row.shades for row in self.rows)

    @cached_property
    def is_sortable(self) -> bool:
        is_plain = all(row.cells for row in self.rows) and not (self.is_shaded or self.hashes)
        return is_plain and len(self.rows) > SCROLLING_ROWS

    @cached_property
    def printed(self) -> int | None:
        """How many rows go on paper besides its total, if not all."""
        return PRINTED_ROWS if self.is_sortable and len(self.rows) > PRINTED_ROWS + 1 else None

    @cached_property
    def has_plot(self) -> bool:
        return any(row.spans for row in self.rows)

    @property
    def digits(self) -> int:
        """The characters in its longest row of figures, which cannot wrap."""
        figures = [
            at - 1 for at in range(1, len(self.headers)) if at not in (*self.text, *self.hashes)
        ]
        return max(sum(len(row.cells[at]) for at in figures) for row in self.rows if row.cells)

    @cached_property
    def label_ems(self) -> float:
        """A long table keeps each label on one line, within reason."""
        widest = max(_ems(row.label) + 1.3 * bool(row.swatch) for row in self.rows)
        return round(min(max(widest * self.is_sortable, LABEL_EMS), 2 * LABEL_EMS), 1)

    @property
    def ems(self) -> float:
        """The least width that holds it, in ems. Its type shrinks where there is less room."""
        width: float = self.label_ems + PLOT_EMS * self.has_plot
        for at, header in enumerate(self.headers[1:], start=1):
            wraps = at in (*self.text, *self.hashes)
            cells = [] if wraps else [row.cells[at - 1] for row in self.rows if row.cells]
            heading = HEADER_SCALE * max(map(_ems, header.split()), default=0)
            width += GAP_EMS + max(heading, WORDS_EMS * wraps, *map(_ems, cells))
        return round(width, 1)

    def position(self, value: float) -> float:
        """Across the plot, from 0 to 100."""
        least, most = self._scale
        return round(2 + 96 * (value - least) / (most - least or 1), 2)

    @cached_property
    def _scale(self) -> tuple[float, float]:
        ends = [end for row in self.rows for span in row.spans for end in (span.start, span.end)]
        marks = [row.mark for row in self.rows if row.mark is not None]
        return min(0, *ends, *marks), max(0, *ends, *marks)


@dataclass(frozen=True)
class Tie:
    """A figure as an exhibit's own table gives it, beside the same figure in `reserves`."""

    what: str
    found: float
    column: str
    in_reserves: float

    @classmethod
    def of(cls, pack: Pack, what: str, found: float, column: str = "present_value") -> "Tie":
        return cls(what, float(found), column, float(pack.whole[column]))

    @property
    def holds(self) -> bool:
        return bool(np.isclose(self.found, self.in_reserves, TIE_RELATIVE, TIE_ABSOLUTE))


@dataclass(frozen=True)
class Exhibit:
    """`sentence` says what the data shows, and `remarks` how to read it. `chart` is SVG."""

    sentence: str
    chart: str = ""
    grids: Sequence[Grid] = ()
    remarks: Sequence[str] = ()
    ties: Sequence[Tie] = ()


def product_row(
    pack: Pack,
    product: str,
    cells: Iterable[str],
    spans: Sequence[Span] = (),
) -> Row:
    is_total = product == WHOLE_BOOK
    style, swatch = ("total", "") if is_total else ("", pack.colour(product))
    return Row(pack.label(product), list(cells), style, swatch, spans)


def _ems(text: str) -> float:
    return sum(CHARACTER_EMS.get(character, USUAL_CHARACTER_EMS) for character in text)
