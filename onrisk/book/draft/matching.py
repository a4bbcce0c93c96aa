"""Match a file's headers to a table's columns, by their names and by the cells under them."""

from collections import Counter
from dataclasses import dataclass, field
from statistics import median

import pyarrow as pa
import pyarrow.compute as pc

from onrisk.book.readers.amounts import rival_amounts
from onrisk.book.readers.cells import MISSING, fold, tidy
from onrisk.book.readers.dates import parse_date
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.headers import Wanted
from onrisk.book.readers.numbers import parse_number
from onrisk.book.readers.quantities import NO_LIMIT
from onrisk.book.readers.shapes import commonest_words
from onrisk.book.readers.usual_headers import likely, part_of_cost
from onrisk.book.readers.vocabulary import guess_meaning, telling_words
from onrisk.book.schemas import CONTRACTS
from onrisk.tables import Column, Table

_SAMPLED_CELLS = 300
# The share of its cells that must suit a column, for a header to be taken for it.
_MOST = 0.8
# A list of vehicles has at least this many of them a row, which allows for a few slips.
_ONE_EACH = 0.98


@dataclass
class Match:
    """`guessed` has a header for a column, or several to add up; `undecided` has rivals."""

    wanted: Wanted
    grid: TextGrid
    guessed: dict[str, list[str]] = field(default_factory=dict)
    undecided: dict[str, list[str]] = field(default_factory=dict)
    # The file has a row for each vehicle, with its cover, and no contract number.
    lists_vehicles: bool = False

    @property
    def mapped(self) -> Wanted:
        return Wanted(self.wanted.table, self.wanted.columns, self.guessed)

    @property
    def columns(self) -> set[str]:
        """Those that some header may be."""
        rivalled = (name for name, headers in self.undecided.items() if headers)
        return {*self.mapped.locate(self.grid.header), *rivalled}

    @property
    def is_complete(self) -> bool:
        return all(self.undecided.values())

    def cells(self, header: str) -> pa.Array:
        return self.grid.columns[[tidy(cell) for cell in self.grid.header].index(header)]

    def column(self, name: str) -> pa.Array | None:
        places = self.mapped.locate(self.grid.header).get(name)
        return self.grid.columns[places[0]] if places else None


def match_headers(table: Table, grid: TextGrid) -> Match:
    """Take a guess only where the column has one likely header, and the header one column."""
    match = Match(Wanted(table.name, table.columns, {}), grid)
    columns = {column.name: column for column in table.columns}
    suggested = {
        name: [header for header in headers if _suits(columns[name], match.cells(header))]
        for name, headers in match.wanted.suggest(grid.header, doubtful=True).items()
    }
    spoken_for = {h for name, found in suggested.items() for h in found if name in likely(h)}
    # A required column has the first call on a header that could also be another.
    for column in sorted(table.columns, key=lambda column: not column.required):
        taken = {header for headers in match.guessed.values() for header in headers}
        headers = [
            header
            for header in suggested.get(column.name, ())
            if header not in taken
            and (column.required or column.name in likely(header) or header not in spoken_for)
        ]
        headers = _narrowed(column, headers, match)
        if headers:
            (match.guessed if len(headers) == 1 else match.undecided)[column.name] = headers
    _match_by_cells(match)
    _leave_choice_of_amounts(match)
    match.lists_vehicles = table is CONTRACTS and _lists_vehicles(match)
    if match.lists_vehicles:
        place = match.mapped.locate(grid.header)["vehicle_id"][0]
        match.guessed.pop("vehicle_id", None)
        match.guessed["contract_id"] = [tidy(grid.header[place])]
    found = match.columns | ({"product"} if match.lists_vehicles else set())
    if "transaction" not in found:
        match.guessed.pop("transaction_date", None)
    for column in table.columns:
        if column.required and not {column.name, column.alternative} & found:
            match.undecided[column.name] = []
    return match


