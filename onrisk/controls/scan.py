"""Gaps and surges in a monthly count: a quasi-Poisson scan statistic over runs of months.

Each run's rate, per unit of exposure, is compared with the rate in the months on either side. A
run stands out only if it differs from both sides, so a lasting change of level is not a gap. The
variance comes from the series' own differences from month to month, so a lumpy book needs more
evidence than a steady one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln, xlogy

from onrisk.arrays import Flags, Floats, divide, sum_by
from onrisk.controls.runs import Runs, runs_of

# Standard errors by which a run must differ from its neighbours. Thousands of runs are tried
# inside a series, and only a few at its end, where a flaw matters most.
_EVIDENCE, _EVIDENCE_AT_THE_END = 4.5, 3.5
_CLEARLY = 2.0  # standard errors beyond a bound
_END_MONTHS = 3
_NEARLY_NONE = 0.1  # of the rows expected; even a lockdown left more claims than that
_STEADY = 0.2  # the most that months may vary beyond chance, for a surge to mean anything
_LEAST_DISPERSION = 1.2  # Claims cluster on vehicles, even where too few months show it.
_FEWEST_BESIDE = 10  # rows in the months around a run
_MOST_LEVERAGE = 2.0
_MOST_MONTHS, _MOST_RUNS = 360, 4
# The chance that a sound series has such a silence, at its end and anywhere inside it.
_RARELY_AT_THE_END, _RARELY_INSIDE = 0.01, 0.005
_BESIDE_A_SILENCE = 36  # months on each side


@dataclass(frozen=True)
class Bounds:
    """The ratios to its neighbours that a run must be clearly beyond. Real books move less.

    With `silence`, the longest run of empty months is also put to an exact test.
    """

    gap: float = 0.5
    gap_at_the_end: float = 0.75
    surge: float = np.inf
    silence: bool = False


@dataclass(frozen=True)
class Run:
    """Months whose `actual` count is far from what their neighbours imply.

    A run that `is_faint` has evidence enough for a warning, and never for a stop.
    """

    months: range
    actual: float
    expected: float
    is_made_up_later: bool
    is_faint: bool = False

    @property
    def is_gap(self) -> bool:
        return self.actual < self.expected

    @property
    def is_empty(self) -> bool:
        """Whether the rows are nearly all absent, with room for chance, and never arrive."""
        most = self.actual + np.sqrt(self.actual)
        return bool(most <= _NEARLY_NONE * self.expected and not self.is_made_up_later)

    @property
    def ratios(self) -> tuple[float, float]:
        """A wide confidence interval for actual over expected, on the side of 1 where that is."""
        root = np.sqrt(self.actual)
        low, high = max(root - 1.5, 0) ** 2 / self.expected, (root + 1.5) ** 2 / self.expected
        return (low, min(high, 1)) if self.is_gap else (max(low, 1), high)


def unusual_runs(counts: Floats, weight: Floats, bounds: Bounds) -> Iterator[Run]:
    """The runs that stand out, the clearest first. Each is filled in before the next is sought.

    The series ends with a quarter. The months before its first row are not judged.
    """
    counts = np.where(weight > 0, counts, 0.0)
    if not counts.any():
        return
    quarters = (len(counts) - int(np.argmax(counts > 0)) + 2) // 3
    start = len(counts) - min(3 * quarters, _MOST_MONTHS)
    counts, weight = (np.pad(each, (2, 0))[start + 2 :] for each in (counts, weight))
    for _ in range(_MOST_RUNS):
        run = _clearest_run(counts, weight, bounds) if counts.any() else None
        if run is None and bounds.silence:
            run = _longest_silence(counts, weight)
        if run is None:
            return
        yield replace(run, months=range(run.months.start + start, run.months.stop + start))
        counts[run.months] = run.expected * weight[run.months] / weight[run.months].sum()


def _clearest_run(counts: Floats, weight: Floats, bounds: Bounds) -> Run | None:
    runs, reach = runs_of(len(counts)), 6 if np.median(counts) >= 30 else 12
    actual, size = runs.totals(counts, reach), runs.totals(weight, reach)
    # A sliver of exposure beside a run cannot speak for much more within it.
    beside = divide(size.around, runs.totals((weight > 0) * 1.0, reach).around)
    size = size._replace(inside=np.minimum(size.inside, _MOST_LEVERAGE * beside * runs.length))
    dispersion, is_steady = _dispersions(counts, weight, runs)
    expected = size.inside * divide(actual.around, size.around)
    is_gap = actual.inside < expected

    def errors(own: str, other: str, ratio: Floats | float = 1.0) -> Floats:
        counted = getattr(actual, own), getattr(actual, other)
        signed = _standard_errors(*counted, ratio * getattr(size, own), getattr(size, other))
        return np.asarray(np.where(is_gap, -signed, signed) / np.sqrt(dispersion))

    evidence = errors("inside", "around")
    found = evidence > np.where(runs.is_latest, _EVIDENCE_AT_THE_END, _EVIDENCE)
    found &= is_gap | (is_steady and bounds.surge < np.inf)
    if not found.any():
        return None
    at_the_end, is_open = runs.is_latest & (runs.length <= _END_MONTHS), size.after < 1e-6
    gap = np.where(at_the_end, bounds.gap_at_the_end, bounds.gap)
    bound = np.where(found & ~is_gap, bounds.surge, gap)
    found &= errors("inside", "around", bound) > _CLEARLY
    found &= errors("head", "before", bound) > _CLEARLY / 2
    found &= (errors("tail", "after", bound) > _CLEARLY / 2) | is_open

    # A few batches are no baseline, unless they are all that there could have been.
    filled, possible = (runs.totals((each > 0) * 1.0, 12).around for each in (counts, weight))
    found &= (filled >= np.minimum(possible, 3)) & (actual.around >= _FEWEST_BESIDE)
    # Rates change with age, so a young book's first year is a baseline only for a gap that is
    # nearly empty. A long run that is not empty is a change of level, which the models fit.
    longest = np.where(is_gap, 24, np.where(is_open, _END_MONTHS, 12))
    is_mature = (runs.first >= 12 + reach // 2) & (runs.length <= longest)
    is_mature |= at_the_end & is_gap & (runs.first >= 12)
    found &= is_mature | (actual.inside <= _NEARLY_NONE / 4 * expected)
    found &= ~_is_seasonal(counts, weight, runs, reach, divide(actual.inside, expected, 1.0))
    if not found.any():
        return None

    at = int(np.argmax(np.where(found, evidence, 0)))
    months = range(runs.first[at], runs.stop[at])
    # A backlog is followed by the rows that it held up.
    following = slice(months.stop, months.stop + 2)
    usual = weight[following].sum() * actual.before[at] / max(size.before[at], 1e-9)
    excess = counts[following].sum() - usual
    is_made_up = excess > max(0.5 * (expected[at] - actual.inside[at]), 3 * np.sqrt(usual))
    return Run(months, actual.inside[at], expected[at], bool(is_made_up))


def _longest_silence(counts: Floats, weight: Floats) -> Run | None:
    """The longest run of empty months, if it is too long for chance by either of two exact tests.

    A sparse series is judged by the chance that all its rows fall outside the run. A lumpy one is
    judged by how seldom its other months are empty, whatever the size of its batches.
    """
    filled = np.flatnonzero(counts)
    if len(filled) < _FEWEST_BESIDE:
        return None
    lengths = np.diff(np.r_[filled, len(counts)]) - 1
    at = int(np.argmax(lengths))
    months = range(filled[at] + 1, filled[at] + 1 + lengths[at])
    others = np.setdiff1d(np.flatnonzero(weight > 0), np.r_[: filled[0], months])
    near = others[
        (others >= months.start - _BESIDE_A_SILENCE) & (others < months.stop + _BESIDE_A_SILENCE)
    ]
    if np.sum(lengths == lengths[at]) > 1 or np.count_nonzero(counts[near]) < _FEWEST_BESIDE:
        return None

    rows, beside = counts[near].sum(), weight[near].sum()
    inside = min(weight[months].sum(), _MOST_LEVERAGE * len(months) * beside / len(near))
    chance = (beside / (beside + inside)) ** (rows / _dispersion(counts, weight))
    # The beta-binomial chance of so many empty months. One with little exposure counts for less.
    empty, full = 1 + np.sum(counts[others] == 0), 1 + np.count_nonzero(counts[others])
    length = min(len(months), len(near) * inside / beside)
    chance = min(chance, np.exp(betaln(empty + length, full) - betaln(empty, full)))
    is_latest = months.stop == len(counts)
    if chance >= (_RARELY_AT_THE_END if is_latest else _RARELY_INSIDE / len(filled)):
        return None
    return Run(months, 0.0, rows * inside / beside, is_made_up_later=False, is_faint=True)


def _standard_errors(own: Floats, other: Floats, own_size: Floats, other_size: Floats) -> Floats:
    """The signed root of the deviance of two Poisson counts, against rates that are equal."""
    rate = divide(own + other, own_size + other_size)
    deviance = xlogy(own, divide(own, rate * own_size, 1.0))
    deviance += xlogy(other, divide(other, rate * other_size, 1.0))
    return np.asarray(np.sign(own - rate * own_size) * np.sqrt(2 * np.maximum(deviance, 0)))


def _dispersions(counts: Floats, weight: Floats, runs: Runs) -> tuple[Floats, bool]:
    """Each run's variance over its mean, and whether the series is steady.

    Rows that come in a batch a quarter are lumpy by month and steady by quarter, so a run of whole
    quarters takes the lesser of the two.
    """
    monthly = _dispersion(counts, weight)
    quarters = np.arange(len(counts)) // 3
    quarterly = _dispersion(sum_by(quarters, counts), sum_by(quarters, weight))
    is_whole = (runs.first % 3 == 0) & (runs.stop % 3 == 0) & (quarters[-1] >= 5)
    is_steady = monthly - 1 < max(_STEADY**2 * float(np.median(counts[counts > 0])), 0.75)
    return np.where(is_whole, min(monthly, quarterly), monthly), bool(is_steady)


def _dispersion(counts: Floats, weight: Floats) -> float:
    """Estimate the quasi-Poisson dispersion from the differences between successive periods.

    It takes their median, so that a few flawed periods do not move it.
    """
    errors = _standard_errors(counts[1:], counts[:-1], weight[1:], weight[:-1])
    # Very small counts are left out, since their deviance would overstate the dispersion.
    errors = np.abs(errors[(counts[1:] + counts[:-1] >= 6) & (weight[1:] * weight[:-1] > 0)])
    estimate = (np.median(errors) / 0.6745) ** 2 if len(errors) else 0
    return max(float(estimate), _LEAST_DISPERSION)


def _is_seasonal(counts: Floats, weight: Floats, runs: Runs, reach: int, ratio: Floats) -> Flags:
    """Whether the same months departed at least half as far in most of the years near by."""
    votes = np.zeros(len(ratio))
    for shift in (-24, -12, 12, 24):
        actual, size = (runs.totals(each, reach, shift) for each in (counts, weight))
        expected = size.inside * divide(actual.around, size.around)
        is_alike = (divide(actual.inside, expected) - 1) * (ratio - 1) >= 0.5 * (ratio - 1) ** 2
        is_seen = (runs.first + shift >= 0) & (runs.stop + shift <= runs.months) & (expected >= 1)
        votes += np.where(is_alike, 1, -1) * is_seen
    return (runs.length < 12) & (votes > 0)
