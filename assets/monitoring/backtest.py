"""The backtest: earlier quarters' forecasts against what happened, scored, ranked and watched."""

from collections.abc import Iterator

import pandas as pd

from assets.columns import METHOD, PRODUCT_OR_ALL
from assets.reads import backtested, compared, selected
from onrisk.arrays import FOUR_DIGITS, Floats, rounded
from onrisk.errors import CannotFitError, listed
from onrisk.methods.base import SAMPLED
from onrisk.methods.sampling import comparison_sample
from onrisk.methods.selection import compared_methods, selected_methods
from onrisk.monitoring.backtest import (
    NearScenarios,
    backtest_rows,
    coarsened,
    fitted_rows,
    near_scenarios,
    period_rows,
    rank_methods,
    score_rows,
    unvalued_rows,
)
from onrisk.monitoring.drift import drift_findings, segment_rows
from onrisk.monitoring.runoff import Runoff, Trial
from onrisk.quarters import Quarter
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import Deps, Finding, check, step

_FORECASTS: Deps = ["book", *compared("fit", "near_forecast")]
TRIAL_DEPS: Deps = ["book", "fit_delay", *backtested(*_FORECASTS)]

_PRODUCT = Column("product", "id", "A product, or `ALL`: those that the method values.")
_VALUED_AT = Column("valued_at", "text", "The quarter at whose end the forecast was made.")
_SELECTED = Column("selected", "boolean", "Whether this method gives the reserve.")
_NOTE = Column("note", "text", "What the fit assumed, or why the figures are blank.")
_MEASURE = Column("measure", "text", "`claims` or `cost`.")
_FIGURES = (
    Column("actual_claims", "integer", "Claims reported so far on the contracts then sold."),
    Column("expected_claims", "number", "The claims forecast, less those not reported yet."),
    Column("actual_cost", "money", "The cost of the actual claims."),
    Column("expected_cost", "money", "The cost of the expected claims, with inflation."),
)
_RATIOS = (
    Column("claims_ratio", "number", "Actual over expected claims."),
    Column("cost_ratio", "number", "Actual over expected cost."),
)

BACKTEST = Table(
    "backtest",
    "One quarter's losses on one product, against one method's forecast at an earlier quarter-end.",
    (
        _PRODUCT,
        METHOD,
        _VALUED_AT,
        Column("loss_quarter", "text", "The quarter of the losses."),
        *_FIGURES,
        Column("forecast_claims", "number", "The claims forecast, whether reported yet or not."),
        Column("forecast_cost", "money", "Their cost, as that quarter's `cash_flows` would show."),
        Column("quarters_ahead", "integer", "From `valued_at` to `loss_quarter`."),
        _SELECTED,
        _NOTE,
    ),
)

SCORES = Table(
    "backtest_scores",
    "One method's forecast for one product at an earlier quarter-end, scored on all losses since.",
    (
        _PRODUCT,
        METHOD,
        _VALUED_AT,
        _SELECTED,
        Column("contracts", "integer", "Contracts whose time had not run out at `valued_at`."),
        *_FIGURES,
        *_RATIOS,
        Column("p05", "money", "The 5th percentile of the simulated cost reported by now."),
        Column("p95", "money", "Its 95th percentile."),
        Column("percentile", "share", "The share of scenarios below the actual cost."),
        Column("crps", "money", "The continuous ranked probability score; lower is better."),
        Column("mse", "number", "The mean squared error of cost by contract."),
        Column("rmse", "money", "Its square root."),
        Column("normalised_rmse", "number", "`rmse` over the mean actual cost of a contract."),
        Column("mae", "money", "The mean absolute error of cost by contract."),
        Column("r_squared", "number", "The share of the variance between contracts explained."),
        _NOTE,
    ),
)

