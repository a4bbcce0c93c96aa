"""What a table's cells suggest for the settings."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from onrisk.book.draft.finding import Located, match_layouts
from onrisk.book.draft.matching import Match, sample
from onrisk.book.readers.cells import shown, tidy
from onrisk.book.readers.dates import parse_date
from onrisk.book.readers.headers import Wanted, key, label_of
from onrisk.book.readers.numbers import parse_number
from onrisk.book.readers.shapes import Shape, commonest_words
from onrisk.book.readers.unused.loss_runs import (
    CLAIM_KEYS,
    MISTAKEN_FOR,
    STACKED,
    copied_share,
    runs_of,
)
from onrisk.book.readers.usual_headers import segment, version_date
from onrisk.book.readers.vocabulary import guess_meaning, meanings
from onrisk.book.schemas import CLAIMS, CONTRACTS
from onrisk.errors import listed

# Where more than this share of the claims that recur are open and then settled, rows are versions.
_MOSTLY_SETTLED = 0.7
_MOST_FACTOR_LEVELS = 50
_ONLY_PRODUCT = "WARRANTY"
_POWERTRAIN = (
    *("engine", "transmission", "gearbox", "transaxle", "transfercase", "turbo", "powertrain"),
    *("drivetrain", "driveline", "driveaxle", "driveshaft", "differential"),
)


@dataclass
class Survey:
    """One table's part of the draft. `unknown` holds the words that are left to the user."""

    located: Located
    matches: list[Match]
    columns: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    undecided: dict[str, list[str]] = field(default_factory=dict)
    values: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    unknown: dict[str, list[str]] = field(default_factory=dict)
    repeats: str | None = None
    only_product: str | None = None
    rows_are_versions: bool = False
    segments: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.located.table.name

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.name, self.located.table.columns, self.columns, one_of_many=True)

    @property
    def spare(self) -> list[str]:
        mapped = {header for headers in self.columns.values() for header in headers}
        spare = (
            header for match in self.matches for header in self.wanted.spare(match.grid.header)
        )
        return [
            header
            for header in dict.fromkeys(spare)
            if header not in mapped and key(header) not in self.segments
        ]

    def words(self, name: str) -> Counter[str]:
        columns = (match.column(name) for match in self.matches)
        return sum((commonest_words(cells) for cells in columns if cells is not None), Counter())

    def guesses(self) -> list[str]:
        where = [f"it is in {listed(map(shown, self.located.patterns))}"]
        said = [
            *(where if self.located.patterns else ()),
            *(f"{name} is {listed(map(shown, own), 10)}" for name, own in self.columns.items()),
            *(
                f"{name} {listed(map(shown, words))} means {choice}"
                for name, choices in self.values.items()
                for choice, words in choices.items()
            ),
        ]
        if self.only_product:
            said.append(f"each vehicle is a contract, and all are of one product, {_ONLY_PRODUCT}")
        if self.repeats or self.rows_are_versions:
            said.append("open claims come again once settled, so a later row replaces an earlier")
        return [f"{self.name}: {each}" for each in said]


def survey_table(located: Located) -> Survey:
    survey = Survey(located, match_layouts(located.table, located.grids))
    for match in survey.matches:
        if located.table is CLAIMS:
            _match_loss_runs(match)
        for name, headers in match.guessed.items():
            survey.columns[name] += (h for h in headers if h not in survey.columns[name])
        survey.undecided |= match.undecided
    _propose_values(survey)
    if located.table is CLAIMS and not any("as_at_date" in m.columns for m in survey.matches):
        _propose_versions(survey)
    if located.table is CONTRACTS and survey.matches:
        _propose_segments(survey)
    if any(match.lists_vehicles and "product" not in match.columns for match in survey.matches):
        survey.only_product = _ONLY_PRODUCT
    return survey


def labels_of(survey: Survey) -> set[str]:
    """The units and currencies that the headers of usage and money give, or else their cells."""
    labels = set()
    for match in survey.matches:
        places = match.mapped.locate(match.grid.header)
        for column in match.wanted.columns:
            if column.name in places and column.type in ("usage", "money"):
                place = places[column.name][0]
                numbers = map(parse_number, sample(match.grid.columns[place]))
                written = Counter(number.label for number in numbers if number)
                usual = max(written, key=written.__getitem__, default="")
                labels.add(label_of(match.grid.header[place]) or usual)
    return labels


