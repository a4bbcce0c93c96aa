"""How long vehicles take to reach the usage limits, and tests of what that rests on."""

import pandas as pd

from assets.columns import PRODUCT
from assets.models.samples import diagnostic_book
from onrisk.arrays import Flags
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check, step

_USAGE = Column("usage", "usage", "The usage limit.")


def _curve_table(name: str, description: str, clock: str) -> Table:
    return Table(
        name,
        f"{description} A curve stops where the readings do.",
        (
            Column("segment", "text", "`ALL`, or a level of a rating factor: `use=taxi`."),
            _USAGE,
            Column("month", "integer", f"Months since {clock}."),
            Column("survival", "share", "The share still below that usage."),
            Column("lower", "share", "The foot of its bootstrap band."),
            Column("upper", "share", "The top of the band."),
            Column("vehicles", "integer", "How many vehicles the curve rests on."),
            Column("reached", "integer", "How many of them were seen at or above the usage."),
            Column("log_likelihood", "number", "Of the curve."),
            Column("violation", "number", "Times `vehicles`, the most that any curve could add."),
            Column("converged", "boolean", "Whether the Kuhn-Tucker conditions hold."),
        ),
    )


USAGE_CURVES = _curve_table(
    "usage_curves", "One segment, usage limit and month in service.", "the vehicle was new"
)
USAGE_CURVES_FROM_SALE = _curve_table(
    "usage_curves_from_sale",
    "One segment, usage and month since a used vehicle's contract was sold.",
    "the sale",
)
ON_RISK = Table(
    "on_risk",
    "One warranty product in one month in service, as a mean over its contracts.",
    (
        PRODUCT,
        Column("extends", "text", "`time`, `usage`, `both`, `nothing` or `standalone`."),
        Column("month", "integer", "The month in service: 1 is the first."),
        Column("on_risk", "share", "The chance of being on risk at the middle of the month."),
        Column("after_cancellation", "share", "The same, allowing for cancellations."),
    ),
)
USAGE_RATE_FITS = Table(
    "usage_rate_fits",
    "One distribution fitted to the vehicles' usage a month.",
    (
        Column("family", "text", "`lognormal`, `gamma` or `weibull`."),
        Column("shape", "number", "The lognormal's is σ."),
        Column("scale", "number", "The lognormal's is exp(μ); the gamma's is 1 over its rate."),
        Column("vehicles", "integer", "How many have a rate."),
        Column("log_likelihood", "number", "Of the rates."),
        Column("aic", "number", "The lowest fits best."),
        Column("anderson_darling", "number", "The statistic A²."),
        Column("p_value", "number", "Of A², by parametric bootstrap."),
    ),
)
USAGE_RATE_TESTS = Table(
    "usage_rate_tests",
    "One test, at one limit, of whether constant usage rates give the same curve as the NPMLE.",
    (
        _USAGE,
        Column("test", "text", "`sun` and `finkelstein` (score tests), or `wilcoxon`."),
        Column("score", "number", "Positive if constant rates reach the limit sooner."),
        Column("chi_square", "number", "On one degree of freedom."),
        Column("p_value", "number", "The Wilcoxon test's is from permutations."),
        Column("p_lower", "number", "The foot of a 99% interval for a p-value from permutations."),
        Column("p_upper", "number", "The top of the interval."),
        Column("largest_gap", "number", "The NPMLE less the rates' curve, where they most differ."),
    ),
)
USAGE_HAZARD_RATIOS = Table(
    "usage_hazard_ratios",
    "One rating factor's effect on the time to reach one limit, under proportional hazards.",
    (
        _USAGE,
        Column("factor", "text", "The rating factor."),
        Column("level", "text", "Its level, or a step in a numeric factor."),
        Column("against", "text", "What the level is compared with."),
        Column("hazard_ratio", "number", "Above 1, the limit is reached sooner."),
        Column("lower", "number", "The foot of its 95% interval."),
        Column("upper", "number", "The top of the interval."),
    ),
)
USAGE_SHIFT = Table(
    "usage_shift",
    "One limit, with the later half of the sales compared with the earlier half.",
    (
        _USAGE,
        Column("later_from", "date", "The first date of sale in the later half."),
        Column("vehicles", "integer", "Vehicles with a reading other than at a claim."),
        Column("hazard_ratio", "number", "Above 1, later sales reach the limit sooner."),
        Column("p_value", "number", "Of Finkelstein's score test."),
        Column("shifted", "boolean", "Whether the difference is both clear and large."),
    ),
)


