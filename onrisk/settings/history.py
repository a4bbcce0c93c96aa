"""The settings as they stood at each quarter, and which of them are estimates."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

from onrisk.quarters import Quarter
from onrisk.settings.experience import EventSettings
from onrisk.settings.root import Settings
from onrisk.settings.section import Section

AnySection = TypeVar("AnySection", bound=Section)

#: These say what the files hold and how to read them, so a change to one corrects the data.
DATA_SETTINGS = frozenset(
    [
        "currency",
        "usage_unit",
        "data_through",
        "claims_from",
        "sources",
        "columns",
        "values",
        "reading",
        "cleaning",
        "checks",
        "waivers",
        "departures",
        "calendar",
    ]
)
_NOT_IN_THE_ACCOUNTS = frozenset(
    ["reporting", "accounts", "bonus", "backtest", "compute", "changes"]
)

METHOD, EVENTS, ASSUMPTIONS = "method", "events", "assumptions"
LIABILITY_BASIS, OVERRIDES = "liability basis", "overrides"
_NAMED = {
    EVENTS: frozenset({"events"}),
    ASSUMPTIONS: frozenset({"valuation", "expected_loss"}),
    LIABILITY_BASIS: frozenset({"liabilities"}),
    OVERRIDES: frozenset({"overrides"}),
}
_OTHERS = frozenset(Settings.model_fields).difference(
    DATA_SETTINGS, _NOT_IN_THE_ACCOUNTS, *_NAMED.values()
)
#: The sections of the settings behind each kind of change of estimate, in the order that the
#: changes are measured. A section that is named nowhere above belongs to the method.
ESTIMATES = {METHOD: _OTHERS | {"cleaning.forecast_claim_types"}, **_NAMED}

#: What `[[changes]]` may set. The files are read once for all quarters, and with them the factors.
DATED_SETTINGS = frozenset({"accounts", "bonus"}).union(
    _OTHERS - {"factors"}, _NAMED[ASSUMPTIONS], _NAMED[LIABILITY_BASIS]
)


def as_of(settings: Settings, quarter: Quarter | None) -> Settings:
    """The settings with each of the `[[changes]]` up to a quarter applied, and no later one.

    Raises:
        ValidationError: A change gives a bad value, or names an unknown key.
    """
    if quarter is None or not settings.changes:
        return settings
    made = [change for change in settings.changes if change.start <= str(quarter)]
    values = settings.model_dump() | {"changes": made}
    for change in sorted(made, key=lambda change: change.start):
        for key in change.unset:
            values = _without(values, key)
        values = _merged(values, change.model_extra or {})
    return Settings.model_validate(values)


def known_events(settings: Settings, quarter: Quarter) -> dict[int, EventSettings]:
    """The events that were known by the end of a quarter, by their place in the settings."""
    return {
        number: event
        for number, event in enumerate(settings.events, start=1)
        if event.known_from is None or event.known_from <= quarter.last_day
    }


def estimates_at(settings: Settings, quarter: Quarter) -> Settings:
    """The settings that value one quarter, stripped of all that is dated for another.

    They mean the same at any date, so another quarter can be valued on them.
    """
    events = known_events(settings, quarter).values()
    return as_of(settings, quarter).model_copy(
        update={
            "changes": [],
            "events": [event.model_copy(update={"known_from": None}) for event in events],
            "overrides": [each for each in settings.overrides if each.quarter == str(quarter)],
        }
    )


def taking(settings: AnySection, keys: Collection[str], source: AnySection) -> AnySection:
    """The settings with some sections, or dotted keys, replaced by those of another."""
    for key in keys:
        name, _, rest = key.partition(".")
        value = getattr(source, name)
        taken = taking(getattr(settings, name), [rest], value) if rest else value
        settings = settings.model_copy(update={name: taken})
    return settings


def flattened(values: Mapping[str, Any], *path: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value in nested dictionaries, with the keys that lead to it."""
    for name, value in values.items():
        if isinstance(value, dict):
            yield from flattened(value, *path, name)
        else:
            yield (*path, name), value


def _merged(values: dict[str, Any], changed: Mapping[str, Any]) -> dict[str, Any]:
    """A table is merged key by key. Any other value is replaced, a list too."""
    return values | {
        name: _merged(values[name], value)
        if isinstance(value, dict) and isinstance(values.get(name), dict)
        else value
        for name, value in changed.items()
    }


def _without(values: dict[str, Any], key: str) -> dict[str, Any]:
    """The whole key is tried before its first part, since a product's name may hold a dot."""
    if key in values:
        return {name: value for name, value in values.items() if name != key}
    section, _, rest = key.partition(".")
    if not isinstance(values.get(section), dict):
        raise KeyError(key)
    return values | {section: _without(values[section], rest)}
