"""`onrisk diff`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from onrisk.errors import UsageError
from pipelines.commands.options import BookArgument, StoreOption
from pipelines.terminal import print_table, progress, say

if TYPE_CHECKING:
    import pandas as pd

    from resources.store.objects import Store
    from resources.store.publications import Publication

ROWS_SHOWN = 20


def diff(
    book: BookArgument,
    first: Annotated[str, typer.Argument(metavar="A", help="A release, or a closed quarter.")],
    second: Annotated[str, typer.Argument(metavar="B", help="The same, or a later, quarter's.")],
    as_csv: Annotated[bool, typer.Option("--csv", help="Write just the steps, as CSV.")] = False,
    every_row: Annotated[
        bool, typer.Option("--every-row", help="List every changed row, not the first few.")
    ] = False,
    store: StoreOption = None,
) -> None:
    """Explain why the reserve differs between two releases or quarters."""
    import pyarrow as pa

    from onrisk.csv_export import write_csv
    from pipelines.differences import (
        between_quarters,
        changed_events,
        changed_settings,
        within_quarter,
    )
    from resources.store.objects import store_of

    stored = store_of(book, store)
    old, new = _find(book, stored, first), _find(book, stored, second)
    if old.quarter > new.quarter:
        raise UsageError(f"{first} comes after {second}. Put the earlier one first.")
    if old.quarter == new.quarter:
        with stored.working(), progress() as shown:
            steps = within_quarter(stored, old, new, shown)
    else:
        with stored.working():
            steps = between_quarters(stored, old, new, lambda note: say(f"note: {note}"))
    if as_csv:
        table = pa.Table.from_pandas(steps)
        write_csv(table.column_names, table.to_batches(), sys.stdout.buffer)
        return
    print(f"Present value, from {first} to {second}")
    _print_steps(steps)
    _print_list("Settings", changed_settings(old, new), every_row)
    _print_list("Events", changed_events(stored, old, new), every_row)
    if old.quarter == new.quarter:
        from pipelines.differences import corrections

        for table, rows in corrections(stored, old, new).items():
            _print_list(f"Rows of {table}", rows, every_row)


def _find(book: Path, store: "Store", name: str) -> "Publication":
    from pipelines.published import find_published

    return find_published(book, store, *((None, name) if "." in name else (name, None)))


def _print_steps(steps: "pd.DataFrame") -> None:
    by_step = steps.groupby("step", sort=False)["amount"]
    rows = ([step, *amounts] for step, amounts in by_step)
    print_table(["step", *steps["product"].unique()], rows, decimals=2)


def _print_list(title: str, lines: list[str], every_row: bool) -> None:
    shown = lines if every_row else lines[:ROWS_SHOWN]
    if lines:
        print(f"\n{title} that changed: {len(lines):,}", *shown, sep="\n  ")
    if len(shown) < len(lines):
        print("  and more: pass --every-row.")