PERIODS = Table(
    "backtest_periods",
    "One method's claims or cost for one product, scored period by period.",
    (
        _PRODUCT,
        METHOD,
        _VALUED_AT,
        Column("sample", "text", "`out` for an earlier forecast, `in` for today's fitted values."),
        _MEASURE,
        Column("period", "text", "`quarter`, `half_year` or `year`."),
        Column("periods", "integer", "How many whole periods were scored."),
        Column("actual_over_expected", "number", "Over those periods together."),
        Column("mape", "share", "The mean of the absolute gap over the actual; blank if one is 0."),
        Column("chi_squared", "number", "Pearson's statistic; for cost, scaled by claim size."),
        Column("p_value", "share", "On one degree of freedom fewer than `periods`."),
    ),
)

RANKING = Table(
    "method_ranking",
    "One method's place among those backtested on a product.",
    (
        Column("kind", "text", "`warranty` or `service_plan`."),
        Column("product", "id", "A product, or `ALL` of that kind."),
        METHOD,
        _SELECTED,
        Column("rank", "integer", "By most `valuations`, then least `crps`; blank with none."),
        Column("valuations", "integer", "The earlier quarter-ends at which it could be scored."),
        Column("crps", "money", "The mean over those; for `ALL`, of the sum over products."),
        *_RATIOS,
    ),
)

SEGMENTS = Table(
    "backtest_segments",
    "One segment's recent claims or cost, against the selected method's forecasts a quarter ahead.",
    (
        PRODUCT_OR_ALL,
        _MEASURE,
        Column("factor", "text", "A rating factor, `in_service_year`, `sale_year`, or `ALL`."),
        Column("level", "text", "Its value, or a range of values."),
        Column("actual", "number", "Reported so far."),
        Column("expected", "number", "Forecast, less what is not reported yet."),
        Column("ratio", "number", "Actual over expected."),
        Column("errors", "number", "The gap, in standard errors."),
        Column("standout", "number", "The same, once the product's overall gap is taken out."),
        Column("drifts", "boolean", "Whether the gap passes `drift_tolerance` and `drift_errors`."),
    ),
)


def _earlier_quarters(inputs: Inputs) -> list[Quarter]:
    return inputs.quarter.shift(-inputs.settings.backtest.quarters).through(
        inputs.quarter.shift(-1)
    )


def _trials(inputs: Inputs, only_selected: bool = False) -> Iterator[Trial]:
    """Each method at each earlier quarter-end that had a book, under the settings of that time.

    Only one is in memory at once.
    """
    today, delay = inputs.book(), inputs.model("fit_delay")
    for quarter in _earlier_quarters(inputs):
        then = inputs.at(quarter)
        if then.manifest("book").refusal:
            continue
        runoff, settings = Runoff.between(then.book(), today, delay), then.settings
        methods = compared_methods(runoff.book.products, settings)
        if only_selected:
            methods = sorted({*selected_methods(runoff.book.products, settings).values()})
        for method in methods:
            made = then.manifest(f"near_forecast_{method}")
            if made.refusal:
                yield Trial(runoff, method, None, settings, f"Not fitted. {made.refusal}")
            else:
                notes = dict.fromkeys(then.manifest(f"fit_{method}").notes + made.notes)
                yield Trial(runoff, method, then.model(made.asset), settings, " ".join(notes))


@step(deps=_FORECASTS, optional=True, for_later=True)
def backtest_scenarios(inputs: Inputs) -> NearScenarios:
    """Every method's simulated cost of the next few quarters, for later backtests to score."""
    book, settings, costs, notes = inputs.book(), inputs.settings, {}, []
    is_large = comparison_sample(book, settings) is not None
    for name in compared_methods(book.products, settings):
        if not inputs.manifest(f"near_forecast_{name}").refusal:
            method, forecast = inputs.model(f"fit_{name}"), inputs.model(f"near_forecast_{name}")
            try:
                simulated = near_scenarios(name, method, book, forecast, settings)
                costs[name] = coarsened(simulated) if is_large else rounded(simulated, FOUR_DIGITS)
            except CannotFitError as error:
                notes.append(f"{name} could not be simulated at {book.quarter}. {error}")
    return NearScenarios(costs, tuple(notes))


