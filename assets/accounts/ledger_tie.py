"""The tie of the accounts to the general ledger."""

import pandas as pd

from assets.book.signed import read_signed
from assets.reads import last_quarter
from assets.valuation.valued import is_first_quarter, valuing_last_quarter
from onrisk.accounts.ledger_tie import ACCOUNTS, LEDGER, UNEXPLAINED, ToDate, tie, whole_book
from onrisk.settings.accounts import ControlTotals
from onrisk.settings.root import Settings
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, Read, check, step
from resources.store.releases import PRIOR_RELEASE

LEDGER_TIE = Table(
    "ledger_tie",
    "One step from a control total of the general ledger to the same figure in the accounts.",
    (
        Column("figure", "text", "`premium_written`, `refunds` or `claims_paid`."),
        Column("period", "text", "The `quarter` alone, or all since `inception`."),
        Column("line", "text", "`general ledger`, each cause, `unexplained`, then `accounts`."),
        Column("amount", "money", "The lines before `accounts` add up to it."),
    ),
)

_SOURCES = ("liabilities", "rejected_rows", "int_claims")


def _has_totals(settings: Settings) -> bool:
    return bool(settings.accounts.control_totals)


@step(
    LEDGER_TIE,
    deps=[
        *_SOURCES,
        "known_contracts",
        PRIOR_RELEASE,
        *last_quarter(*(Read(name, _has_totals) for name in _SOURCES)),
    ],
    optional=True,
)
def ledger_tie(inputs: Inputs) -> pd.DataFrame:
    parts = []
    for totals in inputs.settings.accounts.control_totals:
        if totals.quarter != str(inputs.quarter):
            continue
        now = ToDate.of(*map(inputs.table, _SOURCES))
        parts.append(
            tie(totals, now) if totals.period == "inception" else _quarter(inputs, totals, now)
        )
    return pd.concat(parts) if parts else pd.DataFrame(columns=LEDGER_TIE.names)


def _quarter(inputs: Inputs, totals: ControlTotals, now: ToDate) -> pd.DataFrame:
    if is_first_quarter(inputs):
        return tie(totals, now)
    with valuing_last_quarter(inputs) as earlier:
        before = ToDate.of(*map(earlier.table, _SOURCES))
    signed = read_signed(inputs)
    held = signed.table("liabilities") if signed and signed.quarter == earlier.quarter else None
    restated = None if held is None else before.figures - whole_book(held)
    return tie(totals, now.since(before), restated)


@check("ledger_tie")
def accounts_tie_to_the_ledger(inputs: Inputs) -> list[Finding]:
    """Each control total differs from the accounts only by known causes."""
    findings = []
    if (table := inputs.table("ledger_tie")).empty:
        return [Finding(False, note) for note in inputs.manifest("ledger_tie").notes]
    for (figure, period), rows in table.groupby(["figure", "period"], sort=False):
        lines = rows.set_index("line")["amount"]
        said = f"{figure} {'in the quarter' if period == 'quarter' else 'since inception'}"
        if pd.isna(lines[ACCOUNTS]):
            findings.append(
                Finding(False, f"{said} cannot be tied: some contracts have no premium.")
            )
            continue
        causes = lines.drop([LEDGER, ACCOUNTS])
        listed = "; ".join(f"{cause} {amount:+,.2f}" for cause, amount in causes.items() if amount)
        passed = abs(lines[UNEXPLAINED]) <= inputs.settings.accounts.tolerance
        message = (
            f"{said} is {lines[ACCOUNTS]:,.2f} in the accounts and {lines[LEDGER]:,.2f} in the "
            f"general ledger{f' ({listed})' if listed else ''}."
        )
        remedy = "" if passed else " Check that the files hold all that the ledger has booked."
        findings.append(Finding(bool(passed), message + remedy))
    return findings
