"""Student's t, exponentially tilted by polynomials, as in Neyman's smooth alternatives.

The tilt lets the density be skewed, flat-topped or bimodal. With none it is close to the normal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from onrisk.arrays import Floats
from onrisk.jit import compiled

TILTS = 6  # polynomials of degree 3 to 8: enough for two modes
_FREEDOM = 25.0  # nearly normal, yet one wild point cannot set the scale
_REACH = 2.5  # standard deviations, beyond which the tilt levels off
_GRID = np.linspace(-6, 6, 1201)


def _squashed(points: Floats) -> Floats:
    """Level past the grid's ends. Else a fit could pile density there, where none is counted."""
    return np.tanh(np.clip(points, _GRID[0], _GRID[-1]) / _REACH)


_POWERS = polynomial.polyvander(_squashed(_GRID), TILTS + 2)


def _orthonormal_polynomials() -> Floats:
    """Those of degree 3 and up, which leave location and scale nearly alone."""
    weights = np.exp(-(_GRID**2) / 4)
    triangle = np.linalg.qr(_POWERS * (weights / np.linalg.norm(weights))[:, None], "r")
    return (np.linalg.inv(triangle) * np.sign(np.diag(triangle)))[:, 3:]


_POLYNOMIALS = _orthonormal_polynomials()


@dataclass(frozen=True)
class TiltedT:
    """The density t₂₅(x) · exp(Σ tiltsⱼ · pⱼ(tanh(x / 2.5))), scaled to integrate to 1.

    The pⱼ are orthonormal polynomials. They are bounded, so an outlier has little pull.
    """

    tilts: Floats

    @cached_property
    def _on_grid(self) -> tuple[Floats, float]:
        """The mass of each point of the grid, and the log of the area under the heights."""
        log_heights = self._log_height(_GRID)
        heights = np.exp(log_heights - log_heights.max())
        area = heights.sum() * (_GRID[1] - _GRID[0])
        return heights / heights.sum(), float(log_heights.max() + np.log(area))

    def _log_height(self, points: Floats) -> Floats:
        tilt = _horner(np.ravel(_squashed(points)), _POLYNOMIALS @ self.tilts)
        return tilt.reshape(np.shape(points)) - (_FREEDOM + 1) / 2 * np.log1p(points**2 / _FREEDOM)

    def log_density(self, points: Floats) -> Floats:
        return self._log_height(points) - self._on_grid[1]

    def scores(self, points: Floats, weights: Floats) -> Floats:
        """Each row's weighted sum of the derivatives of the log density.

        They are in the location, in the log of the scale, and then in each of the `tilts`.
        """
        squashed = _squashed(points)
        tilt = _horner(squashed.ravel(), polynomial.polyder(_POLYNOMIALS @ self.tilts))
        slopes, sums = _row_sums(points, squashed, tilt.reshape(points.shape), weights)
        centred = _POLYNOMIALS.copy()
        centred[0] -= self._on_grid[0] @ _POWERS @ _POLYNOMIALS
        return np.column_stack([slopes, sums @ centred])

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        masses = self._on_grid[0]
        mean = masses @ _GRID
        return float(mean), float(np.sqrt(masses @ (_GRID - mean) ** 2))

    def bands(self, count: int) -> Floats:
        """The standardised means of `count` equally likely bands."""
        (mean, spread), masses = self.moments(), self._on_grid[0]
        partial = np.cumsum(masses * (_GRID - mean) / spread)
        return count * np.diff(np.interp(np.linspace(0, 1, count + 1), np.cumsum(masses), partial))


@compiled
def _horner(points: Floats, coefficients: Floats) -> Floats:
    values = np.zeros(len(points))
    for coefficient in coefficients[::-1]:
        for at in range(len(points)):
            values[at] = values[at] * points[at] + coefficient
    return values


@compiled
def _row_sums(
    points: Floats, squashed: Floats, tilt_slopes: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Weighted sums of the scores in location and log scale, and of the powers of `squashed`."""
    slopes, powers = np.zeros((len(points), 2)), np.zeros((len(points), TILTS + 3))
    for row in range(len(points)):
        for at in range(points.shape[1]):
            point, weight = points[row, at], weights[row, at]
            slope = -(_FREEDOM + 1) * point / (_FREEDOM + point**2)
            if abs(point) < _GRID[-1]:
                slope += tilt_slopes[row, at] * (1 - squashed[row, at] ** 2) / _REACH
            slopes[row, 0] -= weight * slope
            slopes[row, 1] -= weight * (slope * point + 1)
            for power in range(TILTS + 3):
                powers[row, power] += weight
                weight *= squashed[row, at]
    return slopes, powers
