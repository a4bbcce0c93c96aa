"""The `copula` method: minimal repair under the joint hazard of age and usage."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints, evenly, members
from onrisk.basis.bundle import Basis
from onrisk.book.known import Book
from onrisk.errors import listed
from onrisk.forecast.shape import FITTED_QUARTERS, Forecast, Risk, fitted_table
from onrisk.methods.base import Method
from onrisk.methods.copula.fleet import CopulaFleet
from onrisk.methods.copula.model import CopulaModel, likelihood_of, rank_families
from onrisk.settings.root import Settings
from onrisk.stats.counts.poisson import overdispersion
from onrisk.stats.minimal_repair.fitting import NEIGHBOUR_STEP, FamilyFit
from onrisk.stats.minimal_repair.plane import PlaneGrid

_BLOCK_CELLS = 1_000_000
#: The contracts on which parameter risk is measured: in all, and the bounds for a product.
_RISK_SAMPLE, _FEWEST_SAMPLED, _MOST_SAMPLED = 2000, 20, 200


@dataclass(frozen=True)
class Copula(Method):
    """`fits` ranks the families, and `model` is the first of them with the products' levels.

    `neighbours` are that model a small step away in each direction of its parameters' error.
    `level_errors` are the standard errors of the products' log levels, were claims Poisson.
    `dispersion` is the squared coefficient of variation of what makes contracts differ, and
    `variance_ratio` is the variance of their claims over a Poisson's.
    """

    fits: tuple[FamilyFit, ...]
    model: CopulaModel
    neighbours: tuple[CopulaModel, ...]
    level_errors: Floats
    dispersion: float
    variance_ratio: float
    grid_cells: int
    notes: tuple[str, ...]
    # The intensity already averages over how hard vehicles are driven.
    responds_to_usage: ClassVar[bool] = False
    stops_at_horizon = True

    @classmethod
    def fit(cls, book: Book, basis: Basis, settings: Settings) -> Self:
        own, fleet = settings.copula, CopulaFleet.of(book, basis.delay)
        likelihood = likelihood_of(fleet, own)
        fits = rank_families(fleet, likelihood, own)
        model = CopulaModel.balanced(fits[0].intensity, fleet, likelihood, own)
        expected = fleet.history(True).expected(model.intensity, own.grid_cells, own.rectangles)
        expected *= (model.level * model.gross_up)[fleet.product]
        actual = np.bincount(fleet.claims["vehicle"], minlength=len(expected))
        dispersion = overdispersion(actual, expected)
        return cls(
            fits,
            model,
            tuple(model.moved(near, fleet, likelihood, own) for near in fits[0].neighbours),
            level_errors=(fleet.claims_by_product + own.credibility_claims) ** -0.5,
            dispersion=dispersion,
            variance_ratio=float(1 + dispersion * (expected @ expected) / actual.sum()),
            grid_cells=own.grid_cells,
            notes=(*_fit_notes(fits), *fleet.notes(), *_reach_notes(book, fleet)),
        )

    def forecast(self, book: Book, basis: Basis, usage_scale: float = 1.0) -> Forecast:
        fleet = CopulaFleet.of(book, basis.delay)
        edges = book.quarter_edges(0, book.future_quarters)
        vehicle, quarter, claims, years = self._future(fleet, edges)
        claims, notes = _move_off_expired(fleet, fleet.past_limit(book), vehicle, quarter, claims)
        age_now, contract = fleet.age_now[vehicle], fleet.contract[vehicle]
        since_sale = book.years_since_sale[contract]
        claims *= basis.cancellation.staying(fleet.product[vehicle], since_sale, years)
        cost = claims * basis.severity.mean_cost(contract, age_now + years)
        cells = pd.DataFrame(
            {
                "contract": contract,
                "quarter": quarter,
                "claims": claims,
                "cost": cost,
                "years": years,
            }
        )
        return Forecast(
            cells[claims > 0].reset_index(drop=True),
            self._risk(book, basis, fleet, edges),
            basis.severity.trend,
            basis.severity.trend_sd,
            notes=notes,
            fitted=None if book.horizon else self._fitted(book, basis, fleet),
            event_factors=basis.severity.event_factors,
        )

    def _future(self, fleet: CopulaFleet, edges: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The vehicle, quarter, claims and years to the loss of each cell with cover."""
        remaining = fleet.remaining(fleet.age_now)
        grid = PlaneGrid.over(remaining, 2 * self.grid_cells)
        parts = []
        for block in _blocks(remaining.age_to > remaining.age_from, len(edges)):
            regions, age_now = remaining.take(block), fleet.age_now[block, None]
            claims = self.model.expected(grid, regions, fleet.product[block], age_now + edges)
            start = fleet.cover.take(block).earliest_start[:, None] - age_now
            covered = np.clip(edges, start, regions.age_to[:, None] - age_now)
            row, column = np.nonzero(claims > 1e-12)
            years = (covered[row, column] + covered[row, column + 1]) / 2
            parts.append((block[row], column + 1, claims[row, column], years))
        vehicle, quarter, claims, years = map(np.concatenate, zip(*parts, strict=True))
        return vehicle, quarter, claims, years

    def _fitted(self, book: Book, basis: Basis, fleet: CopulaFleet) -> pd.DataFrame:
        """What the model, run from each contract's sale, expects of the latest quarters."""
        edges = book.quarter_edges(-FITTED_QUARTERS, 0)
        years = (edges[1:] + edges[:-1]) / 2
        watched = fleet.regions.until(fleet.age_now)
        grid = PlaneGrid.over(watched, self.grid_cells)
        claims, cost = np.zeros((2, fleet.products, len(years)))
        for block in _blocks(watched.age_to > fleet.age_now + edges[0], len(edges)):
            age_now, product = fleet.age_now[block, None], fleet.product[block]
            ages = age_now + np.r_[-np.inf, edges]
            expected = self.model.expected(grid, watched.take(block), product, ages)[:, 1:]
            expected *= basis.delay.mean_reported(-edges[1:], -edges[:-1])
            each = basis.severity.mean_cost(fleet.contract[block, None], age_now + years)
            np.add.at(claims, product, expected)
            prices = basis.severity.price_level(years, fleet.contract[block, None])
            np.add.at(cost, product, expected * each * prices)
        return fitted_table(claims, cost, np.unique(fleet.product))

    def _risk(self, book: Book, basis: Basis, fleet: CopulaFleet, edges: Floats) -> Risk:
        """The delta method on a sample of each product, and each product's error of level."""
        remaining = fleet.remaining(fleet.age_now)
        sample = _even_sample(fleet.product, remaining.age_to > remaining.age_from)
        grid = PlaneGrid.over(remaining, self.grid_cells)
        regions, product = remaining.take(sample), fleet.product[sample]
        totals = np.full((1 + len(self.neighbours), fleet.products, len(edges) - 1), 1e-12)
        for total, model in zip(totals, (self.model, *self.neighbours), strict=True):
            claims = model.expected(grid, regions, product, fleet.age_now[sample, None] + edges)
            np.add.at(total, product, claims)
        shape = np.moveaxis(np.log(totals[1:] / totals[0]), 0, 2) / NEIGHBOUR_STEP
        level = np.diag(self.level_errors)[:, None, :]
        loadings = np.concatenate([shape, np.repeat(level, len(edges) - 1, axis=1)], axis=2)
        dispersion = np.full(len(book.contracts), self.dispersion)
        return Risk.with_severity(
            basis.severity, book, np.sqrt(self.variance_ratio) * loadings, dispersion
        )


