"""Expected future claims, as an integral.

A vehicle's next claim is the earliest point of a Poisson process with intensity h that lies above
its last claim's usage. So its claims are the points that set a record in usage, and a point is one
if the strip above and before it is empty. From age a and usage v, up to age b and the limit U,

    E N = ∫_a^b ∫_v^U h(t, u) exp(−∫_a^t ∫_u^U h) du dt.
"""

import numpy as np

from onrisk.arrays import Floats, Ints
from onrisk.jit import compiled
from onrisk.stats.minimal_repair.plane import PlaneGrid, Regions, cumulative

_USAGE_STEPS = 32
# A period is cut into pieces of about this mass. Within a piece, age and usage count as
# independent, which on a narrow ridge loses a few tenths of a percent.
_PIECE_MASS = 0.05


def expected_claims(
    grid: PlaneGrid, masses: Floats, regions: Regions, level: Floats, ages: Floats
) -> Floats:
    """Claims between each vehicle's successive `ages`, from the lowest corner of its region.

    `ages` has a row a vehicle, and `level` is each vehicle's multiple of the cells' masses.
    """
    table = cumulative(masses)
    ages = np.clip(ages, regions.age_from[:, None], regions.age_to[:, None]) / grid.max_age
    base_usage = np.clip(regions.base_usage, regions.usage_from, regions.usage_to)
    usages = np.c_[regions.usage_from, base_usage, regions.usage_to] / grid.max_usage
    base_age = np.minimum(regions.base_age / grid.max_age, 1.0)
    return _integrate(table, ages, base_age, usages, level.astype(float))


@compiled
def _integrate(
    table: Floats, ages: Floats, base_age: Floats, usages: Floats, level: Floats
) -> Floats:
    """`nodes` are steps of usage up to the limit, and then the lowest usage that is covered."""
    claims, cells = np.zeros((ages.shape[0], ages.shape[1] - 1)), len(table) - 1
    nodes, across, above, before, after = np.empty((5, _USAGE_STEPS + 2))
    columns = np.empty(len(nodes), np.int64)
    for vehicle in range(len(ages)):
        floor, base_usage, limit = usages[vehicle, 0], usages[vehicle, 1], usages[vehicle, 2]
        if ages[vehicle, -1] <= ages[vehicle, 0]:
            continue
        for step in range(_USAGE_STEPS + 1):
            nodes[step] = (floor**0.5 + (limit**0.5 - floor**0.5) * step / _USAGE_STEPS) ** 2
            columns[step], across[step] = _locate(nodes[step], cells)
            above[step] = 0.0
        for period in range(claims.shape[1]):
            start, end = ages[vehicle, period], ages[vehicle, period + 1]
            split = min(max(base_age[vehicle], start), end)
            for early, late, lowest in ((start, split, base_usage), (split, end, floor)):
                if late <= early or limit <= lowest:
                    continue
                nodes[-1] = lowest
                columns[-1], across[-1] = _locate(lowest, cells)
                _mass_below(table, early, columns, across, before)
                _mass_below(table, late, columns, across, after)
                whole = after[-2] - before[-2] - after[-1] + before[-1]
                pieces = 1 + int(min(level[vehicle] * whole / _PIECE_MASS, 1000.0))
                for piece in range(1, pieces + 1):
                    if pieces > 1:
                        age = early + (late - early) * piece / pieces
                        _mass_below(table, age, columns, across, after)
                    claims[vehicle, period] += _advance(level[vehicle], nodes, before, after, above)
    return claims


@compiled
def _advance(level: float, nodes: Floats, before: Floats, after: Floats, above: Floats) -> float:
    """The claims between two ages, given the mass below each node at both.

    `above` gains the mass above each node, and `before` becomes `after`.
    """
    top, claims = after[-2] - before[-2], 0.0
    higher_mass, higher_above = 0.0, 0.0
    for step in range(_USAGE_STEPS - 1, -1, -1):
        node = step if nodes[step] > nodes[-1] else _USAGE_STEPS + 1
        mass = level * (top - after[node] + before[node])
        midway = above[step] + mass / 2
        if mass > higher_mass:
            # The mean of exp(−above) over the cell, to second order in both directions.
            spread = (midway - higher_above) ** 2 + ((mass + higher_mass) / 2) ** 2
            empty = np.exp(-(midway + higher_above) / 2) * (1 + spread / 24)
            claims += (mass - higher_mass) * empty
        above[step] += mass
        higher_mass, higher_above = mass, midway
    for node in range(len(nodes)):
        before[node] = after[node]
    return claims


@compiled
def _mass_below(table: Floats, age: float, columns: Ints, across: Floats, masses: Floats) -> None:
    """Fill `masses` with that up to an age and below each node, by bilinear interpolation."""
    row, down = _locate(age, len(table) - 1)
    for node, column in enumerate(columns):
        left = (1 - down) * table[row, column] + down * table[row + 1, column]
        right = (1 - down) * table[row, column + 1] + down * table[row + 1, column + 1]
        masses[node] = left + across[node] * (right - left)


@compiled
def _locate(share: float, cells: int) -> tuple[int, float]:
    position = min(share, 1.0) * cells * cells
    cell = min(int(np.sqrt(position)), cells - 1)
    return cell, (position - cell * cell) / (2 * cell + 1)
