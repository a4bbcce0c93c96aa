"""The gamma GLM of a claim's cost, with a lognormal model of the bills as its offset.

The bills' model finds trend, age and factor effects with far less noise where the tail is heavy,
and knows what a deductible or limit does. The GLM then corrects it toward the mean actually paid,
by as much as the data call for.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from onrisk.arrays import Floats, Ints
from onrisk.basis.severity_design import Losses, SeverityDesign
from onrisk.errors import CannotFitError
from onrisk.stats.gram import gram
from onrisk.stats.regression.bills import empirical_elasticity, fit_bills, mean_paid
from onrisk.stats.regression.glm import fit_glm
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.regression.priors import Prior, Term
from onrisk.stats.sparse_rows import side_by_side

FEW_CLAIMS = 30  # too few to show their own spread

_CORRECTION = 0.2  # the size expected of the GLM's corrections, against the effects themselves
#: The stretch starts from the claims' own elasticity less the lognormal's, up to a bound. That is
#: half credible at so many claims.
_MOST_STRETCH, _HALF_CREDIBLE, _STRETCH_SD = 0.2, 500, 0.03


@dataclass(frozen=True)
class SeverityGlm:
    """`elasticity` is the share of a rise in bills that reaches the amounts paid.

    `usual_wear` has the coefficients that give the `wear` of the usual claim.
    """

    design: SeverityDesign
    usual_wear: Floats
    bills: Fit
    correction: Fit
    elasticity: float

    @classmethod
    def fit(cls, design: SeverityDesign, losses: Losses, start: Self | None = None) -> Self:
        """A `start` is a fit to much the same claims, and only saves time."""
        usual_wear = _usual_wear(design, losses)
        matrix, terms = _matrix(design, losses, usual_wear)
        profile = design.profiles.of_contract[losses.contract]
        limits = design.profiles.deductible[profile], design.profiles.limit[profile]
        bills = fit_bills(matrix, losses.amount, *limits, terms[1:], start.bills if start else None)
        bills = design.calendar.mean_of_explanations(bills)

        location, sigma = matrix @ bills.values, np.sqrt(bills.dispersion)
        guide = mean_paid(location, sigma, *limits)
        elasticity = np.log(mean_paid(location + 0.01, sigma, *limits).sum() / guide.sum()) / 0.01
        # Bills that are not lognormal stretch all effects alike; one column takes that back.
        excess = empirical_elasticity(location, sigma, losses.amount, *limits) - elasticity
        credible = (
            np.clip(excess, -_MOST_STRETCH, _MOST_STRETCH)
            * len(guide)
            / (len(guide) + _HALF_CREDIBLE)
        )
        stretch = Term("stretch", (Prior.fixed(sd=_STRETCH_SD),), credible)
        correction = fit_glm(
            side_by_side(matrix, location - bills.values[0]),
            losses.amount,
            [terms[0], *map(_correction_of, terms[1:]), stretch],
            power=2,
            offset=np.log(guide),
            # A few claims cannot show how much claims vary.
            dispersion=1.0 if len(guide) < FEW_CLAIMS else None,
            start=start.correction if start else None,
        )
        if not (bills.converged and correction.converged):
            raise CannotFitError(
                "The model of claim costs did not converge. Check the amounts against each "
                "contract's deductible and claim_limit, or use fewer rating factors."
            )
        return cls(design, usual_wear, bills, correction, float(elasticity))

    def mean(self, losses: Losses) -> Floats:
        """The mean cost of claims like these, on their own dates."""
        matrix, _ = _matrix(self.design, losses, self.usual_wear)
        profile = self.design.profiles.of_contract[losses.contract]
        return self._paid(profile, matrix @ self.bills.values, matrix @ self._corrections)

    def table(self, ages: Floats) -> Floats:
        """The mean cost by profile and age, at the usual wear and the valuation date's prices."""
        wear = self.bills.terms["usage"].span
        location, correction = (
            self.design.by_age(values + values[wear] * self.usual_wear, ages)
            for values in (self.bills.values, self._corrections)
        )
        every = np.arange(len(location))
        columns = zip(location.T, correction.T, strict=True)
        return np.column_stack([self._paid(every, *predictors) for predictors in columns])

    @cached_property
    def paid(self) -> Fit:
        """The effects on the log of the mean paid, to first order.

        Their error is the GLM's own, plus the part of the bills' error that it leaves uncorrected.
        """
        fit, unstretch = self.correction, self._unstretch
        shrinkage = np.eye(len(fit.values)) - fit.covariance @ fit.information
        uncorrected = self.elasticity * unstretch @ shrinkage[:, :-1]
        return replace(
            self.bills,
            values=self.elasticity * self.bills.values + self._corrections,
            errors=np.hstack([unstretch @ fit.errors, uncorrected @ self.bills.errors]),
            alternatives=self.bills.alternatives @ uncorrected.T,
            settled=self.bills.settled and fit.settled,
        )

    @property
    def _unstretch(self) -> Floats:
        """Maps the GLM's values to the design's, of which its last column is a sum."""
        effects = np.r_[0, self.bills.values[1:]]
        return np.c_[np.eye(len(effects)), effects]

    @property
    def _corrections(self) -> Floats:
        return self._unstretch @ self.correction.values

    def _paid(self, profile: Ints, location: Floats, correction: Floats) -> Floats:
        profiles = self.design.profiles
        limits = profiles.deductible[profile], profiles.limit[profile]
        return mean_paid(location, np.sqrt(self.bills.dispersion), *limits) * np.exp(correction)


def _correction_of(term: Term) -> Term:
    priors = (replace(prior, sd=_CORRECTION * prior.sd, weight=1.0) for prior in term.priors)
    return Term(term.name, tuple(priors))


def _matrix(
    design: SeverityDesign, losses: Losses, usual_wear: Floats
) -> tuple[sparse.csr_array, list[Term]]:
    wear, unread = losses.wear.copy(), np.isnan(losses.wear)
    wear[unread] = design.matrix(losses.contract[unread], losses.age[unread], 0)[0] @ usual_wear
    return design.matrix(losses.contract, losses.age, losses.years, wear)


def _usual_wear(design: SeverityDesign, losses: Losses) -> Floats:
    """A ridge regression of wear on profile and age, for use where the odometer is not known."""
    read = losses.take(~np.isnan(losses.wear))
    matrix, _ = design.matrix(read.contract, read.age, 0)
    penalty = np.ones(matrix.shape[1])
    penalty[0] = 1e-6
    return np.linalg.solve(gram(matrix) + np.diag(penalty), read.wear @ matrix)
