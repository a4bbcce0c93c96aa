"""What `random_effect` and `two_part` share: counts by contract-year, and lognormal amounts."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.methods.challengers.features import (
    AGE,
    COUNT,
    INTERCEPT,
    PRODUCT,
    WITHIN_BASE,
    Features,
    Rows,
)
from onrisk.methods.challengers.method import PanelMethod, TrainingSet
from onrisk.settings.challengers import ChallengerSettings
from onrisk.stats.counts.diagnostics import Step, select_backward
from onrisk.stats.counts.regression import Regression, fit_least_squares
from onrisk.stats.gram import scale_rows
from onrisk.stats.sparse_rows import side_by_side

_ALWAYS_KEPT = {INTERCEPT, AGE, WITHIN_BASE, PRODUCT, COUNT}


@dataclass(frozen=True)
class Years:
    """Contract-years. A year's predictors are the mean of its quarters', weighted by exposure."""

    design: sparse.csr_array
    claims: Floats
    exposure: Floats
    holder: Ints

    @classmethod
    def of(cls, rows: Rows, features: Features) -> Self:
        exposure = sum_by(rows.year, rows.exposure)
        weights = scale_rows(rows.spread(rows.year, rows.exposure), 1 / exposure)
        holder = np.zeros(len(exposure), int)
        holder[rows.year] = rows.holder
        design = weights @ features.matrix(rows.cells)
        return cls(design, sum_by(rows.year, rows.claims), exposure, holder)


@dataclass(frozen=True)
class Selected:
    """A regression on the terms that selection kept, with each one's columns in the design."""

    terms: dict[str, Ints]
    fit: Regression
    path: list[Step]

    @classmethod
    def of(
        cls,
        fit: Callable[[Ints, Floats | None], Regression],
        terms: dict[str, Ints],
        options: ChallengerSettings,
    ) -> Self:
        optional = set(terms) - _ALWAYS_KEPT if options.select_terms else set()
        kept, best, path = select_backward(fit, terms, optional)
        return cls({term: terms[term] for term in kept}, best, path)

    @property
    def columns(self) -> Ints:
        return np.concatenate(list(self.terms.values()))

    def relativity(self, design: sparse.csr_array) -> Floats:
        """exp(x′β), leaving out the count's column, which is no part of the features."""
        shared = self.columns < design.shape[1]
        return np.exp(design[:, self.columns[shared]] @ self.fit.coefficients[shared])


@dataclass(frozen=True, kw_only=True)
class RegressionMethod(PanelMethod):
    frequency: Selected
    severity: Selected
    median: bool
    fallback: ClassVar[str] = "takes the average of the levels seen"
    dispersion_name: ClassVar[str]

    @abstractmethod
    def count_probabilities(self, years: Years) -> Iterator[Floats]:
        """Each contract-year's chance of no claim, then of one, and so on."""

    @property
    def predicts_mean(self) -> bool:
        return not self.median

    def claim_cost(self, design: sparse.csr_array) -> Floats:
        """The lognormal's mean, exp(z′γ + σ²/2), or its median, exp(z′γ)."""
        allowance = 0 if self.median else self.severity.fit.dispersion**2 / 2
        return self.severity.relativity(design) * np.exp(allowance)


def fit_lognormal(
    training: TrainingSet, options: ChallengerSettings, counts: Floats | None = None
) -> Selected:
    """ln amount = z′γ + ε, or z′γ + βN + ε if given the count N in each claim's contract-year."""
    rows, features, logs = training.rows, training.features, np.log(training.amounts)
    design = features.matrix(rows.cells)[rows.cell[training.claim_row]]
    terms, precision = features.terms, features.precision(options.prior_sd)
    if counts is not None:
        terms[COUNT] = np.array([design.shape[1]])
        design = side_by_side(design, counts)
        precision = np.append(precision, options.prior_sd**-2)
    # Least squares counts a prior in observations. The floor is for a flat benefit.
    precision *= max(float(logs.var()), 0.01)

    def fit(columns: Ints, _: Floats | None) -> Regression:
        return fit_least_squares(design[:, columns], logs, precision=precision[columns])

    return Selected.of(fit, terms, options)


def median_notes(options: ChallengerSettings) -> list[str]:
    if options.severity == "mean":
        return []
    return ["Claims are costed at their median, as published, which understates their mean."]
