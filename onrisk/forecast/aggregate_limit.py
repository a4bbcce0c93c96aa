"""Aggregate limits: the limited expected value of each contract's compound negative binomial."""

from dataclasses import replace

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.forecast.shape import Forecast
from onrisk.stats.kaplan_meier import kaplan_meier

_GRID_POINTS = 2048
_FEWEST_CLAIMS = 30  # for a Kaplan-Meier estimate of claim sizes
_NEGLIGIBLE = 1e-6
_SWEEPS = 12  # of a fixed point, whose error falls each time by the share of cost in cut claims
_MOST_UPLIFT = 3  # a product whose every claim was cut has no finite uncut mean


def within_aggregate_limits(forecast: Forecast, book: Book) -> Forecast:
    """Cut each contract's claims and cost to those expected before its limit is used up.

    The limit is not indexed, so it is deflated at the fitted trend to the mean date of loss.
    """
    limits = book.contracts.reindex(columns=["aggregate_limit"]).to_numpy(float)[:, 0]
    cells = forecast.cells
    limited = np.isfinite(limits)[cells["contract"].to_numpy()] & (cells["cost"] > 0).to_numpy()
    if not limited.any():
        return forecast
    spent = sum_by(book.claims["contract"].to_numpy(), book.claims["amount"], len(limits))
    own = cells[limited]
    contracts, place = np.unique(own["contract"], return_inverse=True)
    count, cost = (np.bincount(place, own[name]) for name in ("claims", "cost"))
    years = np.bincount(place, own["cost"] * own["years"]) / cost
    room = np.maximum(limits - spent, 0)[contracts] / (1 + forecast.trend) ** years
    so_far = own.groupby("contract")["cost"].cumsum().to_numpy(float)

    # So far: the forecast cost of the claims that get paid, and what is paid on them.
    # Services come on a schedule, so a plan simply stops when its expected cost reaches the limit.
    capped = np.tile(np.minimum(so_far, room[place])[:, None], 2)
    by_chance = (book.contracts["kind"].to_numpy()[contracts] == WARRANTY) & (count > 0)
    if (rows := by_chance[place]).any():
        sizes, weights, uplift = _uncut_sizes(book, forecast, limits)
        mean = cost / np.where(by_chance, count, 1)
        uncut = mean * uplift[book.contracts["product_index"].to_numpy()[contracts]]
        at = place[rows]
        dispersion = forecast.risk.dispersion[contracts][at]
        # Counted in claims of the contract's mean size, so that dearer quarters stay dearer.
        expected = so_far[rows] / mean[at]
        claims, paid = limited_compound(expected, dispersion, room / uncut, at, sizes, weights)
        capped[rows] = np.column_stack([claims * mean[at], paid * uncut[at]])

    first = np.r_[True, place[1:] != place[:-1]]
    by_quarter = np.where(first[:, None], capped, np.diff(capped, axis=0, prepend=0)).clip(0)
    by_quarter[:, 0] = own["claims"] * np.minimum(by_quarter[:, 0] / own["cost"], 1)
    figures = cells[["claims", "cost"]].to_numpy(float, copy=True)
    figures[limited] = by_quarter
    note = (
        f"Aggregate limits on {len(contracts):,} contracts change their expected cost by "
        f"{by_quarter[:, 1].sum() / cost.sum() - 1:+.1%}."
    )
    cells = cells.assign(claims=figures[:, 0], cost=figures[:, 1])
    return replace(forecast, cells=cells, notes=(*forecast.notes, note))


