"""What the selected methods fitted, and how well that fits the past."""

from collections.abc import Iterator

import pandas as pd

from assets.columns import METHOD
from assets.monitoring.underwriting import BASELINE_DEPS, baseline_method
from assets.reads import selected, selected_basis
from onrisk.errors import CannotFitError
from onrisk.monitoring import residuals
from onrisk.monitoring.segments import PastClaims
from onrisk.settings.registry import METHODS
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import step

ASSUMPTIONS = Table(
    "assumptions",
    "One value that a selected method fitted, or took from the shared fits.",
    (
        METHOD,
        Column(
            "part",
            "text",
            "`frequency`, `severity`, `usage`, `delay`, `cancellation`; or `cost`, for a prior.",
        ),
        Column(
            "term",
            "text",
            "A rating factor, or `product`, `age`, `usage`, `vintage`, `calendar`, `trend`, ... "
            "A factor with such a name is shown as `age (factor)`.",
        ),
        Column("level", "text", "The factor's value, or the age in years, odometer or quarter."),
        Column(
            "estimate",
            "number",
            "On the log scale, so exp(estimate) is a relativity, a rate or a yearly growth factor. "
            "Those of `delay` are shares, and those of `cost` are as their term says.",
        ),
        Column("standard_error", "number", "On the same scale."),
    ),
)

ACTUAL_AGAINST_FITTED = Table(
    "actual_against_fitted",
    "One band of age or usage, or one quarter, with its claims and those that a selected method "
    "fitted to it.",
    (
        METHOD,
        Column("by", "text", "`age`, `usage` or `quarter`."),
        Column("level", "text", "The quarter, or the band's lower edge. The last band is open."),
        Column("actual", "integer", "Claims reported."),
        Column("fitted", "number", "Claims that the fit expects to have been reported."),
    ),
)


@step(
    ASSUMPTIONS,
    deps=["book", "product_methods", *selected("fit"), *selected_basis()],
    optional=True,
)
def assumptions(inputs: Inputs) -> pd.DataFrame:
    parts = [
        rows[(rows["term"] != "product") | rows["level"].isin(products)].assign(method=method)
        for method, products in _selected(inputs)
        for rows in _fitted_by(inputs, method, products)
        if len(rows)
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


@step(
    ACTUAL_AGAINST_FITTED,
    deps=[*BASELINE_DEPS, "claims_baseline", *selected("forecast")],
    optional=True,
)
def actual_against_fitted(inputs: Inputs) -> pd.DataFrame:
    book, baseline, parts = inputs.book(), inputs.table("claims_baseline"), []
    if book.claims.empty:
        raise CannotFitError("No claim has been reported.")
    for method, products in _selected(inputs):
        if len(baseline) and method == baseline_method(inputs):
            rows = residuals.by_age_usage_and_quarter(PastClaims.of(book, baseline), products)
        elif (fitted := inputs.model(f"forecast_{method}").fitted) is not None:
            rows = residuals.by_quarter(book, fitted, products)
        else:
            inputs.note(f"{method} has no fitted values.")
            continue
        parts.append(rows.assign(method=method))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _selected(inputs: Inputs) -> Iterator[tuple[str, list[str]]]:
    for method, own in inputs.table("product_methods").groupby("method"):
        yield str(method), list(own["product"])


def _fitted_by(inputs: Inputs, method: str, products: list[str]) -> Iterator[pd.DataFrame]:
    book, basis = inputs.book(), inputs.basis()
    if (own := inputs.model(f"fit_{method}").assumptions(book, basis)) is None:
        inputs.note(f"What {method} itself fitted is not listed: see the tables of that method.")
    else:
        yield own
    if "severity" in METHODS[method].uses:
        yield basis.severity.assumptions()
    kinds = book.products["kind"][book.products["product"].isin(products)]
    for kind in kinds.unique():
        yield basis.delay.assumptions(kind)
    yield basis.cancellation.effects
