"""The accounts from the start of the financial year."""

from dataclasses import replace

import pandas as pd

from assets.accounts.journal import signed_periods
from assets.accounts.roll_forward import ROLL_FORWARD, unsigned_accounts
from assets.book.signed import read_signed
from assets.reads import backtested, selected
from assets.valuation.revaluing import REVALUING_CODE, REVALUING_DEPS
from onrisk.accounts.adjustment import Period
from onrisk.accounts.to_date import joined, leading_to
from onrisk.errors import CannotFitError
from onrisk.quarters import Quarter
from onrisk.tables import Column
from resources.engine.inputs import Inputs
from resources.engine.steps import step
from resources.signed_journals import SIGNED_JOURNALS

ROLL_FORWARD_TO_DATE = replace(
    ROLL_FORWARD,
    name="roll_forward_to_date",
    description="One line of one product's account since the start of the financial year. It adds "
    "this quarter's `roll_forward` to those that were signed.",
    columns=(
        *ROLL_FORWARD.columns,
        Column("last_year", "money", "The same a year earlier; blank unless all of it is signed."),
    ),
)


@step(
    ROLL_FORWARD_TO_DATE,
    # It waits for the backtest's fits, so that valuing an unsigned year end need not repeat one.
    deps=[
        "roll_forward",
        "known_contracts",
        SIGNED_JOURNALS,
        *REVALUING_DEPS,
        *backtested(*selected("fit")),
    ],
    code=REVALUING_CODE,
    optional=True,
)
def roll_forward_to_date(inputs: Inputs) -> pd.DataFrame:
    quarter, prior, own = inputs.quarter, read_signed(inputs), inputs.table("roll_forward")
    if own.empty:
        raise CannotFitError("The quarter has no roll-forward.")
    signed, year_end = signed_periods(inputs)[0], quarter.shift(-quarter.number)
    start = prior.quarter if prior else quarter.shift(-1)
    run = leading_to(start.last_day, year_end.last_day, signed)
    periods = [*(each.roll_forward for each in run), own]
    while run and start.last_day > run[0].opens:
        start = start.shift(-1)
    first_sale = inputs.table("known_contracts", "sale_date")["sale_date"].min().date()
    if start < year_end:
        inputs.note(f"{year_end} was not signed, so the figures to date open from {start}.")
    elif start > year_end and first_sale <= start.last_day:
        periods.insert(0, unsigned_accounts(inputs, year_end, start, first_sale))
        inputs.note(f"The year up to {start} is not signed, so it is taken as valued today.")
    return joined(periods, _as_signed(quarter.shift(-4), signed))


def _as_signed(quarter: Quarter, signed: list[Period]) -> pd.DataFrame | None:
    """The year up to a quarter, if its releases cover exactly that."""
    year_end = quarter.shift(-quarter.number).last_day
    run = leading_to(quarter.last_day, year_end, signed)
    return joined([each.roll_forward for each in run]) if run and run[0].opens == year_end else None
