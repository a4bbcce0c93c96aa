"""Forecasts made at earlier quarter-ends, against what then happened to the same contracts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, members
from onrisk.book.known import Book
from onrisk.book.sample import Sample
from onrisk.errors import listed
from onrisk.forecast.shape import Forecast
from onrisk.methods.base import Method
from onrisk.methods.selection import selected_methods
from onrisk.monitoring import scores
from onrisk.monitoring.runoff import Runoff, Trial, size_moment
from onrisk.pool import Pool
from onrisk.quarters import Quarter
from onrisk.settings.registry import METHODS
from onrisk.settings.root import Settings
from onrisk.streams import stream
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.simulation import simulate_products

ACTUALS = {"actual_claims": None, "actual_cost": "amount"}
EXPECTATIONS = ("expected_claims", "expected_cost", "forecast_claims", "forecast_cost")
PERIODS = {"quarter": 1, "half_year": 2, "year": 4}


@dataclass(frozen=True)
class NearScenarios:
    """Each method's `near_scenarios` at one quarter-end."""

    costs: dict[str, Floats]
    notes: tuple[str, ...] = ()


def backtest_rows(trial: Trial) -> pd.DataFrame:
    """Actual and expected by product and loss quarter; both blank if there was no forecast."""
    runoff, valued = trial.runoff, trial.runoff.book.quarter
    figures = dict.fromkeys([*ACTUALS, *EXPECTATIONS], np.full(runoff.reported.shape, np.nan))
    if trial.forecast is not None:
        figures = {name: runoff.by_quarter(runoff.claims, of) for name, of in ACTUALS.items()}
        figures |= {name: runoff.by_quarter(trial.cells, name) for name in EXPECTATIONS}
    return _by_portfolio(trial, _quarters_since(valued, valued.shift(runoff.quarters)), figures)


def unvalued_rows(valued: Quarter, today: Quarter, method: str, reason: str) -> pd.DataFrame:
    """What stands in `backtest` for a quarter-end at which there was no book to value."""
    labels = {"product": WHOLE_BOOK, "method": method, "valued_at": str(valued), "note": reason}
    blanks = dict.fromkeys([*ACTUALS, *EXPECTATIONS], np.nan)
    return _quarters_since(valued, today).assign(**labels, **blanks, selected=False)


def near_scenarios(
    name: str, method: Method, book: Book, forecast: Forecast, settings: Settings
) -> Floats:
    """Simulated cost by product, scenario and quarter, as far ahead as a backtest looks."""
    count, quarters = settings.backtest.scenarios, settings.backtest.quarters
    costs = np.zeros((len(book.products), count, quarters))
    products = book.products["product"][book.products["kind"].isin(METHODS[name].kinds)]
    simulated = simulate_products(method, book, forecast, list(products), settings, Pool(), count)
    for row, product in products.items():
        costs[row, :, : forecast.risk.quarters] = simulated[product]
    return costs


def coarsened(scenarios: Floats) -> Floats:
    """Round each product's quarter to an eighth of its spread or less, which halves its storage.

    That adds under 0.2% to its variance, and a score's own Monte Carlo error is far larger.
    """
    spread = scenarios.std(axis=1, keepdims=True).clip(1e-9)
    step = np.exp2(np.floor(np.log2(spread / 8)))
    return np.rint(scenarios / step) * step


