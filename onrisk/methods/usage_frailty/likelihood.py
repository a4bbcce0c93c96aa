"""The joint likelihood of a fleet's readings and claims, and its derivatives.

With n claims, Λ expected on path k, and a frailty of variance 1/κ, a vehicle contributes

    Σₖ weightₖ · Π rateₖ(claim) · Γ(κ + n) κ^κ / (Γ(κ) (κ + Λₖ)^(κ + n)).

The paths stay fixed during a fit; the distribution of pace moves their weights. So a vehicle that
was never read counts too, as a mixture of drivers still on risk and drivers long past their limit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from onrisk.arrays import Flags, Floats, Ints
from onrisk.basis.delay import ReportingDelay
from onrisk.basis.pace import PaceSample
from onrisk.methods.usage_frailty.fleet import Fleet, PathGrid, lay_grid
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.methods.usage_frailty.spells import Calendar, Spells, claim_times, membership, windows
from onrisk.stats.gram import gram, used_columns

#: Not zero, so that a claim which no path covers still counts.
_LOG_WEIGHT_OFF_COVER = -12.0
_DAY = 1 / 365


@dataclass(frozen=True)
class Posterior:
    """By vehicle and path: `prior` and posterior `weights`, and the frailty's gamma posterior.

    `expected` is by spell and path: claims reported or not, at a frailty of 1.
    """

    log_likelihood: float
    prior: Floats
    weights: Floats
    shape: Floats
    rate: Floats
    expected: Floats

    @property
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

    def _by_vehicle(self, weights: Floats) -> sparse.csr_array:
        starts = np.searchsorted(self.owner, np.arange(len(self.log_covered) + 1))
        entries = (weights, np.arange(len(weights)), starts)
        return sparse.csr_array(entries, shape=(len(starts) - 1, len(weights)))

    def posterior(self, parameters: Parameters) -> Posterior:
        spells, claimed, vehicles = self.spells, self.claim_spell, len(self.log_covered)
        log_prior = self.sample.log_density(parameters.pace) + self.log_weights
        prior, log_mass = _normalise(log_prior)
        log_rates = spells.log_rates(self.contract_matrix, parameters)
        expected = spells.expected(log_rates, parameters)
        size, counts = 1 / parameters.frailty, np.bincount(self.owner[claimed], minlength=vehicles)
        shape, rate = size + counts[:, None], size + self._by_vehicle(self.reported) @ expected

        log_terms = log_prior + self.log_covered - shape * np.log(rate / size)
        np.add.at(
            log_terms, self.owner[claimed], np.log(parameters.cell_rates[spells.cells[claimed]])
        )
        weights, log_total = _normalise(log_terms)
        value = (
            log_total.sum()
            - (0 if self.is_read else log_mass.sum())
            + log_rates[claimed].sum()
            + np.sum(gammaln(size + counts) - gammaln(size) - counts * np.log(size))
        )
        return Posterior(float(value), prior, weights, shape, rate, expected)

    def derivatives(
        self, parameters: Parameters, posterior: Posterior, on_terms: Floats, on_claims: Floats
    ) -> sparse.csr_array:
        """Σₖ on_terms · ∂ log(weight · Π rates) − on_claims · ∂Λ, by vehicle.

        The frailty's variance, which is the last value, is left out.
        """
        on_prior, on_spells = self._weights(posterior, on_terms, on_claims)
        vehicles = self._by_vehicle(np.ones(len(self.owner)))
        parts = [
            self.sample.scores(parameters.pace, on_prior),
            self.spells.scores(self.contract_matrix, self.surface, on_spells, vehicles),
        ]
        return sparse.hstack(parts, "csr")

    def scores(self, parameters: Parameters, posterior: Posterior) -> sparse.csr_array:
        """The gradient of each vehicle's log-likelihood."""
        weights = posterior.weights
        rest = self.derivatives(parameters, posterior, weights, weights * posterior.frailty)
        of_frailty = sparse.csr_array(_frailty_scores(parameters, posterior)[:, None])
        return sparse.hstack([rest, of_frailty], "csr")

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
        if not self.is_read:
            on_prior = on_terms - posterior.prior * on_terms.sum(axis=1, keepdims=True)
        on_spells = on_claims.take(self.owner, axis=0)
        on_spells *= posterior.expected
        on_spells *= -self.reported[:, None]
        np.add.at(on_spells, self.claim_spell, on_terms[self.owner[self.claim_spell]])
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
    return -size * (digamma(posterior.shape[:, 0]) - digamma(size) + by_path.sum(axis=1))


def _normalise(log_terms: Floats) -> tuple[Floats, Floats]:
    """Each row's terms as shares, and the log of their sum."""
    largest = log_terms.max(axis=1, keepdims=True)
    terms = np.exp(log_terms - largest)
    totals = terms.sum(axis=1, keepdims=True)
    return terms / totals, largest + np.log(totals)
