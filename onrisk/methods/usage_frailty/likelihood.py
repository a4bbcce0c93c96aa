"""The joint likelihood of a fleet's readings and claims, and its derivatives.

With n claims, Λ expected on path k, and a frailty of variance 1/κ, a vehicle contributes

    Σₖ weightₖ · Π rateₖ(claim) · Γ(κ + n) κ^κ / (Γ(κ) (κ + Λₖ)^(κ + n)).

The paths stay fixed during a fit; the distribution of pace moves their weights. So a vehicle that
was never read counts too, as a mixture of drivers still on risk and drivers long past their limit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from onrisk.arrays import Flags, Floats, Ints, row_sums, sum_by
from onrisk.basis.delay import ReportingDelay
from onrisk.basis.pace import PaceSample
from onrisk.jit import compiled
from onrisk.methods.usage_frailty.exposure import Exposure
from onrisk.methods.usage_frailty.fleet import Fleet, PathGrid, lay_grid
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.methods.usage_frailty.spells import Calendar, Spells, claim_times, windows
from onrisk.stats.gram import gram, used_columns
from onrisk.stats.sparse_rows import side_by_side

#: Not zero, so that a claim which no path covers still counts.
_LOG_WEIGHT_OFF_COVER = -12.0
_DAY = 1 / 365


@dataclass(frozen=True)
class Posterior:
    """By vehicle and path: `prior` and posterior `weights`, and the frailty's gamma posterior.

    Vehicles that were read need no `prior`. `counts` are of each vehicle's claims. `spell_rates`
    are claims a year, reported or not, but for the surface and the frailty.
    """

    log_likelihood: float
    prior: Floats | None
    weights: Floats
    counts: Ints
    shape: Floats
    rate: Floats
    spell_rates: Floats

    @cached_property
    def frailty(self) -> Floats:
        return self.shape / self.rate

    @cached_property
    def weighted_frailty(self) -> Floats:
        return self.weights * self.frailty


@dataclass(frozen=True)
class History:
    """A fleet's past on a grid.

    `reported` is the share of each spell's claims that are in the file, and `observed` adds those
    still to come. The rest fell before `claims_from`. `claims` has a row for each claim, which
    counts 1 on every path. `log_weights` are of the paths, whatever the values.
    `contracts` and `powertrain` are the fleet's.
    """

    spells: Spells
    reported: Floats
    observed: Floats
    claims: Exposure
    claim_spell: Ints
    contracts: Ints
    powertrain: Flags
    sample: PaceSample
    is_read: bool
    log_weights: Floats

    @classmethod
    def for_fit(
        cls, fleet: Fleet, model: ClaimModel, calendar: Calendar, delay: ReportingDelay, nodes: int
    ) -> Self:
        grid = lay_grid(fleet, model, nodes, staggered=True)
        return cls.of(fleet, model, grid, windows(fleet, grid.paths), calendar, delay)

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        model: ClaimModel,
        grid: PathGrid,
        window: tuple[Floats, Floats],
        calendar: Calendar,
        delay: ReportingDelay,
    ) -> Self:
        spells, when = Spells.of(fleet, model, grid.paths, window, calendar), claim_times(fleet)
        first = np.searchsorted(spells.contract, fleet.claimant)
        claim_spell = first + calendar.index(when) + calendar.first - spells.quarter[first]
        owner, cells = spells.exposure.owner[claim_spell], spells.exposure.cells[claim_spell]
        start, end = (bound[fleet.claimant] for bound in window)
        off_cover = (when[:, None] < start - _DAY) | (when[:, None] > end + _DAY)
        log_covered = np.zeros((len(fleet.vehicles.age), cells.shape[1]))
        np.add.at(log_covered, owner, off_cover * _LOG_WEIGHT_OFF_COVER)
        opens = np.clip(calendar.observed_from, spells.opens, spells.closes)
        observed = (spells.closes - opens) / (spells.closes - spells.opens)
        return cls(
            spells,
            observed * delay.mean_reported(-spells.closes, -opens),
            observed,
            Exposure(owner, cells, np.ones(cells.shape, np.float32)),
            claim_spell,
            fleet.contracts,
            fleet.powertrain,
            grid.sample,
            fleet.is_read,
            grid.log_weights + log_covered,
        )

    def posterior(self, parameters: Parameters) -> Posterior:
        exposure, claims, vehicles = self.spells.exposure, self.claims, len(self.log_weights)
        log_prior = self.sample.log_density(parameters.pace)
        prior, log_mass = (None, 0.0) if self.is_read else _softmax(log_prior)
        log_rates = self.spells.log_rates(parameters)
        rates, size = np.exp(log_rates), 1 / parameters.frailty
        counts = np.bincount(claims.owner, minlength=vehicles)
        shape, due = size + counts[:, None], rates * self.reported
        rate = size + exposure.by_path(due, parameters.cell_rates, exposure.owner, vehicles)

        once, log_cell_rates = np.ones(len(claims.owner)), np.log(parameters.cell_rates)
        log_terms = claims.by_path(once, log_cell_rates, claims.owner, vehicles)
        log_terms += log_prior + self.log_weights - shape * np.log(rate / size)
        weights, log_total = _softmax(log_terms)
        each = np.arange(counts.max() + 1)
        rising = gammaln(size + each) - gammaln(size) - each * np.log(size)
        value = log_total - log_mass + log_rates[self.claim_spell].sum() + rising[counts].sum()
        return Posterior(float(value), prior, weights, counts, shape, rate, rates)

    def derivatives(
        self, parameters: Parameters, posterior: Posterior, on_terms: Floats, on_claims: Floats
    ) -> list[sparse.csr_array | Floats]:
        """Σₖ on_terms · ∂ log(weight · Π rates) − on_claims · ∂Λ, by vehicle, in blocks of columns.

        The frailty's variance, which is the last value, is left out.
        """
        exposure, claims, vehicles = self.spells.exposure, self.claims, len(on_terms)
        on_prior, on_spells, due = self._weights(parameters, posterior, on_terms, on_claims)
        once, rates, surface = np.ones(len(claims.owner)), parameters.cell_rates, parameters.surface
        actual = claims.of_surface(
            once, on_terms, np.ones(len(rates)), surface, claims.owner, vehicles
        )
        return [
            *self.sample.score_blocks(parameters.pace, on_prior),
            *self.spells.scores(on_spells, vehicles),
            actual - exposure.of_surface(due, on_claims, rates, surface, exposure.owner, vehicles),
        ]

    def scores(self, parameters: Parameters, posterior: Posterior) -> sparse.csr_array:
        """The gradient of each vehicle's log-likelihood."""
        weights = posterior.weights, posterior.weighted_frailty
        rest = self.derivatives(parameters, posterior, *weights)
        return side_by_side(*rest, _frailty_scores(parameters, posterior))

    def gradient(self, parameters: Parameters, posterior: Posterior) -> Floats:
        """The sum of the `scores`, for much less work."""
        on_terms, on_claims = posterior.weights, posterior.weighted_frailty
        on_prior, on_spells, due = self._weights(parameters, posterior, on_terms, on_claims)
        rates = parameters.cell_rates
        actual = self.claims.by_cell(np.ones(len(self.claim_spell)), on_terms, len(rates))
        expected = rates * self.spells.exposure.by_cell(due, on_claims, len(rates))
        return np.r_[
            self.sample.gradient(parameters.pace, on_prior),
            self.spells.gradient(on_spells),
            parameters.surface.total(actual - expected),
            _frailty_scores(parameters, posterior).sum(),
        ]

    def _weights(
        self, parameters: Parameters, posterior: Posterior, on_terms: Floats, on_claims: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The weights of the log density of pace on each path, and of each spell's log rate.

        The third result is each spell's rate of reported claims, but for surface and frailty.
        """
        totals, due = row_sums(on_terms), posterior.spell_rates * self.reported
        on_prior = on_terms
        if posterior.prior is not None:
            on_prior = on_terms - posterior.prior * totals[:, None]
        actual = sum_by(self.claim_spell, totals[self.claims.owner], len(due))
        expected = due * self.spells.exposure.by_row(on_claims, parameters.cell_rates)
        return on_prior, actual - expected, due


def log_likelihood(history: History, parameters: Parameters) -> tuple[float, Floats]:
    posterior = history.posterior(parameters)
    return posterior.log_likelihood, history.gradient(parameters, posterior)


def information(history: History, parameters: Parameters) -> tuple[Ints, Floats, Floats]:
    """The values that a fleet bears on, and the outer product (BHHH) and sum of their scores."""
    used, scores = used_columns(history.scores(parameters, history.posterior(parameters)))
    return used, gram(scores), scores.sum(axis=0)


def _frailty_scores(parameters: Parameters, posterior: Posterior) -> Floats:
    """By vehicle, in the log of the frailty's variance."""
    size = 1 / parameters.frailty
    by_path = posterior.weights * (1 - posterior.frailty - np.log(posterior.rate / size))
    by_count = digamma(size + np.arange(posterior.counts.max() + 1)) - digamma(size)
    return -size * (by_count[posterior.counts] + row_sums(by_path))


def _softmax(log_terms: Floats) -> tuple[Floats, float]:
    """Each row's terms as shares, and the total of the logs of the rows' sums."""
    largest = _row_maxima(log_terms)
    terms = np.exp(log_terms - largest[:, None])
    totals = row_sums(terms)
    return terms / totals[:, None], float(largest.sum() + np.log(totals).sum())


@compiled
def _row_maxima(values: Floats) -> Floats:
    """Several times as fast as `max(axis=1)` on short rows."""
    largest = values[:, 0].copy()
    for row in range(len(values)):
        for column in range(1, values.shape[1]):
            largest[row] = max(largest[row], values[row, column])
    return largest
