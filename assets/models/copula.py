"""Diagnostics of the copula model. Each is empty, with the reason, where it cannot be fitted."""

from typing import TYPE_CHECKING

import pandas as pd

from assets.columns import WHY_BLANK
from assets.models.samples import diagnostic_book
from assets.reads import is_compared
from onrisk.book.schemas import WARRANTY
from onrisk.errors import CannotFitError
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import step

if TYPE_CHECKING:
    from onrisk.methods.copula.fleet import CopulaFleet
    from onrisk.methods.copula.validation import TimeCut

_FLEET = ["book", "fit_delay"]
_AXIS = Column("axis", "text", "`age` or `usage`.")
_AT = Column("at", "number", "The end of the bin: months of age, or the odometer.")
_FAMILY = Column("family", "text", "The copula.")

COPULA_FITS = Table(
    "copula_fits",
    "One copula family, fitted to the warranty claims by age and usage. The best comes first.",
    (
        _FAMILY,
        Column("log_likelihood", "number", "With age in years, and usage in the book's unit."),
        Column("aic", "number", "2 × `estimated` − 2 × `log_likelihood`."),
        Column("parameters", "text", "The copula's usual parameters, as a JSON object."),
        Column("selected", "boolean", "Whether the `copula` method forecasts with it."),
        Column("estimated", "integer", "Parameters of the copula, the margins and the products."),
        Column("kendall_tau", "number", "The copula's rank correlation."),
        Column("age_scale", "number", "The scale of the margin of age, in months."),
        Column("age_shape", "number", "Its shape: above 1, a Weibull's hazard rises."),
        Column("usage_scale", "usage", "The scale of the margin of usage."),
        Column("usage_shape", "number", "Its shape."),
        Column("converged", "boolean", "A fit that did not converge is never selected."),
        Column("at_bounds", "text", "The parameters that ended at the edge of their range."),
    ),
)

MEAN_CUMULATIVE_FUNCTIONS = Table(
    "mean_cumulative_functions",
    "One point on a curve of reported claims, or their cost, per warranty at risk. Bins with "
    "hardly any contract at risk are left out, and add nothing.",
    (
        _AXIS,
        Column(
            "correction", "text", "For vehicles that leave on mileage: `strata`, `cr` or `none`."
        ),
        Column("measure", "text", "`claims`, or `cost` at the prices of the day."),
        _AT,
        Column("at_risk", "number", "Contracts at risk; by usage, times the share of claims read."),
        Column("added", "number", "The claims, or their cost, in the bin."),
        Column("mean", "number", "The mean cumulative function."),
        Column("standard_error", "number", "Robust to claims that bunch on some contracts."),
        Column("lower", "number", "Lower 95% limit."),
        Column("upper", "number", "Upper 95% limit."),
    ),
)

COPULA_MARGINS = Table(
    "copula_margins",
    "One distribution whose cumulative hazard is fitted to a mean cumulative function of claims.",
    (
        _AXIS,
        Column("distribution", "text", "`weibull`, `exponential` or `lognormal`."),
        Column("scale", "number", "In months or usage; a lognormal's is exp(μ)."),
        Column("shape", "number", "A lognormal's is 1/σ."),
        Column("rmse", "number", "Root mean square error, weighted by the contracts at risk."),
        Column("in_band", "share", "The share of bins in which it is within the 95% limits."),
        Column("best", "boolean", "Whether it has the least error on its axis."),
    ),
)

CLAIM_USAGE_RATES = Table(
    "claim_usage_rates",
    "One quantile of the rate of usage between a warranty's claim and the one before.",
    (
        Column(
            "claim_number", "text", "`1`, `2`, `3`, `4+`, or `ALL` for the rate to the last claim."
        ),
        Column("claims", "integer", "The rates observed."),
        Column("share", "share", "The share of them at or below `usage_rate`."),
        Column("usage_rate", "usage", "Usage a year."),
    ),
)

