"""Scenarios of the selected forecasts. Discounting comes last, so a new rate draws nothing."""

import pandas as pd

from assets.columns import PRODUCT_OR_ALL
from assets.reads import selected
from onrisk.arrays import Floats
from onrisk.tables import Column, Table
from onrisk.valuation.simulation import outcomes, simulate_products, stray_means
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check, step

SCENARIOS = Table(
    "scenarios",
    "One product's future claims in one simulated world. `ALL` adds the products in that world.",
    (
        PRODUCT_OR_ALL,
        Column("scenario", "integer", "The world's number, from 1."),
        Column("cost", "money", "Their cost with inflation, undiscounted."),
        Column("present_value", "money", "Their cost, discounted."),
        Column("one_year", "money", "The part of that present value lost within a year."),
    ),
)


@step(deps=["book", "product_methods", *selected("fit", "forecast")])
def simulated_costs(inputs: Inputs) -> dict[str, Floats]:
    """Each product's undiscounted cost, by scenario and future quarter."""
    book = inputs.book()
    costs: dict[str, Floats] = {}
    for name, products in inputs.table("product_methods").groupby("method"):
        method, forecast = inputs.model(f"fit_{name}"), inputs.model(f"forecast_{name}")
        names, pool = list(products["product"]), inputs.basis().pool
        costs |= simulate_products(
            method, book, forecast, names, inputs.settings, pool, compact=True
        )
    return costs


@step(SCENARIOS, deps=["book", "simulated_costs", "future_claims"])
def scenarios(inputs: Inputs) -> pd.DataFrame:
    return outcomes(inputs.book(), inputs.model("simulated_costs"), inputs.table("future_claims"))


@check("scenarios", deps=["reserves"])
def scenarios_centre_on_the_reserve(inputs: Inputs) -> list[Finding]:
    """Each product's scenarios average to its best estimate, within sampling error."""
    best = inputs.table("reserves").set_index("product")["present_value"]
    return [
        Finding(
            False,
            f"The scenarios of {product} average {mean:,.0f}, against a best estimate of "
            f"{best[product]:,.0f}. Its fit is too uncertain for either to be relied on: "
            "see method_comparison.",
        )
        for product, mean in stray_means(inputs.table("scenarios"), best).items()
    ] or [Finding(True, "The scenarios average to the best estimates.")]
