"""A book in a notebook: the same reading and cleaning as a close, with no store and no checks."""

import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import pandas as pd
import pyarrow as pa

from onrisk.book.known import Book, to_frame
from onrisk.book.raw import read_raw
from onrisk.book.rejections import WITHDRAWN
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.settings_file import load_settings
from onrisk.book.sources.database import fetch
from onrisk.book.sources.origin import find_origin, queries_of
from onrisk.book.sql import models
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings


class RejectedRowsWarning(UserWarning):
    """Cleaning left rows out of a book. The message counts them by table and rule.

    >>> import warnings
    >>> from onrisk.api import Settings, book_from_frames, simulate_book
    >>> tables = simulate_book(100, design="stable", futures=0).tables
    >>> tables["claims"].loc[0, "contract_id"] = "X999"
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     book = book_from_frames("2023Q4", Settings(), **tables)
    >>> print(caught[-1].message)
    Rows left out: 1 of claims (no_contract)...
    """


class UnusedColumnWarning(UserWarning):
    """A column that was not read looks as if it would change the figures."""


def load_book(folder: Path | str, quarter: Quarter | str, settings: Settings | None = None) -> Book:
    """Read and clean the book in a folder, as it was known at the end of a quarter.

    Args:
        folder: Holds the book's tables, in any form that a close reads.
        quarter: The valuation quarter, such as "2023Q4", in the calendar of the settings. Rows not
            known by its end are hidden.
        settings: By default, those in the folder's `onrisk.toml`.

    Returns:
        The `Book`. A `RejectedRowsWarning` counts any rows left out, but no blocking check runs.

    Raises:
        BookError: A table is missing or cannot be read.

    >>> from pathlib import Path
    >>> from onrisk.api import load_book, simulate_book
    >>> simulate_book(100, futures=0).write(Path("mybook"))
    >>> book = load_book("mybook", "2020Q2")
    >>> book.valuation_date, book.contracts["sale_date"].max().year
    (datetime.date(2020, 6, 30), 2020)
    """
    folder = Path(folder)
    chosen = settings or load_settings(folder)
    valued = Quarter.parse(str(quarter)).in_calendar(chosen.calendar.year_end_month)
    table = cleaned_tables(folder, valued, chosen)
    rejected = to_frame(table("rejected_rows")).query("action == 'rejected'")
    rejected = rejected[~rejected["rule"].isin(WITHDRAWN)]
    if len(rejected):
        counts = rejected.groupby(["table", "rule"]).size().items()
        listed = ", ".join(f"{rows} of {name} ({rule})" for (name, rule), rows in counts)
        warnings.warn(f"Rows left out: {listed}.", RejectedRowsWarning, stacklevel=2)
    known = {
        name: table(f"known_{name}") for name in ("products", "contracts", "claims", "readings")
    }
    return Book.of(valued, chosen, **known)


def cleaned_tables(folder: Path, quarter: Quarter, settings: Settings) -> Callable[[str], pa.Table]:
    """Read a book's files. The result gives any table of cleaning, each made on first use."""
    raw = _read_tables(folder, settings)

    @cache
    def table(name: str) -> pa.Table:
        if not name.startswith("raw_"):
            return models()[name].run(table, quarter, settings)
        return raw[name.removeprefix("raw_")]

    return table


def _read_tables(folder: Path, settings: Settings) -> dict[str, pa.Table]:
    origins = (find_origin(folder, name, settings.sources) for name in INPUT_TABLES)
    tables: dict[str, pa.Table] = {}
    with tempfile.TemporaryDirectory() as answers:
        fetch(queries_of(origins, settings.sources), Path(answers))
        for name, schema in INPUT_TABLES.items():
            raw = read_raw(folder, schema, settings, tables.__getitem__, Path(answers))
            for warning in raw.warnings:
                warnings.warn(warning, UnusedColumnWarning, stacklevel=3)
            tables[name] = raw.rows
    return tables


def book_from_frames(
    quarter: Quarter | str,
    settings: Settings,
    *,
    products: pd.DataFrame | None = None,
    contracts: pd.DataFrame,
    claims: pd.DataFrame,
    odometer: pd.DataFrame | None = None,
) -> Book:
    """Clean a book that is held in frames, as `load_book` cleans files.

    Args:
        quarter: The valuation quarter, such as "2023Q4", in the calendar of the settings.
        settings: They name the rating factors, the unit of usage and any headers of your own.
        products, contracts, claims, odometer: The tables, with the columns of the files. With no
            `products`, the contracts carry their own terms.

    Returns:
        The `Book`.

    >>> import pandas as pd
    >>> from onrisk.api import Settings, book_from_frames
    >>> sale = {"product": "W", "in_service_date": "2022-01-01", "sale_date": "2022-01-01"}
    >>> loss = {"claim_id": "K1", "contract_id": "C1", "loss_date": "2023-05-02"}
    >>> book = book_from_frames(
    ...     "2023Q4",
    ...     Settings(),
    ...     products=pd.DataFrame([{"product": "W", "kind": "warranty", "term_months": 36}]),
    ...     contracts=pd.DataFrame({"contract_id": ["C1", "C2"], **sale}),
    ...     claims=pd.DataFrame({**loss, "amount": [300, 120]}),
    ... )
    >>> book.claims["amount"].tolist()  # the two lines are one claim
    [420.0]
    """
    frames = {"products": products, "contracts": contracts, "claims": claims, "odometer": odometer}
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in frames.items():
            if frame is not None:
                frame.to_parquet(Path(folder, f"{name}.parquet"), index=False)
        return load_book(folder, quarter, settings.model_copy(update={"sources": {}}))