COPULA_CURVES = Table(
    "copula_curves",
    "One point on a mean cumulative function of claims, as observed and as a copula simulates it.",
    (
        Column("test", "text", "`fitted` for the whole book, or a time cut such as `24 to 36`."),
        _FAMILY,
        _AXIS,
        _AT,
        Column("observed", "number", "Claims per contract at risk; blank for a future horizon."),
        Column("observed_lower", "number", "Lower 95% limit."),
        Column("observed_upper", "number", "Upper 95% limit."),
        Column("simulated", "number", "The mean of the simulated books."),
        Column("simulated_lower", "number", "The lower end of the range of 95% of them."),
        Column("simulated_upper", "number", "The upper end."),
    ),
)

COPULA_TIME_CUTS = Table(
    "copula_time_cuts",
    "One test in which the copula model, fitted at a cut, predicts the claims up to a horizon.",
    (
        Column("cut_months", "integer", "Months from the book's first claim to the cut."),
        Column("horizon_months", "integer", "Months from it to the horizon."),
        Column("cut_date", "date", "The day of the cut."),
        Column("family", "text", "The copula chosen at the cut."),
        Column("known_claims", "integer", "Claims reported by the cut."),
        Column("actual_claims", "number", "Claims reported from then to the horizon."),
        Column(
            "expected_claims",
            "number",
            "The model's prediction, given later sales and cancellations.",
        ),
        Column("trend_claims", "number", "That of a straight line through the claim rate by age."),
        WHY_BLANK,
    ),
)


def _fleet(inputs: Inputs) -> "CopulaFleet":
    from onrisk.methods.copula.fleet import CopulaFleet

    claims = inputs.book().claims
    placed = (claims["kind"] == WARRANTY) & claims["odometer"].notna()
    return CopulaFleet.of(diagnostic_book(inputs, int(placed.sum())), inputs.basis().delay)


@step(COPULA_FITS, deps=["fit_copula"], optional=True, when=is_compared("copula"))
def copula_fits(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.copula.tables import fits_table

    return fits_table(inputs.model("fit_copula"))


@step(MEAN_CUMULATIVE_FUNCTIONS, deps=_FLEET, optional=True)
def mean_cumulative_functions(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.copula.tables import age_functions_table, functions_table

    try:
        return functions_table(_fleet(inputs), inputs.settings.copula)
    except CannotFitError:
        table = age_functions_table(inputs.book(), inputs.basis().delay)
    inputs.note(
        "Too few claims have an odometer, so the mean cumulative functions are by age alone, and "
        "count a vehicle as at risk whatever its usage."
    )
    return table


@step(COPULA_MARGINS, deps=_FLEET, optional=True)
def copula_margins(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.copula.tables import margins_table

    return margins_table(_fleet(inputs), inputs.settings.copula)


@step(CLAIM_USAGE_RATES, deps=_FLEET, optional=True)
def claim_usage_rates(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.copula.tables import rates_table

    return rates_table(_fleet(inputs), inputs.settings.copula)


@step(deps=_FLEET, optional=True)
def fit_copula_cuts(inputs: Inputs) -> list["TimeCut"]:
    """The copula model, chosen and fitted again on what was known at each time cut."""
    from onrisk.methods.copula.validation import fit_time_cut

    fleet, settings = _fleet(inputs), inputs.settings.copula
    return [fit_time_cut(fleet, months, settings) for months in settings.time_cuts]


@step(
    COPULA_CURVES,
    deps=[*_FLEET, "fit_copula", "fit_copula_cuts"],
    optional=True,
    when=is_compared("copula"),
)
def copula_curves(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.copula.tables import curves_table

    method, cuts = inputs.model("fit_copula"), inputs.model("fit_copula_cuts")
    settings = inputs.settings
    return curves_table(method, cuts, _fleet(inputs), settings.copula, settings.valuation.seed)


@step(COPULA_TIME_CUTS, deps=[*_FLEET, "fit_copula_cuts"], optional=True)
def copula_time_cuts(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.copula.tables import time_cuts_table

    return time_cuts_table(inputs.model("fit_copula_cuts"), _fleet(inputs), inputs.settings.copula)
