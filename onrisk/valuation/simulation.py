"""A method's scenarios, under the shocks that every product and method shares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from onrisk.arrays import SIX_DIGITS, THREE_DIGITS, Floats, members, rounded
from onrisk.book.known import Book
from onrisk.book.schemas import SERVICE_PLAN, WARRANTY
from onrisk.forecast.compound import lognormal_factors, pool_of_sizes, product_cells
from onrisk.forecast.level_risk import level_factors
from onrisk.forecast.shape import Forecast, Risk
from onrisk.methods.base import Method
from onrisk.pool import Pool
from onrisk.settings.root import Settings
from onrisk.streams import stream
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.amounts import inflated, inflation_of

#: Services fall due by a schedule, so their level is taken to move half as far as that of failures.
_LEVEL_MOVES = {WARRANTY: 1.0, SERVICE_PLAN: 0.5}


def simulate(
    method: Method,
    book: Book,
    forecast: Forecast,
    product: str,
    settings: Settings,
    count: int | None = None,
) -> Floats:
    """A product's undiscounted cost by scenario and future quarter, inflation included.

    Every shock has a mean of 1, so the scenarios scatter about the best estimate. Scenario s is
    the same world for every product and method: add them up for the whole book.
    """
    return simulate_products(method, book, forecast, [product], settings, Pool(), count)[product]


def simulate_products(
    method: Method,
    book: Book,
    forecast: Forecast,
    products: Sequence[str],
    settings: Settings,
    pool: Pool,
    count: int | None = None,
    compact: bool = False,
) -> dict[str, Floats]:
    """`simulate` for several products, each a shard that carries only its own cells.

    With `compact`, each product's costs are `compacted` as soon as they are drawn.
    """
    count, cells = count or settings.valuation.scenarios, _by_product(book, forecast.cells)
    kinds = book.products["kind"][book.products["product"].isin(products)].unique()
    shocks = {kind: _shared_shocks(forecast.risk, kind, settings, count) for kind in kinds}
    sizes = pool_of_sizes(forecast.risk.residuals, count * forecast.risk.quarters)
    forecast = replace(forecast, risk=replace(forecast.risk, residuals=sizes), past=None)
    shards = [(product, replace(forecast, cells=cells[product])) for product in products]
    costs = pool.map(_simulate_shard, shards, method, book, settings, shocks, compact)
    return dict(zip(products, costs, strict=True))


def _simulate_shard(
    shard: tuple[str, Forecast],
    method: Method,
    book: Book,
    settings: Settings,
    shocks: dict[str, Floats],
    compact: bool,
) -> Floats:
    (product, forecast), seed = shard, settings.valuation.seed
    row, cells = product_cells(book, forecast, product)
    kind = book.products["kind"].iloc[row]
    count, quarters = shocks[kind].shape
    # Two methods number their parameters' errors alike, yet those errors are unrelated.
    own_seed = int(stream(seed, "method", type(method).__name__).integers(2**62))
    at_valuation_prices = method.scenarios(book, forecast, product, count, own_seed)[:, :quarters]

    nominal = inflated(cells, inflation_of(forecast, settings))
    growth = _quarterly_ratio(cells["quarter"], nominal, cells["cost"], quarters)
    trend = _shock(f"{kind} trend", _trend_loadings(forecast, row, settings), seed, count)
    costs = at_valuation_prices * growth * shocks[kind] * trend
    return compacted(costs) if compact else costs


def _by_product(book: Book, cells: pd.DataFrame) -> dict[str, pd.DataFrame]:
    owner = book.contracts["product_index"].to_numpy()[cells["contract"]]
    rows = members(owner, len(book.products))
    return dict(zip(book.products["product"], map(cells.take, rows), strict=True))


def outcomes(book: Book, costs: Mapping[str, Floats], future_claims: pd.DataFrame) -> pd.DataFrame:
    """Each scenario's cost and present values, by product and for the whole book.

    `costs` are by product, from `simulate`, and may be `compacted`. Each quarter is discounted as
    its best estimate is, in `future_claims`. `one_year` is the present value of the next four
    quarters' losses. A product's figures are rounded to six digits.
    """
    sums = {}
    figures = future_claims[["contract", "quarter", "present_value", "expected_cost"]]
    for product, cells in _by_product(book, figures).items():
        discount = _quarterly_ratio(
            cells["quarter"], cells["present_value"], cells["expected_cost"], book.future_quarters
        )
        first_year = discount * (np.arange(len(discount)) < 4)
        weights = np.column_stack([np.ones(len(discount)), discount, first_year])
        sums[product] = rounded(costs[product] @ weights[: costs[product].shape[1]], SIX_DIGITS)
    sums[WHOLE_BOOK] = np.sum(list(sums.values()), axis=0)
    numbers = np.arange(1, len(sums[WHOLE_BOOK]) + 1)
    keys = pd.MultiIndex.from_product([list(sums), numbers], names=["product", "scenario"])
    columns = ["cost", "present_value", "one_year"]
    return pd.DataFrame(np.vstack(list(sums.values())), keys, columns).reset_index()


def compacted(costs: Floats) -> Floats:
    """Simulated costs as they are stored: to three digits, and only up to their last quarter."""
    quarters = np.flatnonzero(costs.any(axis=0)).max(initial=-1) + 1
    return rounded(costs[:, :quarters], THREE_DIGITS).astype(np.float32)


def stray_means(scenarios: pd.DataFrame, best_estimates: pd.Series) -> pd.Series:
    """The mean present values that miss their product's best estimate by more than chance.

    That takes 5 standard errors, 1% of the product and 0.1% of the book. It happens when a method's
    errors are so wide that its mean rests on outcomes too rare to be drawn. Scenarios with no claim
    at all show nothing either way.
    """
    outcome = scenarios.groupby("product")["present_value"]
    mean, best = outcome.mean().align(best_estimates, join="left")
    # A sample that misses a small product's few large claims understates its spread as well.
    gap, error = (mean - best).abs(), outcome.sem() * (best / mean).clip(1, 3)
    return mean[
        (gap > 5 * error) & (gap > (0.01 * best).clip(lower=0.001 * best.max())) & (mean > 0)
    ]


def tail_measures(outcomes: Floats, level: float) -> tuple[float, float]:
    """The value at risk, and the mean of the outcomes from it upward."""
    if not len(outcomes) or np.isnan(outcomes).any():
        return np.nan, np.nan
    tail = np.sort(outcomes)[max(int(np.ceil(round(level * len(outcomes), 6))) - 1, 0) :]
    return float(tail[0]), float(tail.mean())


def _quarterly_ratio(
    quarter: pd.Series, top: pd.Series, bottom: pd.Series, quarters: int
) -> Floats:
    """Σ top / Σ bottom over each quarter's cells, so that a factor by quarter keeps the total."""
    place = quarter.to_numpy() - 1
    above, below = (np.bincount(place, amount.to_numpy(), quarters) for amount in (top, bottom))
    return np.divide(above, below, out=np.ones(quarters), where=below != 0)


