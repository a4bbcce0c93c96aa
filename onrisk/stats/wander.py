"""A state-space model of how one vehicle's pace wanders over its life, with its Kalman filter.

Usage accrues on an operational time scale, the `clock`, which at age a loses
slowing / (1 + easing · a) of its speed a year. A pace is usage over clock time. Its log, over the
leg between two readings, is the sum of the means over that leg of a level (a random walk), a swing
(an Ornstein-Uhlenbeck process) and white noise. The filter's state is the level and the swing.
"""

from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import expit, logit

from onrisk.arrays import Flags, Floats, Ints
from onrisk.stats.regression.penalised import maximise
from onrisk.stats.regression.priors import Prior, Term

_REFERENCE_YEARS = 3.0  # the span over which `Wander.spread` is measured: a usual base warranty
_HUBER_BOUND = 3.5  # standard deviations, beyond which a leg has no more influence
_LAID_UP = 0.02  # of the usual pace: a vehicle that stood still is not infinitely slow
_SHORTEST_NOISE = 0.1  # years; white noise would swamp a shorter leg
_LEAST_VARIANCE = 1e-7  # of a log pace, so that a perfectly steady fleet has a likelihood

SLOWING_SD = 0.04
#: Normal priors about the defaults of `Wander`, on the scales of `_to_values`. All are judged:
#: pace falls by 3% ± 4% a year, and a variance is known to a factor of e.
_PRIOR_SDS = {
    "spread": 3.0,
    "slowing": SLOWING_SD,
    "easing": 1.0,
    "swing": 1.0,
    "memory": 1.0,
    "noise": 1.0,
    "walk": 1.0,
    "inherited": 2.0,
    "resale_shift": 0.1,
}
#: Where every vehicle is read regularly, even a few show how steady they are.
_VAGUE_PRIOR_SDS = _PRIOR_SDS | {"swing": 4.0, "noise": 4.0, "walk": 4.0}


