"""The mean cumulative function of recurrent events, with robust standard errors.

With n_i(s) the events (or their cost) of unit i in bin s, and δ_i(s) the share of the bin for
which it is at risk, Hu and Lawless's estimator and Lawless and Nadeau's variance are

    λ(s) = Σ_i n_i(s) / M(s),   M(s) = Σ_i δ_i(s),   Λ(t) = Σ_{s ≤ t} λ(s),
    Var Λ(t) = Σ_i (Σ_{s ≤ t} (n_i(s) − δ_i(s) λ(s)) / M(s))².

The variance does not assume that a unit's events are independent. Time is units × bins; memory
is that of one block of units.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from onrisk.arrays import Flags, Floats, Ints
from onrisk.jit import compiled

_BLOCK = 4096


@dataclass(frozen=True)
class MeanCumulative:
    """The function at the end of each bin (edges[s], edges[s + 1]].

    A bin that is not `observed` has too few units at risk, and adds nothing.
    """

    edges: Floats
    at_risk: Floats
    observed: Flags
    events: Floats
    mean: Floats
    standard_error: Floats

    def band(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Pointwise normal limits."""
        margin = special.ndtri((1 + level) / 2) * self.standard_error
        return self.mean - margin, self.mean + margin

    def accumulate(self, time: Floats, value: Floats) -> Floats:
        """The function of other events among the same units at risk, such as simulated ones."""
        return np.cumsum(
            _totals(self.edges, time, value) * _reciprocal(self.at_risk, self.observed)
        )


def mean_cumulative_function(
    unit: Ints,
    time: Floats,
    exit_time: Floats,
    entry_time: Floats | None = None,
    cost: Floats | None = None,
) -> MeanCumulative:
    """The mean number or cost of events that a unit has had by each event time.

    Args:
        unit: Each event's unit, as a position in `exit_time`. The arguments are NumPy arrays.
        time: Each event's time, on any one scale, such as age or usage. Events may tie.
        exit_time: When each unit was last at risk.
        entry_time: When each unit came on risk, exclusive. By default, from the start.
        cost: Each event's cost. By default, events are counted.

    Returns:
        A `MeanCumulative`: `mean`, its robust `standard_error` and `band`, at `edges[1:]`.

    >>> import numpy as np
    >>> from onrisk.api import mean_cumulative_function
    >>> unit, months = np.array([0, 1, 0]), np.array([2, 5, 9])
    >>> mean_cumulative_function(unit, months, exit_time=np.array([12, 6])).mean
    array([0.5, 1. , 2. ])
    """
    entry = np.full(len(exit_time), -np.inf) if entry_time is None else entry_time
    outside = ~((entry[unit] < time) & (time <= exit_time[unit]))
    if outside.any():
        raise ValueError(f"event {np.argmax(outside)} is outside its unit's time at risk")
    times = np.unique(time)

    def at_risk(units: slice) -> Floats:
        return ((entry[units, None] < times) & (times <= exit_time[units, None])).astype(float)

    value = np.ones(len(time)) if cost is None else cost
    return hu_lawless(np.r_[-np.inf, times], len(exit_time), at_risk, unit, time, [value])[0]


def hu_lawless(
    edges: Floats,
    units: int,
    at_risk: Callable[[slice], Floats],
    unit: Ints,
    time: Floats,
    values: list[Floats],
    min_at_risk: float = 0.0,
) -> list[MeanCumulative]:
    """One function for each of `values`, where who is at risk may be known only in probability.

    `at_risk` gives δ for a slice of the units, with a column for each bin.
    """
    blocks = [slice(start, min(start + _BLOCK, units)) for start in range(0, units, _BLOCK)]
    exposed = sum((at_risk(block).sum(axis=0) for block in blocks), np.zeros(len(edges) - 1))
    observed = (exposed > 0) & (exposed >= min_at_risk)
    weight = _reciprocal(exposed, observed)
    totals = [_totals(edges, time, value) for value in values]

    event_bin = np.searchsorted(edges, time) - 1
    binned = (event_bin >= 0) & (event_bin < len(exposed))
    variances = np.zeros((len(values), len(exposed)))
    for block in blocks:
        shares = at_risk(block)
        own = np.flatnonzero(binned & (unit >= block.start) & (unit < block.stop))
        for variance, value, total in zip(variances, values, totals, strict=True):
            residual = -shares * total * weight
            np.add.at(residual, (unit[own] - block.start, event_bin[own]), value[own])
            variance += np.sum(np.cumsum(residual * weight, axis=1) ** 2, axis=0)
    return [
        MeanCumulative(edges, exposed, observed, total, np.cumsum(total * weight), np.sqrt(square))
        for total, square in zip(totals, variances, strict=True)
    ]


def share_at_risk(edges: Floats, entry: Floats, leave: Floats) -> Floats:
    """δ for units that each have several equally likely windows (entry, leave], one a column.

    It is the expected share of each bin that a unit's window overlaps.
    """
    if np.isnan(entry).any() or np.isnan(leave).any():
        raise ValueError("a window of time at risk is not a number")
    entry, leave = np.broadcast_arrays(entry, leave)
    places = np.arange(len(edges), dtype=float)
    return _overlaps(np.interp(entry, edges, places), np.interp(leave, edges, places), len(edges))


@compiled
def _overlaps(entry: Floats, leave: Floats, edges: int) -> Floats:
    """The same for windows counted in bins, by adding up steps at their ends."""
    shares, steps = np.empty((len(entry), edges - 1)), np.empty(edges + 1)
    for unit in range(len(entry)):
        steps[:] = 0.0
        for window in range(entry.shape[1]):
            for sign, position in ((1.0, entry[unit, window]), (-1.0, leave[unit, window])):
                whole = int(position)
                steps[whole] += sign * (whole + 1 - position)
                steps[whole + 1] += sign * (position - whole)
        total = 0.0
        for place in range(edges - 1):
            total += steps[place]
            shares[unit, place] = max(total, 0.0) / entry.shape[1]
    return shares


def _totals(edges: Floats, time: Floats, value: Floats) -> Floats:
    return np.bincount(np.searchsorted(edges, time), value, len(edges) + 1)[1:-1].astype(float)


def _reciprocal(at_risk: Floats, observed: Flags) -> Floats:
    return np.divide(1.0, at_risk, out=np.zeros(len(at_risk)), where=observed)
