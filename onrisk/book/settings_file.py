"""Reading `onrisk.toml`, as any editor may have saved it."""

import difflib
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from onrisk.book.readers.decoding import decode
from onrisk.book.readers.limits import MAX_SETTINGS_BYTES
from onrisk.book.readers.vocabulary import value_problems
from onrisk.book.schemas import CONTRACTS, INPUT_TABLES
from onrisk.errors import BookError
from onrisk.quarters import Quarter
from onrisk.settings.history import DATED_SETTINGS, as_of, flattened
from onrisk.settings.reading import SourceSettings
from onrisk.settings.root import Settings, carried_columns

SETTINGS_FILE = "onrisk.toml"

_RESERVED_NAMES = ("row", "other", "unreadable", "unreadable_columns", "unread_words")
_PASSWORD = re.compile(r"(?<=://)([^\s/:]*):\S+@")
_MAX_REPAIRED_LINES = 500
_TYPOGRAPHY = str.maketrans("“”„«»‘’−–", '"""""\'\'--', "\u200b\x00\x1a")
_COMMON_SLIPS = (
    (r"=\s*-?[\d.,]+\s*%", "Write a rate as a fraction: 0.03 for 3%."),
    (r"=\s*\d+[/.]\d+[/.]\d+", "Write a date as 2023-12-31."),
    (r"=\s*-?(\d*[, ]\d|\.\d)", "Write numbers as 0.03 and 10000."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in lower case."),
    (r"=\s*(#|$)", "Give it a value, or delete the line."),
    (r"=\s*\[?\s*[^\W\d]", 'Put text in quotation marks: "text".'),
    (r"\\", "Put text that holds a backslash in single quotation marks."),
    (r"^[^=\[]*$", "Write key = value, or start a comment with #."),
)


def find_settings(folder: Path) -> Path | None:
    """The settings file, in any letter case, and with the .txt that Notepad may add."""
    names = (SETTINGS_FILE, f"{SETTINGS_FILE}.txt")
    found = sorted(path for path in folder.glob("[oO]*") if path.name.lower() in names)
    if len(found) > 1:
        raise BookError(f"{found[0].name} and {found[1].name} both hold settings. Keep only one.")
    return found[0] if found else None


def load_settings(folder: Path | str) -> Settings:
    """Read the settings of a book.

    Args:
        folder: The book's folder, which may hold an `onrisk.toml`.

    Returns:
        Its `Settings`, or the defaults if it has no such file.

    Raises:
        BookError: The file is not TOML, or a key is unknown or has a bad value.

    >>> from pathlib import Path
    >>> from onrisk.api import load_settings
    >>> _ = Path("onrisk.toml").write_text('usage_unit = "mi"')
    >>> load_settings(Path(".")).usage_unit
    'mi'
    """
    path = find_settings(Path(folder))
    if path is None:
        return validate_settings({})
    try:
        with path.open("rb") as file:
            return parse_settings(file.read(MAX_SETTINGS_BYTES + 1))
    except OSError as error:
        raise BookError(f"{path.name} cannot be opened: {error.strerror}.") from error


def parse_settings(content: bytes) -> Settings:
    if len(content) > MAX_SETTINGS_BYTES:
        raise BookError(
            f"{SETTINGS_FILE} is over the limit of {MAX_SETTINGS_BYTES:,} bytes. "
            "It should hold settings only; `onrisk init` writes one."
        )
    try:
        text, _ = decode(content, SETTINGS_FILE, None, "retype that line")
        values = _parse_toml(text)
    except BookError:
        # A code page that cannot be told does no harm in a comment.
        uncommented = re.sub(rb"(?m)^([^\"'#\n]*)#[^\r\n]*", rb"\1", content)
        if not uncommented.isascii() or b"\x00" in content:
            raise
        values = _parse_toml(decode(uncommented, SETTINGS_FILE, None, "")[0])
    settings = validate_settings(values)
    has_queries = any(source.query for source in settings.sources.values())
    if has_queries and _PASSWORD.search(content.replace(b"\x00", b"").decode("latin-1")):
        raise BookError(
            f"{SETTINGS_FILE} holds a URL with a password, and the file is kept with every close. "
            "Remove it, even from a comment: url_env names the variable that holds the URL."
        )
    return settings


def validate_settings(values: dict[str, Any]) -> Settings:
    try:
        settings = Settings.model_validate(values)
    except ValidationError as error:
        raise BookError(*dict.fromkeys(map(_explain, error.errors()))) from None
    if (
        problems := _column_problems(settings)
        + _value_problems(settings)
        + _source_problems(settings)
        + _change_problems(settings)
    ):
        raise BookError(*problems)
    return settings


def _parse_toml(text: str) -> dict[str, Any]:
    """Undo a word processor's typography, but only on a line that is not TOML as it stands."""
    lines = unicodedata.normalize("NFC", text).split("\n")
    for _ in range(_MAX_REPAIRED_LINES):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        if not found:
            raise BookError(f"{SETTINGS_FILE}: {cause}. Close every bracket and quotation mark.")
        number = int(found[1])
        line = lines[number - 1]
        plain = unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY)
        lines[number - 1] = "" if line.startswith("```") else plain
        if lines[number - 1] == line:
            break
    remedies = (remedy for slip, remedy in _COMMON_SLIPS if re.search(slip, line))
    repeated = "overwrite" in cause or "twice" in cause
    remedy = "Give it only once." if repeated else next(remedies, "Correct that line.")
    quoted = _PASSWORD.sub(r"\1:***@", line.strip())[:80]
    raise BookError(f"{SETTINGS_FILE}, line {number}, {quoted!r}: {cause}. {remedy}")


