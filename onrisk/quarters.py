"""Calendar quarters, written 2023Q4 and valued at their last day."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

from onrisk.errors import UsageError

DAYS_A_YEAR = 365.25


@dataclass(frozen=True, order=True)
class Quarter:
    year: int
    number: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"([12][0-9]{3})Q([1-4])", text.strip().upper())
        if match is None:
            raise UsageError(f"{text!r} is not a quarter. Write one like 2023Q4.")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def containing(cls, day: date) -> Self:
        return cls(day.year, (day.month + 2) // 3)

    @classmethod
    def latest_complete(cls, day: date) -> Self:
        """The last quarter to end on or before the day."""
        return cls.containing(day + timedelta(days=1)).shift(-1)

    @property
    def first_day(self) -> date:
        return date(self.year, 3 * self.number - 2, 1)

    @property
    def last_day(self) -> date:
        return self.shift(1).first_day - timedelta(days=1)

    def shift(self, quarters: int) -> Self:
        year, index = divmod(4 * self.year + self.number - 1 + quarters, 4)
        return type(self)(year, index + 1)

    def since(self, earlier: "Quarter") -> int:
        """How many quarters this one comes after the other."""
        return 4 * (self.year - earlier.year) + self.number - earlier.number

    def through(self, last: "Quarter") -> list[Self]:
        return [self.shift(step) for step in range(last.since(self) + 1)]

    def __str__(self) -> str:
        return f"{self.year}Q{self.number}"
