"""Why the reserve moved from one quarter to a later one, in steps that add up to the cent."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import pandas as pd

from onrisk.arrays import Flags
from onrisk.book.known import positions
from onrisk.quarters import DAYS_A_YEAR, Quarter
from onrisk.settings.history import ASSUMPTIONS, EVENTS, METHOD
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.amounts import Discount, inflated, present_value

OPENING, RESTATEMENT, CLOSING = "opening", "restatement", "closing"
UNWINDING, SOFTWARE = "unwinding of discount", "software"
#: The kinds of estimate that can change the indicated reserve.
RESERVE_ESTIMATES = (METHOD, EVENTS, ASSUMPTIONS)

# A software change smaller than this is only the rounding of a signed figure.
_HALF_A_CENT = 0.005

T = TypeVar("T")


@dataclass(frozen=True)
class Stages(Generic[T]):
    """The valuations that lead through a period. Each differs from the one before in one thing.

    In order they are `as_signed`, `restated`, `opening`, `closing` and the `revisions`.

    Attributes:
        opening: The start of the period from today's files, on its own estimates, not overridden.
        closing: The end of the period, on those same estimates.
        revisions: The end of the period as each kind of estimate is changed in turn.
        restated: The `opening`, with the overrides that it had.
        as_signed: The start of the period from its own files and settings, by today's software.
    """

    opening: T
    closing: T
    revisions: Mapping[str, T] = field(default_factory=dict)
    restated: T | None = None
    as_signed: T | None = None

    @property
    def final(self) -> T:
        return [self.closing, *self.revisions.values()][-1]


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
        ASSUMPTIONS: after.reserves,
    }


def explain(
    stages: Stages[Valuation], signed: pd.Series | None = None, closing: pd.Series | None = None
) -> pd.DataFrame:
    """The rows of `movement`. A change of method, events or software is shown if it is not nil.

    Args:
        signed: The reserves that the period opens from, if they are not `stages.opening`.
        closing: Those that it closes at, if other software gave them.
    """
    levels = roll_forward(stages.opening, stages.closing)
    del levels[ASSUMPTIONS]
    for kind in (METHOD, EVENTS):
        revised = stages.revisions.get(kind)
        levels[kind] = revised.reserves if revised else list(levels.values())[-1]
    levels[ASSUMPTIONS] = stages.final.reserves
    if signed is not None:
        by_software = _beyond_rounding(stages.as_signed, signed)
        levels = {step: level.sub(by_software, fill_value=0) for step, level in levels.items()}
        levels = {OPENING: signed, RESTATEMENT: levels.pop(OPENING), **levels}
        if stages.as_signed:
            corrected = stages.opening.reserves.sub(stages.as_signed.reserves, fill_value=0)
            levels[RESTATEMENT] = signed.add(corrected, fill_value=0)
    levels[SOFTWARE] = stages.final.reserves
    if closing is not None:
        levels[SOFTWARE] = levels[SOFTWARE].sub(
            _beyond_rounding(stages.final, closing), fill_value=0
        )
    return without_nil(as_steps(levels), METHOD, EVENTS, SOFTWARE)


def without_nil(steps: pd.DataFrame, *names: str) -> pd.DataFrame:
    """Leave out each of the named steps that moves no product."""
    moves = steps["amount"].ne(0).groupby(steps["step"]).transform("any")
    return steps[moves | ~steps["step"].isin(names)].reset_index(drop=True)


def _beyond_rounding(today: Valuation | None, stored: pd.Series) -> pd.Series:
    """What today's software adds to some stored reserves."""
    added = (today.reserves if today else stored).sub(stored, fill_value=0)
    return added.where(added.abs() > _HALF_A_CENT, 0)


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
