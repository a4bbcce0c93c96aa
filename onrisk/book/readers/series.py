"""Files or sheets that are named alike but for their period, such as "Claims Jan 2021"."""

from onrisk.book.readers.dates import is_month_name
from onrisk.book.readers.usual_headers import words_of


def series_of(name: str) -> str:
    """What is left of a name without its numbers, its months and the marks of a period."""
    spaced = "".join(" " if character.isdigit() else character for character in name)
    words = (word for word in words_of(spaced) if not is_month_name(word))
    return " ".join(word for word in words if word not in ("q", "h", "fy"))