def score_rows(
    trial: Trial, scenarios: Floats | None, sample: Sample | None = None
) -> list[dict[str, Any]]:
    """By product, the scores of the whole run-off. `scenarios` come from `near_scenarios`.

    Given a `sample` of contracts, the errors by contract are taken over those alone.
    """
    if trial.forecast is None:
        return [labels for labels, _ in _portfolios(trial)]
    runoff, book = trial.runoff, trial.runoff.book
    totals = {name: runoff.by_contract(runoff.claims, of) for name, of in ACTUALS.items()}
    totals |= {name: runoff.by_contract(trial.cells, name) for name in EXPECTATIONS[:2]}
    # The same contracts for every method: expired ones would flatter them all.
    unexpired = book.years_left > 0
    scored = unexpired | (totals["actual_claims"] > 0)
    is_sampled = np.full(len(scored), sample is None)
    if sample is not None:
        is_sampled[sample.rows] = True
    simulated = None if scenarios is None else _reported_cost(trial, trial.forecast, scenarios)

    results, held = [], members(book.contracts["product_index"].to_numpy(), len(book.products))
    for labels, rows in _portfolios(trial):
        chosen = np.concatenate([np.zeros(0, int), *(held[row] for row in rows)])
        # Summed over them all, since any contract may carry the cells of a pooled forecast.
        sums = {name: values[chosen].sum() for name, values in totals.items()}
        chosen = chosen[scored[chosen]]
        tested = chosen[is_sampled[chosen]]
        errors = scores.contract_scores(
            totals["actual_cost"][tested], totals["expected_cost"][tested]
        )
        result = labels | sums | _ratios(sums) | errors._asdict() | {"contracts": len(chosen)}
        if len(tested) < len(chosen):
            said = f"Errors by contract are over a sample of {len(tested):,}, as for every method."
            result["note"] = f"{result['note']} {said}".strip()
        if not len(chosen):
            result["note"] = "No contract had any time left to run, so there is nothing to score."
        elif simulated is not None:
            result |= _distribution_scores(simulated[rows].sum(axis=0), sums["actual_cost"])
        results.append(result)
    # Blank rows, so that leaving out a product cannot help a method's rank.
    return results + [_labels(trial, name, [name], why) for name, why in trial.unvalued.items()]


def fitted_rows(book: Book, method: str, forecast: Forecast, settings: Settings) -> pd.DataFrame:
    """As `backtest_rows`, but today's fitted values for the latest quarters of its own data."""
    if forecast.fitted is None:
        raise LookupError(f"{method} has no fitted values.")
    fitted = forecast.fitted
    quarters = min(settings.backtest.quarters, 1 - int(fitted["quarter"].to_numpy().min(initial=0)))
    if book.claims_from is not None:
        first = Quarter.containing(book.claims_from, book.quarter.year_end.month)
        quarters = min(quarters, 1 + book.quarter.since(first))
    fitted = fitted.assign(product=fitted["product_index"], quarter=fitted["quarter"] + quarters)
    fitted = fitted[fitted["quarter"] >= 1]
    runoff = Runoff.looking_back(book, quarters)
    figures = {name: runoff.by_quarter(runoff.claims, of) for name, of in ACTUALS.items()}
    figures |= {f"expected_{each}": runoff.by_quarter(fitted, each) for each in ("claims", "cost")}
    span = _quarters_since(book.quarter.shift(-quarters), book.quarter)
    return _by_portfolio(Trial(runoff, method, forecast, settings), span, figures)


def period_rows(backtest: pd.DataFrame, book: Book) -> pd.DataFrame:
    """MAPE and χ² of each run of quarters in `backtest`, by every period that fits into it."""
    amounts = book.claims["amount"].astype(float)
    owners = book.contracts["product"].to_numpy()[book.claims["contract"]]
    moments = pd.DataFrame({"first": amounts, "second": amounts**2}).groupby(owners).sum()
    moments = moments.reindex(book.products["product"], fill_value=0.0)

    by_product = dict(zip(moments.index, moments.to_numpy(), strict=True))
    whole = {
        name: moments.to_numpy()[book.products["kind"].isin(entry.kinds)].sum(axis=0)
        for name, entry in METHODS.items()
    }

    results = []
    keys = ["method", "valued_at", "product"]
    backtest = backtest.dropna(subset="expected_cost")
    figures = {name: backtest[name].to_numpy() for name in (*ACTUALS, *EXPECTATIONS[:2])}
    for key, run in backtest.groupby(keys, sort=False).indices.items():
        labels = dict(zip(keys, key, strict=True))
        is_whole = labels["product"] == WHOLE_BOOK
        first, second = whole[labels["method"]] if is_whole else by_product[labels["product"]]
        for measure, dispersion in {"claims": 1.0, "cost": scores.ratio(second, first)}.items():
            actual, expected = (
                figures[f"{side}_{measure}"][run] for side in ("actual", "expected")
            )
            for period, quarters in PERIODS.items():
                if quarters <= len(run):
                    scored = scores.period_scores(actual, expected, quarters, dispersion)
                    results.append(
                        labels | {"measure": measure, "period": period} | scored._asdict()
                    )
    return pd.DataFrame(results, columns=[*keys, "measure", "period", *scores.PeriodScores._fields])


