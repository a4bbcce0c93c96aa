"""Time on risk, by contract, calendar quarter and path of usage."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from onrisk.arrays import Floats, Ints, row_sums
from onrisk.book.known import Book
from onrisk.jit import compiled
from onrisk.methods.usage_frailty.fleet import Fleet
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.methods.usage_frailty.time_effects import OnRiskSpans
from onrisk.stats.paths import Paths
from onrisk.stats.sparse_rows import indicators, side_by_side, sums_of_rows

_LEAN = 0.05  # years of the last owner's driving that a new owner's pace starts from


@dataclass(frozen=True)
class Calendar:
    """Quarter `first + j` runs from `edges[j]` to `edges[j + 1]` years after the valuation date."""

    first: int
    edges: Floats
    #: Losses before this many years after the valuation date are not in the claims file.
    observed_from: float = -np.inf

    @classmethod
    def past(cls, book: Book, model: ClaimModel) -> Self:
        edges = book.quarter_edges(-model.time.quarters, 0)
        return cls(1 - model.time.quarters, edges, book.observed_from)

    @classmethod
    def future(cls, book: Book) -> Self:
        return cls(1, book.quarter_edges(0, book.future_quarters))

    def index(self, years: Floats) -> Ints:
        return np.clip(np.searchsorted(self.edges, years, "right") - 1, 0, len(self.edges) - 2)


@dataclass(frozen=True)
class Spells:
    """A row for each contract and quarter that some path spends on risk, in that order.

    It runs from `opens` to `closes`, in years after the valuation date. `exposure` is the years on
    risk and `cells` the cell of the surface, on each path.
    """

    contract: Ints
    quarter: Ints
    opens: Floats
    closes: Floats
    exposure: Floats
    cells: Ints
    matrix: sparse.csr_array

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        model: ClaimModel,
        paths: Paths,
        window: tuple[Floats, Floats],
        calendar: Calendar,
    ) -> Self:
        """`window` is in years after the valuation date."""
        start, end = window
        contract, quarter, opens, closes = _quarters(fleet, start, end, calendar)
        leaves = np.minimum(end.astype(np.float32)[contract], closes[:, None], dtype=np.float32)
        enters = np.maximum(start.astype(np.float32)[contract], opens[:, None], dtype=np.float32)
        spans = OnRiskSpans(
            fleet.contracts[contract],
            fleet.rating_class[contract],
            fleet.powertrain[contract],
            quarter,
            opens,
            closes,
            fleet.today[contract],
            fleet.term_origin[contract],
            fleet.cover.sale_age[contract],
            fleet.cover.opening_age[contract],
            fleet.cover.term_age[contract],
        )
        usage, pace = _usage_and_pace(fleet, paths, contract, spans.age)
        cells = model.surface.cells(usage, pace, spans.powertrain)
        exposure = np.maximum(leaves - enters, 0)
        return cls(contract, quarter, opens, closes, exposure, cells, model.time.matrix(spans))

    def log_rates(self, contract_matrix: sparse.csr_array, parameters: Parameters) -> Floats:
        """Each spell's log claim rate, but for the surface and the frailty."""
        by_contract = contract_matrix @ parameters.contract
        return by_contract[self.contract] + self.matrix @ parameters.time

    def expected(self, log_rates: Floats, parameters: Parameters) -> Floats:
        """Claims on each path, at a frailty of 1."""
        return _claims(np.exp(log_rates), parameters.cell_rates, self.cells, self.exposure)

    def gradient(
        self, contract_matrix: sparse.csr_array, surface: Floats, weights: Floats
    ) -> Floats:
        """Σ weights · ∂ log rate / ∂ values, over all spells and paths."""
        totals, by_cell = _margins(weights, self.cells, len(surface))
        by_contract = np.bincount(self.contract, totals, contract_matrix.shape[0])
        return np.r_[by_contract @ contract_matrix, totals @ self.matrix, by_cell @ surface]

    def scores(
        self,
        contract_matrix: sparse.csr_array,
        surface: Floats,
        weights: Floats,
        groups: sparse.csr_array,
    ) -> sparse.csr_array:
        """The same, over the spells in each row of `groups`."""
        starts, rows = groups.indptr, groups.indices
        totals = row_sums(weights)[rows]
        by_cell = (weights[rows].ravel(), self.cells[rows].ravel(), starts * weights.shape[1])
        return side_by_side(
            sums_of_rows(contract_matrix, starts, self.contract[rows], totals),
            sums_of_rows(self.matrix, starts, rows, totals),
            sparse.csr_array(by_cell, shape=(groups.shape[0], len(surface))) @ surface,
        )


