"""What the book shows of its service plans: the time to cover the distance, and take-up."""

import pandas as pd

from assets.reads import is_compared
from onrisk.errors import CannotFitError
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check, step

_CURVE = (
    Column("product", "id", "The plan, or `ALL`."),
    Column("usage", "usage", "The distance to cover: the plans' commonest `service_usage`."),
)
_LIMITS = "confidence limit, at `service_schedule.confidence`"

SERVICE_CURVES = Table(
    "service_curves",
    "One step of a Kaplan-Meier curve of the time to cover the service distance. "
    "Gaps still open at the valuation date are censored.",
    (
        *_CURVE,
        Column("months", "number", "Months since the last service."),
        Column("at_risk", "integer", "Gaps known to have taken at least this long."),
        Column("ended", "integer", "Gaps that took just this long."),
        Column("survival", "share", "The share that has yet to cover the distance."),
        Column("lower", "share", f"Its lower {_LIMITS}."),
        Column("upper", "share", "Its upper limit."),
    ),
)

SERVICE_CURVE_SUMMARY = Table(
    "service_curve_summary",
    "One quartile, or the mean, of a curve in `service_curves`.",
    (
        *_CURVE,
        Column("statistic", "text", "`lower_quartile`, `median`, `upper_quartile` or `mean`."),
        Column("months", "number", "The time to cover it; blank if the curve stops short."),
        Column("lower", "number", f"Its lower {_LIMITS}."),
        Column("upper", "number", "Its upper limit."),
        Column("closed_gaps", "integer", "Gaps that ended with a service."),
        Column("open_gaps", "integer", "Gaps that are censored."),
    ),
)

SERVICE_CURVE_TESTS = Table(
    "service_curve_tests",
    "One test that the latest period has the same curve as the period before it.",
    (
        Column("test", "text", "`log-rank` or `wilcoxon`."),
        Column("earlier_gaps", "integer", "Gaps opened in the earlier period, one a plan."),
        Column("latest_gaps", "integer", "Gaps opened in the latest period, one a plan."),
        Column("latest_over_expected", "number", "Above 1 if the distance is now covered sooner."),
        Column("chi_squared", "number", "The statistic, on one degree of freedom."),
        Column("p_value", "number", "The chance of so large a one, were the curves the same."),
    ),
)

SERVICE_TAKE_UP = Table(
    "service_take_up",
    "One plan's first, second or later service, and how often owners claim it. "
    "These are the book's figures, whatever `service_schedule.take_up` is set to.",
    (
        Column("product", "id", "The plan."),
        Column(
            "service", "integer", "Its place among those due under the plan; 10 is 10 or later."
        ),
        Column("taken", "integer", "Services reported."),
        Column("skipped", "integer", "Services missed by vehicles that came back for a later one."),
        Column("take_up", "share", "The fitted chance that a vehicle that has not lapsed comes."),
        Column("lapse", "share", "The fitted chance of never coming again, from this service on."),
        Column("claimed", "share", "The share of vehicles still covered that claims it."),
    ),
)


@step(SERVICE_CURVES, deps=["book"], optional=True)
def service_curves(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.service_schedule.curves import curve_table

    return curve_table(inputs.book(), inputs.settings.service_schedule)


@step(SERVICE_CURVE_SUMMARY, deps=["book"], optional=True)
def service_curve_summary(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.service_schedule.curves import summary_table

    return summary_table(inputs.book(), inputs.settings.service_schedule)


@step(SERVICE_CURVE_TESTS, deps=["book"], optional=True)
def service_curve_tests(inputs: Inputs) -> pd.DataFrame:
    from onrisk.methods.service_schedule.curves import period_tests

    return period_tests(inputs.book(), inputs.settings.service_schedule)


@step(
    SERVICE_TAKE_UP,
    deps=["book", "fit_service_schedule"],
    optional=True,
    when=is_compared("service_schedule"),
)
def service_take_up(inputs: Inputs) -> pd.DataFrame:
    return inputs.model("fit_service_schedule").take_up(inputs.book())


@check("service_curve_tests")
def service_curve_is_current(inputs: Inputs) -> list[Finding]:
    """Vehicles cover the service distance as fast as they did in the period before."""
    if (tests := inputs.table("service_curve_tests")).empty:
        raise CannotFitError("There are too few services to compare two periods.")
    chosen, findings = inputs.settings.service_schedule, []
    for test in tests.itertuples():
        passed = test.p_value >= chosen.test_level
        change = "sooner" if test.latest_over_expected > 1 else "later"
        verdict = "as before" if passed else f"{change} than before"
        advice = "" if passed else " The curve needs updating: review the pace assumed for plans."
        message = (
            f"In the last {chosen.test_months} months vehicles covered the service distance "
            f"{verdict} ({test.test} p = {test.p_value:.2g}).{advice}"
        )
        findings.append(Finding(passed, message))
    return findings