def _explain(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"]))
    reason = error["msg"].removeprefix("Value error, ").rstrip(".")
    if error["loc"][:1] == ("sources",):
        if error["type"] == "extra_forbidden":
            return _unknown(key, _keys(SourceSettings, f"sources.{error['loc'][1]}."))
        # The value is not shown, since it may be a URL with its password.
        return f"{SETTINGS_FILE}: {key}: {reason}."
    if error["loc"][:1] == ("columns",) and len(error["loc"]) > 3:
        key, reason = ".".join(map(str, error["loc"][:3])), "Give a header, or a list of headers"
    misplaced = error["loc"][:1] == ("columns",) and key.rpartition(".")[2] in Settings.model_fields
    if error["type"] == "extra_forbidden" or misplaced:
        return _unknown(key, _keys(Settings))
    return f"{SETTINGS_FILE}: {key} = {error['input']!r:.80}: {reason}."


def _unknown(key: str, known: list[str]) -> str:
    problem = f"{SETTINGS_FILE}: unknown key {key}."
    name = key.rpartition(".")[2].lower()
    if name != key.lower() and name in Settings.model_fields:
        return f"{problem} Did you mean {name}? It belongs above the first [section]."
    namesakes = [other for other in known if other.rpartition(".")[2] == name]
    if len(namesakes) > 1 and "." not in key:
        return f"{problem} Did you mean {' or '.join(namesakes)}?"
    nearest = difflib.get_close_matches(key.lower(), namesakes or known, n=1, cutoff=0)
    return f"{problem} Did you mean {nearest[0]}?"


def _keys(section: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in section.model_fields.items():
        keys.append(prefix + name)
        if isinstance(field.default, BaseModel):
            keys += _keys(type(field.default), f"{prefix}{name}.")
    return keys


def _value_problems(settings: Settings) -> list[str]:
    known = {
        f"values.{table.name}.{name}": column
        for table in INPUT_TABLES.values()
        for column in table.columns
        for name in (column.name, *column.aliases)
        if column.choices
    }
    problems = []
    for table, columns in settings.values.items():
        for column, own in columns.items():
            if (name := f"values.{table}.{column}") not in known:
                problems.append(_unknown(name, list(known)))
            else:
                problems += (
                    f"{SETTINGS_FILE}: {p}" for p in value_problems(name, known[name], own)
                )
    return problems


def _change_problems(settings: Settings) -> list[str]:
    """Each change sets only what may be dated, sets it once, and leaves the settings valid."""
    problems, seen = list[str](), set()
    for change in sorted(settings.changes, key=lambda change: change.start):
        keys = [*change.unset, *(".".join(key) for key, _ in flattened(change.model_extra or {}))]
        found = [] if keys else ["it changes nothing. Give the new values under its `reason`."]
        for key in keys:
            section = key.partition(".")[0]
            if section not in Settings.model_fields:
                found.append(_unknown(key, _keys(Settings)))
            elif section not in DATED_SETTINGS:
                hint = "give the event a `known_from`" if section == "events" else "set it there"
                found.append(f"{key} cannot be dated. Move it out of the block, and {hint}.")
            elif (change.start, key) in seen:
                found.append(f"{key} is changed twice in that quarter. Keep one.")
            seen.add((change.start, key))
        if not (found or problems):
            try:
                as_of(settings, Quarter.parse(change.start))
            except ValidationError as error:
                found += map(_explain, error.errors())
            except KeyError as error:
                found.append(f"`unset` names {error}, which is not set. Correct it, or remove it.")
        place = f"{SETTINGS_FILE}: in [[changes]] from {change.start}, "
        problems += (place + each.removeprefix(f"{SETTINGS_FILE}: ") for each in found)
    return problems


def _source_problems(settings: Settings) -> list[str]:
    return [
        f"{SETTINGS_FILE}: a source cannot be called {name!r}. Use letters, digits and _."
        for name in settings.sources
        if not re.fullmatch(r"[\w-]+", name)
    ]


def _column_problems(settings: Settings) -> list[str]:
    problems = [
        f"{SETTINGS_FILE}: a factor cannot be called {name!r}. Choose another name, and give its "
        "header under [columns.contracts]."
        for name in carried_columns(settings)
        if name in _RESERVED_NAMES or not name.strip()
    ]
    for table, headers in settings.columns.items():
        if table not in INPUT_TABLES:
            problems.append(_unknown(f"columns.{table}", [f"columns.{t}" for t in INPUT_TABLES]))
            continue
        names = INPUT_TABLES[table].names + (
            carried_columns(settings) if table == CONTRACTS.name else []
        )
        known = [f"columns.{table}.{name}" for name in names]
        for name, header in headers.items():
            if name not in names and header in names:
                problems.append(
                    f"{SETTINGS_FILE}: under [columns.{table}] your own header goes on the right: "
                    f'write {header} = "{name}".'
                )
            elif name not in names:
                problems.append(_unknown(f"columns.{table}.{name}", known))
            elif header == []:
                problems.append(f"{SETTINGS_FILE}: columns.{table}.{name} lists no header.")
    return problems
