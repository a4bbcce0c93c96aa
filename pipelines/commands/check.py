"""`onrisk check`."""

from typing import Annotated

import typer

from onrisk.quarters import Quarter
from pipelines.commands.options import BookArgument, QuarterOption, StoreOption
from pipelines.terminal import print_table, say

COLUMNS = {
    "table": "table",
    "rows_read": "rows read",
    "rows_kept": "kept",
    "rows_rejected": "rejected",
    "rows_later": "later",
    "amount_read": "money read",
    "amount_kept": "kept",
    "amount_rejected": "rejected",
    "amount_later": "later",
}


def check(
    book: BookArgument,
    quarter: QuarterOption = None,
    every_row: Annotated[
        bool, typer.Option("--every-row", help="Name every row at fault, not the first few.")
    ] = False,
    store: StoreOption = None,
) -> None:
    """Read, clean and validate a book, and list all its problems at once."""
    from onrisk.book.known import to_frame
    from onrisk.book.rejections import describe_rejections
    from onrisk.book.schemas import INPUT_TABLES
    from onrisk.errors import BookError, CannotFitError
    from pipelines.opening import valuation_quarter, working_on
    from pipelines.summary import findings_of

    wanted = Quarter.parse(quarter) if quarter else None
    with working_on(book, store) as opened:
        close, valued = opened.close, valuation_quarter(opened, wanted)
        for made in opened.start(valued, close.graph.steps_for(["book"])).values():
            made.result()
        print(f"The book as known at {valued}")
        totals = opened.table("reconciliation", valued).to_pylist()
        print_table(list(COLUMNS.values()), ([row[name] for name in COLUMNS] for row in totals))
        rejected, listed = to_frame(opened.table("rejected_rows", valued)), set()
        for table in INPUT_TABLES:
            rows = rejected[rejected["table"] == table]
            say(*describe_rejections(rows, every_row))
            listed |= set(describe_rejections(rows))
        say(*findings_of(opened, valued, "book"))
        try:
            opened.require_all(valued, [])
        except CannotFitError as stop:
            problems = (each.splitlines() for each in stop.problems)
            unlisted = ("\n".join(line for line in each if line not in listed) for each in problems)
            raise BookError(*filter(None, unlisted)) from None
