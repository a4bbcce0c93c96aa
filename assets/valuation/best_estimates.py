"""The forecasts with inflation and discounting: the selected ones, and all side by side."""

import numpy as np
import pandas as pd

from assets.columns import FORECAST_CELL, METHOD, PRODUCT, PRODUCT_OR_ALL, THEIR_COST
from assets.reads import compared, selected
from onrisk.errors import CannotFitError
from onrisk.forecast.shape import Forecast
from onrisk.methods.selection import compared_methods, selected_methods
from onrisk.tables import Column, Table
from onrisk.valuation.amounts import Discount, inflated, inflation_of, present_value
from onrisk.valuation.comparison import compare_method, with_totals
from resources.engine.inputs import Inputs
from resources.engine.steps import step

PRODUCT_METHODS = Table(
    "product_methods",
    "One product, with the method that gives its reserve and the inflation applied.",
    (
        PRODUCT,
        Column("method", "text", "The selected method."),
        Column("trend", "share", "The yearly growth of claim costs fitted to the book."),
        Column("inflation", "share", "The yearly growth assumed: the setting, or else the trend."),
    ),
)

FUTURE_CLAIMS = Table(
    "future_claims",
    "One contract in one future quarter, as its product's selected method forecasts it.",
    (
        Column("contract", "integer", "Its row of `known_contracts`."),
        Column("quarter", "integer", "Quarters after the valuation: 1 is the next."),
        *FORECAST_CELL,
        Column("expected_cost", "money", "The same with inflation."),
        Column("present_value", "money", "The same again, discounted."),
    ),
)

METHOD_COMPARISON = Table(
    "method_comparison",
    "One method's best estimate for one product. In its `ALL`, products that it cannot "
    "value stand at their reserve.",
    (
        PRODUCT_OR_ALL,
        METHOD,
        Column("selected", "boolean", "Whether this is the figure in `reserves`."),
        Column("expected_claims", "number", "Future claims; blank if it could not be fitted."),
        *THEIR_COST,
        Column("note", "text", "Why it could not be fitted, or what it assumed."),
    ),
)


def _selected_forecast(inputs: Inputs, method: str) -> Forecast:
    try:
        return inputs.model(f"forecast_{method}")
    except CannotFitError as error:
        raise CannotFitError(
            f"No reserve at {inputs.quarter}: the selected method, {method}, "
            f"cannot be fitted. {error}"
        ) from None


@step(PRODUCT_METHODS, deps=["book", *selected("forecast")])
def product_methods(inputs: Inputs) -> pd.DataFrame:
    chosen = selected_methods(inputs.book().products, inputs.settings)
    rates = {}
    for method in dict.fromkeys(chosen.values()):
        forecast = _selected_forecast(inputs, method)
        for product, reason in forecast.unvalued.items():
            if chosen[product] == method:
                raise CannotFitError(
                    f"No reserve at {inputs.quarter}: the selected method, {method}, "
                    f"cannot value {product}. {reason}"
                )
        rates[method] = (forecast.trend, inflation_of(forecast, inputs.settings))
    rows = [(product, method, *rates[method]) for product, method in chosen.items()]
    return pd.DataFrame(rows, columns=PRODUCT_METHODS.names)


@step(FUTURE_CLAIMS, deps=["book", "product_methods", "events", *selected("forecast")])
def future_claims(inputs: Inputs) -> pd.DataFrame:
    contracts, parts = inputs.book().contracts, []
    for method, products in inputs.table("product_methods").groupby("method"):
        cells = _selected_forecast(inputs, str(method)).cells
        is_valued = contracts["product"].isin(products["product"]).to_numpy()
        cells = cells[is_valued[cells["contract"]]]
        inflation = products["inflation"].iloc[0]
        discount = Discount.of(inputs.settings.valuation)
        parts.append(
            cells.assign(
                expected_cost=inflated(cells, inflation),
                present_value=present_value(cells, inflation, discount),
            )
        )
    cells = pd.concat(parts)
    return cells.iloc[np.argsort(cells["contract"].to_numpy(), kind="stable")]


@step(METHOD_COMPARISON, deps=["book", *compared("fit", "forecast")])
def method_comparison(inputs: Inputs) -> pd.DataFrame:
    book, parts = inputs.book(), []
    for method in compared_methods(book.products, inputs.settings):
        made = inputs.manifest(f"forecast_{method}")
        forecast = None if made.refusal else inputs.model(f"forecast_{method}")
        assumed = inputs.manifest(f"fit_{method}").notes + made.notes
        notes = [made.refusal] if made.refusal else assumed
        parts.append(compare_method(book, method, forecast, notes, inputs.settings))
    return with_totals(pd.concat(parts))