@compiled
def _claims(rates: Floats, cell_rates: Floats, cells: Ints, exposure: Floats) -> Floats:
    claims = np.empty(cells.shape)
    for spell, rate in enumerate(rates):
        for path in range(cells.shape[1]):
            claims[spell, path] = cell_rates[cells[spell, path]] * exposure[spell, path] * rate
    return claims


@compiled
def _margins(weights: Floats, cells: Ints, count: int) -> tuple[Floats, Floats]:
    """The totals of each spell, and of each cell."""
    by_spell, by_cell = np.zeros(len(weights)), np.zeros(count)
    for spell in range(len(weights)):
        for path in range(cells.shape[1]):
            by_spell[spell] += weights[spell, path]
            by_cell[cells[spell, path]] += weights[spell, path]
    return by_spell, by_cell


def _quarters(
    fleet: Fleet, start: Floats, end: Floats, calendar: Calendar
) -> tuple[Ints, Ints, Floats, Floats]:
    """Cut each contract's time on risk on any path, stretched to hold its claims, by quarter."""
    earliest = np.where(end > start, start, np.inf).min(axis=1)
    latest = np.where(end > start, end, -np.inf).max(axis=1)
    claimed = claim_times(fleet)
    np.minimum.at(earliest, fleet.claimant, claimed - 1e-6)
    np.maximum.at(latest, fleet.claimant, claimed + 1e-6)
    earliest = np.maximum(earliest, calendar.edges[0])
    latest = np.minimum(latest, calendar.edges[-1])
    first, last = calendar.index(earliest + 1e-9), calendar.index(latest - 1e-9)
    counts = np.where(latest > earliest + 1e-8, last - first + 1, 0)
    contract = np.repeat(np.arange(len(counts)), counts)
    step = np.arange(len(contract)) + (first + counts - np.cumsum(counts))[contract]
    opens = np.maximum(calendar.edges[step], earliest[contract])
    closes = np.minimum(calendar.edges[step + 1], latest[contract])
    return contract, step + calendar.first, opens, closes


def _usage_and_pace(
    fleet: Fleet, paths: Paths, contract: Ints, age: Floats
) -> tuple[Floats, Floats]:
    """Pace is since the vehicle last changed hands, and leans on the time before that at first."""
    trips, clock = fleet.vehicles.trips, paths.wander.clock
    vehicle_age = age + paths.head_start[contract, 0]
    bought, odometer = (
        (trips.handovers * column).max(axis=1)[fleet.owner[contract]]
        for column in (trips.ages, trips.odometers)
    )
    forgotten = np.where(vehicle_age > bought, 1 - _LEAN / np.maximum(bought, _LEAN), 0)
    usage = paths.usage_of(contract, age)
    time = np.maximum(clock(vehicle_age) - forgotten * clock(bought), 1e-9)
    driven = usage - (forgotten * odometer)[:, None]
    if paths.usage_scale != 1:
        # Pace changes at once, so count the past as if it had been driven that way too.
        so_far = paths.usage_of(contract, fleet.today[contract]) - (forgotten * odometer)[:, None]
        driven += (age > fleet.today[contract])[:, None] * (paths.usage_scale - 1) * so_far
    return usage, driven / time[:, None]


def claim_times(fleet: Fleet) -> Floats:
    return np.minimum(fleet.claim_age - fleet.today[fleet.claimant], -1e-5)


def windows(fleet: Fleet, paths: Paths) -> tuple[Floats, Floats]:
    """When each contract's cover starts and ends on each path, in years after the valuation."""
    start, end = fleet.cover.window(paths)
    return start - fleet.today[:, None], end - fleet.today[:, None]


def membership(labels: Ints, count: int) -> sparse.csr_array:
    """A row a group, with a 1 for each member."""
    return indicators(labels, count).T.tocsr()
