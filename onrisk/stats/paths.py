"""Paths of usage over age, in the two shapes that `onrisk.book.cover` is given.

`Paths` are quantile paths: enough for whatever depends on usage at one age, such as being on risk.
`SampledPaths` hold joint draws, for what depends on the whole path, such as a run of services.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from onrisk.arrays import Flags, Floats, Ints
from onrisk.jit import compiled
from onrisk.stats.wander import Trips, Wander

NEVER = 200.0  # an age that no vehicle reaches
# The knots of a fan: between the last reading and today, then after today.
_SHARES_OF_GAP = np.array([0.15, 0.5, 1.0])
_YEARS_AHEAD = np.array([1.0, 3.0, 8.0])


@dataclass(frozen=True)
class Paths:
    """Quantile paths, which pass through a vehicle's readings and fan out after the last.

    Usage is linear in the clock of `wander` between knots, and runs on past the last.
    The knots are (rows, knots, 1 or paths). The `fan` counts from the last reading. A row's ages
    are `head_start` less than its vehicle's, where contracts disagree on when that was new.
    """

    wander: Wander
    head_start: Floats
    read_clocks: Floats
    read_usage: Floats
    fan_clocks: Floats
    fan_usage: Floats
    usage_scale: float

    @classmethod
    def through(
        cls,
        trips: Trips,
        means: Floats,
        wander: Wander,
        today: Floats,
        scores: Floats,
        usage_scale: float = 1.0,
    ) -> Self:
        """A path for each standard score: at every age, the quantile of usage with that score.

        Whether a vehicle is covered at an age depends on its usage then alone, so these paths give
        the same expected exposure as paths that wander. Usage after age `today` is scaled.
        """
        last = trips.ages[:, -1:]
        gap = np.maximum(today[:, None] - last, 1e-4)
        spans = np.hstack([gap * _SHARES_OF_GAP, gap + _YEARS_AHEAD])
        mean, variance = wander.predict(wander.filter(trips, means).state, spans.T)
        clocks = wander.clock(np.pad(spans, ((0, 0), (1, 0))) + last) - wander.clock(last)
        paces = np.sqrt(variance).T[..., None] * scores[:, None] + (means + mean).T[..., None]
        return cls(
            wander,
            np.zeros_like(last),
            wander.clock(trips.ages)[..., None],
            trips.odometers[..., None],
            clocks[..., None],
            _fan(clocks, np.exp(paces, order="C"), float(usage_scale)),
            usage_scale,
        )

    def take(self, rows: Ints | Flags | slice) -> Self:
        names = ("head_start", "read_clocks", "read_usage", "fan_clocks", "fan_usage")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def usage_at(self, age: Floats) -> Floats:
        return self._usage(np.arange(len(self.head_start)), age)

    def age_at(self, usage: Floats) -> Floats:
        knots = self.read_usage, self.read_clocks, self.fan_usage, self.fan_clocks
        clock = _along(usage, np.arange(len(self.head_start)), *knots)
        return np.maximum(self.wander.age(clock) - self.head_start, 0)

    def usage_of(self, rows: Ints, ages: Floats) -> Floats:
        """`take(rows).usage_at(ages[:, None])`, without a copy of the fan for each."""
        return self._usage(rows, ages[:, None])

    def _usage(self, rows: Ints, age: Floats) -> Floats:
        clock = self.wander.clock(np.maximum(age + self.head_start[rows], 0))
        knots = self.read_clocks, self.read_usage, self.fan_clocks, self.fan_usage
        return _along(clock, rows, *knots)


class SampledPaths:
    """Piecewise linear paths, each with knots of its own, numbered as in `ids`: rows by paths.

    Knots come in order of path and age. Each path starts at (0, 0) and ends at the age `NEVER`.
    Laid end to end they make one rising curve, so a single `np.interp` reads them all.
    """

    def __init__(self, ids: Ints, path: Ints, ages: Floats, usages: Floats) -> None:
        self.ids = ids
        self._age_span, self._usage_span = 2 * NEVER, float(np.ceil(usages.max())) + 2
        self._ages = (ages + path * self._age_span).ravel()
        self._usages = (usages + path * self._usage_span).ravel()

    @classmethod
    def through(cls, ages: Floats, usages: Floats) -> Self:
        """From new through knots that are (rows, paths, knots); `ages` may have just one path."""
        ids = np.arange(usages[..., 0].size).reshape(usages.shape[:2])
        ages = np.pad(ages, ((0, 0), (0, 0), (1, 1)), constant_values=(0, NEVER))
        usages = np.dstack([np.zeros(ids.shape), usages, usages[..., -1]])
        return cls(ids, ids[..., None], ages, usages)

    def usage_at(self, age: Floats, path: Ints | None = None) -> Floats:
        path = self.ids if path is None else path
        along = np.clip(age, 0, NEVER) + path * self._age_span
        return np.interp(along, self._ages, self._usages) - path * self._usage_span

    def age_at(self, usage: Floats, path: Ints | None = None) -> Floats:
        """`NEVER` or later for a usage that the path does not reach."""
        path = self.ids if path is None else path
        along = np.minimum(usage, self._usage_span - 1) + path * self._usage_span
        return np.interp(along, self._usages, self._ages) - path * self._age_span


@compiled
def _fan(clocks: Floats, paces: Floats, usage_scale: float) -> Floats:
    """Usage since the last reading, from the mean pace up to each knot. It never stands still."""
    usage = np.zeros((len(paces), clocks.shape[1], paces.shape[2]))
    for row in range(len(paces)):
        for leg in range(paces.shape[1]):
            start, end = clocks[row, leg], clocks[row, leg + 1]
            scale = usage_scale if leg >= len(_SHARES_OF_GAP) else 1.0
            for path in range(paces.shape[2]):
                pace = paces[row, leg, path]
                driven = pace * end - (paces[row, leg - 1, path] * start if leg else 0.0)
                driven = max(driven, 0.05 * pace * (end - start))
                usage[row, leg + 1, path] = usage[row, leg, path] + scale * driven
    return usage


def _along(at: Floats, rows: Ints, *knots: Floats) -> Floats:
    at = np.array(np.broadcast_to(at, (len(rows), at.shape[1])), float, order="C")
    return _interpolate(at, rows.astype(np.int64), *map(np.ascontiguousarray, knots))


@compiled
def _interpolate(
    at: Floats, rows: Ints, read: Floats, read_values: Floats, fan: Floats, fan_values: Floats
) -> Floats:
    """Up to the last reading, then along the fan. What all paths share is found once."""
    paths = max(at.shape[1], fan.shape[2], fan_values.shape[2])
    found = np.empty((len(rows), paths))
    for place, row in enumerate(rows):
        last = read[row, -1, 0]
        if at.shape[1] == 1 and fan.shape[2] == 1:  # every path is at the same point of its leg
            leg, share = _leg(min(at[place, 0], last), read, row, 0)
            known = _between(read_values, row, leg, share, 0)
            leg, share = _leg(max(at[place, 0] - last, 0.0), fan, row, 0)
            for path in range(paths):
                found[place, path] = known + _between(fan_values, row, leg, share, path)
            continue
        for path in range(paths):
            if path < at.shape[1]:
                leg, share = _leg(min(at[place, path], last), read, row, 0)
                known = _between(read_values, row, leg, share, 0)
                beyond = max(at[place, path] - last, 0.0)
            if path < max(at.shape[1], fan.shape[2]):
                leg, share = _leg(beyond, fan, row, min(path, fan.shape[2] - 1))
            own = min(path, fan_values.shape[2] - 1)
            found[place, path] = known + _between(fan_values, row, leg, share, own)
    return found


@compiled
def _leg(at: float, knots: Floats, row: int, path: int) -> tuple[int, float]:
    """The leg on which a point lies, and how far along it."""
    leg = 0
    for knot in range(1, knots.shape[1] - 1):
        leg += at > knots[row, knot, path]
    left = knots[row, leg, path]
    return leg, (at - left) / max(knots[row, leg + 1, path] - left, 1e-12)


@compiled
def _between(values: Floats, row: int, leg: int, share: float, path: int) -> float:
    return values[row, leg, path] + share * (values[row, leg + 1, path] - values[row, leg, path])
