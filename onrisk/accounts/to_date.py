"""Several periods' roll-forwards as one, such as those of a financial year so far."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import pandas as pd

from onrisk.accounts.adjustment import Period
from onrisk.accounts.balances import cents
from onrisk.accounts.roll_forward import ACCOUNTS, ESTIMATE_LINES, as_rows, in_order_of_product
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.movement import CLOSING, OPENING, RESTATEMENT


def leading_to(day: date, start: date, signed: Sequence[Period]) -> list[Period]:
    """The unbroken run of last releases that ends on a day, back as far as `start`, in order."""
    latest, run = {period.closes: period for period in signed}, list[Period]()
    while day > start and day in latest:
        run.insert(0, latest[day])
        day = run[0].opens
    return run


def joined(periods: Sequence[pd.DataFrame], last_year: pd.DataFrame | None = None) -> pd.DataFrame:
    """The rows of `roll_forward_to_date`, from those of successive periods.

    Where a period does not open as the one before it closed, one of them has been restated, and
    the difference is a restatement.

    Args:
        last_year: The same rows a year earlier, to set beside these.
    """
    tables = []
    for account, (flows, _) in ACCOUNTS.items():
        parts = [_by_line(rows, account) for rows in periods]
        before = [] if last_year is None else [_by_line(last_year, account)]
        products = sorted({product for part in (*parts, *before) for product in part.index})
        if not products:
            continue
        order = [OPENING, RESTATEMENT, *flows, *ESTIMATE_LINES, CLOSING]
        named = {line for part in (*parts, *before) for line in part.columns}
        parts, before = (
            [part.reindex(products, columns=order, fill_value=0.0) for part in each]
            for each in (parts, before)
        )
        table = sum(parts[1:], parts[0].copy())
        table[RESTATEMENT] += sum(b[OPENING] - a[CLOSING] for a, b in pairwise(parts))
        table[OPENING], table[CLOSING] = parts[0][OPENING], parts[-1][CLOSING]
        lines = [line for line in order if line in named or table[line].fillna(0).any()]
        compared = as_rows(before[0][lines].copy())["amount"] if before else float("nan")
        tables.append(as_rows(table[lines].copy()).assign(account=account, last_year=compared))
    return in_order_of_product(pd.concat(tables))


def _by_line(rows: pd.DataFrame, account: str) -> pd.DataFrame:
    own = rows[(rows["account"] == account) & (rows["product"] != WHOLE_BOOK)]
    return cents(own.pivot(index="product", columns="line", values="amount").astype(float))