def _shared_shocks(risk: Risk, kind: str, settings: Settings, count: int) -> Floats:
    """What inflation, the calendar and the level multiply all products of a kind by."""
    quarters, chosen, seed = risk.quarters, settings.simulation, settings.valuation.seed
    rates = chosen.inflation_sd * _autoregression(chosen.inflation_persistence**0.25, quarters)
    calendar = _autoregression(chosen.calendar_persistence, quarters)
    random = stream(seed, "shock", f"{kind} level")
    return (
        _shock("inflation", (np.cumsum(rates, axis=0) - rates / 2) / 4, seed, count)
        * _shock("calendar", max(chosen.calendar_sd, risk.calendar_sd) * calendar, seed, count)
        * level_factors(risk.level, chosen, _LEVEL_MOVES[kind], (count, quarters), random)
    )


def _trend_loadings(forecast: Forecast, row: int, settings: Settings) -> Floats:
    """A trend fitted too low has also put today's prices too low, whatever inflation is assumed."""
    quarters, today = forecast.risk.quarters, forecast.risk.trend_loadings
    trend = np.full(quarters, 0.0 if today is None else today[row])
    if settings.valuation.inflation is None:
        trend += forecast.trend_sd * (np.arange(quarters) + 0.5) / 4
    return trend[:, None]


def _shock(name: str, loadings: Floats, seed: int, count: int) -> Floats:
    """`loadings` are by quarter and standard normal error."""
    errors = stream(seed, "shock", name).standard_normal((loadings.shape[1], count))
    return lognormal_factors(loadings, errors)


def _autoregression(persistence: float, quarters: int) -> Floats:
    """Loadings of a stationary series of variance 1, with correlation persistence^lag."""
    lag = np.subtract.outer(np.arange(quarters), np.arange(quarters))
    loadings = np.tril(persistence ** np.abs(lag))
    loadings[:, 1:] *= np.sqrt(1 - persistence**2)
    return loadings