def _sampled(inputs: Inputs, among: Flags | bool = True) -> Book:
    """A sample that holds enough of these contracts with an odometer read other than at a claim."""
    book = inputs.book()
    read = book.readings["vehicle"][book.readings["source"].isin(["odometer", "service"])]
    return diagnostic_book(inputs, int((book.contracts["vehicle"].isin(read) & among).sum()))


def _noted(inputs: Inputs, result: tuple[pd.DataFrame, list[str]]) -> pd.DataFrame:
    table, notes = result
    inputs.note(*notes)
    return table


@step(USAGE_CURVES, deps=["book"], optional=True)
def usage_curves(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.exposure.curve_tables import curves_from_new

    return _noted(inputs, curves_from_new(_sampled(inputs), inputs.settings))


@step(USAGE_CURVES_FROM_SALE, deps=["book"], optional=True)
def usage_curves_from_sale(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.exposure.curve_tables import curves_from_sale

    book = _sampled(inputs, inputs.book().cover.counts_from_sale)
    return _noted(inputs, curves_from_sale(book, inputs.settings))


@step(ON_RISK, deps=["book", "fit_cancellation"], optional=True)
def on_risk(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.exposure.on_risk_table import on_risk_by_month

    book, cancellation = inputs.book(), inputs.basis().cancellation
    return _noted(inputs, on_risk_by_month(book, cancellation, inputs.settings))


@step(USAGE_RATE_FITS, deps=["book"], optional=True)
def usage_rate_fits(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.exposure.diagnostics import fit_rate_families

    return _noted(inputs, fit_rate_families(_sampled(inputs), inputs.settings))


@step(USAGE_RATE_TESTS, deps=["book"], optional=True)
def usage_rate_tests(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.exposure.diagnostics import compare_with_rates

    return _noted(inputs, compare_with_rates(_sampled(inputs), inputs.settings))


@step(USAGE_HAZARD_RATIOS, deps=["book"], optional=True)
def usage_hazard_ratios(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.exposure.diagnostics import hazard_ratios

    return _noted(inputs, hazard_ratios(_sampled(inputs), inputs.settings))


@step(USAGE_SHIFT, deps=["book"], optional=True)
def usage_shift(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.exposure.diagnostics import compare_cohorts

    return _noted(inputs, compare_cohorts(_sampled(inputs), inputs.settings))


@check("usage_curves", deps=["usage_curves_from_sale"])
def usage_curves_converged(inputs: Inputs) -> list[Finding]:
    """Every usage curve meets the Kuhn-Tucker conditions."""
    tables = (inputs.table(name) for name in ("usage_curves", "usage_curves_from_sale"))
    curves = pd.concat(table.drop_duplicates(["segment", "usage"]) for table in tables)
    if curves.empty:
        raise CannotFitError("No usage curve was fitted.")
    return [
        Finding(False, f"The curve of {curve.segment} at {curve.usage:,.0f} did not converge.")
        for curve in curves.itertuples()
        if not curve.converged
    ] or [Finding(True, f"All {len(curves)} usage curves converged.")]


@check("usage_curves", deps=["book"])
def readings_are_independent(inputs: Inputs) -> list[Finding]:
    """Most odometer readings behind the usage curves were taken other than at a claim."""
    from onrisk.methods.exposure.histories import claim_share, claim_warning

    book = inputs.book()
    warnings = claim_warning(book, inputs.settings.exposure.claim_readings)
    if inputs.table("usage_curves").empty:
        raise CannotFitError("No usage curve was fitted.")
    if warnings:
        return [Finding(False, warning) for warning in warnings]
    return [Finding(True, f"{claim_share(book):.0%} of the odometer readings come from claims.")]


@check("usage_shift")
def usage_is_stable(inputs: Inputs) -> list[Finding]:
    """Later sales are driven about as hard as earlier ones."""
    tests = inputs.table("usage_shift")
    if tests.empty:
        raise CannotFitError("There are no sale cohorts whose usage can be compared.")
    shifted = [test for test in tests.itertuples() if test.shifted]
    if not shifted:
        found = f"No shift in usage between sale cohorts shows at {len(tests)} limits."
        return [Finding(True, found)]
    ratios = ", ".join(f"{test.hazard_ratio:.2f} at {test.usage:,.0f}" for test in shifted)
    return [
        Finding(
            False,
            f"Usage has shifted: for vehicles sold from {shifted[0].later_from:%Y-%m-%d}, the "
            f"hazard ratio of reaching a limit is {ratios}. Curves that pool the cohorts will "
            "misjudge recent sales: take care with the exposure method and with prices.",
        )
    ]
