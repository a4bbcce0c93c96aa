"""The quarter's journal, and what is still to be posted."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from assets.book.signed import read_signed, read_table
from assets.columns import PRODUCT
from onrisk.accounts import journal as entries
from onrisk.accounts.adjustment import Period, still_to_post
from onrisk.accounts.balances import TOTALS, totals_to_date
from onrisk.book.settings_file import validate_settings
from onrisk.errors import CannotFitError, listed
from onrisk.quarters import Quarter
from onrisk.settings.history import as_of
from onrisk.tables import Column, Table
from onrisk.valuation.movement import RESTATEMENT
from resources.engine.inputs import Inputs
from resources.engine.steps import step
from resources.signed_journals import ADJUSTMENT, SIGNED_JOURNALS
from resources.store.releases import PRIOR_RELEASE, SIGNED_FILE

JOURNAL = Table(
    "journal",
    "One side of one entry. Each line of `roll_forward` or `restated_totals` that moves a "
    "product's account is a balanced pair. There are no rows for `ALL`, so the table can be posted "
    "whole.",
    (
        PRODUCT,
        Column("account", "text", "As `[accounts.chart]` names it."),
        Column("debit", "money", "The amount debited; 0 on a credit."),
        Column("credit", "money", "The amount credited; 0 on a debit."),
        Column("description", "text", "What is posted, and for which quarter."),
        Column("entry", "integer", "The entry's number, from 1."),
        Column("posting_date", "date", "The last day of `period`."),
        Column("period", "text", "The quarter to post it in."),
    ),
)

JOURNAL_ADJUSTMENT = replace(
    JOURNAL,
    name=ADJUSTMENT,
    description="One side of one entry that is still to be posted, given every journal that is "
    "signed. When a quarter is first signed it is the whole `journal`, and when the quarter is "
    "restated it is the difference.",
)


@step(deps=[], optional=True)
def signed_journals(inputs: Inputs) -> dict[str, bytes]:
    """The accounts of the releases up to this quarter. The store supplies them, if it has any."""
    return {}


@step(JOURNAL, deps=["roll_forward", "restated_totals"], optional=True)
def journal(inputs: Inputs) -> pd.DataFrame:
    late, quarter = inputs.table("restated_totals").assign(line=RESTATEMENT), inputs.quarter
    lines = pd.concat([late, inputs.table("roll_forward")])
    return entries.journal(lines, str(quarter), quarter.last_day, inputs.settings.accounts.chart)


@step(
    JOURNAL_ADJUSTMENT,
    deps=[
        "journal",
        "roll_forward",
        "restated_totals",
        "contract_liabilities",
        PRIOR_RELEASE,
        SIGNED_JOURNALS,
    ],
    optional=True,
)
def journal_adjustment(inputs: Inputs) -> pd.DataFrame:
    quarter, prior = inputs.quarter, read_signed(inputs)
    current = Period(
        str(quarter),
        (prior.quarter if prior else quarter.shift(-1)).last_day,
        quarter.last_day,
        inputs.table("journal"),
        inputs.table("roll_forward"),
        inputs.table("restated_totals"),
        totals_to_date(inputs.table("contract_liabilities", "product", *TOTALS)),
        inputs.settings.liabilities.defer_commission,
    )
    if current.roll_forward.empty:
        raise CannotFitError("There is no roll-forward, so nothing can be posted.")
    rows = still_to_post(current, *signed_periods(inputs), inputs.settings.accounts.chart)
    if earlier := sorted(set(rows["period"]) - {str(quarter)}):
        inputs.note(
            f"journal_adjustment also posts to {listed(earlier)}, so that the ledger agrees with "
            "the last release of each at its end."
        )
    return rows


def signed_periods(inputs: Inputs) -> tuple[list[Period], list[pd.DataFrame]]:
    """The accounts of each release up to this quarter, and all that has been posted to them."""
    if not inputs.manifest(SIGNED_JOURNALS).files:
        return [], []
    root, periods, posted = inputs.folder(SIGNED_JOURNALS), [], {}
    for about in json.loads((root / SIGNED_FILE).read_bytes()):
        folder = root / about["release"]
        if period := _period(folder, about, inputs.quarter):
            periods.append(period)
        if (adjustment := read_table(folder, ADJUSTMENT)) is not None:
            posted[about["release"]] = adjustment
        elif period:
            # Before there were adjustments, a quarter's later journal replaced its earlier one.
            posted[period.name] = period.journal
    return periods, list(posted.values())


def _period(folder: Path, about: dict[str, Any], today: Quarter) -> Period | None:
    rows, signed, totals = (read_table(folder, n) for n in ("roll_forward", "journal", "totals"))
    if rows is None or signed is None or totals is None or rows.empty:
        return None
    quarter = today.shift(-today.since(Quarter.parse(about["quarter"])))
    return Period(
        str(quarter),
        quarter.shift(-about["quarters_back"]).last_day,
        quarter.last_day,
        signed.assign(period=str(quarter), posting_date=pd.Timestamp(quarter.last_day)),
        rows,
        read_table(folder, "restated_totals"),
        totals_to_date(totals),
        as_of(validate_settings(about["settings"]), quarter).liabilities.defer_commission,
    )
