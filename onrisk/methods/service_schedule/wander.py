"""How a vehicle's pace strays from that of vehicles like it: a Gaussian process on the log scale.

ln pace(t) = trend(t) + level + drift(t) + noise(t). The level is the vehicle's for life, the drift
fades as exp(−t / memory), and the noise averages out. Readings give means over spells of time.
"""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize

from onrisk.arrays import Floats

_LOG_BOUNDS = np.log([(1e-3, 2.0), (1e-4, 1.0), (0.25, 10.0), (1e-4, 1.0)])
_PRIOR_SDS = np.array([1.5, 2.0, 0.7, 2.0])  # of the logs, about the defaults


@dataclass(frozen=True)
class Wander:
    """Standard deviations, with `noise_sd` that of a year's mean, and the memory in years.

    `edges` (vehicles, spells + 1) are ages that bound spells. A spell of no length is padding.
    """

    level_sd: float = 0.45
    drift_sd: float = 0.15
    memory: float = 1.0
    noise_sd: float = 0.05

    def passing(self, edges: Floats) -> Floats:
        """The covariance between spells of drift and noise."""
        lengths = _lengths(edges)
        apart = np.abs(edges[..., :, None] - edges[..., None, :]) / self.memory
        twice_integrated = (self.drift_sd * self.memory) ** 2 * (np.expm1(-apart) + apart)
        drift = -np.diff(np.diff(twice_integrated, axis=-1), axis=-2)
        noise = self.noise_sd**2 * np.eye(lengths.shape[-1]) * lengths[..., None]
        return (drift + noise) / (lengths[..., :, None] * lengths[..., None, :])

    def covariance(self, edges: Floats) -> Floats:
        """Of the spells' log paces. Padding is independent of the rest, with variance 1."""
        real = np.diff(edges) > 0
        both = real[..., :, None] & real[..., None, :]
        return np.where(both, self.level_sd**2 + self.passing(edges), np.eye(real.shape[-1]))

    def convexity(self, edges: Floats) -> Floats:
        """How far the log of a spell's mean pace falls short of the log of the long-run mean."""
        lengths = _lengths(edges)
        memories = lengths / self.memory
        drift = 2 * self.drift_sd**2 * (np.expm1(-memories) + memories) / memories**2
        return (drift + self.noise_sd**2 / lengths) / 2

    def fading(self, distances: Floats) -> Floats:
        """The share of one moment's drift in the means of spells with edges this far from it."""
        remaining = np.exp(-np.abs(distances) / self.memory)
        return self.memory * np.abs(np.diff(remaining)) / _lengths(distances)

    def credibility(self, edges: Floats) -> tuple[Floats, Floats]:
        """The weights of the spells in the level and the latest drift, and what stays unknown.

        Shapes are (vehicles, 2, spells) and (vehicles, 2, 2). With one spell and no drift, the
        level's weight is Bühlmann's Z = t / (t + noise² / level²).
        """
        variances = np.array([self.level_sd, self.drift_sd]) ** 2
        shares = np.stack([np.diff(edges) > 0, self.fading(edges - edges[:, -1:])], axis=2)
        cross = shares * variances
        weights = np.linalg.solve(self.covariance(edges), cross).swapaxes(1, 2)
        return weights, np.diag(variances) - weights @ cross

    def smoother(self, edges: Floats) -> Floats:
        """Weights on the spells, summing to 1, that give the pace at the end of each."""
        real = (np.diff(edges) > 0)[:, None]
        fading = self.fading(edges[:, None, :] - edges[:, 1:, None])
        cross = (self.level_sd**2 + self.drift_sd**2 * fading) * real
        weights = np.linalg.solve(self.covariance(edges), cross.swapaxes(1, 2)).swapaxes(1, 2)
        return weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-12)

    def refitted(self, edges: Floats, excess: Floats) -> tuple[Self, bool]:
        """The posterior mode, given the spells' log paces over trend; and whether it was found."""
        real, centre = np.diff(edges) > 0, np.log(astuple(Wander()))
        count = max(int(real.sum()), 1)

        def loss(logs: Floats) -> float:
            covariance = Wander(*np.exp(logs)).covariance(edges)
            root = np.linalg.cholesky(covariance + 1e-12 * np.eye(real.shape[1]))
            misfit = (whiten(root, excess[..., None]) ** 2).sum() / 2
            volume = np.log(np.diagonal(root, axis1=1, axis2=2)).sum()
            return float(misfit + volume + (((logs - centre) / _PRIOR_SDS) ** 2).sum() / 2) / count

        options = {"ftol": 1e-5, "gtol": 1e-3, "eps": 1e-4}
        best = minimize(loss, centre, method="L-BFGS-B", bounds=_LOG_BOUNDS, options=options)
        return type(self)(*map(float, np.exp(best.x))), bool(best.success)


def whiten(root: Floats, values: Floats) -> Floats:
    """root⁻¹ values for a stack of small lower triangles, far faster than `np.linalg.solve`."""
    white = np.empty_like(values)
    for row in range(root.shape[1]):
        explained = np.einsum("vs,vsc->vc", root[:, row, :row], white[:, :row])
        white[:, row] = (values[:, row] - explained) / root[:, row, row, None]
    return white


def _lengths(edges: Floats) -> Floats:
    lengths = np.diff(edges)
    return np.where(lengths > 0, lengths, 1.0)
