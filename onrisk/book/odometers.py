"""Which of a vehicle's conflicting readings to believe."""

from collections.abc import Sequence

import numpy as np

from onrisk.arrays import Floats

KEPT = "kept"
CONFLICTING = "odometer_conflict"
REPLACED = "odometer_replaced"


def odometer_verdicts(
    days: Sequence[float], odometers: Sequence[float], usual_pace: float, fastest_pace: float
) -> list[str]:
    """A verdict on each reading, given in order of days since new. Paces are usage a day.

    The longest run that never falls and never outruns `fastest_pace` is kept, so one typo does
    not void the readings after it. But a new instrument's readings may outnumber the old one's,
    and only the old ones tell the distance since new: they are set aside first.
    """
    day, odometer = np.asarray(days, float), np.asarray(odometers, float)
    original = _readings_before_replacement(day, odometer)
    verdicts = [CONFLICTING] * original + [REPLACED] * (len(day) - original)
    for index in _longest_run(day[:original], odometer[:original], usual_pace, fastest_pace):
        verdicts[index] = KEPT
    return verdicts


def _readings_before_replacement(day: Floats, odometer: Floats) -> int:
    """A replacement starts again near zero, then rises twice or more, far below the old line."""
    for first in np.flatnonzero(odometer[1:-1] < odometer[:-2] / 2) + 1:
        pace = np.median(odometer[:first] / day[:first])
        since_last_seen = 2 * pace * (day[first:] - day[first - 1])
        after = odometer[first:]
        behind = after < pace * day[first:] - odometer[first - 1] / 2
        if np.all((after <= since_last_seen) & behind) and np.all(np.diff(after) >= 0):
            return int(first)
    return len(day)


def _longest_run(
    day: Floats, odometer: Floats, usual_pace: float, fastest_pace: float
) -> list[int]:
    """By dynamic programming, in O(n²). Of equally long runs, the one of most ordinary pace."""
    paces = np.maximum(odometer, 1) / day
    oddness = np.abs(np.log(paces / np.median(np.append(paces, usual_pace))))
    worth = 1 - oddness / (1 + oddness.sum())
    score, previous = worth.copy(), np.full(len(day), -1)
    for last in range(1, len(day)):
        rise = odometer[last] - odometer[:last]
        follows = (rise >= 0) & (rise <= fastest_pace * (day[last] - day[:last] + 1))
        if follows.any():
            previous[last] = np.argmax(score[:last] * follows)
            score[last] += score[previous[last]]
    run = [int(np.argmax(score))]
    while previous[run[-1]] >= 0:
        run.append(int(previous[run[-1]]))
    return run