def _blocks(chosen: Flags, periods: int) -> list[Ints]:
    rows = np.flatnonzero(chosen)
    return list(np.array_split(rows, 1 + len(rows) * periods // _BLOCK_CELLS))


def _even_sample(product: Ints, live: Flags) -> Ints:
    samples = [rows[live[rows]] for rows in members(product, product.max() + 1)]
    most = min(max(_RISK_SAMPLE // len(samples), _FEWEST_SAMPLED), _MOST_SAMPLED)
    return np.concatenate([evenly(rows, most) for rows in samples])


def _move_off_expired(
    fleet: CopulaFleet, expired: Flags, vehicle: Ints, quarter: Ints, claims: Floats
) -> tuple[Floats, tuple[str, ...]]:
    """Move the claims of contracts read beyond their usage limit onto their peers.

    The intensity is an average over vehicles, those already past the limit among them. Dropping
    their share would count their exit twice. Peers have the same product and quarter of expiry.
    """
    gone = expired[vehicle]
    if not gone.any():
        return claims, ()
    expiry = np.floor(4 * np.maximum(fleet.regions.age_to - fleet.age_now, 0)).astype(np.intp)
    peers = np.unique(expiry * fleet.products + fleet.product, return_inverse=True)[1]
    cell = peers[vehicle] * (quarter.max() + 1) + quarter
    kept = np.where(gone, 0.0, claims)
    whole, left = np.bincount(cell, claims), np.bincount(cell, kept)
    note = (
        f"{len(np.unique(vehicle[gone])):,} contracts have a reading beyond their usage limit and "
        "get no reserve. Their share of the claims expected goes to contracts of the same product "
        "and expiry, where there are any."
    )
    return kept * (whole / np.where(left > 0, left, 1.0))[cell], (note,)


def _fit_notes(fits: tuple[FamilyFit, ...]) -> list[str]:
    best = fits[0]
    notes = [f"The {best.intensity.family} copula has the lowest AIC of {len(fits)} fitted."]
    if best.at_bounds:
        notes.append(f"At the edge of the range allowed: {', '.join(best.at_bounds)}.")
    if failed := [fit.intensity.family for fit in fits if not fit.converged]:
        notes.append(f"Not ranked, since the fit did not converge: {', '.join(failed)}.")
    return notes


def _reach_notes(book: Book, fleet: CopulaFleet) -> list[str]:
    """Where the forecast rests on the model's form rather than on the product's own claims."""
    names = book.products["product"].to_numpy()[fleet.product]
    longest = pd.Series(fleet.regions.age_to).groupby(names).quantile(0.9)
    oldest = pd.Series(fleet.placed.age).groupby(names[fleet.placed.vehicle]).max()
    notes = [
        f"{name} runs to {longest[name]:.1f} years of age, and its oldest claim is at {age:.1f}: "
        "the rest is extrapolated."
        for name, age in oldest.items()
        if longest[name] > 1.1 * age
    ]
    if len(silent := longest.index.difference(oldest.index)):
        notes.append(
            f"No claim with an odometer yet, so the intensity is the book's: {listed(silent)}."
        )
    return notes
