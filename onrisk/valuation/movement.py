"""Why the reserve moved from one quarter to a later one, in steps that add up to the cent."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import pandas as pd

from onrisk.arrays import Flags
from onrisk.book.known import positions
from onrisk.quarters import DAYS_A_YEAR, Quarter
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.amounts import Discount, inflated, present_value

OPENING, RESTATEMENT, CLOSING = "opening", "restatement", "closing"
UNWINDING = "unwinding of discount"


@dataclass(frozen=True)
class Valuation:
    """A quarter's `known_contracts`, `future_claims` and `product_methods`, and assumptions."""

    quarter: Quarter
    contracts: pd.DataFrame
    future_claims: pd.DataFrame
    product_methods: pd.DataFrame
    discount: Discount
    inflation: float | None

    def by_contract(self, amounts: pd.Series) -> pd.Series:
        """Amounts that go with the rows of `future_claims`, summed for each contract id."""
        sums = amounts.groupby(self.future_claims["contract"]).sum()
        return sums.reindex(self.contracts["contract"], fill_value=0).set_axis(self.ids)

    def by_product(self, amounts: pd.Series) -> pd.Series:
        return amounts.groupby(self.contracts["product"].to_numpy()).sum()

    @property
    def ids(self) -> pd.Index:
        return pd.Index(self.contracts["contract_id"])

    def are_among(self, contracts: pd.DataFrame) -> Flags:
        return positions(self.contracts["contract_id"], contracts["contract_id"]) >= 0

    @cached_property
    def reserves(self) -> pd.Series:
        return self.by_product(self.by_contract(self.future_claims["present_value"]))

    def assuming(self, discount: Discount, inflation: float | None) -> Self:
        """The same forecast on other assumptions. With no inflation set, each trend applies."""
        if (discount, inflation) == (self.discount, self.inflation):
            return self
        cells = self.future_claims
        trends = self.contracts["product"].map(self.product_methods.set_index("product")["trend"])
        growth = trends.to_numpy()[cells["contract"]] if inflation is None else inflation
        cells = cells.assign(
            expected_cost=inflated(cells, growth),
            present_value=present_value(cells, growth, discount),
        )
        return replace(self, future_claims=cells, discount=discount, inflation=inflation)


def roll_forward(before: Valuation, after: Valuation) -> dict[str, pd.Series]:
    """The reserve by product after each step from the earlier valuation to the later.

    Run-off takes out the cost expected in between, and unwinding adds the interest earned on all
    of it, were the yield curve to stay as it is. Cancellations release what was held for contracts
    since cancelled; those that stayed, though some were expected not to, show in experience.
    """
    cells = before.future_claims
    is_past = cells["quarter"] <= after.quarter.since(before.quarter)
    years = (after.quarter.last_day - before.quarter.last_day).days / DAYS_A_YEAR
    run_off = before.by_contract(cells["expected_cost"] * is_past)
    held = before.by_contract(
        cells["expected_cost"]
        * ~is_past
        * before.discount.of_loss(cells["years"].to_numpy(float) - years)
    )
    cancelled = before.are_among(after.contracts[after.contracts["cancel_date"].notna()])
    like_for_like = after.assuming(before.discount, before.inflation)
    refitted = after.by_contract(like_for_like.future_claims["present_value"])
    new_business = after.by_product(refitted * ~after.are_among(before.contracts))
    return {
        OPENING: before.reserves,
        "expected run-off": before.reserves - before.by_product(run_off),
        UNWINDING: before.by_product(held),
        "new business": before.by_product(held).add(new_business, fill_value=0),
        "cancellations": before.by_product(held * ~cancelled).add(new_business, fill_value=0),
        "experience and refit": after.by_product(refitted),
        "assumptions": after.reserves,
    }


def as_steps(levels: Mapping[str, pd.Series]) -> pd.DataFrame:
    """`product`, `step` and `amount`: the first level, each change, and the last level.

    Levels are rounded to the cent before they are subtracted, so the steps add up exactly.
    """
    table = pd.DataFrame(levels).fillna(0).sort_index()
    table.loc[WHOLE_BOOK] = table.sum()
    cents = (100 * table).round()
    steps = cents - cents.shift(axis="columns", fill_value=0)
    steps[CLOSING] = cents.iloc[:, -1]
    amounts = (steps / 100).rename_axis(index="product", columns="step").stack()
    return amounts.rename("amount").reset_index()
