"""Lognormal, gamma and Weibull distributions of usage a month, and Anderson-Darling tests.

Each has a shape and a scale. The lognormal's are σ and e^μ; a gamma rate is 1 / scale.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from onrisk.arrays import Floats

Family = Literal["lognormal", "gamma", "weibull"]
Estimator = Literal["likelihood", "moments"]
FAMILIES: tuple[Family, ...] = ("lognormal", "gamma", "weibull")


@dataclass(frozen=True)
class RateDistribution:
    family: Family
    shape: float
    scale: float
    log_likelihood: float

    def survival(self, usage: ArrayLike, months: ArrayLike) -> Floats:
        """The share still below `usage` at a constant rate: P(rate < usage/months)."""
        with np.errstate(divide="ignore", over="ignore"):
            return _cdf(self.family, np.divide(usage, months) / self.scale, self.shape)


def fit_rates(
    rates: ArrayLike, family: Family, estimator: Estimator = "likelihood"
) -> RateDistribution:
    rates = _checked(rates, family)
    shape, scale = (float(part[0]) for part in _estimate(rates, family, estimator))
    log = np.log(rates / scale)
    if family == "lognormal":
        density = -((log / shape) ** 2) / 2 - np.log(shape * np.sqrt(2 * np.pi))
    elif family == "gamma":
        density = shape * log - rates / scale - special.gammaln(shape)
    else:
        density = np.log(shape) + shape * log - np.exp(shape * log)
    return RateDistribution(family, shape, scale, float((density - np.log(rates)).sum()))


def anderson_darling(
    rates: ArrayLike,
    family: Family,
    resamples: int,
    rng: np.random.Generator,
    estimator: Estimator = "likelihood",
) -> tuple[float, float]:
    """A² = −n − Σ (2i − 1) (ln F(x_i) + ln(1 − F(x_(n+1−i)))) / n, and its p-value.

    Tables of A² hold only for known parameters, so the p-value comes from a parametric bootstrap
    that refits each simulated sample.
    """
    rates = _checked(rates, family)
    shape = _estimate(rates, family, estimator)[0][0]
    size = (resamples, len(rates))
    if family == "lognormal":
        simulated = rng.lognormal(0.0, shape, size)
    else:
        simulated = rng.gamma(shape, size=size) if family == "gamma" else rng.weibull(shape, size)
    samples = np.sort(np.vstack((rates, simulated)))
    shapes, scales = _estimate(samples, family, estimator)
    below = np.clip(_cdf(family, samples / scales, shapes), 1e-300, 1 - 1e-16)
    odd = np.arange(1, 2 * len(rates), 2)
    statistics = -len(rates) - (np.log(below) + np.log1p(-below[:, ::-1])) @ odd / len(rates)
    return float(statistics[0]), float((statistics >= statistics[0]).mean())


def _checked(rates: ArrayLike, family: Family) -> Floats:
    if family not in FAMILIES:
        raise ValueError(f"family is one of {', '.join(FAMILIES)}, not {family!r}")
    rates = np.sort(np.asarray(rates, dtype=float))
    if not (np.isfinite(rates) & (rates > 0)).all():
        raise ValueError("usage rates must be positive and finite")
    if len(rates) < 3 or rates[-1] < 1.001 * rates[0]:
        raise ValueError("a distribution needs three usage rates or more, not all alike")
    return rates


def _cdf(family: Family, scaled: Floats, shape: Floats | float) -> Floats:
    if family == "lognormal":
        return special.ndtr(np.log(scaled) / shape)
    return special.gammainc(shape, scaled) if family == "gamma" else -np.expm1(-(scaled**shape))


def _mean(values: Floats) -> Floats:
    return values.mean(axis=-1, keepdims=True)


def _estimate(rates: Floats, family: Family, estimator: Estimator) -> tuple[Floats, Floats]:
    """Shape and scale for each row of `rates`."""
    mean = _mean(rates)
    if estimator == "moments":
        return _match_moments(mean, _mean((rates / mean - 1) ** 2), family)
    log = np.log(rates)
    centre = _mean(log)
    log -= centre
    spread = np.sqrt(_mean(log**2))
    if family == "lognormal":
        return spread, np.exp(centre)
    if family == "gamma":
        gap = np.log(mean) - centre
        shape = 0.5 / gap  # just below the root of ln k − ψ(k) = gap, so Newton's steps rise to it
        for _ in range(12):
            excess = np.log(shape) - special.digamma(shape) - gap
            shape = shape - excess / (1 / shape - special.polygamma(1, shape))
        return shape, mean / shape
    shape = _weibull_shape(log, 1.28 / spread)
    return shape, np.exp(
        centre + special.logsumexp(shape * log, -1, 1 / log.shape[-1], True) / shape
    )


def _weibull_shape(log: Floats, shape: Floats) -> Floats:
    """Solve Σ xᵏ ln x / Σ xᵏ = 1 / k for centred logs."""
    highest = log.max(axis=-1, keepdims=True)
    for _ in range(100):
        weight = np.exp(shape * (log - highest))
        total = _mean(weight)
        tilted = _mean(weight * log) / total
        variance = _mean(weight * log**2) / total - tilted**2
        step = (1 / shape - tilted) / (variance + shape**-2)
        shape = np.maximum(shape + step, shape / 2)
        if np.abs(step / shape).max() < 1e-7:
            return shape
    raise ValueError("the Weibull fit to the usage rates did not converge")


def _match_moments(mean: Floats, variation: Floats, family: Family) -> tuple[Floats, Floats]:
    """`variation` is the variance over the squared mean."""
    if family == "lognormal":
        return np.sqrt(np.log1p(variation)), mean / np.sqrt(1 + variation)
    if family == "gamma":
        return 1 / variation, mean * variation
    inverse = variation**0.543  # a close guess at 1 / shape
    for _ in range(12):
        once, twice = 1 + inverse, 1 + 2 * inverse
        excess = special.gammaln(twice) - 2 * special.gammaln(once) - np.log1p(variation)
        inverse = inverse - excess / (2 * (special.digamma(twice) - special.digamma(once)))
    return 1 / inverse, mean / special.gamma(1 + inverse)
