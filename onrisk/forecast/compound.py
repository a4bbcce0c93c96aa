"""Scenarios of a forecast's cost, drawn by product and quarter and never by contract."""

from functools import lru_cache

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.book.known import Book
from onrisk.forecast.shape import Forecast, Risk
from onrisk.streams import stream

#: A pool of claims is about as large as the number of draws from it, within these bounds.
_SMALLEST_POOL, _LARGEST_POOL = 1 << 12, 1 << 15


def compound_scenarios(
    book: Book, forecast: Forecast, product: str, count: int, seed: int
) -> Floats:
    """A product's cost by scenario and future quarter, at the prices of the valuation date.

    Given the parameters and the contracts' own intensities, a quarter's claims are one Poisson
    count. So after one pass over the cells, the work does not depend on the number of contracts.
    The parameters' errors are the same for every product.
    """
    row, cells = product_cells(book, forecast, product)
    quarter, scenarios = cells["quarter"].to_numpy() - 1, np.zeros((count, forecast.risk.quarters))
    claims, cost = (sum_by(quarter, cells[column]) for column in ("claims", "cost"))
    if not cost.any():
        return scenarios
    random, quarters = stream(seed, "claims", product), len(cost)  # to the product's last cell
    level = parameter_factors(forecast.risk, row, count, seed, quarters)
    level *= _intensities(cells, forecast.risk.dispersion, quarters, count, random)
    if claims.any():
        residuals = pool_of_sizes(forecast.risk.residuals, scenarios.size)
        sizes = _claim_sizes(book, cells, residuals, random)
        totals = sum_of_claims(random.poisson(level * claims), sizes, random)
        # A method may put a cost in a quarter where it counts no claim.
        np.divide(totals, claims, out=level, where=claims > 0)
    scenarios[:, :quarters] = level * cost
    return scenarios


def product_cells(book: Book, forecast: Forecast, product: str) -> tuple[int, pd.DataFrame]:
    """A product's row of `book.products`, and its cells."""
    row = book.product_rows[product]
    is_its = book.contracts["product_index"].to_numpy()[forecast.cells["contract"]] == row
    return row, forecast.cells if is_its.all() else forecast.cells[is_its]


def parameter_factors(
    risk: Risk, row: int, count: int, seed: int, quarters: int | None = None
) -> Floats:
    """What parameter risk multiplies one product's cost by, by scenario and quarter."""
    loadings = risk.loadings_of(row)[:quarters]
    level = lognormal_factors(loadings, _parameter_errors(loadings.shape[1], count, seed))
    if risk.explanations is not None:
        drawn = stream(seed, "explanations").permutation(count) * len(risk.explanations) // count
        level *= risk.explanations[drawn, row, None]
    return level


@lru_cache(1)
def _parameter_errors(parameters: int, count: int, seed: int) -> Floats:
    """Kept for the next product, in single precision: a wide book has thousands of parameters."""
    return stream(seed, "parameters").standard_normal((parameters, count)).astype(np.float32)


def lognormal_factors(loadings: Floats, errors: Floats) -> Floats:
    """exp(loadings · z), over its mean, by scenario and quarter.

    `errors` are the standard normal z, a column a scenario.
    """
    logs = np.array((loadings.astype(errors.dtype) @ errors).T, float, order="C")
    logs -= (loadings**2).sum(axis=1) / 2
    return np.exp(logs, out=logs)


def _intensities(
    cells: pd.DataFrame, dispersion: Floats, quarters: int, count: int, random: np.random.Generator
) -> Floats:
    """What the contracts' own unseen intensities multiply each quarter's claims by.

    Contracts whose cost centres on the same half-year share one gamma factor, with the variance
    of their cost-weighted mean: Σ dispersion · cost² / (Σ cost)².
    """
    contract, contracts = pd.factorize(cells["contract"].to_numpy())
    quarter, cost = cells["quarter"].to_numpy() - 1, cells["cost"].to_numpy()
    own, dispersion = np.bincount(contract, cost), dispersion[contracts]
    group = (np.bincount(contract, cost * quarter, len(own)) / np.where(own, own, 1) / 2).astype(
        int
    )
    groups = group.max() + 1
    costs = np.bincount(group[contract] * quarters + quarter, cost, groups * quarters)
    costs = costs.reshape(groups, quarters)
    spread = np.bincount(group, np.where(own > 0, dispersion * own**2, 0))
    variance = np.maximum(spread / np.maximum(costs.sum(axis=1) ** 2, 1e-300), 1e-30)
    factors = random.gamma(1 / variance, variance, (count, groups))
    return factors @ (costs / np.maximum(costs.sum(axis=0), 1e-300))


def pool_of_sizes(sizes: Floats, draws: int) -> Floats:
    """Equally likely sizes, repeated if they are too few. Too many become the means of bands."""
    wanted = min(max(draws, _SMALLEST_POOL), _LARGEST_POOL)
    if len(sizes) < 2 * wanted:
        return np.tile(sizes, -(-wanted // len(sizes)))
    so_far = np.r_[0, np.cumsum(np.sort(sizes, kind="stable"))]  # quick if they are in order
    edges = np.linspace(0, len(sizes), wanted + 1)
    return np.diff(np.interp(edges, np.arange(len(so_far)), so_far)) / edges[1]


def _claim_sizes(
    book: Book, cells: pd.DataFrame, residuals: Floats, random: np.random.Generator
) -> Floats:
    """Equally likely sizes of mean 1: each residual on some cell's mean claim, within its limit."""
    residuals = residuals / residuals.mean()
    claims = cells["claims"].to_numpy()
    ranks = (np.arange(len(residuals)) + 0.5) / len(residuals)
    chosen = random.permutation(np.searchsorted(np.cumsum(claims), ranks * claims.sum()))
    means = cells["cost"].to_numpy()[chosen] / claims[chosen]
    limits = book.contracts["claim_limit"].to_numpy(float)[cells["contract"].to_numpy()[chosen]]
    sizes = residuals * means
    for _ in range(5):  # what the limit cuts off is spread over the claims below it
        sizes = np.fmin(sizes * means.sum() / sizes.sum(), limits)
    return sizes / sizes.mean()


def sum_of_claims(counts: Ints, sizes: Floats, random: np.random.Generator) -> Floats:
    """For each of `counts`, the sum of that many independent draws from `sizes`.

    A pool of single claims, added to a shuffle of itself, is a pool of sums of two claims; again,
    of four; and so on. A count takes one draw from each pool that its binary digits name. So n
    claims cost log₂ n draws, no normal or gamma curve stands in for the tail, and every pool has
    exactly the right mean.
    """
    pool, remaining = pool_of_sizes(sizes, counts.size), counts.ravel()
    totals = np.zeros(len(remaining))
    for digit in range(int(remaining.max(initial=0)).bit_length()):
        if digit:
            pool = pool + random.permutation(pool)
        cells = np.flatnonzero((remaining & (1 << digit)) > 0)
        totals[cells] += pool[random.integers(len(pool), size=len(cells))]
    return totals.reshape(counts.shape)
