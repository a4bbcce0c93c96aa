"""Maximum likelihood for one copula family: search on a coarse grid, polish on a fine one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize

from onrisk.arrays import Flags, Floats
from onrisk.blas import one_blas_thread
from onrisk.stats.copulas import FAMILIES
from onrisk.stats.margins import SEARCH_BOUNDS, Distribution, Margin
from onrisk.stats.minimal_repair.intensity import Intensity
from onrisk.stats.minimal_repair.likelihood import RepairLikelihood

_DIFFERENCE = 1e-6
# The step to an intensity's neighbours, in standard errors: short enough for linearity.
NEIGHBOUR_STEP = 0.01


@dataclass(frozen=True)
class FamilyFit:
    """`neighbours` lie `NEIGHBOUR_STEP` standard errors away, along independent directions."""

    intensity: Intensity
    log_likelihood: float
    estimated: int
    converged: bool
    at_bounds: tuple[str, ...]
    neighbours: tuple[Intensity, ...]

    @property
    def aic(self) -> float:
        return 2 * self.estimated - 2 * self.log_likelihood


@one_blas_thread()
def fit_family(
    likelihood: RepairLikelihood,
    family: str,
    margins: tuple[Margin, Margin],
    *,
    hold_margins: bool = False,
    evolve: np.random.Generator | None = None,
) -> FamilyFit:
    """Fit the copula and, unless they are held, the margins of age and usage from those given.

    With `evolve`, differential evolution over the whole range of the parameters does the search.
    The likelihood's cells a side must be a multiple of its `SEARCH_CELLS`. Many claims are fitted
    in groups, but the log-likelihood returned is that of them all.
    """
    start = Intensity(family, tuple(each.start for each in FAMILIES[family].parameters), *margins)
    space = _Space.around(start, likelihood, hold_margins)
    point, converged = space.origin, True
    information: Floats = np.zeros((0, 0))
    if len(point):
        coarse = likelihood.coarse
        point = _evolve(coarse, space, evolve) if evolve else _climb(coarse, space, point, 0.05)[0]
        point, converged, information = _climb(likelihood.grouped, space, point, 1e-3)
    intensity = space.intensity(point)
    value = likelihood.evaluate(intensity)[0]
    gap = np.minimum(point - space.low, space.high - point)
    return FamilyFit(
        intensity,
        value,
        estimated=len(point) + int(np.count_nonzero(likelihood.group_claims)) - 1,
        converged=converged and bool(np.isfinite(value)),
        at_bounds=tuple(name for name, near in zip(space.names, gap < 1e-5, strict=True) if near),
        neighbours=_neighbours(space, point, information, free=gap > NEIGHBOUR_STEP),
    )


def starting_margins(
    likelihood: RepairLikelihood, distribution: Distribution
) -> tuple[Margin, Margin]:
    """Margins that put the ridge of the intensity through the median claim, at the right height."""
    age, usage = _pivots(likelihood)

    def margins(level: float) -> tuple[Margin, Margin]:
        point = np.array([level, 0.0])
        return Margin.at(distribution, age, point), Margin.at(distribution, usage, point)

    def misfit(level: float) -> float:
        expected = likelihood.expected(Intensity("gumbel", (3.0,), *margins(level))).sum()
        return abs(np.log(max(expected, 1e-300) / likelihood.group_claims.sum()))

    return margins(optimize.minimize_scalar(misfit, bounds=(-10, 3), options={"xatol": 0.02}).x)


def _pivots(likelihood: RepairLikelihood) -> tuple[float, float]:
    return float(np.median(likelihood.age)), float(np.median(likelihood.usage))


@dataclass(frozen=True)
class _Space:
    """The free parameters as a point in a box: the copula's, then each margin's."""

    start: Intensity
    pivots: tuple[float, float]
    names: tuple[str, ...]
    origin: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, start: Intensity, likelihood: RepairLikelihood, hold_margins: bool) -> Self:
        pivots = _pivots(likelihood)
        axes = {
            each.name: (
                each.to_search(each.start),
                *sorted(map(each.to_search, (each.low, each.high))),
            )
            for each in FAMILIES[start.family].parameters
        }
        margins = [] if hold_margins else [("age", start.age), ("usage", start.usage)]
        for (axis, margin), pivot in zip(margins, pivots, strict=False):
            parts = zip(("scale", "shape"), margin.coordinates(pivot), SEARCH_BOUNDS, strict=False)
            axes |= {f"{axis} {part}": (value, *bounds) for part, value, bounds in parts}
        origin, low, high = np.reshape(list(axes.values()), (-1, 3)).T
        return cls(start, pivots, tuple(axes), np.clip(origin, low, high), low, high)

    def intensity(self, point: Floats) -> Intensity:
        point = np.clip(point, self.low, self.high)
        own = FAMILIES[self.start.family].parameters
        values = tuple(float(each.from_search(at)) for each, at in zip(own, point, strict=False))
        intensity = replace(self.start, parameters=values)
        if len(point) == len(own):
            return intensity
        age, usage = np.split(point[len(own) :], 2)
        return replace(
            intensity,
            age=Margin.at(self.start.age.distribution, self.pivots[0], age),
            usage=Margin.at(self.start.usage.distribution, self.pivots[1], usage),
        )


class _Surface:
    """The likelihood at points of a space. It keeps the last point, which is asked for twice."""

    def __init__(self, likelihood: RepairLikelihood, space: _Space) -> None:
        self.likelihood, self.space = likelihood, space
        self._last: tuple[bytes, tuple[float, Floats]] | None = None

    def at(self, point: Floats) -> tuple[float, Floats]:
        if self._last is None or self._last[0] != point.tobytes():
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                found = self.likelihood.evaluate(self.space.intensity(point))
            self._last = point.tobytes(), found
        return self._last[1]

    def loss(self, point: Floats) -> float:
        value = self.at(point)[0]
        return min(-value, 1e15) if np.isfinite(value) else 1e15

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the information Σ ∇ln h ∇ln hᵀ of a point process.

        A unit is added on the diagonal, so that a parameter the data ignore has a finite error.
        """
        value, log_hazard = self.at(point)
        steps = np.where(point + _DIFFERENCE > self.space.high, -_DIFFERENCE, _DIFFERENCE)
        values, log_hazards = zip(*(self.at(point + step) for step in np.diag(steps)), strict=True)
        scores = np.nan_to_num((np.array(log_hazards) - log_hazard) / steps[:, None])
        information = self.likelihood.claim_weight * scores @ scores.T + np.eye(len(point))
        return np.nan_to_num((np.array(values) - value) / steps), information


