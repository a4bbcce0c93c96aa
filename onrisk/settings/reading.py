"""How the book's files are read."""

import re
from pathlib import PureWindowsPath
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from onrisk.settings.close import Words
from onrisk.settings.section import Section


def _text_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('not an encoding; write one such as "utf-8" or "cp1252"') from None
    return name


def _inside_the_book(patterns: list[str]) -> list[str]:
    paths = [PureWindowsPath(pattern) for pattern in patterns]
    if any(not p.parts or p.anchor or ".." in p.parts or "**" in str(p) for p in paths):
        raise ValueError(
            "name files or folders inside the book's folder, with no ** or ..; "
            "link there any that are kept elsewhere"
        )
    return [path.as_posix() for path in paths]


def _variable_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name):
        raise ValueError("give the name of an environment variable, and put the URL in that")
    return name


class FileSettings(Section):
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = Field(
        default=None,
        description="The code page of a text file that is not Unicode, such as `cp1250`.",
    )
    delimiter: Literal[",", ";", "\t", "|", "~", "^", ":"] | None = Field(
        default=None,
        description="What separates cells. Unset: comma, semicolon, tab or pipe, as found.",
    )
    decimal_mark: Literal[".", ","] | None = Field(
        default=None,
        description="Of numbers written as text. Unset: what the column's cells prove.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Of dates such as 03/02/21. Unset: what the column's cells prove."
    )
    date_system: Literal[1900, 1904] | None = Field(
        default=None,
        description="Where serial dates count from. Unset: the workbook's system, or 1900.",
    )
    sheet: str | Annotated[Words, Field(min_length=1)] | None = Field(
        default=None,
        description="The workbook's sheet, or a list of sheets to stack. Unset: the one that has "
        "the table's headers, or all of a series such as a sheet a year.",
    )
    header_row: int | None = Field(
        default=None,
        ge=1,
        le=10_000,
        description="Unset: the first row that has the table's headers.",
    )
    usage_unit: Literal["km", "mi", "h"] | None = Field(
        default=None,
        description="The unit of usage whose cell and header name none. It is converted to the "
        "book's. Unset: the book's.",
    )
    term_unit: Literal["months", "years"] | None = Field(
        default=None,
        description="The unit of terms whose cell and header name none. Unset: months.",
    )
    only_product: str | None = Field(
        default=None,
        min_length=1,
        description="The product of every contract in a file that has no column for it.",
    )
    unknown_odometers: list[float] | None = Field(
        default=None,
        description="What is keyed when the odometer is unknown. "
        "Unset: 0, and five to nine nines, such as 999999.",
    )
    repeats: Literal["add", "latest"] | None = Field(
        default=None,
        description="An id that recurs in a later file: `add` takes more lines of it, and `latest` "
        "replaces the earlier ones. Unset: reading stops, unless it is an exact copy.",
    )
    ignore: Words | None = Field(
        default=None,
        description="Headers that are never read, and draw no warning for being unused.",
    )


class ReadingSettings(FileSettings):
    """`[reading]` holds for every file; `[reading.claims]` and its like override it for one."""

    products: FileSettings = FileSettings()
    contracts: FileSettings = FileSettings()
    claims: FileSettings = FileSettings()
    odometer: FileSettings = FileSettings()


class SourceSettings(Section):
    """Where a table, or a source of the user's SQL, is found."""

    file: Annotated[Words, AfterValidator(_inside_the_book)] = Field(default=[])
    # Files that `init` left to the user. Each draws a warning until it is taken out.
    undecided: Words = Field(default=[])
    query: str | None = None
    url_env: Annotated[str, AfterValidator(_variable_name)] | None = None
    watch_query: str | None = None
    reading: FileSettings = FileSettings()

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        asks_a_database = self.query or self.url_env or self.watch_query
        if asks_a_database and (self.file or not (self.query and self.url_env)):
            raise ValueError("give either file, or both query and url_env")
        return self
