"""The likelihood of vehicles' claims: ln L = Σ ln h(claim) − Σ ∫∫ h over the claim-free rectangles.

The rectangles are laid on a grid once. After that a parameter value costs one table of cell
masses and one hazard a claim, whatever the number of vehicles.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy import special

from onrisk.arrays import Floats, Ints
from onrisk.stats.minimal_repair.intensity import Intensity
from onrisk.stats.minimal_repair.plane import PlaneGrid, Regions

Rectangles = Literal["to_limit", "to_claim"]

SEARCH_CELLS = 32
_SEARCH_CLAIMS = 1000
_BLOCK = 100_000
_MOST_UNGROUPED = 5000  # claims
_BINS_TO_A_SD = 12  # which loses 0.06% of the variance


@dataclass(frozen=True)
class Claims:
    """Sorted by vehicle and age. A vehicle's usage is positive and never falls."""

    vehicle: Ints
    age: Floats
    usage: Floats

    def __len__(self) -> int:
        return len(self.vehicle)


@dataclass(frozen=True)
class RepairHistory:
    """Where vehicles were watched, and the claims seen there.

    Each `group` of vehicles has its own multiple of the intensity. A claim is reported after one
    of the `delays`, with the chances given, and is seen if that comes by its vehicle's `age_now`.
    """

    regions: Regions
    claims: Claims
    group: Ints
    age_now: Floats
    delays: tuple[float, ...] = (0.0,)
    delay_chances: tuple[float, ...] = (1.0,)

    def spells(self, rectangles: Rectangles) -> tuple[Regions, Ints]:
        """The claim-free rectangles and their vehicles: first each vehicle's last, in order.

        Each starts at entry or at the claim before. One that ends at a claim reaches up to that
        claim's usage (`to_claim`) or to the usage limit (`to_limit`). Only the second is the
        density of a process: a claim at any higher usage would have been seen too.
        """
        claims, vehicles = self.claims, len(self.regions)
        vehicle = np.r_[np.arange(vehicles), claims.vehicle]
        spells = self.regions.take(vehicle)
        has_next = np.diff(claims.vehicle, append=-1) == 0
        following = np.where(has_next, vehicles + 1 + np.arange(len(claims)), claims.vehicle)
        spells.age_from[following], spells.usage_from[following] = claims.age, claims.usage
        spells.age_to[vehicles:] = claims.age
        if rectangles == "to_claim":
            spells.usage_to[vehicles:] = claims.usage
        return spells, vehicle

    def expected(self, intensity: Intensity, cells: int, rectangles: Rectangles) -> Floats:
        """Each vehicle's ∫∫h: on average, the number of its claims that were seen."""
        grid = PlaneGrid.over(self.regions, cells)
        masses = intensity.masses(grid)
        total = np.zeros(len(self.regions))
        for spells, vehicle, chance in self.seen_spells(rectangles):
            np.add.at(total, vehicle, chance * grid.integrate(masses, spells))
        return np.maximum(total, 0.0)

    def seen_spells(self, rectangles: Rectangles) -> Iterator[tuple[Regions, Ints, float]]:
        """Blocks of spells with weights: all of them, less what each delay still hides."""
        every_spell, every_vehicle = self.spells(rectangles)
        for start in range(0, len(every_spell), _BLOCK):
            block = slice(start, start + _BLOCK)
            spells, vehicle = every_spell.take(block), every_vehicle[block]
            yield spells, vehicle, 1.0
            for delay, chance in zip(self.delays, self.delay_chances, strict=True):
                hidden_from = np.maximum(self.age_now[vehicle] - delay, spells.age_from)
                hides = hidden_from < spells.age_to
                yield replace(spells, age_from=hidden_from).take(hides), vehicle[hides], -chance


@dataclass(frozen=True)
class RepairLikelihood:
    """A history on a grid. Each point of `age` and `usage` stands for `claim_weight` claims."""

    grid: PlaneGrid
    coverage: Floats
    group_claims: Floats
    age: Floats
    usage: Floats
    claim_weight: Floats | float = 1.0

    @classmethod
    def of(cls, history: RepairHistory, cells: int, rectangles: Rectangles = "to_limit") -> Self:
        grid, claims = PlaneGrid.over(history.regions, cells), history.claims
        groups = int(history.group.max()) + 1
        seen = history.seen_spells(rectangles)
        coverage = grid.coverage(((at, history.group[of], share) for at, of, share in seen), groups)
        counts = np.bincount(history.group[claims.vehicle], minlength=groups).astype(float)
        return cls(grid, coverage, counts, claims.age, claims.usage)

    @cached_property
    def grouped(self) -> Self:
        """With claims of nearly the same age and pace made one, at their geometric mean."""
        if len(self.age) <= _MOST_UNGROUPED:
            return self
        logs = np.log([self.age, self.usage / self.age])
        widths = np.maximum(logs.std(axis=1, keepdims=True) / _BINS_TO_A_SD, 1e-6)
        row, column = ((logs - logs.min(axis=1, keepdims=True)) / widths).astype(int)
        group = np.unique(row * (column.max() + 1) + column, return_inverse=True)[1]
        counts = np.bincount(group).astype(float)
        age, pace = (np.exp(np.bincount(group, each) / counts) for each in logs)
        return replace(self, age=age, usage=age * pace, claim_weight=counts)

    @cached_property
    def coarse(self) -> Self:
        """A cheap stand-in, with `SEARCH_CELLS` a side and an even sample of the claims."""
        grid, merge = replace(self.grid, cells=SEARCH_CELLS), self.grid.cells // SEARCH_CELLS
        shape = (-1, grid.cells, merge, grid.cells, merge)
        area = np.outer(np.diff(self.grid.ages), np.diff(self.grid.usages))
        covered, whole = ((part * area).reshape(shape).sum((2, 4)) for part in (self.coverage, 1))
        kept = min(_SEARCH_CLAIMS, len(self.age))
        ranks = ((np.arange(kept) + 0.5) * len(self.age) / kept).astype(np.intp)
        sample = np.argsort(self.usage / self.age, kind="stable")[ranks]
        weight = len(self.age) / kept
        age, usage = self.age[sample], self.usage[sample]
        return type(self)(grid, covered / whole, self.group_claims, age, usage, weight)

    def expected(self, intensity: Intensity) -> Floats:
        """Σ ∫∫h by group."""
        return self.coverage.reshape(len(self.coverage), -1) @ intensity.masses(self.grid).ravel()

    def evaluate(self, intensity: Intensity) -> tuple[float, Floats]:
        """ln L, and ln h at each claim.

        The groups' multiples are at their best, (N_g / E_g) / (N / E), which leaves the total E
        unchanged. With one group there is no such term.
        """
        log_hazard = intensity.log_hazard(self.age, self.usage)
        expected = np.maximum(self.expected(intensity), 1e-300)
        seen = self.group_claims
        shares = special.xlogy(seen, seen / seen.sum()) - seen * np.log(expected / expected.sum())
        value = np.sum(self.claim_weight * log_hazard) - expected.sum() + shares.sum()
        return float(value), log_hazard
