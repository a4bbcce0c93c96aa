"""The plane of age and usage: where each vehicle is covered, and a grid to integrate on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from onrisk.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Regions:
    """Finite rectangles, each less the corner below both `base_age` and `base_usage`.

    That corner is the manufacturer's warranty; zeros mean that there is none.
    """

    age_from: Floats
    age_to: Floats
    usage_from: Floats
    usage_to: Floats
    base_age: Floats
    base_usage: Floats

    def __len__(self) -> int:
        return len(self.age_from)

    def take(self, rows: Ints | Flags | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def until(self, age: Floats) -> Self:
        return replace(self, age_to=np.clip(age, self.age_from, self.age_to))

    def contains(self, age: Floats, usage: Floats) -> Flags:
        in_age = (self.age_from <= age) & (age <= self.age_to)
        in_usage = (self.usage_from <= usage) & (usage <= self.usage_to)
        return in_age & in_usage & ((age >= self.base_age) | (usage >= self.base_usage))

    def corners(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Signs and points at which a cumulative integral sums to the integral over each region."""
        base_age = np.clip(self.base_age, self.age_from, self.age_to)
        base_usage = np.clip(self.base_usage, self.usage_from, self.usage_to)
        # The rectangle and its corner share their lowest point, which cancels.
        for sign, age, usage in ((1, self.age_to, self.usage_to), (-1, base_age, base_usage)):
            yield sign, age, usage
            yield -sign, age, self.usage_from
            yield -sign, self.age_from, usage


@dataclass(frozen=True)
class PlaneGrid:
    """`cells` × `cells` cells from the origin. The nodes are squares, so dense near it."""

    max_age: float
    max_usage: float
    cells: int

    @classmethod
    def over(cls, regions: Regions, cells: int) -> Self:
        return cls(float(regions.age_to.max()), float(regions.usage_to.max()), cells)

    @property
    def ages(self) -> Floats:
        return self.max_age * np.linspace(0, 1, self.cells + 1) ** 2

    @property
    def usages(self) -> Floats:
        return self.max_usage * np.linspace(0, 1, self.cells + 1) ** 2

    def integrate(self, masses: Floats, regions: Regions) -> Floats:
        """The mass in each region, read from its corners. A cell's mass is spread evenly."""
        table = cumulative(masses).ravel()
        terms = (weight * table[node] for node, weight in self._nodes(regions))
        return sum(terms, np.zeros(len(regions)))

    def coverage(self, parts: Iterable[tuple[Regions, Ints, float]], groups: int) -> Floats:
        """How many of each group's regions lie over each cell, as (groups, cells, cells).

        A part is some regions, their groups, and what each counts for. The product with the cells'
        masses is the group's sum of `integrate`.
        """
        side = self.cells + 1
        weights = np.zeros(groups * side**2)
        for regions, group, share in parts:
            for node, weight in self._nodes(regions):
                np.add.at(weights, group * side**2 + node, share * weight)
        above = weights.reshape(groups, side, side)[:, :0:-1, :0:-1].cumsum(axis=1).cumsum(axis=2)
        # What is left of cancelling corners must not multiply the mass of a cell far from cover.
        return np.where(above > 1e-7, above, 0.0)[:, ::-1, ::-1].copy()

    def _nodes(self, regions: Regions) -> Iterator[tuple[Ints, Floats]]:
        """The flat nodes and signed bilinear weights of every corner."""
        for sign, age, usage in regions.corners():
            row, down = self._locate(age / self.max_age)
            column, across = self._locate(usage / self.max_usage)
            node = row * (self.cells + 1) + column
            for step, share in ((0, sign * (1 - down)), (self.cells + 1, sign * down)):
                yield node + step, share * (1 - across)
                yield node + step + 1, share * across

    def _locate(self, share: Floats) -> tuple[Ints, Floats]:
        position = np.minimum(share, 1.0) * self.cells**2
        cell = np.minimum(np.sqrt(position).astype(np.intp), self.cells - 1)
        return cell, (position - cell**2) / (2 * cell + 1)


def cumulative(masses: Floats) -> Floats:
    """The mass between the origin and each node."""
    return np.pad(masses.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
