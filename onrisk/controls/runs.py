"""Every run of consecutive months beside the months around it: the windows of a scan statistic."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from onrisk.arrays import Flags, Floats, Ints

_LONGEST_INSIDE = 36  # months; a run that reaches either end of the series may be longer


class Totals(NamedTuple):
    """For each run, the sum of a monthly series in it and beside it.

    `head` and `tail` are the parts of the run next to `before` and `after`. Comparing those tells
    a step from a trend, which also leaves a long run unlike its neighbours.
    """

    inside: Floats
    before: Floats
    after: Floats
    head: Floats
    tail: Floats

    @property
    def around(self) -> Floats:
        return self.before + self.after


@dataclass(frozen=True)
class Runs:
    """Each run holds the months from `first` up to, and not including, `stop`."""

    first: Ints
    stop: Ints
    months: int

    @property
    def length(self) -> Ints:
        return self.stop - self.first

    @property
    def is_latest(self) -> Flags:
        return self.stop == self.months

    def totals(self, values: Floats, reach: int, shift: int = 0) -> Totals:
        """The neighbours are `reach` months on each side. `shift` moves every run in time."""
        running = np.r_[0, np.cumsum(values, dtype=float)]
        first, stop = self.first + shift, self.stop + shift
        edge = np.minimum(self.length, reach)

        def between(start: Ints, end: Ints) -> Floats:
            return np.asarray(running.take(end, mode="clip") - running.take(start, mode="clip"))

        return Totals(
            between(first, stop),
            between(first - reach, first),
            between(stop, stop + reach),
            between(first, first + edge),
            between(stop - edge, stop),
        )


@lru_cache(maxsize=8)
def runs_of(months: int) -> Runs:
    first, stop = np.triu_indices(months + 1, 1)
    kept = (stop - first <= _LONGEST_INSIDE) | (first == 0) | (stop == months)
    return Runs(first[kept], stop[kept], months)