def powertrain_components(surveys: list[Survey]) -> list[str]:
    """Asked only of a book that states a powertrain warranty."""
    columns = {name for survey in surveys for match in survey.matches for name in match.columns}
    if not columns & {"powertrain_months", "powertrain_usage"}:
        return []
    found = (m.column("component") for s in surveys if s.name == CLAIMS.name for m in s.matches)
    words = {tidy(word) for cells in found if cells for word in cells.unique().to_pylist()}
    return sorted(word for word in words if key(word).startswith(_POWERTRAIN))


def _propose_values(survey: Survey) -> None:
    for column in (column for column in survey.located.table.columns if column.choices):
        known = meanings(column, {})
        for word in sorted(word for word in survey.words(column.name) if key(word) not in known):
            if choice := guess_meaning(column, word):
                survey.values.setdefault(column.name, {}).setdefault(choice, []).append(word)
            else:
                survey.unknown.setdefault(column.name, []).append(word)


def _match_loss_runs(match: Match) -> None:
    """Rows that come again under another date are the same claims, as they stood on each."""
    places = match.mapped.locate(match.grid.header)
    if "as_at_date" in places or "loss_date" not in places or "amount" not in match.columns:
        return
    cells = {name: [match.grid.columns[place] for place in at] for name, at in places.items()}
    claims = [column for name in CLAIM_KEYS for column in cells.get(name, ())]
    # While the amount is undecided, each of its candidates must repeat too.
    lines = [*chain(*cells.values()), *map(match.cells, match.undecided.get("amount", ()))]
    mistaken = {tidy(match.grid.header[places[n][0]]): n for n in MISTAKEN_FOR if n in places}
    stamps = [
        header
        for header in (*match.mapped.spare(match.grid.header), *mistaken)
        if (shape := Shape(match.cells(header))).sample.days is not None
        and (runs := runs_of(shape))
        and copied_share(runs[1], claims, lines, np.ones(len(match.grid.rows))) >= STACKED
    ]
    if len(stamps) == 1:
        match.guessed.pop(mistaken.get(stamps[0], ""), None)
        match.guessed["as_at_date"] = stamps


def _propose_versions(survey: Survey) -> None:
    """A claim that is open in one row and settled in another was estimated, and then paid."""
    status = next(column for column in CLAIMS.columns if column.name == "status")
    known, files = meanings(status, survey.values), []
    for number, grid in enumerate(survey.located.grids):
        places = survey.wanted.locate(grid.header)
        if "claim_id" in places and "status" in places:
            ids, words = (grid.columns[places[n][0]].to_pandas() for n in ("claim_id", "status"))
            files.append(pd.DataFrame({"id": ids, "word": words, "file": number}))
    if not files:
        return
    lines = pd.concat(files, ignore_index=True).query("id != ''")
    unsettled = [w for w in lines["word"].unique() if known.get(key(w)) in ("open", "approved")]
    lines["is_open"] = lines["word"].isin(unsettled)

    def mostly_settle(keys: list[str], varying: str) -> bool:
        claims = lines.reset_index().groupby(keys)
        recurs = claims[varying].nunique() > 1
        settles = claims["is_open"].any() & ~claims["is_open"].all()
        return bool(settles[recurs].sum() > _MOSTLY_SETTLED * recurs.sum())

    survey.repeats = "latest" if mostly_settle(["id"], "file") else None
    survey.rows_are_versions = mostly_settle(["id", "file"], "index")
    dated = [header for header in survey.spare if version_date(header)]
    is_undated = not any("entry_date" in match.columns for match in survey.matches)
    if (survey.repeats or survey.rows_are_versions) and is_undated and len(dated) == 1:
        survey.columns["entry_date"] = dated


def _propose_segments(survey: Survey) -> None:
    """Report by the usual columns. Offer as factors those, and any with few levels or numbers."""
    for header in survey.spare:
        if not all(header in map(tidy, match.grid.header) for match in survey.matches):
            continue
        cells = survey.matches[0].cells(header)
        levels, texts = len(set(cells.unique().to_pylist()) - {""}), sample(cells)
        name = re.sub(r"\W+", "_", header.lower()).strip("_")
        usual = min(segment(header), default=None)
        if usual and usual not in survey.segments and levels > 1:
            survey.segments.append(name := usual)
            if key(header) != key(usual):
                survey.columns[usual] = [header]
        is_number = levels < len(cells) / 2 and all(map(parse_number, texts))
        has_few_levels = 1 < levels <= min(_MOST_FACTOR_LEVELS, len(cells) / 2)
        is_date = any(map(parse_date, texts)) and not is_number
        if (usual and levels <= _MOST_FACTOR_LEVELS) or (
            texts and (is_number or has_few_levels) and not is_date
        ):
            survey.factors.append(name)
