"""Excel workbooks. Calamine reads the values; the sheet's XML shows what it passes over."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from onrisk.book.readers import limits
from onrisk.book.readers.cells import STORED, quoted
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.headers import SEARCHED_ROWS, Wanted, key
from onrisk.book.readers.series import series_of
from onrisk.errors import BookError, listed
from onrisk.settings.reading import FileSettings

_DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError),
    *(EOFError, KeyError, OSError, RuntimeError, ValueError, OverflowError),
)
_REFERENCE = re.compile(rb' r="([A-Z]+)(\d+)"')
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,})\d+"[^>]*(?<!/)>')
_ERROR = re.compile(rb' t="e"[^>]*(?<!/)>')
_NO_RESULT = re.compile(rb"f>(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?</(?:\w+:)?c>")


class Sheet(bytes):
    """A workbook's bytes, standing for its `own` one of the several `sheets` that hold a table."""

    own: str
    sheets: Sequence[str]


def read_workbook(data: bytes, name: str, wanted: Wanted, options: FileSettings) -> TextGrid:
    with _damage_named(name):
        book = _Workbook(data, name)
        if isinstance(data, Sheet):
            return book.read(data.own, data.sheets, wanted, options)
        title, *others = book.choose(wanted, options)
        if others:
            raise BookError(
                f"{name}: the sheets {listed(map(repr, (title, *others)))} each hold the table. "
                f"Set sheet under [reading.{wanted.table}] to one, or save each as a file."
            )
        return book.read(title, [title], wanted, options)


def sheets_to_read(data: bytes, name: str, wanted: Wanted, options: FileSettings) -> list[str]:
    with _damage_named(name):
        return _Workbook(data, name).choose(wanted, options)


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise BookError(
            f"{name} is damaged, or is not an Excel workbook ({error}). Save it again as .xlsx."
        ) from error