def rank_methods(scored: pd.DataFrame, book: Book, settings: Settings) -> pd.DataFrame:
    """Rank by mean CRPS over the quarter-ends. Methods that missed some come after the rest.

    `ALL` is ranked a kind at a time, since few methods value both. It adds up the products' CRPS,
    so that one product's error cannot cancel another's.
    """
    selected = selected_methods(book.products, settings)
    on_risk = scored.groupby(["product", "valued_at"])["contracts"].transform("max") != 0
    rows = scored[on_risk].merge(book.products[["product", "kind"]])
    rows["selected"] = rows["method"] == rows["product"].map(selected)
    sums = [*ACTUALS, *EXPECTATIONS[:2]]
    by_kind = rows.groupby(["kind", "method", "valued_at"])
    totals = by_kind[[*sums, "crps"]].sum(skipna=False).assign(selected=by_kind["selected"].all())
    rows = pd.concat([rows, totals.reset_index().assign(product=WHOLE_BOOK)])

    groups = rows.groupby(["kind", "product", "method"])
    ranked = groups.agg(
        selected=("selected", "all"), valuations=("crps", "count"), crps=("crps", "mean")
    ).join(groups[sums].sum().apply(_ratios, axis=1, result_type="expand"))
    merit = ranked.assign(missed=-ranked["valuations"]).groupby(["missed", "crps"]).ngroup()
    ranked["rank"] = merit.groupby(["kind", "product"]).rank(method="min")
    return ranked.reset_index().sort_values(["kind", "product", "rank", "method"])


def _by_portfolio(trial: Trial, quarters: pd.DataFrame, figures: dict[str, Floats]) -> pd.DataFrame:
    """A row for each of `_portfolios` and `quarters`, from figures by product and quarter."""
    labels, portfolios = zip(*_portfolios(trial), strict=True)
    sums = {
        name: np.concatenate([each[rows].sum(axis=0) for rows in portfolios])
        for name, each in figures.items()
    }
    return pd.DataFrame(labels).merge(quarters, how="cross").assign(**sums)


def _portfolios(trial: Trial) -> Iterator[tuple[dict[str, Any], list[int]]]:
    """The labels and rows of each product that the method values, then of them all together."""
    book, products = trial.runoff.book, trial.products
    left_out = book.products["product"].drop(products.index)
    scope = f"Leaves out {listed(left_out)}. " if len(left_out) else ""
    for row, product in products["product"].items():
        yield _labels(trial, product, [product], trial.note), [row]
    whole = _labels(trial, WHOLE_BOOK, list(products["product"]), scope + trial.note)
    yield whole, list(products.index)


def _labels(trial: Trial, product: str, products: list[str], note: str) -> dict[str, Any]:
    return {
        "product": product,
        "method": trial.method,
        "valued_at": str(trial.runoff.book.quarter),
        "selected": trial.selected_for.issuperset(products),
        "note": note.strip(),
    }


def _quarters_since(valued: Quarter, today: Quarter) -> pd.DataFrame:
    quarters = valued.shift(1).through(today)
    ahead = [quarter.since(valued) for quarter in quarters]
    return pd.DataFrame({"loss_quarter": map(str, quarters), "quarters_ahead": ahead})


def _ratios(sums: Any) -> dict[str, float]:
    return {
        f"{measure}_ratio": scores.ratio(sums[f"actual_{measure}"], sums[f"expected_{measure}"])
        for measure in ("claims", "cost")
    }


def _reported_cost(trial: Trial, forecast: Forecast, scenarios: Floats) -> Floats:
    """By product and scenario, the simulated cost that would have been reported by now.

    If each of n claims is reported with chance r, the reported share of their cost has mean r and
    variance r(1 − r) E[X²] / (n E[X]²). It is drawn from the beta law with those moments.
    """
    runoff = trial.runoff
    claims = runoff.by_quarter(trial.cells, "forecast_claims")
    weight = np.maximum(claims / size_moment(forecast) - 1, 0.01)[:, None, :]
    share = np.clip(runoff.reported, 1e-12, 1 - 1e-12)[:, None, :]
    costs = scenarios[:, :, : runoff.quarters]
    random = stream(trial.settings.valuation.seed, "reported", str(runoff.book.quarter))
    return (costs * random.beta(weight * share, weight * (1 - share), costs.shape)).sum(axis=2)


def _distribution_scores(simulated: Floats, actual: float) -> dict[str, float]:
    low, high = np.quantile(simulated, [0.05, 0.95])
    return {
        "p05": low,
        "p95": high,
        "percentile": scores.percentile(simulated, actual),
        "crps": scores.crps(simulated, actual),
    }
