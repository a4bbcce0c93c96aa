"""Where the book loses money: the baseline of past claims, alerts, and segments' own experience."""

import numpy as np
import pandas as pd

from assets.reads import compared
from onrisk.arrays import Floats, sum_by
from onrisk.book.schemas import WARRANTY
from onrisk.errors import CannotFitError, listed
from onrisk.methods.selection import compared_methods
from onrisk.monitoring.alerts import Screening, screen
from onrisk.monitoring.experience_rating import FutureCost, rated_rows, unrated_rows
from onrisk.monitoring.segments import PRODUCT, PastClaims, reporting_columns
from onrisk.settings.close import MethodSettings
from onrisk.settings.registry import METHODS
from onrisk.tables import Column, Table
from resources.engine.inputs import BASIS_ASSETS, Inputs
from resources.engine.steps import Deps, step

_WITH_BASELINE = [name for name, entry in METHODS.items() if entry.has_baseline]
BASELINE_DEPS: Deps = ["book", "product_methods", *compared("fit", among=_WITH_BASELINE)]
_BASELINE_BASIS = [BASIS_ASSETS[part] for name in _WITH_BASELINE for part in METHODS[name].uses]
_PAST_DEPS: Deps = [*BASELINE_DEPS, "claims_baseline"]

_CONTRACT = Column("contract", "integer", "Its row of `known_contracts`.")
_ALERT = (
    Column("rank", "integer", "The alert's place by `excess_cost`, from 1."),
    Column("segment", "text", "Such as `dealer=D17`, or `make=Alpha, model_year=2020`."),
    Column("component", "text", "The component; blank for all."),
)
_CLAIMS = (
    Column("actual_claims", "integer", "Claims reported."),
    Column("expected_claims", "number", "Those expected of an ordinary segment with its vehicles."),
)
_Q_VALUE = Column("q_value", "number", "The least false discovery rate at which it stands out.")

CLAIMS_BASELINE = Table(
    "claims_baseline",
    "One warranty in one past quarter, with the claims that its age, usage and cover explain.",
    (
        _CONTRACT,
        Column("quarter", "integer", "Quarters after the valuation: 0 ends on it."),
        Column("age", "number", "The vehicle's mean age while on risk."),
        Column("usage", "usage", "Its mean odometer then."),
        Column("claims", "number", "Claims expected to be reported by now."),
        Column("cost", "money", "Their cost."),
        Column("fitted_claims", "number", "`claims` with the product, factors and vintage too."),
    ),
)

ALERTS = Table(
    "alerts",
    "One segment, or one component of it, whose claims run clearly above those expected. Its "
    "figures count from `since`.",
    (
        *_ALERT,
        Column("since", "text", "The quarter from which the excess shows."),
        *_CLAIMS,
        Column("ratio", "number", "Actual over expected claims."),
        Column("excess_so_far", "money", "The cost reported, less the cost expected."),
        Column("excess_to_come", "money", "The same on contracts sold, if the ratio lasts."),
        Column("excess_cost", "money", "The two together, undiscounted."),
        _Q_VALUE,
    ),
)

ALERT_HISTORY = Table(
    "alert_history",
    "One alert's claims in one quarter, before its excess began or since.",
    (*_ALERT, Column("loss_quarter", "text", "The quarter of the losses."), *_CLAIMS),
)

COMPONENT_EXPERIENCE = Table(
    "component_experience",
    "One component's claims to date, on the vehicles of one make and model year.",
    (
        Column("make", "text", "The value of the column `reporting.make`; blank with none."),
        Column("model_year", "text", "The model year, or else the year in service."),
        Column("component", "text", "The component."),
        *_CLAIMS,
        _Q_VALUE,
        Column("alert", "boolean", "Whether it is in `alerts`."),
    ),
)