@step(BACKTEST, deps=TRIAL_DEPS, optional=True)
def backtest(inputs: Inputs) -> pd.DataFrame:
    methods, parts = compared_methods(inputs.book().products, inputs.settings), []
    for trial in _trials(inputs):
        parts.append(backtest_rows(trial))
        if trial.forecast is None:
            inputs.note(f"{trial.method} at {trial.runoff.book.quarter}: {trial.note}")
    for quarter in _earlier_quarters(inputs):
        if refusal := inputs.at(quarter).manifest("book").refusal:
            reason = f"The book could not be valued at {quarter}. {refusal}"
            inputs.note(reason)
            parts += [unvalued_rows(quarter, inputs.quarter, name, reason) for name in methods]
    return pd.concat(parts).sort_values(["product", "method", "valued_at", "loss_quarter"])


@step(SCORES, deps=[*TRIAL_DEPS, *backtested("backtest_scenarios")], optional=True)
def backtest_scores(inputs: Inputs) -> pd.DataFrame:
    rows, costs, samples = [], {}, {}
    for trial in _trials(inputs):
        if (quarter := trial.runoff.book.quarter) not in costs:
            costs[quarter] = _simulated(inputs.at(quarter))
            samples[quarter] = comparison_sample(trial.runoff.book, inputs.settings)
        rows += score_rows(trial, costs[quarter].get(trial.method), samples[quarter])
    scored = pd.DataFrame(rows, columns=SCORES.names)
    return scored.sort_values(["product", "method", "valued_at"])


def _simulated(inputs: Inputs) -> dict[str, Floats]:
    try:
        scenarios: NearScenarios = inputs.model("backtest_scenarios")
    except CannotFitError as error:
        inputs.note(f"No method was simulated at {inputs.quarter}. {error}")
        return {}
    inputs.note(*scenarios.notes)
    return scenarios.costs


@step(PERIODS, deps=["book", "backtest", *compared("forecast")], optional=True)
def backtest_periods(inputs: Inputs) -> pd.DataFrame:
    book, parts, without = inputs.book(), [inputs.table("backtest")], []
    for method in compared_methods(book.products, inputs.settings):
        refusal = inputs.manifest(f"forecast_{method}").refusal
        forecast = None if refusal else inputs.model(f"forecast_{method}")
        if forecast is None or forecast.fitted is None:
            without.append(method)
        else:
            parts.append(fitted_rows(book, method, forecast, inputs.settings))
    if without:
        inputs.note(f"No fitted values, so no scores in sample, for {', '.join(without)}.")
    rows = period_rows(pd.concat(parts), book)
    sample = rows["valued_at"].eq(str(book.quarter)).map({True: "in", False: "out"})
    return rows.assign(sample=sample).sort_values(["product", "method", "valued_at"], kind="stable")


@step(RANKING, deps=["book", "backtest_scores"], optional=True)
def method_ranking(inputs: Inputs) -> pd.DataFrame:
    scored = inputs.table("backtest_scores")
    if not (scored["contracts"] > 0).any():
        raise CannotFitError("No earlier quarter-end has a forecast to score: see `backtest`.")
    if sampled := sorted({*scored["method"][scored["note"].str.contains(SAMPLED, na=False)]}):
        inputs.note(
            f"The scores of {listed(sampled)} hold the error of a sample as well as their own, "
            "which counts slightly against them (challengers.sample_contracts)."
        )
    return rank_methods(scored, inputs.book(), inputs.settings)


@step(
    SEGMENTS,
    deps=["book", "fit_delay", *backtested("book", *selected("fit", "near_forecast"))],
    optional=True,
)
def backtest_segments(inputs: Inputs) -> pd.DataFrame:
    return segment_rows(_trials(inputs, only_selected=True), inputs.book(), inputs.settings)


@check("backtest", deps=["backtest_segments"])
def selected_method_has_not_drifted(inputs: Inputs) -> list[Finding]:
    """Recent claims and cost are close to what the selected methods forecast a quarter ahead."""
    segments = inputs.table("backtest_segments")
    if segments.empty:
        return [Finding(False, "The selected methods are untested: see the notes in `backtest`.")]
    return [Finding(*said) for said in drift_findings(segments, inputs.settings)]
