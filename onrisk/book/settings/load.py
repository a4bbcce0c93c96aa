"""Reading `onrisk.toml`."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from onrisk.book.settings.root import Settings
from onrisk.errors import BookError

SETTINGS_FILE = "onrisk.toml"


def load_settings(folder: Path) -> Settings:
    """The settings of the book in a folder; the defaults if it has no settings file."""
    path = folder / SETTINGS_FILE
    return parse_settings(path.read_bytes() if path.exists() else b"")


def parse_settings(content: bytes) -> Settings:
    try:
        values = tomllib.loads(content.decode("utf-8-sig"))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise BookError(f"{SETTINGS_FILE}: {error}. Correct that line.") from None
    return validate_settings(values)


def validate_settings(values: dict[str, Any]) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise BookError(*map(_explain, error.errors())) from None


def _explain(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] != "extra_forbidden":
        return f"{SETTINGS_FILE}: {key} = {error['input']!r}: {error['msg']}."
    nearest = difflib.get_close_matches(key, _keys(Settings), n=1, cutoff=0)
    return f"{SETTINGS_FILE}: unknown key {key}. Did you mean {nearest[0]}?"


def _keys(section: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in section.model_fields.items():
        keys.append(prefix + name)
        if isinstance(field.default, BaseModel):
            keys += _keys(type(field.default), f"{prefix}{name}.")
    return keys
