"""The odometer's possible futures, at the points of a fixed quadrature rule."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from onrisk.arrays import Floats, Ints
from onrisk.methods.service_schedule.pace import Pace
from onrisk.methods.service_schedule.plans import DAY, Plans
from onrisk.methods.service_schedule.tracks import NEVER, Tracks

# The years after its last reading between which a path keeps one pace.
_EDGES = np.r_[0:4:0.5, 4:10, 10, 12, 15, 20, 30, 45, 70, 120]
_SPELLS = len(_EDGES) - 1
FEWEST_POINTS = 32
_POINTS = 4096
_SMALL_BOOK_PATHS = 1 << 17
_GAPS = 40  # with a coordinate each; later ones start again, a little further round


@cache
def _rule() -> Floats:
    """Sobol' points, coordinate by point. The scramble is part of the rule, and takes no seed."""
    from scipy.stats import qmc

    points = qmc.Sobol(2 + 2 * _GAPS, rng=0).random(_POINTS)
    return np.ascontiguousarray(points.T).clip(1e-6, 1 - 1e-6)


@cache
def gap_shares(gap: int) -> Floats:
    """At each point of the rule, the quantile that decides the length of that future gap."""
    lap, coordinate = divmod(gap, _GAPS)
    return (_rule()[3 + 2 * coordinate] + lap * 0.618034) % 1


def points_for(plans: int) -> int:
    """More for a small book, which has few plans for the errors to cancel over."""
    return int(
        2 ** np.clip(np.floor(np.log2(_SMALL_BOOK_PATHS / plans)), np.log2(FEWEST_POINTS), 10)
    )


def points_of(plans: Plans, count: int) -> Ints:
    """The points of each plan: a block of the rule, which is itself evenly spread.

    The block goes by the day of sale, so equal plans get equal figures, while the small errors of
    different blocks cancel over a book.
    """
    days = np.rint((plans.valuation_age - plans.sale_age) / DAY).astype(int)
    return (days % (_POINTS // count) * count)[:, None] + np.arange(count)


def drive(plans: Plans, pace: Pace, points: Ints, until: Floats, usage_scale: float) -> Tracks:
    """Each plan's odometer up to the age `until`, scaled from the valuation date on."""
    spells = int(np.searchsorted(_EDGES, (until - plans.read_age).max()).clip(1, _SPELLS))
    edges = plans.read_age[:, None] + _EDGES[: spells + 1]
    ages, usages = edges[:, None, 1:], _log_paces(plans, pace, points, edges)
    ahead = np.diff(np.maximum(edges, plans.valuation_age[:, None]))
    years = np.diff(edges) + (usage_scale - 1) * ahead
    usages = plans.known_usages[:, None, -1:] + np.cumsum(np.exp(usages) * years[:, None], axis=2)

    all_ages = np.zeros((len(plans), 1, spells + 5))
    all_ages[:, 0, 1:4], all_ages[..., 4:-1], all_ages[..., -1] = plans.known_ages, ages, NEVER
    all_usages = np.zeros((*points.shape, spells + 5))
    all_usages[..., 1:4], all_usages[..., 4:-1] = plans.known_usages[:, None], usages
    all_usages[..., -1] = usages[..., -1]
    ids = np.arange(points.size).reshape(points.shape)
    return Tracks(ids, ids[..., None], all_ages, all_usages)


def _log_paces(plans: Plans, pace: Pace, points: Ints, edges: Floats) -> Floats:
    """By plan, point and spell: the trend, the vehicle's level and drift, and fresh wander."""
    wander, ahead = pace.wander, _EDGES[: edges.shape[1]]
    fading = wander.fading(ahead)
    fresh = wander.passing(ahead) - wander.drift_sd**2 * np.outer(fading, fading)
    root = np.linalg.cholesky(fresh + 1e-12 * np.eye(len(fading)))
    normals = _normals()
    surprises = (root @ normals[2 : 2 + len(fading)]).T - wander.convexity(ahead)

    own = normals[0][points]
    if len(pace.shape):
        unread = pace.doubt[:, 0, 0] > 0.999 * wander.level_sd**2
        own[unread] = pace.shape[(_rule()[0] * len(pace.shape)).astype(int)][points[unread]]
    spread = np.linalg.cholesky(pace.doubt + 1e-10 * np.eye(2))
    state = pace.belief[:, None] + np.dstack([own, normals[1][points]]) @ spread.swapaxes(1, 2)
    trend = pace.trend(edges, plans.valuation_age)
    return trend[:, None] + state @ np.stack([np.ones_like(fading), fading]) + surprises[points]


@cache
def _normals() -> Floats:
    """For the level, the drift and each spell. They alternate with the gaps' coordinates."""
    return ndtri(_rule()[np.r_[0, 1, 2 : 2 + 2 * _SPELLS : 2]])
