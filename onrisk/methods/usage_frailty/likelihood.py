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

from onrisk.arrays import Flags, Floats, Ints, row_sums
from onrisk.basis.delay import ReportingDelay
from onrisk.basis.pace import PaceSample
from onrisk.jit import compiled
from onrisk.methods.usage_frailty.fleet import Fleet, PathGrid, lay_grid
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.methods.usage_frailty.spells import Calendar, Spells, claim_times, membership, windows
from onrisk.stats.gram import gram, used_columns
from onrisk.stats.sparse_rows import side_by_side

#: Not zero, so that a claim which no path covers still counts.
_LOG_WEIGHT_OFF_COVER = -12.0
_DAY = 1 / 365


@dataclass(frozen=True)
class Posterior:
    """By vehicle and path: `prior` and posterior `weights`, and the frailty's gamma posterior.

    Vehicles that were read need no `prior`. `counts` are of each vehicle's claims. `expected` is by
    spell and path: claims reported or not, at a frailty of 1.
    """

    log_likelihood: float
    prior: Floats | None
    weights: Floats
    counts: Ints
    shape: Floats
    rate: Floats
    expected: Floats

    @cached_property
    def frailty(self) -> Floats:
        return self.shape / self.rate


@dataclass(frozen=True)
class History:
    """A fleet's past on a grid.

    `reported` is the share of each spell's claims that are in the file, and `unreported` the share
    still to come. The rest fell before `claims_from`. `contracts` and `powertrain` are the fleet's.
    """

    spells: Spells
    reported: Floats
    unreported: Floats
    owner: Ints
    claim_spell: Ints
    contracts: Ints
    powertrain: Flags
    contract_matrix: sparse.csr_array
    surface: Floats
    sample: PaceSample
    is_read: bool
    log_weights: Floats
    log_covered: Floats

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
        start, end = (bound[fleet.claimant] for bound in window)
        off_cover = (when[:, None] < start - _DAY) | (when[:, None] > end + _DAY)
        claimants = membership(fleet.owner[fleet.claimant], len(fleet.vehicles.age))
        opens = np.clip(calendar.observed_from, spells.opens, spells.closes)
        observed = (spells.closes - opens) / (spells.closes - spells.opens)
        reported = observed * delay.mean_reported(-spells.closes, -opens)
        return cls(
            spells,
            reported,
            observed - reported,
            fleet.owner[spells.contract],
            claim_spell,
            fleet.contracts,
            fleet.powertrain,
            fleet.matrix,
            model.surface.matrix(),
            grid.sample,
            fleet.is_read,
            grid.log_weights,
            claimants @ (off_cover * _LOG_WEIGHT_OFF_COVER),
        )

    def posterior(self, parameters: Parameters) -> Posterior:
        spells, claimed, vehicles = self.spells, self.claim_spell, len(self.log_covered)
        log_prior = self.sample.log_density(parameters.pace) + self.log_weights
        prior, log_mass = (None, 0.0) if self.is_read else _softmax(log_prior)
        log_rates = spells.log_rates(self.contract_matrix, parameters)
        expected = spells.expected(log_rates, parameters)
        claimant, size = self.owner[claimed], 1 / parameters.frailty
        counts = np.bincount(claimant, minlength=vehicles)
        shape = size + counts[:, None]
        rate = size + _sum_by(self.owner, self.reported, expected, vehicles)

        log_claims = np.log(parameters.cell_rates)[spells.cells[claimed]]
        log_terms = _sum_by(claimant, np.ones(len(claimed)), log_claims, vehicles)
        log_terms += log_prior + self.log_covered - shape * np.log(rate / size)
        weights, log_total = _softmax(log_terms)
        each = np.arange(counts.max() + 1)
        rising = gammaln(size + each) - gammaln(size) - each * np.log(size)
        value = log_total - log_mass + log_rates[claimed].sum() + rising[counts].sum()
        return Posterior(float(value), prior, weights, counts, shape, rate, expected)

    def derivatives(
        self, parameters: Parameters, posterior: Posterior, on_terms: Floats, on_claims: Floats
    ) -> sparse.csr_array:
        """Σₖ on_terms · ∂ log(weight · Π rates) − on_claims · ∂Λ, by vehicle.

        The frailty's variance, which is the last value, is left out.
        """
        on_prior, on_spells = self._weights(posterior, on_terms, on_claims)
        vehicles = membership(self.owner, len(on_terms))
        return side_by_side(
            self.sample.scores(parameters.pace, on_prior),
            self.spells.scores(self.contract_matrix, self.surface, on_spells, vehicles),
        )

    def scores(self, parameters: Parameters, posterior: Posterior) -> sparse.csr_array:
        """The gradient of each vehicle's log-likelihood."""
        weights = posterior.weights
        rest = self.derivatives(parameters, posterior, weights, weights * posterior.frailty)
        return side_by_side(rest, _frailty_scores(parameters, posterior))

    def gradient(self, parameters: Parameters, posterior: Posterior) -> Floats:
        """The sum of the `scores`, for much less work."""
        weights = posterior.weights
        on_prior, on_spells = self._weights(posterior, weights, weights * posterior.frailty)
        return np.r_[
            self.sample.gradient(parameters.pace, on_prior),
            self.spells.gradient(self.contract_matrix, self.surface, on_spells),
            _frailty_scores(parameters, posterior).sum(),
        ]

    def _weights(
        self, posterior: Posterior, on_terms: Floats, on_claims: Floats
    ) -> tuple[Floats, Floats]:
        """The weights of the log density of pace, and of each spell's log rate, on each path."""
        on_prior = on_terms
        if posterior.prior is not None:
            on_prior = on_terms - posterior.prior * row_sums(on_terms)[:, None]
        on_spells = _on_spells(
            self.owner, self.claim_spell, self.reported, posterior.expected, on_terms, on_claims
        )
        return on_prior, on_spells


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


@compiled
def _softmax(log_terms: Floats) -> tuple[Floats, float]:
    """Each row's terms as shares, and the total of the logs of the rows' sums."""
    shares, log_total = np.empty(log_terms.shape), 0.0
    for row in range(len(shares)):
        largest, total = log_terms[row, 0], 0.0
        for path in range(log_terms.shape[1]):
            largest = max(largest, log_terms[row, path])
        for path in range(log_terms.shape[1]):
            shares[row, path] = np.exp(log_terms[row, path] - largest)
            total += shares[row, path]
        for path in range(log_terms.shape[1]):
            shares[row, path] /= total
        log_total += largest + np.log(total)
    return shares, log_total


@compiled
def _sum_by(owner: Ints, weights: Floats, on_paths: Floats, vehicles: int) -> Floats:
    sums = np.zeros((vehicles, on_paths.shape[1]))
    for row, vehicle in enumerate(owner):
        for path in range(on_paths.shape[1]):
            sums[vehicle, path] += weights[row] * on_paths[row, path]
    return sums


@compiled
def _on_spells(
    owner: Ints,
    claimed: Ints,
    reported: Floats,
    expected: Floats,
    on_terms: Floats,
    on_claims: Floats,
) -> Floats:
    """Actual less expected claims, each under its vehicle's weights."""
    weights = np.empty(expected.shape)
    for spell, vehicle in enumerate(owner):
        for path in range(expected.shape[1]):
            due = reported[spell] * expected[spell, path]
            weights[spell, path] = -due * on_claims[vehicle, path]
    for spell in claimed:
        for path in range(expected.shape[1]):
            weights[spell, path] += on_terms[owner[spell], path]
    return weights
