"""The backtest: earlier quarters' forecasts against what happened, scored, ranked and watched."""

from collections.abc import Iterator

import pandas as pd

from assets.fits import FITS, FORECASTS
from onrisk.arrays import Floats
from onrisk.errors import CannotFitError
from onrisk.methods.selection import compared_methods, selected_methods
from onrisk.quarters import Quarter
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation import backtest_tables as tables
from onrisk.valuation.backtest import (
    NearScenarios,
    backtest_rows,
    fitted_rows,
    near_scenarios,
    period_rows,
    rank_methods,
    score_rows,
    unvalued_rows,
)
from onrisk.valuation.drift import describe_drift, segment_rows
from onrisk.valuation.runoff import Runoff, Trial
from resources.inputs import Inputs
from resources.steps import Finding, check, step

GROUP = "backtest"
TRIAL_DEPS = ["book", "fit_delay", *FITS, *FORECASTS]


def _earlier_quarters(inputs: Inputs) -> list[Quarter]:
    return inputs.quarter.shift(-inputs.settings.backtest.quarters).through(
        inputs.quarter.shift(-1)
    )


def _trials(inputs: Inputs, only_selected: bool = False) -> Iterator[Trial]:
    """Each method at each earlier quarter-end that had a book, one in memory at a time."""
    today, delay, settings = inputs.book(), inputs.model("fit_delay"), inputs.settings
    inputs.prepare([backtest_scenarios.name], _earlier_quarters(inputs))
    for quarter in _earlier_quarters(inputs):
        then = inputs.at(quarter)
        if then.manifest("book").refusal:
            continue
        runoff = Runoff.between(then.book(), today, delay)
        methods = compared_methods(runoff.book.products, settings)
        if only_selected:
            methods = sorted({*selected_methods(runoff.book.products, settings).values()})
        for method in methods:
            made = then.manifest(f"forecast_{method}")
            if made.refusal:
                yield Trial(runoff, method, None, settings, f"Not fitted. {made.refusal}")
            else:
                notes = dict.fromkeys(then.manifest(f"fit_{method}").notes + made.notes)
                yield Trial(runoff, method, then.model(made.asset), settings, " ".join(notes))


@step(group=GROUP, deps=["book", *FITS, *FORECASTS], optional=True)
def backtest_scenarios(inputs: Inputs) -> NearScenarios:
    """Every method's simulated cost of the next few quarters, for later backtests to score."""
    book, costs, notes = inputs.book(), {}, []
    for name in compared_methods(book.products, inputs.settings):
        if not inputs.manifest(f"forecast_{name}").refusal:
            method, forecast = inputs.model(f"fit_{name}"), inputs.model(f"forecast_{name}")
            try:
                costs[name] = near_scenarios(name, method, book, forecast, inputs.settings)
            except CannotFitError as error:
                notes.append(f"{name} could not be simulated at {book.quarter}. {error}")
    return NearScenarios(costs, tuple(notes))


@step(tables.BACKTEST, group=GROUP, deps=TRIAL_DEPS, optional=True)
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


@step(tables.SCORES, group=GROUP, deps=[*TRIAL_DEPS, "backtest_scenarios"], optional=True)
def backtest_scores(inputs: Inputs) -> pd.DataFrame:
    rows, costs = [], {}
    for trial in _trials(inputs):
        if (quarter := trial.runoff.book.quarter) not in costs:
            costs[quarter] = _simulated(inputs.at(quarter))
        rows += score_rows(trial, costs[quarter].get(trial.method))
    scored = pd.DataFrame(rows, columns=tables.SCORES.names)
    return scored.sort_values(["product", "method", "valued_at"])


def _simulated(inputs: Inputs) -> dict[str, Floats]:
    try:
        scenarios: NearScenarios = inputs.model("backtest_scenarios")
    except CannotFitError as error:
        inputs.note(f"No method was simulated at {inputs.quarter}. {error}")
        return {}
    inputs.note(*scenarios.notes)
    return scenarios.costs


@step(tables.PERIODS, group=GROUP, deps=["book", "backtest", *FORECASTS], optional=True)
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


@step(tables.RANKING, group=GROUP, deps=["book", "backtest_scores"], optional=True)
def method_ranking(inputs: Inputs) -> pd.DataFrame:
    scored = inputs.table("backtest_scores")
    if not (scored["contracts"] > 0).any():
        raise CannotFitError("No earlier quarter-end has a forecast to score: see `backtest`.")
    return rank_methods(scored, inputs.book(), inputs.settings)


@step(tables.SEGMENTS, group=GROUP, deps=TRIAL_DEPS, optional=True)
def backtest_segments(inputs: Inputs) -> pd.DataFrame:
    return segment_rows(_trials(inputs, only_selected=True), inputs.book(), inputs.settings)


@check("backtest", deps=["backtest_segments"])
def selected_method_has_not_drifted(inputs: Inputs) -> list[Finding]:
    """Recent claims and cost are close to what the selected methods forecast a quarter ahead."""
    segments = inputs.table("backtest_segments")
    if segments.empty:
        return [Finding(False, "The selected methods are untested: see the notes in `backtest`.")]
    if segments["product"].nunique() == 2:  # one product, which the whole book would repeat
        segments = segments[segments["product"] != WHOLE_BOOK]
    return [
        Finding(
            not rows.loc[rows["factor"] == WHOLE_BOOK, "drifts"].any(),
            describe_drift(rows, inputs.settings),
        )
        for _, rows in segments.groupby(["product", "measure"])
    ]