CONTRACT_SEGMENTS = Table(
    "contract_segments",
    "One contract in its segment of one column, with what that segment's own claims imply for it.",
    (
        _CONTRACT,
        Column("by", "text", "`product`, or a column of `reporting.by`."),
        Column("segment", "id", "The contract's value of it."),
        Column("future_factor", "number", "What its future claims are multiplied by."),
        Column(
            "underlying_cost",
            "money",
            "Its expected claims, reported and future, at the segment's credible rate. Blank "
            "with no baseline, as for a service plan.",
        ),
        Column("log_error", "number", "The standard error of the log of that rate."),
        Column("credibility", "share", "The weight of the segment's own claims in that rate."),
    ),
)


def baseline_method(inputs: Inputs) -> str:
    """The first with a baseline: of those selected for warranties, then of those compared."""
    products = inputs.book().products
    selected = inputs.table("product_methods")["method"][products["kind"] == WARRANTY]
    if selected.empty:
        raise CannotFitError("The book has no warranty, and service plans are not tested.")
    for name in dict.fromkeys([*selected, *compared_methods(products, inputs.settings)]):
        if METHODS[name].has_baseline and not inputs.manifest(f"fit_{name}").refusal:
            return name
    raise CannotFitError(
        f"{listed(selected.unique())} gives no baseline of past claims, nor does any method that "
        f"is compared and could be fitted. Add {MethodSettings().warranty} to [methods] compare."
    )


def _past_and_future(inputs: Inputs, cost: Floats) -> tuple[PastClaims, FutureCost]:
    """`cost` is what each contract has to come."""
    book, name = inputs.book(), baseline_method(inputs)
    past = PastClaims.of(book, inputs.table("claims_baseline"))
    is_own = (inputs.table("product_methods")["method"] == name).to_numpy()
    is_warranty = (book.contracts["kind"] == WARRANTY).to_numpy()
    frailty = np.where(is_own[book.contracts["product_index"]], past.frailty, 0)
    return past, FutureCost(cost * is_warranty, frailty)


@step(CLAIMS_BASELINE, deps=[*BASELINE_DEPS, *_BASELINE_BASIS], optional=True)
def claims_baseline(inputs: Inputs) -> pd.DataFrame | None:
    name = baseline_method(inputs)
    if name not in set(inputs.table("product_methods")["method"]):
        inputs.note(f"No selected method gives a baseline, so segments are judged by {name}'s.")
    return inputs.model(f"fit_{name}").baseline(inputs.book(), inputs.basis())


@step(deps=[*_PAST_DEPS, "future_claims"], optional=True)
def segment_screening(inputs: Inputs) -> Screening:
    """Every segment and component, tested against the baseline."""
    cells = inputs.table("future_claims")
    indicated = sum_by(cells["contract"], cells["expected_cost"], len(inputs.book().contracts))
    past, future = _past_and_future(inputs, indicated)
    return screen(past, future.without_frailty(past), inputs.settings)


@step(ALERTS, deps=["segment_screening"], optional=True)
def alerts(inputs: Inputs) -> pd.DataFrame:
    return inputs.model("segment_screening").alerts


@step(ALERT_HISTORY, deps=["segment_screening"], optional=True)
def alert_history(inputs: Inputs) -> pd.DataFrame:
    return inputs.model("segment_screening").history


@step(COMPONENT_EXPERIENCE, deps=["segment_screening"], optional=True)
def component_experience(inputs: Inputs) -> pd.DataFrame:
    return inputs.model("segment_screening").components


@step(
    CONTRACT_SEGMENTS,
    deps=[*_PAST_DEPS, "segment_screening", "contract_liabilities"],
    optional=True,
)
def contract_segments(inputs: Inputs) -> pd.DataFrame:
    book = inputs.book()
    columns, notes = reporting_columns(book, inputs.settings)
    inputs.note(*notes)
    try:
        found = inputs.model("segment_screening").alerts
    except CannotFitError as reason:
        if columns:
            inputs.note(
                f"Future claims by {listed(columns)} give no weight to a segment's own "
                f"experience. {reason}"
            )
        return pd.concat(unrated_rows(book, name) for name in (PRODUCT, *columns))
    booked = inputs.table("contract_liabilities")["future_cost"].to_numpy(float)
    past, future = _past_and_future(inputs, booked)
    return pd.concat(rated_rows(past, name, future, found) for name in (PRODUCT, *columns))