@dataclass(frozen=True)
class Trips:
    """Some readings of each vehicle, a row each: zero first, and the last repeated to fill the row.

    `handovers` marks the readings at which the vehicle may have changed hands, and `crossings`
    those made because it had just covered a set distance.
    """

    ages: Floats
    odometers: Floats
    handovers: Flags
    crossings: Flags

    @cached_property
    def counts(self) -> Ints:
        return (np.diff(self.ages) > 0).sum(axis=1)

    def take(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def scaled(self, factors: Floats) -> Self:
        """With the distance of each leg multiplied by its factor."""
        legs = np.pad(np.diff(self.odometers) * factors, ((0, 0), (1, 0)))
        return replace(self, odometers=legs.cumsum(axis=1))


@dataclass(frozen=True)
class KalmanState:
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
class Filtered:
    """The state at each last reading, and the innovations that led to it, by vehicle and leg.

    `residuals` are the innovations over their standard deviations. `log_scales` turn their normal
    density into a leg's. Both are 0 where a vehicle has no such leg.
    """

    state: KalmanState
    residuals: Floats
    log_scales: Floats

    @property
    def huber_weights(self) -> Floats:
        return _HUBER_BOUND / np.maximum(np.abs(self.residuals), _HUBER_BOUND)

    @property
    def log_likelihoods(self) -> Floats:
        """Of each leg given those before it, with Huber's loss, and up to a constant."""
        bounded = self.residuals * self.huber_weights
        return self.log_scales - bounded * (self.residuals - bounded / 2)


@dataclass(frozen=True)
class Wander:
    """`swing`, and a year's `noise` and `walk`, are variances: multiples of the level's when new.

    A swing fades over `memory` years. A new owner's level has correlation `inherited` with the
    last one's, and is `resale_shift` higher. `spread` is the standard deviation between like
    vehicles of the log pace over their first three years.
    """

    spread: float = 0.5
    slowing: float = 0.03
    easing: float = 0.1
    swing: float = 0.15
    memory: float = 2.0
    noise: float = 0.01
    walk: float = 0.02
    inherited: float = 0.7
    resale_shift: float = 0.0

    def clock(self, age: Floats) -> Floats:
        eased, decay = np.log1p(self.easing * age) / self.easing, self._decay
        return -np.expm1(-decay * eased) / decay

    def age(self, clock: Floats) -> Floats:
        """The inverse of `clock`; infinite for a time that it never reaches."""
        with np.errstate(divide="ignore", over="ignore"):
            eased = -np.log1p(-np.minimum(self._decay * clock, 1)) / self._decay
            return np.expm1(self.easing * eased) / self.easing

    @property
    def _decay(self) -> float:
        return self.slowing - self.easing or 1e-12

    def _passing(self, years: Floats) -> Floats:
        """The variance of the mean swing and noise over a span, as a multiple of the level's."""
        fade = years / self.memory
        mean_swing = 2 * (fade + np.expm1(-fade)) / fade**2
        return self.swing * mean_swing + self._noise(years)

    def _noise(self, years: Floats) -> Floats:
        return self.noise / np.maximum(years, _SHORTEST_NOISE)

    @cached_property
    def _usual_passing(self) -> float:
        return float(self._passing(np.array(_REFERENCE_YEARS)))

    @cached_property
    def _level_variance(self) -> float:
        return self.spread**2 / (1 + self._usual_passing + self.walk * _REFERENCE_YEARS / 3)

    def unread(self, count: int) -> KalmanState:
        level = self._level_variance
        return KalmanState(
            *(np.full(count, start) for start in (0.0, 0.0, level, level * self.swing, 0.0))
        )

    def predict(self, state: KalmanState, years: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the log pace over the next years."""
        carried = -np.expm1(-years / self.memory) * self.memory / years
        passing = self._level_variance * self._passing(years)
        # A short span's pace varies more about the same mean, so its log is lower on average.
        reference = self._level_variance * self._usual_passing
        walk = self._level_variance * self.walk * years
        mean = state.level + carried * state.swing - (passing - reference) / 2 + walk / 12
        unknown_swing = state.swing_variance - self._level_variance * self.swing
        swing = carried * (2 * state.covariance + carried * unknown_swing)
        return mean, state.level_variance + swing + passing + walk / 3 + _LEAST_VARIANCE

    def sample(self, state: KalmanState, spans: Floats, normals: Floats) -> Floats:
        """Log paces over successive `spans` of years, drawn jointly by sequential simulation.

        `normals` and the result are (spans, paths, vehicles).
        """
        paces = np.empty(normals.shape)
        for pace, years, normal in zip(paces, spans, normals, strict=True):
            mean, variance = self.predict(state, years)
            surprise = np.sqrt(variance) * normal
            pace[:] = mean + surprise
            state = self._observe(state, years, surprise, variance)
        return paces

    def _observe(
        self, state: KalmanState, years: Floats, surprise: Floats, variance: Floats
    ) -> KalmanState:
        kept = np.exp(-years / self.memory)
        carried = (1 - kept) * self.memory / years
        swing = self._level_variance * self.swing
        walk = self._level_variance * self.walk * years
        with_level = state.level_variance + carried * state.covariance + walk / 2
        with_swing = kept * (state.covariance + carried * state.swing_variance)
        with_swing += swing * carried * (1 - kept)
        return KalmanState(
            state.level + with_level * surprise / variance,
            kept * state.swing + with_swing * surprise / variance,
            state.level_variance + walk - with_level**2 / variance,
            kept**2 * (state.swing_variance - swing) + swing - with_swing**2 / variance,
            kept * state.covariance - with_level * with_swing / variance,
        )

    def _cross(self, state: KalmanState, age: Floats) -> tuple[KalmanState, Floats]:
        """The state of vehicles read as they reached a distance, and the log of their mean pace.

        By Rice's formula, the chance of reaching it on a given day grows with that day's pace. So
        the likelihood gains that factor, which tilts the state upward. Without it, legs that are
        short because they were fast would pass for slowing with age.
        """
        level = state.level_variance + state.covariance
        swing = state.swing_variance + state.covariance
        convexity = self._level_variance * (self._usual_passing - self.swing)
        slowed = self.slowing * np.log1p(self.easing * age) / self.easing
        log_pace = state.level + state.swing + (level + swing + convexity) / 2 - slowed
        return replace(state, level=state.level + level, swing=state.swing + swing), log_pace

    def _hand_over(self, state: KalmanState) -> KalmanState:
        share, fresh = self.inherited, self.unread(1)
        return KalmanState(
            share * state.level + self.resale_shift,
            share * state.swing,
            share**2 * state.level_variance + (1 - share**2) * fresh.level_variance,
            share**2 * state.swing_variance + (1 - share**2) * fresh.swing_variance,
            share**2 * state.covariance,
        )

    def filter(self, trips: Trips, means: Floats) -> Filtered:
        """The Kalman filter over each vehicle's legs; `means` are the mean log paces of its like.

        A pace far from its forecast, such as that of a vehicle laid up, has bounded influence.
        """
        state, counts = self.unread(len(means)), trips.counts
        residuals, log_scales = np.zeros((2, len(means), trips.ages.shape[1] - 1))
        for leg in range(counts.max(initial=0)):
            rows = np.flatnonzero(counts > leg)
            before, after = trips.ages[rows, leg], trips.ages[rows, leg + 1]
            used = trips.odometers[rows, leg + 1] - trips.odometers[rows, leg]
            pace = used / (self.clock(after) - self.clock(before)) / np.exp(means[rows])
            prior = state.take(rows)
            mean, variance = self.predict(prior, after - before)
            crossed = trips.crossings[rows, leg + 1]
            mean += crossed * self._level_variance * self._noise(after - before)
            residual = (np.log(np.maximum(pace, _LAID_UP)) - mean) / np.sqrt(variance)
            residuals[rows, leg], log_scales[rows, leg] = residual, -np.log(variance) / 2
            surprise = np.clip(residual, -_HUBER_BOUND, _HUBER_BOUND) * np.sqrt(variance)
            state.put(rows, self._observe(prior, after - before, surprise, variance))
            if len(due := rows[crossed]):
                tilted, log_pace = self._cross(state.take(due), after[crossed])
                state.put(due, tilted)
                log_scales[due, leg] += means[due] + log_pace
            sold = rows[trips.handovers[rows, leg + 1]]
            state.put(sold, self._hand_over(state.take(sold)))
        return Filtered(state, residuals, log_scales)


def fit_wander(
    trips: Trips, means: Floats, before: Wander, most: int, all_read: bool = False
) -> tuple[Wander, bool]:
    """The posterior mode, from at most `most` vehicles; and whether it converged.

    Which vehicles are read at all usually depends on their pace, so the likelihood is conditional
    on first readings and the spread is kept. If `all_read`, it is not, and the spread is fitted.
    A first reading keeps the residual that it had from `means`, fitted on the clock of `before`.
    """
    skipped = 0 if all_read else 1  # of the legs, and of the values: the spread comes first
    rows = np.flatnonzero(trips.counts > skipped)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]
    trips = trips.take(rows)
    first_usage = means[rows] + np.log(before.clock(trips.ages[:, 1]))
    kept, start = np.split(_to_values(before), [skipped])

    def by_vehicle(values: Floats) -> Floats:
        trial = _from_values(np.r_[kept, values])
        filtered = trial.filter(trips, first_usage - np.log(trial.clock(trips.ages[:, 1])))
        return filtered.log_likelihoods[:, skipped:].sum(axis=1)

    @lru_cache(1)
    def scores(*values: float) -> tuple[Floats, Floats]:
        trials = np.array(values) + 1e-6 * np.eye(len(values) + 1, len(values), -1)
        base, *moved = map(by_vehicle, trials)
        return base, (np.array(moved) - base) / 1e-6

    sds = list((_VAGUE_PRIOR_SDS if all_read else _PRIOR_SDS).values())[skipped:]
    prior = Prior(np.diag(sds), sd=1.0, weight=np.inf)
    fit = maximise(
        lambda values: (scores(*values)[0].sum(), scores(*values)[1].sum(axis=1)),
        lambda values: scores(*values)[1] @ scores(*values)[1].T,
        [Term("wander", (prior,), _to_values(Wander())[skipped:])],
        start,
        tolerance=2.0,
    )
    return _from_values(np.r_[kept, fit.values]), fit.converged


def _to_values(wander: Wander) -> Floats:
    spread, slowing, *positive, inherited, shift = astuple(wander)
    return np.array([np.log(spread), slowing, *np.log(positive), logit(inherited), shift])


def _from_values(values: Floats) -> Wander:
    spread, slowing, *logs, inherited, shift = values
    return Wander(*np.r_[np.exp(spread), slowing, np.exp(logs), expit(inherited), shift].tolist())
