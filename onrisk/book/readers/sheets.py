"""A workbook with a sheet for each period is read like a folder with a file for each."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from onrisk.book.readers.headers import Wanted
from onrisk.book.readers.workbook import Sheet, sheets_to_read
from onrisk.settings.reading import FileSettings

_WORKBOOKS = (".xlsx", ".xlsm")


def each_sheet(
    contents: Mapping[str, Callable[[], bytes]], wanted: Wanted, options: FileSettings
) -> dict[str, Callable[[], bytes]]:
    """The same files, but a workbook of several such sheets gives one for each: `a.xlsx [2021]`."""
    files: dict[str, Callable[[], bytes]] = {}
    for name, content in contents.items():
        data = content() if name.lower().endswith(_WORKBOOKS) else b""
        titles = sheets_to_read(data, name, wanted, options) if data.startswith(b"PK") else []
        if len(titles) > 1:
            files |= {f"{name} [{t}]": partial(_sheet, content, t, titles) for t in titles}
        else:
            files[name] = content
    return files


def _sheet(content: Callable[[], bytes], title: str, titles: Sequence[str]) -> Sheet:
    sheet = Sheet(content())
    sheet.own, sheet.sheets = title, titles
    return sheet
