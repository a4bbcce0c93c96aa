"""How a signed quarter's estimates differ from today's, and the settings that would keep both."""

import json
import re
from typing import Any

from onrisk.quarters import Quarter
from onrisk.settings.history import DATED_SETTINGS, ESTIMATES, EVENTS, estimates_at, flattened
from onrisk.settings.root import Settings

Key = tuple[str, ...]

_COMPARED = set[str]().union(*ESTIMATES.values()) - ESTIMATES[EVENTS]


def changed_estimates(signed: Settings, today: Settings, quarter: Quarter) -> list[str]:
    """A line for each estimate at the quarter that is not as it was signed."""
    then, now = (estimates_at(each, quarter) for each in (signed, today))
    return [
        *(
            f"{_dotted(key)}: {_shown(old)} -> {_shown(new)}"
            for key, (old, new) in _differences(then, now).items()
        ),
        *(f"event removed: {each.reason}" for each in then.events if each not in now.events),
        *(f"event added: {each.reason}" for each in now.events if each not in then.events),
    ]


def keeping_apart(signed: Settings, today: Settings, quarter: Quarter) -> list[str]:
    """The lines of TOML that leave the quarter as signed, and start today's estimates after it."""
    then, now = (estimates_at(each, quarter) for each in (signed, today))
    dated = {key: pair for key, pair in _differences(then, now).items() if key[0] in DATED_SETTINGS}
    lines = []
    if dated:
        lines += ["# Put these back as they were signed:"]
        lines += [f"#   {_dotted(key)}: {_shown(old)}" for key, (old, _) in dated.items()]
        lines += ["[[changes]]", f'from = "{quarter.shift(1)}"', 'owner = "WHO"', 'reason = "WHY"']
        if unset := [".".join(key) for key, (_, new) in dated.items() if new is None]:
            lines.append(f"unset = {_toml(unset)}")
        lines += [
            f"{_dotted(key)} = {_toml(new)}" for key, (_, new) in dated.items() if new is not None
        ]
    lines += [
        f"# In the event {_toml(event.reason)}, write known_from = {quarter.shift(1).first_day}, "
        "or the later day on which it became known."
        for event in now.events
        if event not in then.events
    ]
    return lines


def _differences(then: Settings, now: Settings) -> dict[Key, tuple[Any, Any]]:
    """The old and the new value of each key. The challengers change nothing that is booked."""
    old, new = (dict(flattened(each.model_dump(mode="json"))) for each in (then, now))
    return {
        key: (old.get(key), new.get(key))
        for key in old | new
        if old.get(key) != new.get(key)
        and _COMPARED & {key[0], ".".join(key)}
        and key != ("methods", "compare")
    }


def _dotted(key: Key) -> str:
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part, re.ASCII) else _toml(part) for part in key
    )


def _shown(value: Any) -> str:
    return "unset" if value is None else _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        given = (item for item in value.items() if item[1] is not None)
        return f"{{ {', '.join(f'{_dotted((key,))} = {_toml(each)}' for key, each in given)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
