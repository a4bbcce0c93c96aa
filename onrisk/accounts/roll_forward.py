"""Each booked account from its opening to its closing balance, in lines that add up to the cent."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from onrisk.accounts.balances import (
    RESERVES,
    WARRANTY_PROVISION,
    Balances,
    by_product,
    cents,
)
from onrisk.settings.history import ESTIMATES, OVERRIDES
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.movement import CLOSING, OPENING, RESTATEMENT, SOFTWARE, Stages

#: The lines that name a change of estimate. Each is shown only where it is not nil.
ESTIMATE_LINES = (*ESTIMATES, SOFTWARE)

# Each account's lines in order, and then the one that is whatever the others leave.
ACCOUNTS = {
    "unearned_premium": (("written", "refunds", "earned"), "earned"),
    "additional_reserve": (("change",), "change"),
    "claims_liability": (
        ("incurred this period", "change on earlier periods", "paid"),
        "change on earlier periods",
    ),
    WARRANTY_PROVISION: (
        ("issued", "paid", "unwinding", "change on warranties already issued"),
        "change on warranties already issued",
    ),
    "claim_expenses": (("change",), "change"),
    "deferred_commission": (("deferred", "clawed back", "amortised", "written off"), "amortised"),
}


@dataclass(frozen=True, eq=False)
class RollForward:
    """The accounts over one period.

    Attributes:
        signed: The reserves and the totals to date that were last signed, in cents by product.
        unwinding: The interest on each product's future claims.
    """

    stages: Stages[Balances]
    signed: pd.DataFrame | None = None
    unwinding: pd.Series | None = None

    def rows(self) -> pd.DataFrame:
        """The rows of `roll_forward`. An account that needs a missing premium is blank."""
        tables = []
        for account, (lines, remainder) in ACCOUNTS.items():
            table = pd.DataFrame({OPENING: self._opening[account]})
            if self.signed is not None:
                table[RESTATEMENT] = self._changes[RESTATEMENT][account]
            for line in lines:
                table[line] = self._flows.get((account, line), 0.0)
            for line, change in self._estimates.items():
                if change[account].fillna(0).any():
                    table[line] = change[account]
            closing = self._figures(self.stages.final)[account]
            table[remainder] = closing - table.sum(axis="columns", skipna=False)
            table[CLOSING] = closing
            table = table[self._held[account] | table.ne(0).any(axis="columns")]
            if len(table):
                tables.append(as_rows(table).assign(account=account))
        return in_order_of_product(pd.concat(tables))

    def restated_totals(self) -> pd.DataFrame:
        """The rows of `restated_totals`: premium, cash and commission of periods already signed."""
        late = self._changes[RESTATEMENT]
        moved = {
            "premium_receivable": late["premium"] - late["refunds"],
            "cash": -late["paid"],
            "commission_payable": late["commission"],
        }
        amounts = pd.DataFrame(moved).rename_axis(index="product", columns="account").stack()
        return (amounts[amounts != 0] / 100).rename("amount").reset_index()

    @cached_property
    def _held(self) -> pd.DataFrame:
        """Which accounts each product has, at the last stage that has the product."""
        stages = self.stages
        held = pd.concat(each.held for each in (stages.opening, stages.final))
        held = held.groupby(level="product").last()
        others = [] if self.signed is None else [self.signed.index]
        others += [each.held.index for each in (stages.as_signed,) if each]
        return held.reindex(held.index.append(others).unique().sort_values(), fill_value=False)

    def _figures(self, stage: Balances) -> pd.DataFrame:
        return self._deferred(stage.figures, stage.settings.defer_commission)

    def _deferred(self, figures: pd.DataFrame, defers: bool) -> pd.DataFrame:
        """With the commission counted from the opening, and only where it is deferred.

        So a change of `defer_commission` applies from this period, and posts none of the past.
        """
        figures = figures.reindex(self._held.index, fill_value=0.0)
        since = figures["commission"].sub(self._opening_commission, fill_value=0)
        return figures.assign(commission=since * defers)

    @cached_property
    def _opening_commission(self) -> pd.Series:
        return self.stages.opening.figures["commission"]

    @cached_property
    def _restated(self) -> pd.DataFrame:
        return self._figures(self.stages.restated or self.stages.opening)

    @cached_property
    def _opening(self) -> pd.DataFrame:
        """As signed. A balance that was signed blank opens as it is valued today."""
        if self.signed is None:
            return self._restated
        basis = self.stages.as_signed or self.stages.opening
        return self._deferred(self.signed, basis.settings.defer_commission).fillna(self._restated)

    @cached_property
    def _changes(self) -> dict[str, pd.DataFrame]:
        """What the restatement, and each change of estimate, does to every figure."""
        stages, as_signed = self.stages, self._opening
        if self.signed is not None and stages.as_signed:
            as_signed = self._figures(stages.as_signed).fillna(self._restated)
        changes = {
            SOFTWARE: as_signed - self._opening,
            RESTATEMENT: self._restated - as_signed,
            OVERRIDES: self._figures(stages.opening) - self._restated,
        }
        before = self._figures(stages.closing)
        for line, stage in stages.revisions.items():
            after = self._figures(stage)
            changes[line], before = changes.get(line, 0) + after - before, after
        return changes

    @cached_property
    def _estimates(self) -> dict[str, pd.DataFrame]:
        """What each change of estimate moves through profit.

        It may also move a total, as new refund terms do. That part is in the total's own line.
        """
        estimates = {}
        for line in filter(self._changes.__contains__, ESTIMATE_LINES):
            estimates[line] = self._changes[line][list(RESERVES)].copy()
            for (account, _), amounts in self._posted(self._changes[line]).items():
                estimates[line][account] -= amounts
        return estimates

    def _posted(self, change: pd.DataFrame) -> dict[tuple[str, str], pd.Series]:
        """The account and line that take a change in each total, signed as it moves the account."""
        is_makers = self._held[WARRANTY_PROVISION]
        return {
            ("unearned_premium", "written"): change["premium"],
            ("unearned_premium", "refunds"): -change["refunds"],
            ("claims_liability", "paid"): -change["paid"].where(~is_makers, 0),
            (WARRANTY_PROVISION, "paid"): -change["paid"].where(is_makers, 0),
            ("deferred_commission", "deferred"): change["commission"],
        }

    @cached_property
    def _flows(self) -> dict[tuple[str, str], pd.Series]:
        """Each line that is measured. A contract that changes product takes its totals with it."""
        stages, products = self.stages, self._held.index
        old, new, final = (
            each.contracts.set_index(["product", "contract_id"])
            for each in (stages.opening, stages.closing, stages.final)
        )

        def total(amounts: pd.Series, account: str) -> pd.Series:
            sums = amounts.groupby(level="product").sum().reindex(products, fill_value=0)
            return cents(sums).where(self._held[account], 0)

        moved = self._figures(stages.final) - self._opening - self._changes[RESTATEMENT]
        commission = final["commission"].sub(old["commission"], fill_value=0).clip(upper=0)
        issued = new.loc[
            ~new.index.isin(old.index), ["future_claims", "paid", "outstanding", "ibnr"]
        ]
        measured = {
            ("claims_liability", "incurred this period"): new["incurred_in_quarter"],
            (WARRANTY_PROVISION, "issued"): issued.sum(axis="columns"),
            ("deferred_commission", "clawed back"): commission
            * stages.final.settings.defer_commission,
            ("deferred_commission", "written off"): -_written_off(stages.opening, stages.closing),
        }
        if self.unwinding is not None:
            measured[WARRANTY_PROVISION, "unwinding"] = self.unwinding.rename_axis("product")
        flows = self._posted(moved) | {key: total(each, key[0]) for key, each in measured.items()}
        flows["deferred_commission", "deferred"] = (
            moved["commission"] - flows["deferred_commission", "clawed back"]
        )
        return flows


def closing_balances(rows: pd.DataFrame) -> pd.DataFrame:
    """Each reserve in cents by product, from the rows of `roll_forward`."""
    return line_of(rows, CLOSING).reindex(columns=list(RESERVES), fill_value=0.0)


def line_of(rows: pd.DataFrame, *lines: str) -> pd.DataFrame:
    """The sum of some lines of `roll_forward`, in cents by product and account."""
    own = rows[rows["line"].isin(lines) & (rows["product"] != WHOLE_BOOK)]
    sums = own.groupby(["product", "account"])["amount"].sum(skipna=False)
    return cents(sums.unstack(fill_value=0.0))


def as_rows(table: pd.DataFrame) -> pd.DataFrame:
    """One account's `product`, `line` and `amount`, from its cents by product and line."""
    table = table.mask(table.isna().any(axis="columns"), axis="index")
    table.loc[WHOLE_BOOK] = table.sum(skipna=False)
    # Adding nothing turns a negative zero into a plain one.
    amounts = (table / 100 + 0.0).rename_axis(index="product", columns="line").stack()
    return amounts.rename("amount").reset_index()


def in_order_of_product(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(is_total=rows["product"] == WHOLE_BOOK)
    rows = rows.sort_values(["is_total", "product"], kind="stable", ignore_index=True)
    return rows.drop(columns="is_total")


def _written_off(before: Balances, after: Balances) -> pd.Series:
    """Where write-offs are never reversed, those of earlier periods run off with the asset."""
    was, now = by_product(before.liabilities), by_product(after.liabilities)
    reverses = after.settings.reverse_write_offs
    earlier = was["commission_written_off"] if reverses else now["earlier_write_offs"]
    return cents(now["commission_written_off"]).sub(cents(earlier), fill_value=0) / 100