class _Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        self.archive = zipfile.ZipFile(io.BytesIO(data))
        limits.check_size(name, sum(member.file_size for member in self.archive.infolist()))
        index = ElementTree.fromstring(self.archive.read("xl/workbook.xml"))
        relations = ElementTree.fromstring(self.archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in relations}
        self.paths = {
            sheet.attrib["name"]: posixpath.normpath(posixpath.join("/xl", targets[value]))[1:]
            for sheet in index.iterfind("{*}sheets/{*}sheet")
            for attribute, value in sheet.items()
            if attribute.endswith("}id") and "chartsheets/" not in targets[value]
        }
        flags = [node.get("date1904") for node in index.iterfind("{*}workbookPr")]
        self.date_system = 1904 if {"1", "true"} & set(flags) else 1900
        self.book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._opened: dict[str, CalamineSheet] = {}

    def read(
        self, title: str, chosen: Sequence[str], wanted: Wanted, options: FileSettings
    ) -> TextGrid:
        """Read one of the sheets that were `chosen`."""
        sheet, index = self._sheet(title), self._header(title, wanted, options)[0]
        rows = sheet.to_python(skip_empty_area=False)
        if index >= len(rows):
            raise BookError(f"{self.name}: the sheet {title!r} is empty from row {index + 1} on.")
        limits.check_shape(self.name, rows=len(rows), columns=len(rows[0]))
        for row, place, text in _unread_cells(self.archive.read(self.paths[title])):
            rows += ([""] * len(rows[0]) for _ in range(len(rows), row + 1))
            if place < len(rows[row]):
                rows[row][place] = text
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            for cells in rows[top + 1 : bottom + 1] if left < len(rows[0]) else ():
                # A merged number may be meant once or for each row.
                shared = rows[top][left]
                cells[left] = "#MERGED" if isinstance(shared, int | float) else shared
        header = [_as_text(cell).lstrip(STORED) for cell in rows[index]]
        body = rows[index + 1 :]
        columns = [
            pa.array([_as_text(row[place]) for row in body], pa.string())
            for place in range(len(header))
        ]
        grid = TextGrid(self.name, header, index + 1, columns, np.arange(len(body)) + index + 2)
        grid.date_system = self.date_system
        if others := [repr(other) for other in self.paths if other not in chosen]:
            grid.notes.append(f"{self.name}: read the sheet {title!r}, not {', '.join(others)}.")
        grid.note_titles([[_as_text(cell) for cell in row] for row in rows[:index]])
        return grid

    def choose(self, wanted: Wanted, options: FileSettings) -> list[str]:
        """The sheets that are named, or else the one that holds the table, or else its series."""
        if options.sheet is not None:
            named = [options.sheet] if isinstance(options.sheet, str) else options.sheet
            return list(dict.fromkeys(self._title(name, wanted) for name in named))
        if len(self.paths) == 1:
            return list(self.paths)
        visible = {
            s.name for s in self.book.sheets_metadata if s.visible == SheetVisibleEnum.Visible
        }
        headers = {title: self._header(title, wanted, options)[1] for title in self.paths}
        fits = {title: wanted.fit(header) for title, header in headers.items()}
        ranks = {t: (True, t in visible, 0) if fit[0] else fit for t, fit in fits.items()}
        best = [title for title in ranks if ranks[title] == max(ranks.values())]
        is_complete, series = ranks[best[0]][0], series_of(best[0])
        if not is_complete:
            best = [title for title in best if headers[title] == headers[best[0]]]
        if any(series_of(title) != series for title in best):
            if not is_complete:
                return best[:1]
            # "Paid" beside "Denied", or "All" beside the years, may not be meant to be added up.
            raise BookError(
                f"{self.name}: the sheets {listed(map(repr, best))} each hold a {wanted.table} "
                f"table. Set sheet under [reading.{wanted.table}] to the one to read or, to stack "
                f"them, to {quoted(best)}."
            )
        if len(best) == 1 and series:
            return best
        # A year whose header has changed must stop the reading, and not drop out of it.
        alike = (t for t in fits if t in visible and series_of(t) == series and fits[t][1] > 1)
        return sorted({*best, *alike}, key=list(self.paths).index)

    def _title(self, name: str, wanted: Wanted) -> str:
        alike = (title for title in self.paths if key(title) == key(name))
        if title := name if name in self.paths else next(alike, None):
            return title
        raise BookError(
            f"{self.name} has no sheet {name!r}. Set sheet under [reading.{wanted.table}] to one "
            f"of {', '.join(map(repr, self.paths))}."
        )

    def _header(self, title: str, wanted: Wanted, options: FileSettings) -> tuple[int, list[str]]:
        """The index of a sheet's header, and its cells."""
        searched = options.header_row or SEARCHED_ROWS
        top = self._sheet(title).to_python(skip_empty_area=False, nrows=searched)
        rows = [[_as_text(cell) for cell in row[: limits.MAX_COLUMNS]] for row in top]
        index = options.header_row - 1 if options.header_row else wanted.find_header(rows)
        return index, rows[index] if index < len(rows) else []

    def _sheet(self, title: str) -> CalamineSheet:
        if title not in self._opened:
            self._opened[title] = self._open(title)
        return self._opened[title]

    def _open(self, title: str) -> CalamineSheet:
        """Calamine lays a sheet out in full, so one far-off cell could take all the memory."""
        xml = self.archive.read(self.paths[title])
        last_value = max(xml.rfind(b"v>"), xml.rfind(b"is>"), 0)
        height = _position(xml, last_value)[0] + 1
        width = max(map(_place, set(_FAR_COLUMN.findall(xml))), default=25) + 1
        if height * width > limits.MAX_SHEET_CELLS:
            raise BookError(
                f"{self.name}: the sheet {title!r} spans {height:,} rows by {width:,} columns, and "
                f"the limit is {limits.MAX_SHEET_CELLS:,} cells. Delete the stray cells that lie "
                "far from the table, or save it as CSV."
            )
        return self.book.get_sheet_by_name(title)


def _as_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        # Excel keeps 15 digits; any after them are noise.
        return f"{STORED}{cell:.15g}"
    if isinstance(cell, date):
        return STORED + cell.isoformat()[:10]
    return str(cell).upper()


def _unread_cells(xml: bytes) -> list[tuple[int, int, str]]:
    """Errors and formulas without a result, both of which Calamine gives as empty cells."""
    cells = []
    for found in _ERROR.finditer(xml):
        value = re.compile(rb"v>(#[^<]*)<").search(xml, found.end())
        cells.append((*_position(xml, found.end()), value[1].decode() if value else "#VALUE!"))
    for found in _NO_RESULT.finditer(xml):
        # A formula that came to "" has its result, and is marked as text.
        opens = xml.rfind(b"c ", 0, xml.rfind(b' r="', 0, found.end()) + 1)
        if b't="str"' not in xml[opens : found.end()]:
            cells.append((*_position(xml, found.end()), "#UNCALCULATED"))
    return cells


def _position(xml: bytes, offset: int) -> tuple[int, int]:
    """Row and column, from zero, of the cell in which an offset lies."""
    found = _REFERENCE.match(xml, max(xml.rfind(b' r="', 0, offset), 0))
    return (int(found[2]) - 1, _place(found[1])) if found else (0, 0)


def _place(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1
