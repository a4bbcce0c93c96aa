"""Write the draft, and try the book's files with it."""

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from onrisk.book.draft.finding import locate_tables
from onrisk.book.draft.proposals import Survey, labels_of, powertrain_components, survey_table
from onrisk.book.raw import read_raw
from onrisk.book.readers.cells import quoted, shown
from onrisk.book.readers.units import USAGE_UNITS, currencies_of, unit_of
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.settings_file import load_settings, parse_settings
from onrisk.book.sources.database import fetch
from onrisk.book.sources.origin import find_origin, queries_of
from onrisk.errors import BookError, listed
from onrisk.settings.root import Settings

_OPEN_SETTINGS = {
    "date_order": '"dmy"  # or "mdy", or "ymd"',
    "decimal_mark": '"."  # or ","',
    "encoding": '"cp1252"',
    "sheet": '"Sheet1"',
    "term_unit": '"years"  # or "months"',
    "repeats": '"latest"  # or "add"',
}


@dataclass(frozen=True)
class Draft:
    """The settings' text, what in it is a guess, and what the user has still to do."""

    text: str
    guesses: tuple[str, ...]
    problems: tuple[str, ...]


def draft_settings(folder: Path) -> Draft:
    """Of settings that are there already, those that find and open the files are kept."""
    given = Settings()
    with suppress(BookError):
        there = load_settings(folder)
        given = Settings(sources=there.sources, reading=there.reading)
    with tempfile.TemporaryDirectory() as answers:
        if any(source.query for source in given.sources.values()):
            origins = (find_origin(folder, name, given.sources) for name in INPUT_TABLES)
            fetch(queries_of(origins, given.sources), Path(answers))
        located, left_over = locate_tables(folder, given, Path(answers))
        surveys = [survey_table(each) for each in located]
        settings = parse_settings(_render(surveys, given).encode())
        for each in (each for each in located if each.grids and not each.problems):
            try:
                each.problems += read_raw(
                    folder, each.table, settings, None, Path(answers)
                ).warnings
            except BookError as error:
                each.problems += error.problems
    problems = [problem for survey in surveys for problem in _problems(survey)] + left_over
    guesses = [guess for survey in surveys for guess in survey.guesses()]
    if components := powertrain_components(surveys):
        guesses.append(f"claims: the powertrain is {listed(map(shown, components))}")
    return Draft(_render(surveys, given), tuple(guesses), tuple(problems))


def _problems(survey: Survey) -> Iterator[str]:
    yield from survey.located.problems
    for name, words in survey.unknown.items():
        yield (
            f"{survey.name}: {name} has {listed(map(shown, words))}. Say what each means under "
            f"[values.{survey.name}.{name}]."
        )


def _render(surveys: list[Survey], given: Settings) -> str:
    lines = [
        "# The settings of this book. Each has a default: remove the # before one to change it.",
        "",
        *_book_lines(surveys),
        "",
        *_section_lines("valuation", discount_rate=0.03, inflation=0.04, scenarios=None, seed=None),
        *_section_lines("checks", max_rejected_share=None),
    ]
    if any(survey.rows_are_versions for survey in surveys):
        lines += ["[cleaning]", 'claim_rows = "versions"', ""]
    if segments := [name for survey in surveys for name in survey.segments]:
        lines += ["[reporting]", f"by = {quoted(segments)}", ""]
    if components := powertrain_components(surveys):
        lines += ["[components]", f"powertrain = {quoted(components)}", ""]
    if everywhere := given.reading.model_dump(exclude_defaults=True, exclude={*INPUT_TABLES}):
        lines += ["[reading]", *_assignments(everywhere), ""]
    for name, source in given.sources.items():
        values = source.model_dump(exclude_defaults=True)
        values |= {f"reading.{key}": value for key, value in values.pop("reading", {}).items()}
        lines += [f"[sources.{_key(name)}]", *_assignments(values), ""]
    for survey in surveys:
        lines += _source_lines(survey)
        lines += [*_reading_lines(survey, given), *_column_lines(survey), *_value_lines(survey)]
    return "\n".join(lines)


