"""Time on risk by row, path of usage and cell of the surface, and its weighted sums.

The likelihood, its derivatives and the forecast are all sums of a weight for the row, times a
weight for the vehicle's path, times a value for the cell, times the years. Each sum is one compiled
pass, which makes no array as large as the exposure itself.
"""

from dataclasses import dataclass

import numpy as np

from onrisk.arrays import Floats, Ints
from onrisk.jit import compiled
from onrisk.stats.sparse_rows import CompactRows


@dataclass(frozen=True)
class Exposure:
    """On path k, row r spends `years[r, k]` in `cells[r, k]`. Its vehicle is `owner[r]`.

    Weights called `on_paths` are by vehicle and path.
    """

    owner: Ints
    cells: Ints
    years: Floats

    def by_row(self, on_paths: Floats, on_cells: Floats) -> Floats:
        return _by_row(self.owner, self.cells, self.years, on_paths, on_cells)

    def by_path(self, on_rows: Floats, on_cells: Floats, groups: Ints, count: int) -> Floats:
        """By path, for each of `count` groups of rows, such as vehicles."""
        return _by_path(groups, self.cells, self.years, on_rows, on_cells, count)

    def by_cell(self, on_rows: Floats, on_paths: Floats, count: int) -> Floats:
        return _by_cell(self.owner, self.cells, self.years, on_rows, on_paths, count)

    def path_reaching(self, totals: Floats, on_paths: Floats, on_cells: Floats) -> Ints:
        """For each row, the first path by which the sum that `by_row` makes reaches its total."""
        return _path_reaching(self.owner, self.cells, self.years, on_paths, on_cells, totals)

    def of_surface(
        self,
        on_rows: Floats,
        on_paths: Floats,
        on_cells: Floats,
        surface: CompactRows,
        groups: Ints,
        count: int,
    ) -> Floats:
        """The weighted sum of the cells' rows of `surface`, for each group of rows."""
        sums = np.zeros((count, surface.width))
        weights = on_rows, on_paths, on_cells
        _of_surface(self.owner, self.cells, self.years, *weights, surface, groups, sums)
        return sums


@compiled
def _by_row(owner: Ints, cells: Ints, years: Floats, on_paths: Floats, on_cells: Floats) -> Floats:
    sums = np.empty(len(owner))
    for row, vehicle in enumerate(owner):
        total = 0.0
        for path in range(cells.shape[1]):
            total += on_paths[vehicle, path] * on_cells[cells[row, path]] * years[row, path]
        sums[row] = total
    return sums


@compiled
def _by_path(
    groups: Ints, cells: Ints, years: Floats, on_rows: Floats, on_cells: Floats, count: int
) -> Floats:
    sums = np.zeros((count, cells.shape[1]))
    for row, group in enumerate(groups):
        weight = on_rows[row]
        for path in range(cells.shape[1]):
            sums[group, path] += weight * on_cells[cells[row, path]] * years[row, path]
    return sums


@compiled
def _by_cell(
    owner: Ints, cells: Ints, years: Floats, on_rows: Floats, on_paths: Floats, count: int
) -> Floats:
    sums = np.zeros(count)
    for row, vehicle in enumerate(owner):
        weight = on_rows[row]
        for path in range(cells.shape[1]):
            sums[cells[row, path]] += weight * on_paths[vehicle, path] * years[row, path]
    return sums


@compiled
def _path_reaching(
    owner: Ints, cells: Ints, years: Floats, on_paths: Floats, on_cells: Floats, totals: Floats
) -> Ints:
    paths = np.zeros(len(owner), np.int64)
    for row, vehicle in enumerate(owner):
        so_far = 0.0
        for path in range(cells.shape[1] - 1):
            so_far += on_paths[vehicle, path] * on_cells[cells[row, path]] * years[row, path]
            paths[row] += so_far < totals[row]
    return paths


@compiled
def _of_surface(
    owner: Ints,
    cells: Ints,
    years: Floats,
    on_rows: Floats,
    on_paths: Floats,
    on_cells: Floats,
    surface: CompactRows,
    groups: Ints,
    sums: Floats,
) -> None:
    starts, columns, values, _ = surface
    for row, vehicle in enumerate(owner):
        own, pending = sums[groups[row]], 0.0
        for path in range(cells.shape[1]):
            cell = cells[row, path]
            pending += on_paths[vehicle, path] * years[row, path]
            # Neighbouring paths often share a cell, whose row is then added only once.
            if pending == 0 or (path + 1 < cells.shape[1] and cells[row, path + 1] == cell):
                continue
            weight, pending = pending * on_rows[row] * on_cells[cell], 0.0
            for entry in range(starts[cell], starts[cell + 1]):
                own[columns[entry]] += weight * values[entry]
