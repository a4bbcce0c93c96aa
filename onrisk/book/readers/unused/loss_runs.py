"""Find loss runs that are stacked in one table: the same claims, as they stood on several dates."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from onrisk.arrays import Floats, Ints
from onrisk.book.readers.cells import quoted
from onrisk.book.readers.omissions import WITHOUT
from onrisk.book.readers.shapes import Shape, first_rows, group_numbers
from onrisk.book.readers.unused.evidence import MATERIAL, Evidence
from onrisk.errors import BookError
from onrisk.settings.reading import FileSettings
from onrisk.settings.root import Settings

# No real ledger pays this share of its money twice, in lines that differ only by a date.
STACKED = 0.2
# The columns that say which claim a line is of, and the dates that a run's may be mistaken for.
CLAIM_KEYS = ("contract_id", "vehicle_id", "claim_id", "loss_date")
MISTAKEN_FOR = ("report_date", "entry_date")
_MOST_RUNS = 150
# Each run lists at least this share of the claims of the one before. Payments do not recur so.
_CARRIED_FORWARD = 0.8
# Fewer rows than this may repeat by chance.
_FEWEST_COPIES = 10
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d")


def loss_run_warnings(
    evidence: Evidence, options: FileSettings, settings: Settings
) -> dict[str, str]:
    """By header, a warning of each unread stamp under which some of the money is repeated.

    Raises:
        BookError: So much is repeated that the table must be stacked loss runs.
    """
    if "as_at_date" in evidence.read:
        return {}
    # Where later files replace earlier ones, only the copies within a file are counted twice.
    files = [evidence.file_numbers] if options.repeats == "latest" else []
    # Versions are meant to come again under a later date.
    suspects = MISTAKEN_FOR if settings.cleaning.claim_rows != "versions" else ()
    dates = {n: Shape(evidence.column(n).fill_null("")) for n in suspects if n in evidence.read}
    warnings = {}
    for header, shape in (dates | evidence.unread).items():
        if not (runs := runs_of(shape)):
            continue
        # The year or month of the loss itself is common, and is far cheaper to rule out this way.
        if np.all(runs[1] == runs[1][first_rows(group_numbers(evidence.column("loss_date")))]):
            continue
        claims = [evidence.column(name) for name in evidence.read if name in CLAIM_KEYS]
        lines = [evidence.column(name) for name in evidence.read]
        share = copied_share(runs[1], claims + files, lines + files, evidence.weights)
        if share >= MATERIAL:
            warnings[header] = _warning(header, share, evidence.by_value(*runs), evidence)
        if share >= STACKED:
            raise BookError(warnings[header])
    return warnings


def runs_of(stamp: Shape) -> tuple[list[str], Ints] | None:
    """The stamps in order and each row's place among them, if there are a few dates or periods."""
    if (sampled := stamp.sample.days) is not None:
        if not 1 < len(np.unique(sampled)) <= _MOST_RUNS or stamp.days is None:
            return None
        days, places = np.unique(stamp.days, return_inverse=True)
        return [str(day).replace("NaT", "") for day in days.astype("datetime64[D]")], places
    distinct = stamp.sample.cells.unique()
    if not 1 < len(distinct) <= _MOST_RUNS or not all(map(_YEAR.search, distinct.to_pylist())):
        return None
    # Names such as "Q2 2023" do not sort by date, but each run is longer than the one before.
    periods = stamp.cells.dictionary_encode()
    order = np.argsort(np.bincount(periods.indices), kind="stable")
    return periods.dictionary.take(order).to_pylist(), np.argsort(order)[periods.indices.to_numpy()]


def copied_share(
    runs: Ints, claims: Sequence[pa.Array | Ints], lines: Sequence[pa.Array | Ints], weights: Floats
) -> float:
    """The share of the weight in rows that repeat a row of another run.

    A row repeats one that has the same `lines`. Where each run carries forward the claims of the
    last, it is enough to have the same `claims`, since amounts develop from run to run.
    """
    groups, last = group_numbers(*claims), runs.max()
    listings = groups * (last + 1) + runs
    if np.isin(listings[runs < last] + 1, listings).mean() < _CARRIED_FORWARD:
        groups = group_numbers(*lines)
    copies = weights[runs != runs[first_rows(groups)]]
    return float(copies.sum() / (weights.sum() or 1)) if len(copies) >= _FEWEST_COPIES else 0.0


def _warning(header: str, share: float, by_value: str, evidence: Evidence) -> str:
    doubt = (
        f"{share:.0%} of the money is in rows that repeat another row under a different date "
        f"({by_value}). Without as_at_date, {WITHOUT['as_at_date']}."
    )
    if header not in evidence.unread:
        return (
            f"claims, column {header}: {doubt} If this is the date of each run, give its header "
            f"as as_at_date under [columns.claims], and not as {header}."
        )
    remedy = f"To use it, put as_at_date = {quoted(header)} under [columns.claims]."
    if evidence.unread[header].days is None:
        remedy = "Turn each period into its last day in sql/claims.sql, and name that as_at_date."
    return evidence.warning(header, f"{doubt} {remedy}")
