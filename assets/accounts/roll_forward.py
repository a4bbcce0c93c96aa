"""The accounts from last quarter's close to this one's."""

import pandas as pd

from assets.accounts.liabilities import REVALUING_DEPS, revalued
from assets.book.signed import Signed, read_signed
from assets.columns import PRODUCT_OR_ALL
from assets.reads import last_quarter
from assets.valuation.movement import is_first_quarter, valuing_last_quarter
from onrisk.accounts import roll_forward as accounts
from onrisk.tables import Column, Table
from onrisk.valuation.amounts import Discount
from onrisk.valuation.movement import OPENING, RESTATEMENT, UNWINDING
from resources.engine.inputs import Inputs
from resources.engine.steps import step
from resources.store.releases import PRIOR_RELEASE

ROLL_FORWARD = Table(
    "roll_forward",
    "One line of one product's account in the quarter. It opens from the last signed release, or "
    "else from last quarter as today's files and settings give it.",
    (
        PRODUCT_OR_ALL,
        Column(
            "account",
            "text",
            "`unearned_premium`, `additional_reserve`, `claims_liability`, `claim_expenses` and "
            "the asset `deferred_commission`. A product with no premium has `warranty_provision` "
            "and `claim_expenses` instead.",
        ),
        Column("line", "text", "`opening`, `restatement` if it was signed, each flow, `closing`."),
        Column("amount", "money", "The lines before `closing` add up to it, to the cent."),
    ),
)

_TABLES = ("contract_liabilities", "liabilities")


@step(
    ROLL_FORWARD,
    deps=[
        *_TABLES,
        "movement",
        "known_contracts",
        PRIOR_RELEASE,
        *last_quarter(*_TABLES, *REVALUING_DEPS),
    ],
    optional=True,
)
def roll_forward(inputs: Inputs) -> pd.DataFrame:
    after, signed = accounts.Balances(*map(inputs.table, _TABLES)), read_signed(inputs)
    opening = _signed_balances(signed, after) if signed else None
    if is_first_quarter(inputs):
        before = after.before_any_sale()
    else:
        with valuing_last_quarter(inputs) as earlier:
            before = _before(earlier, signed)
        if opening is None:
            inputs.note(
                f"{earlier.quarter} has no signed accounts, so they open from it as valued today."
            )
    defers = inputs.settings.liabilities.defer_commission
    rows = accounts.roll_forward(before, after, opening, _unwinding(inputs, before), defers)
    if rows["amount"].isna().any():
        inputs.note(
            "Some contracts have no premium, so the accounts that need it are blank, and are not "
            "in the journal. Give each contract its premium, or 0."
        )
    return rows


def _signed_balances(signed: Signed, after: accounts.Balances) -> pd.DataFrame | None:
    if (rows := signed.table("roll_forward")) is not None and len(rows):
        return accounts.closing_balances(rows)
    liabilities = signed.table("liabilities")
    return None if liabilities is None else accounts.balances_of(liabilities, after.liabilities)


def _before(earlier: Inputs, signed: Signed | None) -> accounts.Balances:
    """On the assumptions that were signed, so that a change in them is this quarter's."""
    valuation = earlier.settings.valuation
    if signed and (
        Discount.of(signed.valuation) != Discount.of(valuation)
        or signed.valuation.inflation != valuation.inflation
        or signed.liabilities.model_dump() != earlier.settings.liabilities.model_dump()
    ):
        return accounts.Balances(*revalued(earlier, signed))
    return accounts.Balances(*map(earlier.table, _TABLES))


def _unwinding(inputs: Inputs, before: accounts.Balances) -> pd.Series | None:
    """That of `movement`, on the future claims that were booked."""
    steps = inputs.table("movement").pivot(index="product", columns="step", values="amount")
    if steps.empty:
        return None
    indicated = steps[OPENING] + steps.get(RESTATEMENT, 0)
    booked = before.liabilities.set_index("product")["future_claims"]
    return (steps[UNWINDING] * booked / indicated.where(indicated > 0)).fillna(0)
