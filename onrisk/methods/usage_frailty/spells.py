"""Time on risk, by contract, calendar quarter and path of usage."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.book.known import Book
from onrisk.jit import compiled
from onrisk.methods.usage_frailty.exposure import Exposure
from onrisk.methods.usage_frailty.fleet import Fleet
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.methods.usage_frailty.time_effects import OnRiskSpans
from onrisk.stats.paths import Paths
from onrisk.stats.sparse_rows import CompactRows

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

    It runs from `opens` to `closes`, in years after the valuation date. `matrix` has its columns of
    the time effects, and `contract_matrix` has each contract's own.
    """

    contract: Ints
    quarter: Ints
    opens: Floats
    closes: Floats
    exposure: Exposure
    matrix: CompactRows
    contract_matrix: CompactRows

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
        years = _overlaps(start, end, contract, opens, closes)
        exposure = Exposure(fleet.owner[contract], cells, years)
        matrix = CompactRows.of(model.time.matrix(spans))
        return cls(contract, quarter, opens, closes, exposure, matrix, fleet.matrix)

    def log_rates(self, parameters: Parameters) -> Floats:
        """Each spell's log claim rate, but for the surface and the frailty."""
        by_contract = self.contract_matrix.times(parameters.contract)
        return by_contract[self.contract] + self.matrix.times(parameters.time)

    def gradient(self, weights: Floats) -> Floats:
        """Σ weights · ∂ `log_rates` / ∂ values, over all spells."""
        return np.r_[
            self.contract_matrix.total(self._by_contract(weights)), self.matrix.total(weights)
        ]

    def scores(self, weights: Floats, vehicles: int) -> list[sparse.csr_array]:
        """The same over each vehicle's spells, in two blocks of columns."""
        by_contract, owner = self._by_contract(weights), self.exposure.owner
        # A contract with no spell adds nothing, so it can go with the vehicle before it.
        owners = np.zeros(len(by_contract), int)
        owners[self.contract] = owner
        return [
            self.contract_matrix.sparse_sums(by_contract, np.maximum.accumulate(owners), vehicles),
            self.matrix.sparse_sums(weights, owner, vehicles),
        ]

    def mean_dates(self, starts: Floats, on_paths: Floats, on_cells: Floats) -> Floats:
        """Each spell's mean date of loss, where cover `starts` then on each contract's paths."""
        own = self.exposure
        middles = _at_middles(starts, self.contract, self.opens, own.years)
        moments = replace(own, years=middles).by_row(on_paths, on_cells)
        into = moments / np.maximum(own.by_row(on_paths, on_cells), 1e-300)
        return np.minimum(self.opens + into, self.closes)

    def _by_contract(self, weights: Floats) -> Floats:
        return sum_by(self.contract, weights, len(self.contract_matrix.starts) - 1)


@compiled
def _overlaps(start: Floats, end: Floats, contract: Ints, opens: Floats, closes: Floats) -> Floats:
    """The years that each spell shares with its contract's cover, on each path."""
    years = np.empty((len(contract), start.shape[1]), np.float32)
    for spell, own in enumerate(contract):
        for path in range(start.shape[1]):
            enters = max(start[own, path], opens[spell])
            years[spell, path] = max(min(end[own, path], closes[spell]) - enters, 0.0)
    return years


@compiled
def _at_middles(start: Floats, contract: Ints, opens: Floats, years: Floats) -> Floats:
    """Those years, times how far into the spell their middle lies."""
    moments = np.empty_like(years)
    for spell, own in enumerate(contract):
        for path in range(years.shape[1]):
            wait = max(start[own, path] - opens[spell], 0.0)
            moments[spell, path] = years[spell, path] * (wait + years[spell, path] / 2)
    return moments


@compiled
def _extents(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The first and last moments at which any of a contract's paths is on risk."""
    earliest, latest = np.full(len(start), np.inf), np.full(len(start), -np.inf)
    for own in range(len(start)):
        for path in range(start.shape[1]):
            if end[own, path] > start[own, path]:
                earliest[own] = min(earliest[own], start[own, path])
                latest[own] = max(latest[own], end[own, path])
    return earliest, latest


def _quarters(
    fleet: Fleet, start: Floats, end: Floats, calendar: Calendar
) -> tuple[Ints, Ints, Floats, Floats]:
    """Cut each contract's time on risk on any path, stretched to hold its claims, by quarter."""
    earliest, latest = _extents(start, end)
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
    usage = paths.usage_of(contract, age).astype(np.float32)
    time = np.maximum(clock(vehicle_age) - forgotten * clock(bought), 1e-9)
    driven = usage - (forgotten * odometer).astype(np.float32)[:, None]
    if paths.usage_scale != 1:
        # Pace changes at once, so count the past as if it had been driven that way too.
        so_far = paths.usage_of(contract, fleet.today[contract]) - (forgotten * odometer)[:, None]
        driven += (age > fleet.today[contract])[:, None] * (paths.usage_scale - 1) * so_far
    driven /= time.astype(np.float32)[:, None]
    return usage, driven


def claim_times(fleet: Fleet) -> Floats:
    return np.minimum(fleet.claim_age - fleet.today[fleet.claimant], -1e-5)


def windows(fleet: Fleet, paths: Paths) -> tuple[Floats, Floats]:
    """When each contract's cover starts and ends on each path, in years after the valuation."""
    start, end = fleet.cover.window(paths)
    return start - fleet.today[:, None], end - fleet.today[:, None]
