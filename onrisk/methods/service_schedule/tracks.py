"""Many odometers at once, each a straight line between its knots."""

import numpy as np

from onrisk.arrays import Floats, Ints

NEVER = 200.0  # an age that no vehicle reaches


class Tracks:
    """The `UsagePaths` of `onrisk.book.cover`, numbered as in `ids`: contracts by paths.

    Knots come in order of track and age. Each track starts at (0, 0) and ends at the age `NEVER`.
    Laid end to end they make one rising curve, so a single `np.interp` reads them all.
    """

    def __init__(self, ids: Ints, track: Ints, ages: Floats, usages: Floats) -> None:
        self.ids = ids
        self._age_span, self._usage_span = 2 * NEVER, float(np.ceil(usages.max())) + 2
        self._ages = (ages + track * self._age_span).ravel()
        self._usages = (usages + track * self._usage_span).ravel()

    def usage_at(self, age: Floats, track: Ints | None = None) -> Floats:
        track = self.ids if track is None else track
        along = np.clip(age, 0, NEVER) + track * self._age_span
        return np.interp(along, self._ages, self._usages) - track * self._usage_span

    def age_at(self, usage: Floats, track: Ints | None = None) -> Floats:
        """`NEVER` or later for a usage that the track does not reach."""
        track = self.ids if track is None else track
        along = np.minimum(usage, self._usage_span - 1) + track * self._usage_span
        return np.interp(along, self._usages, self._ages) - track * self._age_span
