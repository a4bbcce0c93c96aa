"""Parse a file's columns together, since one may settle what another leaves open."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from onrisk.book.readers import quantities
from onrisk.book.readers.cells import MISSING, Cells
from onrisk.book.readers.dates import Dates
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.ids import read_ids
from onrisk.book.readers.labels import read_choices, read_text
from onrisk.book.readers.numbers import Numbers, plain
from onrisk.book.readers.units import unit_of
from onrisk.book.schemas import TERMS
from onrisk.errors import BookError
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings
from onrisk.tables import Column

_TERMS = {term.name for term in TERMS}
_LIMITS = {"term_months", "term_usage", "claim_limit", "base_usage"}
_LIMITS |= {"powertrain_usage", "aggregate_limit", "end_odometer"}


@dataclass(frozen=True)
class Conventions:
    """The orders of dates and the decimal marks that some cells prove."""

    date_orders: frozenset[str] = frozenset()
    decimal_marks: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class FileColumn:
    """A column of the schema, its cells in the file, and what its header says of them."""

    column: Column
    cells: Cells
    label: str
    negated: bool = False


class Parser:
    """What `like_files` prove settles only what this file leaves open."""

    def __init__(
        self,
        table: str,
        grid: TextGrid,
        settings: Settings,
        options: FileSettings,
        like_files: Conventions,
    ) -> None:
        self.grid, self.settings, self.options = grid, settings, options
        self.like_files = like_files
        self.table, self.section = table, f"reading.{table}"
        self.dates: dict[FileColumn, Dates] = {}
        self.numbers: dict[FileColumn, Numbers] = {}
        self.warnings: list[str] = []

    def parse(
        self,
        sources: list[FileColumn],
        factors: Collection[str],
        known: Mapping[str, Collection[str]],
    ) -> None:
        """Leave each column's cells canonical, or raise with all that stands in the way."""
        for source in sources:
            self._survey(source, source.column.name in factors)
        problems: list[str] = []
        for source in sources:
            column, cells = source.column, source.cells
            try:
                if source in self.dates:
                    self._read_dates(source)
                elif source in self.numbers:
                    self._read_numbers(source)
                elif column.type == "id":
                    read_ids(cells, known.get(column.name), is_name=column.name == "product")
                elif column.choices:
                    read_choices(cells, column, self.settings.values.get(self.table, {}))
                else:
                    read_text(cells)
            except BookError as error:
                problems += error.problems
        if problems:
            raise BookError(*problems)

    def proven(self) -> Conventions:
        return Conventions(
            frozenset(order for dates in self.dates.values() for order in dates.proofs),
            frozenset(mark for numbers in self.numbers.values() for mark in numbers.proofs),
        )

    def names_usage_unit(self) -> bool:
        """Whether a setting, a header or any cell gives the unit of the file's usage."""
        return bool(self.options.usage_unit) or any(
            quantities.header_unit(source.label, "usage")
            or any(number and unit_of(number.label) for number in numbers.parsed.values())
            for source, numbers in self.numbers.items()
            if source.column.type == "usage"
        )

    def _survey(self, source: FileColumn, is_factor: bool) -> None:
        column, cells = source.column, source.cells
        if column.type == "date":
            self.dates[source] = Dates(cells, self.options.date_system or self.grid.date_system)
        elif column.type in ("money", "usage", "number"):
            cells.blank(MISSING | quantities.NO_LIMIT if column.name in _LIMITS else MISSING)
            self.numbers[source] = Numbers(cells)
        elif is_factor and (numbers := quantities.numeric_factor(cells)):
            self.numbers[source] = numbers

    def _read_dates(self, source: FileColumn) -> None:
        dates = self.dates[source]
        order, others = self.options.date_order, self.like_files.date_orders
        hint = source.label or (min(others) if len(others) == 1 else "")
        dates.read(order or dates.settle(self.dates.values(), hint, self.section))

    def _read_numbers(self, source: FileColumn) -> None:
        column, numbers = source.column, self.numbers[source]
        marks = self.proven().decimal_marks or self.like_files.decimal_marks
        context = quantities.Context(
            self.section, self.options.decimal_mark, marks, self.grid.delimiter, source.label
        )
        kind = "factor" if column.type == "text" else column.type
        mark = quantities.settle_mark(numbers, kind, context)
        if kind == "factor":
            for index, (value, _) in numbers.read(mark).items():
                source.cells.put(index, plain(value))
            return
        quantities.check_scale(source.cells)
        if kind == "money":
            quantities.read_money(numbers, mark, context, self.settings.currency)
        elif kind == "usage":
            self._read_usage(source, mark)
        elif column.name == "wait_days":
            quantities.read_measure(numbers, mark, "days", "days")
        else:
            unit = quantities.header_unit(source.label, kind) or self.options.term_unit
            quantities.read_measure(numbers, mark, unit or "months", "months")
            if column.name == "term_months" and not unit and quantities.may_be_years(numbers):
                question = (
                    f"no term is over {quantities.MOST_YEARS}, and they are read as months. Are "
                    f'they in years? Set term_unit = "years" or "months" under [{self.section}].'
                )
                self.warnings.append(source.cells.say(question))

    def _read_usage(self, source: FileColumn, mark: str | None) -> None:
        name, target = source.column.name, self.settings.usage_unit
        unit = quantities.header_unit(source.label, "usage") or self.options.usage_unit or target
        unknown: Collection[float] | None = self.options.unknown_odometers
        if unknown is None:
            unknown = quantities.UNKNOWN_ODOMETERS
        if name == "sale_odometer":
            unknown = [value for value in unknown if value]  # a new vehicle does show 0
        converted = quantities.read_measure(
            self.numbers[source], mark, unit, target, () if name in _TERMS else unknown
        )
        if (
            converted
            and not self.options.usage_unit
            and "usage_unit" not in self.settings.model_fields_set
        ):
            raise BookError(
                source.cells.say(
                    f"it holds usage in {converted}, and the book does not say what its "
                    f'unlabelled usage is in. Set usage_unit = "{converted}" or "{target}" at '
                    "the top of onrisk.toml."
                )
            )
