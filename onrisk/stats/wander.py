"""How one vehicle's pace changes over its life, and what its readings say of its future.

Usage accrues on a clock that slows with age, τ(a) = (1 − e^(−slowing · a)) / slowing. A pace is
usage over clock time. Its log, between two readings, is the sum of the driver's own level, the
mean of an Ornstein-Uhlenbeck process, and white noise. A Kalman filter tracks the first two.
"""

from dataclasses import dataclass, fields
from functools import partial
from typing import Self

import numpy as np
from scipy.special import expit

from onrisk.arrays import Flags, Floats, Ints
from onrisk.stats.penalised import Prior, Term, maximise

#: The spread of paces between vehicles is quoted for their first so many years.
REFERENCE_YEARS = 3.0
_OUTLIER = 3.5
_MOST_VEHICLES = 5000


@dataclass(frozen=True)
class Trips:
    """Some readings of each vehicle, a row each: zero first, and the last repeated to fill the row.

    `handovers` marks the readings at which the vehicle may have changed hands.
    """

    ages: Floats
    odometers: Floats
    handovers: Flags

    @property
    def counts(self) -> Ints:
        return (np.diff(self.ages) > 0).sum(axis=1)

    def take(self, rows: Ints) -> Self:
        return type(self)(self.ages[rows], self.odometers[rows], self.handovers[rows])


