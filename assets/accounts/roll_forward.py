"""The accounts from the last signed close to this one."""

from dataclasses import replace
from datetime import date
from functools import partial

import pandas as pd

from assets.accounts.liabilities import COST_DEPS, claim_costs
from assets.book.signed import Signed, read_signed
from assets.columns import PRODUCT, PRODUCT_OR_ALL
from assets.reads import last_quarter
from assets.valuation.revaluing import (
    REVALUING_CODE,
    REVALUING_DEPS,
    Revaluer,
    stages_of,
    todays_footing,
)
from assets.valuation.valued import VALUATION_TABLES, is_first_quarter, valuation_of
from onrisk.accounts.balances import RESERVES, Balances, reserves_of, totals_to_date
from onrisk.accounts.roll_forward import RollForward, closing_balances
from onrisk.errors import CannotFitError, listed
from onrisk.quarters import Quarter
from onrisk.settings.history import ESTIMATES
from onrisk.tables import WHOLE_BOOK, Column, Table
from onrisk.valuation.movement import RESERVE_ESTIMATES, RESTATEMENT, UNWINDING, Stages, explain
from resources.engine.inputs import Inputs
from resources.engine.steps import step

ROLL_FORWARD = Table(
    "roll_forward",
    "One line of one product's account in the quarter. It opens from the last signed release, or "
    "else from last quarter as today's files give it.",
    (
        PRODUCT_OR_ALL,
        Column(
            "account",
            "text",
            "`unearned_premium`, `additional_reserve`, `claims_liability`, `claim_expenses` and "
            "the asset `deferred_commission`. A product with no premium has `warranty_provision` "
            "and `claim_expenses` instead.",
        ),
        Column(
            "line",
            "text",
            "`opening`, `restatement` if it was signed, each flow, each change of estimate, and "
            "`closing`.",
        ),
        Column("amount", "money", "The lines before `closing` add up to it, to the cent."),
    ),
)

RESTATED_TOTALS = Table(
    "restated_totals",
    "What late or corrected rows have changed in one product's premium, claims paid or deferred "
    "commission up to the last signed release. The journal posts it against retained earnings.",
    (
        PRODUCT,
        Column("account", "text", "`premium_receivable`, `cash` or `commission_payable`."),
        Column("amount", "money", "The rise in that account. More claims paid are a fall in cash."),
    ),
)

_TABLES = ("contract_liabilities", "liabilities")


@step(
    replace(
        ROLL_FORWARD,
        name="account_lines",
        description="One row of `roll_forward` or of `restated_totals`, which are found together.",
    ),
    deps=[
        *_TABLES,
        "movement",
        "known_contracts",
        *REVALUING_DEPS,
        *COST_DEPS,
        *last_quarter(*_TABLES),
    ],
    code=REVALUING_CODE,
    optional=True,
    working=True,
)
def account_lines(inputs: Inputs) -> pd.DataFrame:
    signed, quarter = read_signed(inputs), inputs.quarter
    skipped = signed.quarter.shift(1).through(quarter.shift(-1)) if signed else []
    read = partial(_balances, quarter, len(skipped))
    if is_first_quarter(inputs):
        stages = Stages((after := read(inputs)).before_any_sale(), after)
    else:
        assets = [*_TABLES, *(COST_DEPS if skipped else ())]
        stages = stages_of(inputs, signed, assets, read, ESTIMATES)
    opening = _signed_figures(signed, stages.final) if signed else None
    if opening is None and not is_first_quarter(inputs):
        start = signed.quarter if signed else quarter.shift(-1)
        inputs.note(f"{start} has no signed accounts, so they open from it as valued today.")
    if skipped:
        inputs.note(f"The accounts also cover {listed(skipped)}, for which nothing was signed.")
    accounts = RollForward(stages, opening, _unwinding(inputs.table("movement")))
    rows = accounts.rows()
    if rows["amount"].isna().any():
        inputs.note(
            "Some contracts have no premium, so the accounts that need it are blank, and are not "
            "in the journal. Give each contract its premium, or 0."
        )
    return pd.concat([rows, accounts.restated_totals().assign(line=RESTATEMENT)])


@step(ROLL_FORWARD, deps=["account_lines"], optional=True)
def roll_forward(inputs: Inputs) -> pd.DataFrame:
    inputs.note(*inputs.manifest("account_lines").notes)
    lines = inputs.table("account_lines")
    return lines[lines["account"].isin(RESERVES)]


@step(RESTATED_TOTALS, deps=["account_lines"], optional=True)
def restated_totals(inputs: Inputs) -> pd.DataFrame:
    lines = inputs.table("account_lines")
    return lines[~lines["account"].isin(RESERVES)]


def unsigned_accounts(
    inputs: Inputs, start: Quarter, end: Quarter, first_sale: date
) -> pd.DataFrame:
    """The rows of `roll_forward` between two earlier quarters, as today's files give them."""
    first, second = (todays_footing(inputs, quarter) for quarter in (start, end))
    read = partial(_balances, end, end.since(start) - 1)
    accounts = Revaluer(
        inputs.store, inputs.pool.workers, [*_TABLES, *COST_DEPS], read, ESTIMATES, inputs.note
    )
    reserves = Revaluer(
        inputs.store,
        inputs.pool.workers,
        VALUATION_TABLES,
        valuation_of,
        RESERVE_ESTIMATES,
        inputs.note,
    )
    try:
        final = accounts.value(second)
        if first_sale > start.last_day:
            return RollForward(Stages(final.before_any_sale(), final)).rows()
        stages = accounts.stages(first, second, final, as_signed=False)
        steps = explain(reserves.stages(first, second, reserves.value(second), as_signed=False))
    except CannotFitError as error:
        raise CannotFitError(
            f"The accounts from {start} to {end} cannot be valued. {error}"
        ) from None
    return RollForward(stages, None, _unwinding(steps)).rows()


def _balances(quarter: Quarter, skipped: int, inputs: Inputs) -> Balances:
    """At the `quarter` being closed, the period's losses include those of any that were skipped."""
    contracts, liabilities = map(inputs.table, _TABLES)
    if skipped and inputs.quarter == quarter:
        contracts["incurred_in_quarter"] = claim_costs(inputs).incurred_in_last(skipped + 1)
    return Balances(contracts, liabilities, inputs.settings.liabilities.model_copy())


def _signed_figures(signed: Signed, today: Balances) -> pd.DataFrame | None:
    """A release that has liabilities and no roll-forward is taken to hold today's accounts."""
    if (liabilities := signed.table("liabilities")) is None:
        return None
    rows, totals = signed.table("roll_forward"), signed.table("totals")
    has_accounts = rows is not None and len(rows)
    reserves = closing_balances(rows) if has_accounts else reserves_of(liabilities, today.held)
    totals = totals_to_date(liabilities if totals is None else totals)
    products = reserves.index.union(totals.index)
    return reserves.reindex(products, fill_value=0).join(totals.reindex(products, fill_value=0))


def _unwinding(steps: pd.DataFrame) -> pd.Series:
    own = steps[(steps["step"] == UNWINDING) & (steps["product"] != WHOLE_BOOK)]
    return own.set_index("product")["amount"]
