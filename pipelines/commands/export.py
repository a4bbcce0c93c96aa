"""`onrisk export`."""

import sys
from typing import Annotated

import typer

from pipelines.commands.options import BookArgument, QuarterOption, ReleaseOption, StoreOption


def export(
    book: BookArgument,
    table: Annotated[str, typer.Argument(metavar="TABLE", help="Such as reserves.")],
    quarter: QuarterOption = None,
    release: ReleaseOption = None,
    store: StoreOption = None,
) -> None:
    """Write a table as CSV on standard output."""
    from onrisk.csv_export import write_csv
    from pipelines.published import find_published, table_manifest
    from resources.store import store_of

    stored = store_of(book, store)
    publication = find_published(book, stored, quarter, release)
    write_csv(stored.file(table_manifest(stored, publication, table)), sys.stdout.buffer)
