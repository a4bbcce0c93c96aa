"""Recording which settings a step reads, so that only a change to those redoes it."""

from operator import attrgetter
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python


def setting(settings: BaseModel, key: str) -> Any:
    """The value at a dotted key, as a manifest holds it. The empty key is all of them."""
    return to_jsonable_python(attrgetter(key)(settings) if key else settings)


class TracedSettings:
    """Stands in for a section of the settings, and writes each value that is read into `read`.

    Args:
        prefix: Goes before each key in `read`. It is `2023Q3/` for the settings of that quarter,
            where that is not the step's own.
    """

    def __init__(
        self, root: BaseModel, read: dict[str, Any], key: str = "", prefix: str = ""
    ) -> None:
        self._root, self._read, self._key, self._prefix = root, read, key, prefix
        self._section = attrgetter(key)(root) if key else root

    def __getattr__(self, name: str) -> Any:
        if name not in type(self._section).model_fields:
            return getattr(self.whole(), name)
        key = f"{self._key}.{name}".lstrip(".")
        value = getattr(self._section, name)
        if isinstance(value, BaseModel):
            return TracedSettings(self._root, self._read, key, self._prefix)
        self._read[self._prefix + key] = setting(self._root, key)
        return value

    def whole(self) -> BaseModel:
        """The real section. What becomes of it cannot be followed, so all of it counts as read."""
        self._read[self._prefix + self._key] = setting(self._root, self._key)
        return self._section

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.whole().__reduce_ex__(1)