def sample(cells: pa.Array) -> list[str]:
    """Cells from all down a column, less the blank ones."""
    filled = cells.filter(pc.not_equal(cells, ""))
    spread = filled[:: max(len(filled) // _SAMPLED_CELLS, 1)].to_pylist()
    return [cell for cell in map(tidy, spread) if cell and fold(cell) not in MISSING]


def _match_by_cells(match: Match) -> None:
    """Statuses and transactions are known by their words, and an amount by its parts."""
    for column in match.wanted.columns:
        if column.name in match.columns or not (column.choices or column.name == "amount"):
            continue
        spare = match.mapped.spare(match.grid.header)
        if column.name == "amount":
            found = [h for h in spare if part_of_cost(h) and _suits(column, match.cells(h))]
        else:
            found = [header for header in spare if _holds_its_words(column, match.cells(header))]
        if len(found) == 1 or (found and column.name == "amount"):
            match.guessed[column.name] = found
        elif found:
            match.undecided[column.name] = found


def _leave_choice_of_amounts(match: Match) -> None:
    """Net beside gross, or paid beside outstanding, is the user's to choose between."""
    parts, spare = match.guessed.get("amount"), match.mapped.spare(match.grid.header)
    if parts and (rivals := rival_amounts(match.grid, parts, spare)):
        match.undecided["amount"] = [*match.guessed.pop("amount"), *rivals]


def _lists_vehicles(match: Match) -> bool:
    found, vehicles = match.columns, match.column("vehicle_id")
    has_cover = "sale_date" in found and bool({"end_date", "term_months"} & found)
    if "contract_id" in found or not has_cover or not vehicles:
        return False
    return len(vehicles.unique()) >= _ONE_EACH * len(vehicles)


def _holds_its_words(column: Column, cells: pa.Array) -> bool:
    words = commonest_words(cells)
    meant = {word: guess_meaning(column, word) for word in words}
    understood = sum(times for word, times in words.items() if meant[word])
    opens = column.name != "transaction" or "new" in meant.values()
    # To turn the sign of a payment is the user's choice, and a warning asks for it.
    choices = (choice for choice in meant.values() if choice not in (None, "recovery"))
    telling = telling_words(column, filter(None, choices))
    return bool(telling) and opens and understood >= _MOST * words.total()


def _suits(column: Column, cells: pa.Array) -> bool:
    """Whether the cells could be that column's: "Paid" over Y and N is no amount."""
    texts = sample(cells)
    if not texts:
        return True
    if column.choices:
        words = commonest_words(cells)
        if column.name in ("status", "transaction") and all(len(word) <= 3 for word in words):
            return bool(words)
        return any(guess_meaning(column, word) for word in words)
    if column.type == "date":
        return sum(bool(parse_date(text)) for text in texts) >= len(texts) / 2
    if column.type in ("id", "text"):
        return True
    numbers = [max(number.readings.values()) for text in texts if (number := parse_number(text))]
    unlimited = sum(fold(text) in NO_LIMIT for text in texts)
    if len(numbers) + unlimited < _MOST * len(texts):
        return False
    if column.name in ("odometer", "sale_odometer") and len(numbers) >= 20:
        # Round thousands are a limit, and a claim's few "hours" are its labour.
        is_limit = all(number and number % 1000 == 0 for number in numbers)
        return not is_limit and (column.name == "sale_odometer" or median(numbers) >= 100)
    return True


def _narrowed(column: Column, headers: list[str], match: Match) -> list[str]:
    """Of rival headers, those that the cells leave in the running."""
    filled = [header for header in headers if sample(match.cells(header))]
    if len(headers) < 2 or not filled:
        return headers
    if all(match.cells(header).equals(match.cells(filled[0])) for header in filled):
        return filled[:1]
    return _earliest(filled, match) if column.name == "loss_date" else filled


def _earliest(headers: list[str], match: Match) -> list[str]:
    """A failure comes before its repair. Dates that can be read two ways have no say."""
    firsts: Counter[str] = Counter()
    columns = (match.cells(header).slice(0, _SAMPLED_CELLS).to_pylist() for header in headers)
    for row in zip(*columns, strict=True):
        days = [set(parse_date(tidy(cell)).values()) for cell in row]
        if all(len(readings) == 1 for readings in days):
            dates = [min(readings) for readings in days]
            if dates.count(min(dates)) == 1:
                firsts[headers[dates.index(min(dates))]] += 1
    leaders = [header for header, times in firsts.items() if times >= _MOST * firsts.total()]
    return leaders or headers