def _book_lines(surveys: list[Survey]) -> list[str]:
    labels = {label for survey in surveys for label in labels_of(survey)}
    units = {unit for label in labels if (unit := unit_of(label)) in USAGE_UNITS}
    currencies = [codes for label in labels if (codes := currencies_of(label))]
    codes = frozenset.intersection(*currencies) if currencies else frozenset()
    return [
        "# A label for amounts.",
        f"currency = {quoted(min(codes).upper())}" if len(codes) == 1 else '# currency = "EUR"',
        "# What odometers and limits count: km, mi or h.",
        f"usage_unit = {quoted(min(units))}" if len(units) == 1 else '# usage_unit = "km"',
        "# Rating factors: the columns of contracts that bear on risk, text or numeric.",
        f"# factors = {quoted([name for survey in surveys for name in survey.factors])}",
        f"# {Settings.model_fields['data_through'].description}",
        "# data_through = 2023-12-31",
    ]


def _section_lines(section: str, **examples: float | None) -> list[str]:
    """Each setting commented out, at an example value or else at its default."""
    fields = type(Settings.model_fields[section].default).model_fields
    lines = [f"[{section}]"]
    for name, example in examples.items():
        lines += [f"# {fields[name].description}", f"# {name} = {example or fields[name].default}"]
    return [*lines, ""]


def _source_lines(survey: Survey) -> list[str]:
    located = survey.located
    lines = [f"file = {_one_or_list(located.patterns)}"] if located.patterns else []
    if located.undecided:
        lines += [
            f"# These may be {survey.name} too. Each draws a warning while it is listed here.",
            f"undecided = {quoted(located.undecided)}",
        ]
    return [f"[sources.{survey.name}]", *lines, ""] if lines else []


def _reading_lines(survey: Survey, given: Settings) -> list[str]:
    settled = {"sheet": survey.located.sheet, "repeats": survey.repeats}
    settled["only_product"] = survey.only_product
    settled |= getattr(given.reading, survey.name).model_dump(exclude_defaults=True)
    lines = _assignments(settled)
    asked = [
        f"# {name} = {example}"
        for name, example in _OPEN_SETTINGS.items()
        if not settled.get(name)
        and any(re.search(rf"[Ss]et {name}\b", problem) for problem in survey.located.problems)
    ]
    lines += ["# The files leave this open:", *asked] if asked else []
    return [f"[reading.{survey.name}]", *lines, ""] if lines else []


def _column_lines(survey: Survey) -> list[str]:
    if not survey.columns and not survey.undecided:
        return []
    meanings = {column.name: f"  # {column.description}" for column in survey.located.table.columns}
    lines = [f"[columns.{survey.name}]"]
    for name, headers in survey.columns.items():
        lines.append(f"{name} = {_one_or_list(headers)}{meanings.get(name, '')}")
    for name, headers in survey.undecided.items():
        options = " or ".join(map(quoted, headers)) or '"its header"'
        lines.append(f"# {name} = {options}{meanings[name]}")
    if survey.spare:
        lines.append(f"# Headers not matched: {', '.join(map(quoted, survey.spare))}")
    return [*lines, ""]


def _value_lines(survey: Survey) -> Iterator[str]:
    for column in survey.located.table.columns:
        guessed, unknown = survey.values.get(column.name, {}), survey.unknown.get(column.name, [])
        if guessed or unknown:
            yield f"[values.{survey.name}.{column.name}]"
            yield from (f"{choice} = {quoted(words)}" for choice, words in guessed.items())
            if unknown:
                yield f"# Not known: {', '.join(map(quoted, unknown))}. Put each under its meaning."
                yield from (
                    f"# {choice} = []" for choice in column.choices if choice not in guessed
                )
            yield ""


def _assignments(values: Mapping[str, object]) -> list[str]:
    return [f"{name} = {quoted(value)}" for name, value in values.items() if value is not None]


def _one_or_list(texts: Sequence[str]) -> str:
    return quoted(texts[0] if len(texts) == 1 else texts)


def _key(name: str) -> str:
    return name if name.isascii() else quoted(name)
