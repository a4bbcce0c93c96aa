"""The quarter's accounts as statements: the result, the balance sheet and each roll-forward."""

from dataclasses import dataclass

import pandas as pd

from onrisk.accounts.journal import ASSETS, TITLES
from onrisk.accounts.roll_forward import ACCOUNTS, ESTIMATE_LINES
from onrisk.report.pack import Pack
from onrisk.report.wording import capital
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.movement import CLOSING, OPENING

RESULT = "Result of these accounts"

# The lines that pass through profit or loss, with the sign that makes income positive.
_INCOME = {
    "Premium earned": ("unearned_premium", "earned", -1),
    "Claims incurred this period": ("claims_liability", "incurred this period", -1),
    "Claims of earlier periods": ("claims_liability", "change on earlier periods", -1),
    "Warranties issued": ("warranty_provision", "issued", -1),
    "Earlier warranties": ("warranty_provision", "change on warranties already issued", -1),
    "Unwinding of discount": ("warranty_provision", "unwinding", -1),
    "Change in claim expenses": ("claim_expenses", "change", -1),
    "Change in additional reserve": ("additional_reserve", "change", -1),
    "Commission amortised": ("deferred_commission", "amortised", 1),
    "Commission written off": ("deferred_commission", "written off", 1),
}


@dataclass(frozen=True, eq=False)
class Statement:
    """`amounts` has a row a line, ending in the total, and a column a product, ending in `ALL`."""

    title: str
    amounts: pd.DataFrame


def statements(pack: Pack) -> list[Statement]:
    """The result, the balances, then each account that holds or moves anything."""
    rows = pack.require("roll_forward").set_index(["account", "line", "product"])["amount"]
    lines = rows.unstack(fill_value=0.0).reindex(rows.index.droplevel("product").unique())
    lines = lines.reindex(columns=[*products_in_accounts(pack), WHOLE_BOOK], fill_value=0.0)
    used = lines.ne(0).any(axis="columns").groupby(level="account").any()
    accounts = {name: lines.loc[name] for name in ACCOUNTS if used.get(name, False)}
    labels = {OPENING: f"At {pack.opening}", CLOSING: f"At {pack.quarter}"}
    rolled = [
        Statement(
            TITLES[name],
            amounts.rename(lambda line: labels.get(line, line_label(line))),
        )
        for name, amounts in accounts.items()
    ]
    return [_result(pack, accounts), _balances(pack, accounts), *rolled] if accounts else []


def line_label(line: str) -> str:
    return f"Change of {line}" if line in ESTIMATE_LINES else capital(line)


def products_in_accounts(pack: Pack) -> list[str]:
    """The book's products, and then any that has left it since the accounts opened."""
    named = dict.fromkeys([*pack.products, *pack.table("roll_forward")["product"]])
    return [name for name in named if name != WHOLE_BOOK]


def statement_label(pack: Pack, product: str) -> str:
    """The whole book goes by the name of its one product only if the accounts hold no other."""
    is_total = product == WHOLE_BOOK and len(products_in_accounts(pack)) > 1
    return "Whole book" if is_total else pack.label(product)


def _result(pack: Pack, accounts: dict[str, pd.DataFrame]) -> Statement:
    lines = {
        label: sign * accounts[account].loc[line]
        for label, (account, line, sign) in _INCOME.items()
        if account in accounts
    }
    for line in ESTIMATE_LINES:
        if changes := [
            amounts.loc[line] * (1 if name in ASSETS else -1)
            for name, amounts in accounts.items()
            if line in amounts.index
        ]:
            lines[line_label(line)] = sum(changes)
    span = dict.fromkeys(map(str, (pack.opening.shift(1), pack.quarter)))
    return _footed(f"Result for {' to '.join(span)}", lines, RESULT)


def _balances(pack: Pack, accounts: dict[str, pd.DataFrame]) -> Statement:
    lines = {}
    for name, amounts in accounts.items():
        closing = amounts.loc[CLOSING]
        if name == "unearned_premium":
            current = pack.table("liabilities").set_index("product")["unearned_current"].round(2)
            current = current.reindex(closing.index).where(closing != 0, 0)
            lines["Unearned premium, current"] = current
            lines["Unearned premium, after a year"] = closing - current
        elif name == "deferred_commission":
            lines["Less deferred commission"] = -closing
        else:
            lines[TITLES[name]] = closing
    return _footed(f"Balances at {pack.quarter}", lines, "Net liability")


def _footed(title: str, lines: dict[str, pd.Series], total: str) -> Statement:
    amounts = pd.DataFrame(lines).T
    amounts.loc[total] = amounts.sum(skipna=False)
    return Statement(title, amounts.round(2))
