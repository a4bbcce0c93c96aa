"""Lifetime distributions whose cumulative hazard follows a mean cumulative function."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import optimize, special

from onrisk.arrays import Floats
from onrisk.errors import CannotFitError
from onrisk.stats.mcf import MeanCumulative

Distribution = Literal["weibull", "exponential", "lognormal"]

# The ranges of `Margin.coordinates`: a level, and the log of the shape.
SEARCH_BOUNDS = ((-14.0, 5.0), (float(np.log(0.05)), float(np.log(10.0))))


@dataclass(frozen=True)
class Margin:
    """A distribution of z = shape · ln(x / scale).

    The cumulative hazard is exp(z) for the Weibull and, with a shape of 1, the exponential. For the
    lognormal it is −ln Φ(−z), so that μ = ln scale and σ = 1 / shape.
    """

    distribution: Distribution
    scale: float
    shape: float = 1.0

    def cumulative_hazard(self, time: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            score = self.shape * np.log(time / self.scale)
        return -special.log_ndtr(-score) if self.distribution == "lognormal" else np.exp(score)

    def log_density(self, time: Floats) -> Floats:
        score = self.shape * np.log(time / self.scale)
        slope = np.log(self.shape / time)
        if self.distribution == "lognormal":
            return slope - (score**2 + np.log(2 * np.pi)) / 2
        return slope + score - np.exp(score)

    def coordinates(self, pivot: float) -> list[float]:
        """z at `pivot`, and ln shape if it is free. Data around the pivot barely correlate them."""
        level = self.shape * np.log(pivot / self.scale)
        return [level] if self.distribution == "exponential" else [level, np.log(self.shape)]

    @classmethod
    def at(cls, distribution: Distribution, pivot: float, coordinates: Floats) -> Self:
        """The inverse of `coordinates`."""
        shape = 1.0 if distribution == "exponential" else float(np.exp(coordinates[1]))
        return cls(distribution, float(pivot * np.exp(-coordinates[0] / shape)), shape)

    def follow(self, function: MeanCumulative) -> Floats:
        """The cumulative hazard over the bins that `function` observes, as it would see it."""
        return np.cumsum(np.diff(self.cumulative_hazard(_edges(function))) * function.observed)


def fit_margin(function: MeanCumulative, distribution: Distribution) -> tuple[Margin, float]:
    """Least squares weighted by the units at risk. Returns the root mean square error too."""
    if function.observed.sum() < 3 or function.mean[-1] <= 0:
        raise CannotFitError("too few contracts are at risk to fit a mean cumulative function")
    weight = function.at_risk * function.observed
    weight = weight / weight.sum()
    pivot = float(weight @ _edges(function)[1:])

    def residuals(coordinates: Floats) -> Floats:
        fitted = Margin.at(distribution, pivot, coordinates).follow(function)
        return np.sqrt(weight) * (fitted - function.mean) / function.mean[-1]

    start = Margin(distribution, pivot).coordinates(pivot)
    found = optimize.least_squares(residuals, start, bounds=np.array(SEARCH_BOUNDS[: len(start)]).T)
    if not found.success:
        raise CannotFitError(f"the {distribution} margin did not converge: {found.message}")
    error = np.sqrt(2 * found.cost) * function.mean[-1]
    return Margin.at(distribution, pivot, found.x), float(error)


def _edges(function: MeanCumulative) -> Floats:
    return np.maximum(function.edges, 0.0)
