"""What the reserve rests on: its assumptions, and ages and odometers not seen yet."""

from dataclasses import replace

import pandas as pd

from assets.columns import FORECAST_CELL, PRODUCT, PRODUCT_OR_ALL, THEIR_COST
from assets.reads import selected, selected_basis
from onrisk.methods.forecasting import forecast_of
from onrisk.tables import Column, Table
from onrisk.valuation.extrapolation import extrapolation_rows
from onrisk.valuation.sensitivities import daily_flows, sensitivity_rows
from resources.engine.inputs import Inputs
from resources.engine.steps import step

PATHS = 9

USAGE_FLOWS = Table(
    "usage_flows",
    "One product's losses on one future day, with future usage as forecast, lower or higher.",
    (
        PRODUCT,
        Column("usage_shift", "share", "The change in usage after the valuation date."),
        *FORECAST_CELL,
    ),
)

SENSITIVITIES = Table(
    "sensitivities",
    "One product's reserve with one assumption moved.",
    (
        PRODUCT_OR_ALL,
        Column(
            "assumption",
            "text",
            "`usage`, `frequency`, `severity`, `inflation` or `discount_rate`; "
            "`none` is the reserve itself.",
        ),
        Column("shift", "share", "A share of the first three; added to the two rates."),
        Column("expected_claims", "number", "Future claims."),
        *THEIR_COST,
        Column("change", "money", "The change in `present_value`."),
        Column("change_share", "share", "The same, as a share of the reserve."),
        Column("note", "text", "Why the figures are blank."),
    ),
)

EXTRAPOLATION = Table(
    "extrapolation",
    "The share of one product's reserve that lies beyond the ages and odometers seen.",
    (
        PRODUCT_OR_ALL,
        Column(
            "seen_in", "text", "Whose experience counts: the `product`'s, or all of its `kind`."
        ),
        Column(
            "oldest_age", "number", "Years since new that `seen_by` contracts reached on cover."
        ),
        Column("highest_odometer", "usage", "What that many have read; blank with no readings."),
        Column("present_value", "money", "The reserve."),
        Column("beyond_age", "share", "Its share on losses past `oldest_age`."),
        Column("beyond_odometer", "share", "Its share on losses past `highest_odometer`."),
        Column("beyond_either", "share", "Its share on losses past one or both."),
    ),
)


@step(
    USAGE_FLOWS,
    deps=["book", "product_methods", *selected("fit", "forecast"), *selected_basis()],
)
def usage_flows(inputs: Inputs) -> pd.DataFrame:
    book, shift, parts = inputs.book(), inputs.settings.backtest.relative_shift, []
    for name, products in inputs.table("product_methods").groupby("method"):
        method = inputs.model(f"fit_{name}")
        # A horizon at the end of all cover spares the method its past, which usage cannot move.
        seen = replace(book, horizon=book.future_quarters) if method.stops_at_horizon else book
        for moved in (0.0, -shift, shift) if method.responds_to_usage else (0.0,):
            if moved:
                forecast = forecast_of(method, seen, inputs.basis(), usage_scale=1 + moved)
            else:
                forecast = inputs.model(f"forecast_{name}")
            flows = daily_flows(book, forecast.cells).assign(usage_shift=moved)
            parts.append(flows[flows["product"].isin(products["product"])])
    return pd.concat(parts)


@step(SENSITIVITIES, deps=["product_methods", "usage_flows", *selected("fit")])
def sensitivities(inputs: Inputs) -> pd.DataFrame:
    products = inputs.table("product_methods").set_index("product")
    responds = {
        name: inputs.model(f"fit_{name}").responds_to_usage for name in products["method"].unique()
    }
    unmoved = [product for product, method in products["method"].items() if not responds[method]]
    inflation = products["inflation"].to_dict()
    return sensitivity_rows(inputs.table("usage_flows"), inflation, unmoved, inputs.settings)


@step(EXTRAPOLATION, deps=["book", "future_claims", "fit_usage"], optional=True)
def extrapolation(inputs: Inputs) -> pd.DataFrame:
    book = inputs.book()
    paths = inputs.basis().usage.paths(book, PATHS)
    seen_by = inputs.settings.backtest.seen_by
    return extrapolation_rows(book, inputs.table("future_claims"), paths, seen_by)
