"""What is still to be posted, given every journal that is signed.

The rule is that the ledger agrees with each period's last release at that period's end. So what a
period should have had posted is worked out afresh, and all that it has had is taken off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd

from onrisk.accounts.balances import RESERVES, cents
from onrisk.accounts.journal import REOPENED, journal, netted, reversal
from onrisk.accounts.roll_forward import closing_balances, line_of
from onrisk.settings.accounts import ChartOfAccounts
from onrisk.valuation.movement import OPENING


@dataclass(frozen=True, eq=False)
class Period:
    """The accounts of one close. They cover the days after `opens`, up to and including `closes`.

    Attributes:
        totals: Premium, refunds, claims paid and commission since inception, in cents by product.
    """

    name: str
    opens: date
    closes: date
    journal: pd.DataFrame
    roll_forward: pd.DataFrame
    restated_totals: pd.DataFrame | None
    totals: pd.DataFrame
    defers_commission: bool

    @property
    def closing(self) -> pd.DataFrame:
        """Each reserve, and what has gone to each other balance since inception, in cents."""
        totals = self.totals
        others = {
            "premium_receivable": totals["premium"] - totals["refunds"],
            "cash": -totals["paid"],
            "commission_payable": totals["commission"],
        }
        reserves = closing_balances(self.roll_forward)
        products = self._products
        return reserves.reindex(products, fill_value=0.0).join(
            pd.DataFrame(others).reindex(products, fill_value=0.0)
        )

    @property
    def opening(self) -> pd.DataFrame:
        """The same figures as the journal takes them to have stood before it."""
        opening, products = self.closing, self._products
        reserves = line_of(self.roll_forward, OPENING)
        opening[list(RESERVES)] = reserves.reindex(products, columns=RESERVES, fill_value=0.0)
        for account, lines in (
            ("premium_receivable", ("written", "refunds")),
            ("cash", ("paid",)),
            ("commission_payable", ("deferred", "clawed back")),
        ):
            moved = line_of(self.roll_forward, *lines).sum(axis="columns", skipna=False)
            opening[account] -= moved.reindex(products, fill_value=0.0)
        if self.restated_totals is not None and len(self.restated_totals):
            late = cents(self.restated_totals.set_index(["product", "account"])["amount"])
            opening -= late.unstack().reindex_like(opening).fillna(0)
        return opening

    @property
    def _products(self) -> pd.Index:
        named = [self.totals.index, closing_balances(self.roll_forward).index]
        if self.restated_totals is not None:
            named.append(pd.Index(self.restated_totals["product"]))
        return pd.Index(sorted({name for each in named for name in each}), name="product")


def still_to_post(
    current: Period,
    signed: Sequence[Period],
    posted: Sequence[pd.DataFrame],
    chart: ChartOfAccounts,
) -> pd.DataFrame:
    """The rows of `journal_adjustment`.

    Args:
        signed: The releases up to the current period, in order of period and then of signing.
        posted: All that those releases, and later ones, have had posted to those periods.
    """
    periods = [*signed, current]
    # The first opening balances were in the ledger already, and stay there whatever is restated.
    ends = [_End(periods[0].opens, periods[0].opening, periods[0].defers_commission)]
    due: list[tuple[date, pd.DataFrame]] = []
    for period in {each.name: each for each in periods}.values():
        start = next((end for end in reversed(ends) if end.day <= period.opens), ends[0])
        # A period that was skipped, and signed afterwards, is also within the journal that
        # bridged it. It must count only once.
        twice = [reversal(rows) for closes, rows in due if closes > period.opens]
        entries = pd.concat([*twice, _reopening(start, period, chart), period.journal])
        dated = entries.assign(period=period.name, posting_date=pd.Timestamp(period.closes))
        due.append((period.closes, dated))
        ends.append(start.after(period))
    return netted(*(rows for _, rows in due), *map(reversal, posted))


@dataclass(frozen=True, eq=False)
class _End:
    """What the ledger holds at the end of a day, in cents by product and account."""

    day: date
    balances: pd.DataFrame
    defers_commission: bool

    def after(self, period: Period) -> "_End":
        """An account that is blank in the period is not posted, so it stays as it was."""
        opening, closing, held = _aligned(period.opening, period.closing, self.balances)
        balances = closing.where(opening.notna() & closing.notna(), held)
        return _End(period.closes, balances, period.defers_commission)


def _reopening(start: _End, period: Period, chart: ChartOfAccounts) -> pd.DataFrame:
    """Entries from what the ledger holds to what the period's journal opens from.

    The two differ once an earlier period, or the very first opening, has been restated.
    """
    opening, held = _aligned(period.opening, start.balances)
    gap = opening - held
    if not (start.defers_commission and period.defers_commission):
        gap = gap.drop(columns="commission_payable")
    amounts = gap.rename_axis(index="product", columns="account").stack() / 100
    lines = amounts.rename("amount").reset_index().assign(line=REOPENED)
    return journal(lines, period.name, period.closes, chart)


def _aligned(*tables: pd.DataFrame) -> list[pd.DataFrame]:
    products = sorted({name for table in tables for name in table.index})
    return [table.reindex(products, fill_value=0.0) for table in tables]
