"""How the pace of driving varies between vehicles."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from onrisk.arrays import Floats, Ints, divide, row_sums, sum_by
from onrisk.basis.vehicles import Vehicles
from onrisk.book.known import Book
from onrisk.stats.gram import scale_rows
from onrisk.stats.regression.design import FactorDesign
from onrisk.stats.regression.priors import Prior, Term
from onrisk.stats.regression.splines import linear_spline_basis
from onrisk.stats.sparse_rows import indicators, side_by_side
from onrisk.stats.tilted_t import TILTS, TiltedT
from onrisk.stats.wander import Wander

_QUARTERS_TO_FIRST_VISIT = 8  # by when a vehicle that will ever be serviced has been
_JITTER = 0.02  # of log pace, or a fleet all driven alike would have a density with no maximum


@dataclass(frozen=True)
class PaceDesign:
    """log pace = level + product + factors + trend(date of sale) + spread · (a `TiltedT` variate).

    The values are the columns of `matrix`, then the log of the spread, then the shape's tilts.
    `products` is the number of the book's rating classes.
    """

    typical: float
    products: int
    factors: FactorDesign
    sale_knots: Floats
    visited_shares: Floats

    @classmethod
    def of(cls, book: Book, vehicles: Vehicles, typical: float) -> Self:
        earliest = min(float(vehicles.sold.min()), -1.0)
        knots = np.linspace(earliest, 0, min(round(-earliest), 15) + 1)
        unread = ~vehicles.read_at_sale
        visited, held = (
            sum_by(_quarters_held(vehicles), flags, _QUARTERS_TO_FIRST_VISIT + 1)
            for flags in (vehicles.visited & unread, unread)
        )
        shares = divide(visited, held)[: np.flatnonzero(held).max(initial=0) + 1]
        return cls(typical, len(book.rating_classes), FactorDesign.of(book.factors), knots, shares)

    def terms(self) -> list[Term]:
        by_sale = (
            Prior.line(self.sale_knots, sd=0.01, weight=1.0),
            Prior.random_walk(self.sale_knots, sd=0.01, weight=2.0),
        )
        return [
            Term("pace", (Prior.fixed(sd=0.5),), np.log(self.typical)),
            Term("pace by product", (Prior.random_effect(self.products, sd=0.05),)),
            *factor_terms(self.factors, "pace"),
            Term("pace by date of sale", by_sale),
            Term("pace of those read early", (Prior.random_effect(1, sd=0.05),)),
            Term("spread of pace", (Prior.fixed(sd=0.4),), np.log(Wander().spread)),
            Term("shape of pace", (Prior.fixed(TILTS, sd=0.07),)),
        ]

    def matrix(self, book: Book, vehicles: Vehicles) -> sparse.csr_array:
        product = book.rating_classes.of_contract[vehicles.contract]
        return side_by_side(
            np.ones(len(product)),
            indicators(product, self.products),
            self.factors.matrix(book.factors.iloc[vehicles.contract]),
            linear_spline_basis(vehicles.sold, self.sale_knots),
            self._inverse_mills_ratio(vehicles),
        )

    def without_selection(self) -> Self:
        """With no Heckman correction, for a fit that itself models which vehicles are read."""
        return replace(self, visited_shares=np.ones(1))

    def _inverse_mills_ratio(self, vehicles: Vehicles) -> Floats:
        """Heckman's selection correction, for services that fall due on distance.

        Of the vehicles sold lately, those visited already may be the hard-driven. They get the mean
        normal score of the top p, where p is the share visited so far of those that will be. The
        rest get what balances that.
        """
        shares = self.visited_shares
        so_far = np.clip(divide(shares, shares[-1], 1.0), 0.01, 1)
        top = np.exp(-(ndtri(so_far) ** 2) / 2) / np.sqrt(2 * np.pi) / so_far
        rest = -top * shares / np.maximum(1 - shares, 0.01)
        band = np.minimum(_quarters_held(vehicles), len(shares) - 1)
        return np.where(vehicles.read_at_sale, 0, np.where(vehicles.visited, top[band], rest[band]))


def _quarters_held(vehicles: Vehicles) -> Ints:
    years = np.minimum(vehicles.age, -vehicles.sold)
    return np.clip(4 * years, 0, _QUARTERS_TO_FIRST_VISIT).astype(int)


def factor_terms(design: FactorDesign, subject: str) -> list[Term]:
    """Levels are shrunk to their mean; a numeric factor is shrunk to a line, and that to zero."""
    terms = []
    for factor in design.factors:
        size = len(factor.labels)
        priors: tuple[Prior, ...] = (Prior.random_effect(size, sd=0.1),)
        if len(factor.knots) > 2:
            knots = np.array(factor.knots) / np.ptp(factor.knots)
            priors = (Prior.line(knots, sd=0.2, weight=1.0), Prior.random_effect(size, sd=0.04))
        terms.append(Term(f"{subject} by factor {factor.name}", priors))
    return terms


def split_pace(values: Floats) -> tuple[Floats, float, TiltedT]:
    """The effects on the location, the scale, and the shape."""
    return values[: -TILTS - 1], float(np.exp(values[-TILTS - 1])), _shape(*values[-TILTS:])


@lru_cache(4)
def _shape(*tilts: float) -> TiltedT:
    """Kept for the next shard, since it has to be integrated."""
    return TiltedT(np.array(tilts))


@dataclass(frozen=True)
class PaceSample:
    """Log paces, a row a vehicle: one that was read, or the nodes of a grid if none was.

    A pace over few years varies more; `widths` are the ratios of its spread to the usual.
    """

    matrix: sparse.csr_array
    paces: Floats
    widths: Floats

    @classmethod
    def first_readings(cls, matrix: sparse.csr_array, vehicles: Vehicles, wander: Wander) -> Self:
        age, odometer = vehicles.trips.ages[:, 1], vehicles.trips.odometers[:, 1]
        mean, variance = wander.predict(wander.unread(1), age)
        jitter = _JITTER * ndtri(vehicles.phases)
        paces = np.log(odometer / wander.clock(age)) - mean + jitter
        return cls(matrix, paces[:, None], np.sqrt(variance)[:, None] / wander.spread)

    def _standardise(self, values: Floats) -> tuple[Floats, Floats, TiltedT]:
        effects, spread, shape = split_pace(values)
        scales = spread * self.widths
        return (self.paces - (self.matrix @ effects)[:, None]) / scales, scales, shape

    def log_density(self, values: Floats) -> Floats:
        points, scales, shape = self._standardise(values)
        return shape.log_density(points) - np.log(scales)

    def scores(self, values: Floats, weights: Floats) -> sparse.csr_array:
        """Σ weights · ∂ log density / ∂ values, a row a vehicle."""
        return side_by_side(*self.score_blocks(values, weights))

    def score_blocks(self, values: Floats, weights: Floats) -> tuple[sparse.csr_array, Floats]:
        """The columns of `scores` for the location, and the rest."""
        location, rest = self._derivatives(values, weights)
        return scale_rows(self.matrix, location), rest

    def gradient(self, values: Floats, weights: Floats) -> Floats:
        """The sum of the `scores`."""
        location, rest = self._derivatives(values, weights)
        return np.r_[location @ self.matrix, rest.sum(axis=0)]

    def _derivatives(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """By vehicle: in its location, and in the spread and the tilts."""
        points, scales, shape = self._standardise(values)
        if points.shape[1] == 1:
            weights = row_sums(weights)[:, None]
        scores = shape.scores(points, weights)
        return scores[:, 0] / scales[:, 0], scores[:, 1:]
