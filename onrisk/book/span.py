"""Which quarters a book can be valued at."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

from onrisk.errors import BookError
from onrisk.quarters import DECEMBER, Quarter
from onrisk.settings.root import Settings

# A silence from the last report to its quarter's end means nothing unless it is longer than an
# office closes for, and clearly the longest of the year. Then it is counted in mean gaps between
# reports: by chance, one book in 55 has four, and one in 3,000 has eight.
_HOLIDAY_DAYS = 14
_OVER_LONGEST = 1.25
_DOUBTFUL_GAPS, _CONCLUSIVE_GAPS = 4, 8


@dataclass(frozen=True)
class BookSpan:
    """A row of `book_span`, and the settings `data_through` and `calendar.year_end_month`."""

    first_sale: date | None
    latest_report: date | None
    stray_report: date | None
    stray_row: int | None
    stated_through: date | None
    stray_file: str | None = None
    mean_gap: float | None = None
    longest_gap: int | None = None
    year_end_month: int = DECEMBER

    @classmethod
    def of(cls, row: dict[str, Any], settings: Settings) -> Self:
        month = settings.calendar.year_end_month
        return cls(**row, stated_through=settings.data_through, year_end_month=month)

    @property
    def data_through(self) -> date:
        """Unless stated, the end of the last report's quarter, if reports could have run so far."""
        if self.stated_through is not None:
            return self.stated_through
        if self.latest_report is None:
            raise BookError(
                "The book has no claims, so there is nothing to estimate a reserve from. "
                "Add the claims reported so far. If there has been none, set data_through, and "
                "select bornhuetter_ferguson with a prior in [expected_loss]."
            )
        if self.is_cut_short:
            return self.latest_report
        return self._quarter_of(self.latest_report).last_day

    @property
    def is_cut_short(self) -> bool:
        return self._silent_gaps > _CONCLUSIVE_GAPS

    @property
    def may_be_cut_short(self) -> bool:
        return _DOUBTFUL_GAPS < self._silent_gaps <= _CONCLUSIVE_GAPS

    @property
    def _silent_gaps(self) -> float:
        if self.stated_through or not (self.latest_report and self.mean_gap and self.longest_gap):
            return 0
        silence = (self._quarter_of(self.latest_report).last_day - self.latest_report).days
        is_ordinary = silence <= max(_HOLIDAY_DAYS, _OVER_LONGEST * self.longest_gap)
        return 0 if is_ordinary else silence / self.mean_gap

    def default_quarter(self) -> Quarter:
        """The latest complete quarter, unless stray dates put it in doubt."""
        if self.stated_through is None and self.stray_report is not None:
            raise BookError(f"{self._stray} Correct it, or set data_through in onrisk.toml.")
        return self.latest_complete

    def doubts(self, quarter: Quarter) -> Iterator[str]:
        """What the last reports suggest is wrong with valuing the book at that quarter."""
        if self.stray_report is not None and self.stray_report > self.data_through:
            yield f"{self._stray} It is left out, so correct it if it is mistyped."
        if self.may_be_cut_short and quarter == self.latest_complete:
            yield (
                f"No claim was reported after {self.latest_report}, an unusual silence. Set "
                "data_through to the extract's last day."
            )

    @property
    def _stray(self) -> str:
        return (
            f"{self.stray_file}, row {self.stray_row}, column report_date or loss_date: "
            f"{self.stray_report} is long after nearly every other claim, which end on "
            f"{self.latest_report}."
        )

    @property
    def latest_complete(self) -> Quarter:
        return Quarter.latest_complete(self.data_through, self.year_end_month)

    @property
    def quarters(self) -> list[Quarter]:
        if self.first_sale is None:
            return []
        return self._quarter_of(self.first_sale).through(self.latest_complete)

    def objection(self, quarter: Quarter) -> str | None:
        """Why the quarter cannot be valued, if it cannot."""
        if self.first_sale is None:
            return "The book has no contract with a sale date. Add the contracts sold."
        if quarter.last_day < self.first_sale:
            return f"No contract was sold by {quarter}: the first sale is on {self.first_sale}."
        if quarter.last_day > self.data_through:
            return (
                f"{quarter} ends after the data, which run through {self.data_through}. The latest "
                f"complete quarter is {self.latest_complete}. If the extracts do run later, set "
                "data_through in onrisk.toml."
            )
        return None

    def _quarter_of(self, day: date) -> Quarter:
        return Quarter.containing(day, self.year_end_month)