def _climb(
    likelihood: RepairLikelihood, space: _Space, start: Floats, tolerance: float
) -> tuple[Floats, bool, Floats]:
    """Bounded quasi-Newton ascent. Returns the point, convergence and the information there.

    It works in units of the standard errors at the start, so its first step is Fisher scoring.
    """
    surface = _Surface(likelihood, space)
    gradient, information = surface.derivatives(start)
    axes = _error_axes(information)

    def point(offset: Floats) -> Floats:
        return np.clip(start + axes @ offset, space.low, space.high)

    def slope(offset: Floats) -> Floats:
        nonlocal gradient, information
        if offset.any():
            gradient, information = surface.derivatives(point(offset))
        return -gradient @ axes

    found = optimize.minimize(
        lambda offset: surface.loss(point(offset)),
        np.zeros(len(start)),
        jac=slope,
        method="SLSQP",
        constraints=optimize.LinearConstraint(axes, space.low - start, space.high - start),
        options={"ftol": tolerance, "maxiter": 200},
    )
    return point(found.x), bool(found.success), information


def _error_axes(information: Floats) -> Floats:
    """Columns that are each one standard error long, and independent."""
    strength, directions = np.linalg.eigh(information)
    return directions / np.sqrt(np.maximum(strength, 1.0))


def _evolve(likelihood: RepairLikelihood, space: _Space, random: np.random.Generator) -> Floats:
    """Differential evolution with Anderson's population, weight, crossover and generations."""
    found = optimize.differential_evolution(
        _Surface(likelihood, space).loss,
        optimize.Bounds(space.low, space.high),
        strategy="rand1bin",
        init=random.uniform(space.low, space.high, (50, len(space.low))),
        mutation=0.8,
        recombination=0.5,
        maxiter=2000,
        tol=0,
        atol=0.002 * likelihood.group_claims.sum(),
        polish=False,
        rng=random,
    )
    return found.x


def _neighbours(
    space: _Space, point: Floats, information: Floats, free: Flags
) -> tuple[Intensity, ...]:
    steps = np.zeros((len(point), free.sum()))
    steps[free] = NEIGHBOUR_STEP * _error_axes(information[np.ix_(free, free)])
    return tuple(space.intensity(point + step) for step in steps.T)