def limited_compound(
    expected: Floats, dispersion: Floats, room: Floats, which: Ints, sizes: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The expected claims paid, and E[min(S, room[which])], for S a sum of N claims.

    N is negative binomial with mean `expected` and variance m + `dispersion` · m². Claims take
    `sizes` with probabilities `weights`, and `room` is in the same unit. Claim k is paid with
    probability P(N ≥ k) · P(Sₖ₋₁ < room), and adds E[min(Sₖ, room)] − E[min(Sₖ₋₁, room)]. Each Sₖ
    comes from a convolution on a grid, so the cost is one pass over the arrays for each k.
    """
    # No limit beyond this is ever reached, and a finer grid serves those that are.
    reach = 4 * sizes.max() + 20 * (1 + expected.max()) * (weights @ sizes)
    grid = np.linspace(0, max(min(room.max(), reach), _NEGLIGIBLE), _GRID_POINTS)
    step = grid[1]
    cell, part = np.divmod(np.minimum(sizes / step, _GRID_POINTS), 1)
    length = _GRID_POINTS + 2
    one = np.bincount(cell.astype(int), weights * (1 - part), length)
    one += np.bincount(cell.astype(int) + 1, weights * part, length)

    dispersion = np.maximum(dispersion, 1e-9)
    odds = expected / (1 + dispersion * expected)
    log_chance = -np.log1p(dispersion * expected) / dispersion
    at_least = np.ones(len(expected))
    claims, cost = np.zeros((2, len(expected)))
    total, limited_mean, k = np.eye(1, _GRID_POINTS)[0], np.zeros(len(room)), 0
    while min(at_least.max(), total.sum()) > _NEGLIGIBLE:
        at_least = (at_least - np.exp(log_chance)).clip(0)
        with np.errstate(divide="ignore"):
            log_chance += np.log(odds * (1 + k * dispersion) / (k + 1))
        k += 1
        claims += at_least * (np.interp(room, grid + step / 2, total.cumsum()) * (room > 0))[which]
        total = np.convolve(total, one)[:_GRID_POINTS]
        integrated_survival = np.r_[0, np.cumsum(1 - total.cumsum()[:-1])] * step
        before, limited_mean = limited_mean, np.interp(room, grid, integrated_survival)
        cost += at_least * (limited_mean - before)[which]
    return claims, cost


def _uncut_sizes(book: Book, forecast: Forecast, limits: Floats) -> tuple[Floats, Floats, Floats]:
    """Claim sizes of mean 1 with their probabilities, and by product the uncut mean over the paid.

    The claim that used up a limit was cut short, so the fitted cost is already net of some limit.
    Sizes are a Kaplan-Meier estimate with such claims censored. Each product's uncut mean is that
    at which its past claims, each within what was then left of its limit, cost what they did.
    """
    claims = book.claims[book.claims["kind"] == WARRANTY]
    contract, amount = claims["contract"].to_numpy(), claims["amount"].to_numpy(float)
    room = limits[contract] - claims.groupby("contract")["amount"].cumsum().to_numpy() + amount
    is_cut, uplift = np.abs(room - amount) < 0.01, np.ones(len(book.products))
    if len(claims) < _FEWEST_CLAIMS or not is_cut.any():
        sizes = forecast.risk.residuals / forecast.risk.residuals.mean()
        return sizes, np.full(len(sizes), 1 / len(sizes)), uplift
    years = claims["age"].to_numpy() - book.contracts["valuation_age"].to_numpy()[contract]
    prices = (1 + forecast.trend) ** years
    product = book.contracts["product_index"].to_numpy()[contract]
    mean = prices * pd.Series(amount / prices).groupby(product).transform("mean").to_numpy()
    curve = kaplan_meier(amount / mean, ~is_cut)
    weights = -np.diff(np.r_[1, curve.survival[:-1], 0])  # the largest takes what is left
    sizes = curve.times / (weights @ curve.times)

    limited_mean = np.cumsum(np.diff(sizes, prepend=0) * np.r_[1, curve.survival[:-1]])
    room = np.where(room > amount - 0.01, room, np.inf) / mean  # unless none, or it was overpaid
    count = np.bincount(product, minlength=len(uplift))
    for _ in range(_SWEEPS):
        paid = np.interp(room / uplift[product], np.r_[0, sizes], np.r_[0, limited_mean])
        uplift = (count / sum_by(product, paid, len(uplift)).clip(_NEGLIGIBLE)).clip(
            1, _MOST_UPLIFT
        )
    return sizes, weights, uplift
