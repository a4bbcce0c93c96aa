"""Poisson counts with a normal intercept for each contract, and lognormal amounts.

After Manathunga and Zhu (2022), equations 3 to 12.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.methods.challengers.calibration import Rates
from onrisk.methods.challengers.features import Rows
from onrisk.methods.challengers.method import TrainingSet
from onrisk.methods.challengers.regressions import (
    RegressionMethod,
    Selected,
    Years,
    fit_lognormal,
    median_notes,
)
from onrisk.settings.challengers import ChallengerSettings
from onrisk.stats.counts import random_intercept
from onrisk.stats.counts.regression import Regression


@dataclass(frozen=True, kw_only=True)
class RandomEffect(RegressionMethod):
    """Claims a year on risk are exp(x′β) · E[exp(α) | the contract's claims], α ~ N(0, σ²)."""

    posterior: bool
    reads_own_claims: ClassVar[bool] = True
    dispersion_name: ClassVar[str] = "sd_of_intercept"

    @classmethod
    def learn(cls, training: TrainingSet, options: ChallengerSettings) -> Self:
        features = training.features
        years, precision = Years.of(training.rows, features), features.precision(options.prior_sd)

        def fit(columns: Ints, start: Floats | None) -> Regression:
            return random_intercept.fit_random_intercept(
                years.design[:, columns],
                years.claims,
                years.holder,
                exposure=years.exposure,
                precision=precision[columns],
                start=start,
            )

        frequency, notes = Selected.of(fit, features.terms, options), median_notes(options)
        if not frequency.fit.dispersion:
            notes.append("Contracts differ no more than chance allows, so σ is 0: a plain Poisson.")
        return cls(
            features=features,
            frequency=frequency,
            severity=fit_lognormal(training, options),
            median=options.severity == "median",
            posterior=options.own_effect == "posterior",
            notes=tuple(notes),
        )

    def rates(self, rows: Rows) -> Rates:
        design = self.features.matrix(rows.cells)
        fixed = self.frequency.relativity(design)[rows.cell]
        evidence = (
            self.posterior & (rows.quarter <= 0) & (rows.quarter >= self.window.first_quarter)
        )
        mean, variance = random_intercept.posterior_effect(
            sum_by(rows.holder, evidence * rows.claims),
            sum_by(rows.holder, evidence * rows.exposure * fixed),
            self.frequency.fit.dispersion,
        )
        claims = fixed * mean[rows.holder]
        cost = claims * self.claim_cost(design)[rows.cell]
        return Rates(claims, cost, (variance / mean**2)[rows.holder])

    def count_probabilities(self, years: Years) -> Iterator[Floats]:
        means = years.exposure * self.frequency.relativity(years.design)
        return random_intercept.count_probabilities(means, self.frequency.fit.dispersion)
