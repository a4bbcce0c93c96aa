"""`onrisk run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from onrisk.errors import UsageError
from onrisk.quarters import Quarter
from pipelines.commands.options import BookArgument, StoreOption


def run(
    book: BookArgument,
    quarter: Annotated[
        str | None,
        typer.Option(
            metavar="Q[..Q]", help="2023Q4, or 2023Q1..2023Q4. Default: the latest complete one."
        ),
    ] = None,
    select: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Just this table and what it needs.")
    ] = None,
    store: StoreOption = None,
) -> None:
    """Close a quarter, reusing whatever is up to date."""
    close_quarters(book, store, _parse_quarters(quarter) if quarter else [None], select)


def close_quarters(
    folder: Path, store: Path | None, wanted: Sequence[Quarter | None], select: str | None
) -> None:
    from assets.catalogue import require_table
    from pipelines.launch import close_quarter
    from pipelines.opening import valuation_quarter, working_on
    from pipelines.summary import Summary

    if select is not None:
        require_table(select)
    with working_on(folder, store) as book:
        for quarter in [valuation_quarter(book, each) for each in wanted]:
            with Summary(book, quarter, select):
                close_quarter(book, quarter, select)


def _parse_quarters(text: str) -> list[Quarter]:
    first, dots, last = text.partition("..")
    if quarters := Quarter.parse(first).through(Quarter.parse(last if dots else first)):
        return quarters
    raise UsageError(f"{text} runs backwards. Put the earlier quarter first.")
