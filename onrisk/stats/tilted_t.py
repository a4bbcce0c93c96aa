"""Student's t, exponentially tilted by polynomials, as in Neyman's smooth alternatives.

The tilt lets the density be skewed, flat-topped or bimodal. With none it is close to the normal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import logsumexp, softmax

from onrisk.arrays import Floats

TILTS = 6  # polynomials of degree 3 to 8: enough for two modes
_FREEDOM = 25.0  # nearly normal, yet one wild point cannot set the scale
_REACH = 2.5  # standard deviations, beyond which the tilt levels off
_GRID = np.linspace(-6, 6, 1201)


def _squashed(points: Floats) -> Floats:
    """Level past the grid's ends. Else a fit could pile density there, where none is counted."""
    return np.tanh(np.clip(points, _GRID[0], _GRID[-1]) / _REACH)


def _powers(points: Floats) -> Floats:
    return polynomial.polyvander(_squashed(points), TILTS + 2)


def _orthonormal_polynomials() -> Floats:
    """Those of degree 3 and up, which leave location and scale nearly alone."""
    weights = np.exp(-(_GRID**2) / 4)
    triangle = np.linalg.qr(_powers(_GRID) * (weights / np.linalg.norm(weights))[:, None], "r")
    return (np.linalg.inv(triangle) * np.sign(np.diag(triangle)))[:, 3:]


_POLYNOMIALS = _orthonormal_polynomials()


@dataclass(frozen=True)
class TiltedT:
    """The density t₂₅(x) · exp(Σ tiltsⱼ · pⱼ(tanh(x / 2.5))), scaled to integrate to 1.

    The pⱼ are orthonormal polynomials. They are bounded, so an outlier has little pull.
    """

    tilts: Floats

    @cached_property
    def _log_area(self) -> float:
        return float(logsumexp(self._log_height(_GRID)) + np.log(_GRID[1] - _GRID[0]))

    @cached_property
    def _masses(self) -> Floats:
        return softmax(self._log_height(_GRID))

    def _log_height(self, points: Floats) -> Floats:
        tilt = polynomial.polyval(_squashed(points), _POLYNOMIALS @ self.tilts)
        return tilt - (_FREEDOM + 1) / 2 * np.log1p(points**2 / _FREEDOM)

    def log_density(self, points: Floats) -> Floats:
        return self._log_height(points) - self._log_area

    def slope(self, points: Floats) -> Floats:
        """The derivative of the log density in the point."""
        squashed = _squashed(points)
        tilt = polynomial.polyval(squashed, polynomial.polyder(_POLYNOMIALS @ self.tilts))
        tilt *= (1 - squashed**2) * (np.abs(points) < _GRID[-1])
        return tilt / _REACH - (_FREEDOM + 1) * points / (_FREEDOM + points**2)

    def scores(self, points: Floats, weights: Floats) -> Floats:
        """Each row's weighted sum of the derivatives of the log density in `tilts`."""
        squashed, sums = _squashed(points), np.empty((len(points), TILTS + 3))
        for power in range(TILTS + 3):
            sums[:, power], weights = weights @ np.ones(weights.shape[1]), weights * squashed
        means = self._masses @ _powers(_GRID)
        return (sums - sums[:, :1] * means) @ _POLYNOMIALS

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = np.average(_GRID, weights=self._masses)
        return float(mean), float(np.average((_GRID - mean) ** 2, weights=self._masses) ** 0.5)

    def bands(self, count: int) -> Floats:
        """The standardised means of `count` equally likely bands."""
        mean, spread = self.moments()
        masses = self._masses
        partial = np.cumsum(masses * (_GRID - mean) / spread)
        return count * np.diff(np.interp(np.linspace(0, 1, count + 1), np.cumsum(masses), partial))
