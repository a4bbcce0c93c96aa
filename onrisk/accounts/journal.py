"""The double entries that post a period's accounts."""

from datetime import date

import pandas as pd

from onrisk.accounts.balances import cents
from onrisk.accounts.roll_forward import ESTIMATE_LINES
from onrisk.settings.accounts import ChartOfAccounts
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.movement import CLOSING, OPENING, RESTATEMENT

TITLES = {
    "unearned_premium": "Unearned premium",
    "additional_reserve": "Additional reserve",
    "claims_liability": "Claims liability",
    "warranty_provision": "Warranty provision",
    "claim_expenses": "Claim expenses",
    "deferred_commission": "Deferred commission",
    "premium_receivable": "Net written premium",
    "cash": "Claims paid",
    "commission_payable": "Net commission",
}
#: A rise in one of these is a debit to it, and a rise in any other account is a credit.
ASSETS = ("deferred_commission", "premium_receivable", "cash")
#: The line that moves an opening balance from one signed figure to another.
REOPENED = "reopened"

# Where a change of estimate in each reserve goes through profit.
_PROFIT = {
    "unearned_premium": "earned_premium",
    "additional_reserve": "reserve_expense",
    "claims_liability": "claims_incurred",
    "warranty_provision": "warranty_expense",
    "claim_expenses": "claim_handling",
    "deferred_commission": "commission_expense",
}
# The other side of each line of each account, and the words that describe it. A signed entry is
# known by those words, so changing them would make an adjustment reverse it and post it again.
_POSTINGS = {
    ("unearned_premium", "written"): ("premium_receivable", "Premium written"),
    ("unearned_premium", "refunds"): ("premium_receivable", "Premium refunded"),
    ("unearned_premium", "earned"): ("earned_premium", "Premium earned"),
    ("additional_reserve", "change"): ("reserve_expense", "Change in the additional reserve"),
    ("claims_liability", "incurred this period"): ("claims_incurred", "Claims incurred"),
    ("claims_liability", "change on earlier periods"): (
        "claims_incurred",
        "Change in claims of earlier periods",
    ),
    ("claims_liability", "paid"): ("cash", "Claims paid"),
    ("warranty_provision", "issued"): ("warranty_expense", "Warranties issued"),
    ("warranty_provision", "paid"): ("cash", "Warranty claims paid"),
    ("warranty_provision", "unwinding"): ("finance_cost", "Unwinding of discount"),
    ("warranty_provision", "change on warranties already issued"): (
        "warranty_expense",
        "Change on warranties already issued",
    ),
    ("claim_expenses", "change"): ("claim_handling", "Change in claim expenses provided"),
    ("deferred_commission", "deferred"): ("commission_payable", "Commission deferred"),
    ("deferred_commission", "clawed back"): ("commission_payable", "Commission clawed back"),
    ("deferred_commission", "amortised"): ("commission_expense", "Commission amortised"),
    ("deferred_commission", "written off"): ("commission_expense", "Commission written off"),
    **{
        (account, line): (contra, f"{TITLES[account]}, change of {line}")
        for account, contra in _PROFIT.items()
        for line in ESTIMATE_LINES
    },
    **{
        (account, line): ("retained_earnings", f"{title} {words}")
        for account, title in TITLES.items()
        for line, words in ((RESTATEMENT, "restated"), (REOPENED, "restated at the opening"))
    },
}
_ENTRY = ["period", "posting_date", "product", "description"]


def journal(
    lines: pd.DataFrame, period: str, posting_date: date, chart: ChartOfAccounts
) -> pd.DataFrame:
    """A balanced pair of rows for each line that moves a product's account.

    Args:
        lines: `product`, `account`, `line` and `amount`, as in `roll_forward`.
        period: The name of the period, which need not be a quarter.
    """
    moves = ~lines["line"].isin([OPENING, CLOSING]) & (lines["amount"].abs() > 0)
    lines = lines[moves & (lines["product"] != WHOLE_BOOK)].sort_values("product", kind="stable")
    sides = []
    for product, account, line, amount in zip(
        *(lines[name] for name in ("product", "account", "line", "amount")), strict=True
    ):
        contra, words = _POSTINGS[account, line]
        debited, credited = (account, contra)[:: 1 if (amount > 0) == (account in ASSETS) else -1]
        entry = (period, pd.Timestamp(posting_date), product, f"{words}, {period}")
        sides.append((*entry, getattr(chart, debited), abs(amount), 0.0))
        sides.append((*entry, getattr(chart, credited), 0.0, abs(amount)))
    return _numbered(pd.DataFrame(sides, columns=[*_ENTRY, "account", "debit", "credit"]))


def netted(*journals: pd.DataFrame) -> pd.DataFrame:
    """One journal with the effect of several. Entries of the same period and words are merged."""
    rows = pd.concat([each for each in journals if len(each)] or journals[:1], ignore_index=True)
    net = cents((rows["debit"] - rows["credit"]).astype(float))
    net = net.groupby([rows[name] for name in (*_ENTRY, "account")], sort=False).sum()
    net = net[net != 0] / 100
    rows = pd.DataFrame({"debit": net.clip(lower=0), "credit": -net.clip(upper=0) + 0.0})
    return _numbered(rows.reset_index().sort_values(["posting_date", "product"], kind="stable"))


def reversal(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.rename(columns={"debit": "credit", "credit": "debit"})


def _numbered(rows: pd.DataFrame) -> pd.DataFrame:
    """Each entry's rows come together, its debits first."""
    rows = rows.assign(entry=rows.groupby(_ENTRY, sort=False).ngroup() + 1)
    return rows.sort_values(["entry", "credit"], kind="stable", ignore_index=True)
