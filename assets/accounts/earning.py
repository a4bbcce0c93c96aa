"""How premium is earned: the fitted curves, the run-off, and the rules side by side."""

import pandas as pd

from assets.accounts.liabilities import COST_DEPS, EARNING_DEPS, claim_costs, earning_of
from assets.columns import PRODUCT, PRODUCT_OR_ALL
from onrisk.accounts.curves import curve_table
from onrisk.accounts.earning import Earning, compare_rules, run_off
from onrisk.errors import CannotFitError
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import Deps, step

EARNING_CURVES = Table(
    "earning_curves",
    "One month of one product and term: the share of its expected cost that has fallen by then, "
    "were nothing cancelled.",
    (
        PRODUCT,
        Column("term_months", "number", "The term; where none is stated, the months that it runs."),
        Column("month", "integer", "Whole months since the sale, or since a later delivery."),
        Column("earned_share", "share", "It never falls, and ends at 1."),
        Column(
            "source",
            "text",
            "`model`. In months that every contract has passed, the model gives only the total, "
            "which is spread as the reported `claims` fell or, with none, evenly over `time`.",
        ),
    ),
)

PREMIUM_RUN_OFF = Table(
    "premium_run_off",
    "One product's unearned premium to be earned in one future year, were nothing cancelled.",
    (
        PRODUCT_OR_ALL,
        Column("year", "integer", "Years after the valuation: 1 is the current part."),
        Column("year_ending", "date", "That year's last day."),
        Column("earned_premium", "money", "The years add up to `unearned_premium`."),
    ),
)

EARNING_COMPARISON = Table(
    "earning_comparison",
    "One product's unearned premium as it is booked, or had it always been earned by one rule.",
    (
        PRODUCT_OR_ALL,
        Column("earning", "text", "`booked`, or the rule. `model` is the fitted curves."),
        Column("unearned_premium", "money", "At the valuation date, before the three tests."),
        Column("change_in_earned", "money", "The premium that moving to it would earn at once."),
    ),
)

_DEPS: Deps = [*EARNING_DEPS, "contract_liabilities"]


def _earning(inputs: Inputs) -> tuple[Earning, pd.DataFrame]:
    positions = inputs.table("contract_liabilities")
    if not (positions["premium"] > 0).any():
        raise CannotFitError("No contract has a premium, so none is earned.")
    return earning_of(inputs, claim_costs(inputs), inputs.settings.liabilities), positions


@step(EARNING_CURVES, deps=COST_DEPS, optional=True)
def earning_curves(inputs: Inputs) -> pd.DataFrame:
    costs = claim_costs(inputs)
    return curve_table(costs.book, costs.expected_past, costs.uncancelled)


@step(PREMIUM_RUN_OFF, deps=_DEPS, optional=True)
def premium_run_off(inputs: Inputs) -> pd.DataFrame:
    return run_off(*_earning(inputs))


@step(EARNING_COMPARISON, deps=_DEPS, optional=True)
def earning_comparison(inputs: Inputs) -> pd.DataFrame:
    return compare_rules(*_earning(inputs))
