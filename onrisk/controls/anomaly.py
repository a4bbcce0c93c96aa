"""What a control finds, and the words that every control uses to say where."""

from dataclasses import dataclass

import pandas as pd

from onrisk.controls.extract import Extract
from onrisk.errors import listed


@dataclass(frozen=True)
class Anomaly:
    """A part of the extract that is unlike the rest.

    Attributes:
        control: `volume`, `selection`, `copies`, `scale`, `outliers` or `dates`.
        table: `contracts` or `claims`.
        amount: The money in doubt: what seems to be missing, repeated or misstated.
        message: Where it is, what was expected there, and the remedy.
        is_possible: Whether a real book could look like this.
    """

    control: str
    table: str
    amount: float
    message: str
    is_possible: bool = True


def span(extract: Extract, first: int, last: int) -> str:
    """Such as `in 2023-12`, or `from 2023-10 to 2023-12`."""
    months = extract.months
    return f"in {months[first]}" if first == last else f"from {months[first]} to {months[last]}"


def files_of(rows: pd.DataFrame) -> str:
    """The files that hold some rows, the one with the most first."""
    counts = rows["file"].value_counts()
    return listed(counts.index[counts > 0], most=3)


def place(row: pd.Series) -> str:
    return f"{row['file']}, row {row['file_row']}"


def times(ratio: float) -> str:
    """Such as `2.5 times`, or `1/100 of`."""
    size = max(ratio, 1 / ratio)
    number = f"{size:,.0f}" if size >= 10 else f"{size:.1f}"
    return f"{number} times" if ratio >= 1 else f"1/{number} of"