@dataclass(frozen=True)
class Belief:
    """The normal posterior of each vehicle's level and swing, less the mean of its like."""

    level: Floats
    swing: Floats
    level_variance: Floats
    swing_variance: Floats
    covariance: Floats

    def take(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Ints, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


@dataclass(frozen=True)
class Wander:
    """`swing` and `noise` (over a year) are variances, as multiples of the level's.

    A swing fades over `memory` years. A new owner's level has correlation `inherited` with the
    last one's, and is `resale_shift` higher. `spread` is the standard deviation between like
    vehicles of the log pace over the first `REFERENCE_YEARS`.
    """

    spread: float = 0.5
    slowing: float = 0.02
    swing: float = 0.15
    memory: float = 2.0
    noise: float = 0.01
    inherited: float = 0.7
    resale_shift: float = 0.0

    def clock(self, age: Floats) -> Floats:
        return -np.expm1(-self.slowing * age) / self.slowing if self.slowing else age

    def age(self, clock: Floats) -> Floats:
        """The inverse of `clock`; infinite for a time that it never reaches."""
        if not self.slowing:
            return clock
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.minimum(self.slowing * clock, 1)) / self.slowing

    def _passing(self, years: Floats) -> Floats:
        """The variance of the mean swing and noise over a span, as a multiple of the level's."""
        fade = years / self.memory
        mean_swing = 2 * (fade + np.expm1(-fade)) / fade**2
        return self.swing * mean_swing + self.noise / np.maximum(years, 0.1)

    @property
    def _level_variance(self) -> float:
        return self.spread**2 / float(1 + self._passing(np.array(REFERENCE_YEARS)))

    def unread(self, count: int) -> Belief:
        level = self._level_variance
        return Belief(
            *(np.full(count, start) for start in (0.0, 0.0, level, level * self.swing, 0.0))
        )

    def predict(self, belief: Belief, years: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the log pace over the next years."""
        carried = -np.expm1(-years / self.memory) * self.memory / years
        passing = self._level_variance * self._passing(years)
        # A short span's pace varies more about the same mean, so its log is lower on average.
        reference = self.spread**2 - self._level_variance
        mean = belief.level + carried * belief.swing - (passing - reference) / 2
        unknown_swing = belief.swing_variance - self._level_variance * self.swing
        swing = carried * (2 * belief.covariance + carried * unknown_swing)
        return mean, belief.level_variance + swing + passing

    def _observe(self, belief: Belief, years: Floats, surprise: Floats, variance: Floats) -> Belief:
        kept = np.exp(-years / self.memory)
        carried = (1 - kept) * self.memory / years
        swing = self._level_variance * self.swing
        with_level = belief.level_variance + carried * belief.covariance
        with_swing = kept * (belief.covariance + carried * belief.swing_variance)
        with_swing += swing * carried * (1 - kept)
        return Belief(
            belief.level + with_level * surprise / variance,
            kept * belief.swing + with_swing * surprise / variance,
            belief.level_variance - with_level**2 / variance,
            kept**2 * (belief.swing_variance - swing) + swing - with_swing**2 / variance,
            kept * belief.covariance - with_level * with_swing / variance,
        )

    def _hand_over(self, belief: Belief) -> Belief:
        share, fresh = self.inherited, self.unread(1)
        return Belief(
            share * belief.level + self.resale_shift,
            share * belief.swing,
            share**2 * belief.level_variance + (1 - share**2) * fresh.level_variance,
            share**2 * belief.swing_variance + (1 - share**2) * fresh.swing_variance,
            share**2 * belief.covariance,
        )

    def follow(self, trips: Trips, means: Floats) -> tuple[Belief, Floats]:
        """The belief at each last reading, and the log-likelihood of the rest given the first.

        `means` are the mean log paces of like vehicles. A pace far from its forecast, such as
        that of a vehicle laid up, is given Huber's bounded influence.
        """
        belief, likelihood, counts = self.unread(len(means)), np.zeros(len(means)), trips.counts
        for leg in range(counts.max(initial=0)):
            rows = np.flatnonzero(counts > leg)
            before, after = trips.ages[rows, leg], trips.ages[rows, leg + 1]
            used = trips.odometers[rows, leg + 1] - trips.odometers[rows, leg]
            pace = used / (self.clock(after) - self.clock(before)) / np.exp(means[rows])
            prior = belief.take(rows)
            mean, variance = self.predict(prior, after - before)
            score = (np.log(np.maximum(pace, 0.02)) - mean) / np.sqrt(variance)
            bounded = np.clip(score, -_OUTLIER, _OUTLIER)
            if leg:
                likelihood[rows] -= np.log(variance) / 2 + bounded * (score - bounded / 2)
            surprise = bounded * np.sqrt(variance)
            belief.put(rows, self._observe(prior, after - before, surprise, variance))
            sold = rows[trips.handovers[rows, leg + 1]]
            belief.put(sold, self._hand_over(belief.take(sold)))
        return belief, likelihood


def fit_wander(trips: Trips, means: Floats, spread: float) -> tuple[Wander, bool]:
    """Fit to vehicles read twice or more, and say whether that converged.

    First readings are taken as given, since which vehicles are read at all depends on their pace.
    """
    rows = np.flatnonzero(trips.counts > 1)
    rows = rows[:: len(rows) // _MOST_VEHICLES + 1]
    trips, means, usual = trips.take(rows), means[rows], Wander()
    terms = [
        Term("slowing", (Prior.fixed(0.03),), usual.slowing),
        Term("logs", (Prior.fixed(1.0, 3),), np.log([usual.swing, usual.memory, usual.noise])),
        Term("inherited", (Prior.fixed(2.0),), 1.0),
        Term("resale_shift", (Prior.fixed(0.1),)),
    ]
    wander = partial(_wander, spread)

    def scores(values: Floats) -> tuple[Floats, Floats]:
        trials = values + 1e-6 * np.eye(len(values) + 1, len(values), -1)
        base, *moved = (wander(trial).follow(trips, means)[1] for trial in trials)
        return base, (np.array(moved) - base) / 1e-6

    def likelihood(values: Floats) -> tuple[float, Floats]:
        base, slopes = scores(values)
        return float(base.sum()), slopes.sum(axis=1)

    def information(values: Floats) -> Floats:
        slopes = scores(values)[1]
        return slopes @ slopes.T

    fit = maximise(likelihood, information, terms, tolerance=0.5)
    return wander(fit.values), fit.converged


def _wander(spread: float, values: Floats) -> Wander:
    swing, memory, noise = np.exp(values[1:4]).tolist()
    inherited = float(expit(values[4]))
    return Wander(spread, float(values[0]), swing, memory, noise, inherited, float(values[5]))
