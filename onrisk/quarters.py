"""The quarters of a financial year, written 2023Q4 and valued at their last day."""

import re
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Self

from onrisk.errors import UsageError

DAYS_A_YEAR = 365.25
DECEMBER = 12

# The standard library's names would follow the machine's locale.
_MONTHS = "January February March April May June July August September October November December"


@dataclass(frozen=True, order=True)
class Quarter:
    """A quarter is named, as in pandas, by the year in which its financial year ends.

    A book has one calendar, so quarters are compared by name. A name that was read from the store
    or the command line has no `year_end_month`, and so no dates, until `in_calendar` gives it one.

    >>> Quarter.parse("2024Q4").in_calendar(1).last_day
    datetime.date(2024, 1, 31)
    """

    year: int
    number: int
    year_end_month: int | None = field(default=DECEMBER, compare=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"([12][0-9]{3})Q([1-4])", text.strip().upper())
        if match is None:
            raise UsageError(f"{text!r} is not a quarter. Write one like 2023Q4.")
        return cls(int(match[1]), int(match[2]), None)

    @classmethod
    def containing(cls, day: date, year_end_month: int) -> Self:
        year, month = divmod(12 * (day.year + 1) + day.month - 1 - year_end_month, 12)
        return cls(year, month // 3 + 1, year_end_month)

    @classmethod
    def latest_complete(cls, day: date, year_end_month: int) -> Self:
        """The last quarter to end on or before the day."""
        return cls.containing(day + timedelta(days=1), year_end_month).shift(-1)

    def in_calendar(self, year_end_month: int) -> Self:
        """The quarter of this name, for a book whose year ends in that month."""
        return replace(self, year_end_month=year_end_month)

    @property
    def year_end(self) -> date:
        """The last day of its financial year."""
        if self.year_end_month is None:
            raise LookupError(f"{self} is only a name. It has no dates until `in_calendar`.")
        return month_end(date(self.year, self.year_end_month, 1))

    @property
    def first_day(self) -> date:
        return self.shift(-1).last_day + timedelta(days=1)

    @property
    def last_day(self) -> date:
        return month_end(self.year_end, 3 * (self.number - 4))

    def shift(self, quarters: int) -> Self:
        year, index = divmod(4 * self.year + self.number - 1 + quarters, 4)
        return type(self)(year, index + 1, self.year_end_month)

    def since(self, earlier: "Quarter") -> int:
        """How many quarters this one comes after the other."""
        return 4 * (self.year - earlier.year) + self.number - earlier.number

    def through(self, last: "Quarter") -> list[Self]:
        return [self.shift(step) for step in range(last.since(self) + 1)]

    def __str__(self) -> str:
        return f"{self.year}Q{self.number}"


def month_end(day: date, months_later: int = 0) -> date:
    """The last day of the day's month, or of one that is some months later."""
    year, month = divmod(12 * day.year + day.month + months_later, 12)
    return date(year, month + 1, 1) - timedelta(days=1)


def month_name(month: int) -> str:
    return _MONTHS.split()[month - 1]


def season_name(last_day: date) -> str:
    """The name of the three months that end on a day, whatever the financial year.

    >>> season_name(date(2024, 3, 31)), season_name(date(2024, 1, 31))
    ('Q1', 'Nov-Jan')
    """
    if last_day.month % 3 == 0:
        return f"Q{last_day.month // 3}"
    return f"{month_name(month_end(last_day, -2).month)[:3]}-{month_name(last_day.month)[:3]}"
