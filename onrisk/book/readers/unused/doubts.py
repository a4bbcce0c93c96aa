"""Warn of a column that is not read, and whose shape says that it could change the figures.

Shapes are the same in every language: a few words that split the money, a second amount, a date
that ends cover, a date that stamps a copy. A usual header or word only sharpens the advice.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from onrisk.book.readers.table import Extract, wanted_columns
from onrisk.book.readers.unused.claims import ClaimColumn
from onrisk.book.readers.unused.column import UnusedColumn
from onrisk.book.readers.unused.contracts import ContractColumn, TermsColumn
from onrisk.book.readers.unused.evidence import Evidence
from onrisk.book.readers.unused.loss_runs import loss_run_warnings
from onrisk.book.schemas import CLAIMS
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings
from onrisk.tables import Table

_COLUMNS = {"claims": ClaimColumn, "contracts": ContractColumn, "products": TermsColumn}


def unused_warnings(
    table: Table, extracts: Mapping[str, Extract], options: FileSettings, settings: Settings
) -> list[str]:
    """A warning for each such column of a table's files.

    Raises:
        BookError: The claims are stacked loss runs, and their date is not read as one.
    """
    if not any(len(each.rows) for each in extracts.values()):
        return []
    wanted = replace(wanted_columns(table, settings), ignored=options.ignore or ())
    evidence = Evidence(table, wanted, extracts)
    warnings = loss_run_warnings(evidence, options, settings) if table is CLAIMS else {}
    for header, shape in evidence.unread.items():
        column = _COLUMNS.get(table.name, UnusedColumn)(header, evidence)
        if header not in warnings and not shape.is_empty and (doubt := next(column.doubts(), "")):
            warnings[header] = evidence.warning(header, doubt)
    return list(warnings.values())


def undecided_files(table: Table, read: Collection[str], settings: Settings) -> list[str]:
    """A warning for each file that `init` left to the user, until they say what it is."""
    source = settings.sources.get(table.name)
    return [
        f"{name} is not read, though it has the columns of {table.name}. If it holds more of them, "
        f"add it to file under [sources.{table.name}]. If not, take it out of undecided there."
        for name in (source.undecided if source else ())
        if name not in read
    ]
