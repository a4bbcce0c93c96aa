"""A book's warranties cut into shards of whole vehicles, and laid out on grids of pace."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import log_softmax

from onrisk.arrays import Flags, Floats, Ints, members
from onrisk.basis.pace import PaceSample
from onrisk.basis.usage import has_usage_limits
from onrisk.basis.vehicles import Vehicles
from onrisk.book.cover import Cover
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.methods.usage_frailty.model import ClaimModel
from onrisk.pool import Result
from onrisk.stats.paths import Paths
from onrisk.stats.sparse_rows import CompactRows

_SHARD = 6000
_REACH, _REACH_IF_READ = 3.9, 3.3  # standard deviations


@dataclass(frozen=True)
class Fleet:
    """Some vehicles, all read or all unread, with their warranties in order of vehicle.

    `owner` is each contract's row of `vehicles`, and `claimant` each claim's row of `contracts`,
    which in turn are rows of the book. `today` is each contract's age at the valuation date.
    Where the `powertrain` has a cover of its own, a contract has two rows, one for each group.
    """

    vehicles: Vehicles
    pace_matrix: sparse.csr_array
    contracts: Ints
    owner: Ints
    product: Ints
    rating_class: Ints
    powertrain: Flags
    today: Floats
    term_origin: Floats
    cover: Cover
    matrix: CompactRows
    claimant: Ints
    claim_age: Floats
    pace_matters: bool

    @property
    def is_read(self) -> bool:
        return bool(self.vehicles.trips.ages[0, -1] > 0)

    @property
    def is_live(self) -> bool:
        """Whether any of its contracts has time left."""
        return bool((self.cover.latest_end > self.today).any())


#: Cuts a fleet out of the book when it is called, so that the fleets are never all in memory.
LazyFleet = Callable[[], Fleet]


def on_fleet(fleet: LazyFleet, function: Callable[..., Result], *arguments: Any) -> Result:
    """For a pool, which is given lazy fleets and a function of a fleet."""
    return function(fleet(), *arguments)


def fleets(book: Book, model: ClaimModel, chosen: Flags | None = None) -> list[LazyFleet]:
    """Shards of a fixed size, in order of product, so that each bears on few of the values.

    They hold all the vehicles that have a warranty, or the `chosen` among them.
    """
    contracts, rows, vehicles = book.contracts, book.warranties, Vehicles.of(book)
    vehicle, origin = contracts["vehicle"].to_numpy(), book.term_origin
    today = contracts["valuation_age"].to_numpy()
    is_claimed = (book.claims["kind"] == WARRANTY).to_numpy()
    if chosen is not None:
        rows = rows[chosen[vehicle[rows]]]
        is_claimed = is_claimed & chosen[vehicle[book.claims["contract"]]]
    if not len(rows):
        return []
    claims = book.claims.filter(["contract", "age", "powertrain"])[is_claimed]
    claimant, claim_age = claims["contract"].to_numpy(), claims["age"].to_numpy()
    groups = 1 if book.powertrain_cover is None else 2
    group = claims["powertrain"].to_numpy(int) if groups > 1 else np.zeros(len(claims), int)
    pace_matters = model.usage.vehicles_read > 0 or has_usage_limits(book)

    shard = np.full(len(vehicles.age), -1)
    covered = np.flatnonzero(np.bincount(vehicle[rows]))
    matrix, pace_row = model.contract.matrix(book, rows), np.zeros(len(shard), int)
    pace_matrix = model.usage.design.matrix(book, vehicles.take(covered))
    pace_row[covered] = np.arange(len(covered))
    product, classes = contracts["product_index"].to_numpy(), book.rating_classes.of_contract
    covered = covered[np.argsort(classes[vehicles.contract[covered]], kind="stable")]
    read = vehicles.trips.counts[covered] > 0
    for alike in (covered[read], covered[~read]):
        count = -(-len(alike) // _SHARD)
        shard[alike] = shard.max() + 1 + np.arange(len(alike)) * count // len(alike)

    def fleet(places: Ints, claimed: Ints) -> Fleet:
        own = rows[places]
        by_vehicle = np.argsort(vehicle[own], kind="stable")
        position = np.argsort(by_vehicle)[np.searchsorted(own, claimant[claimed])]
        powertrain = np.tile(np.arange(groups) > 0, len(own))
        places = np.repeat(places[by_vehicle], groups)
        own = rows[places]
        driven, owner = np.unique(vehicle[own], return_inverse=True)
        return Fleet(
            vehicles.take(driven),
            pace_matrix[pace_row[driven]],
            own,
            owner,
            product[own],
            classes[own],
            powertrain,
            today[own],
            origin[own],
            _cover(book, own, powertrain),
            CompactRows.of(matrix[places]),
            groups * position + group[claimed],
            claim_age[claimed],
            pace_matters,
        )

    count = int(shard.max()) + 1
    shards = members(shard[vehicle[rows]], count), members(shard[vehicle[claimant]], count)
    return [partial(fleet, *own) for own in zip(*shards, strict=True)]


def live_vehicles(book: Book) -> Flags:
    """Whether each vehicle has time left on a warranty."""
    is_live = (book.contracts["kind"] == WARRANTY).to_numpy() & (book.years_left > 0)
    return np.bincount(book.contracts["vehicle"], is_live) > 0


def _cover(book: Book, rows: Ints, powertrain: Flags) -> Cover:
    rest = book.cover.take(rows)
    if book.powertrain_cover is None:
        return rest
    own = book.powertrain_cover.take(rows)
    names = (each.name for each in fields(Cover))
    return Cover(*(np.where(powertrain, getattr(own, name), getattr(rest, name)) for name in names))


@dataclass(frozen=True)
class PathGrid:
    """Paths for a fleet's contracts, and what gives each vehicle's paths their prior weights.

    For a vehicle that was read, `sample` is its first reading and `log_weights` are normal, on
    what is still unknown. For one that was not, `sample` is the nodes, weighed by their density.
    """

    paths: Paths
    sample: PaceSample
    log_weights: Floats


def lay_grid(
    fleet: Fleet, model: ClaimModel, nodes: int, staggered: bool = False, usage_scale: float = 1.0
) -> PathGrid:
    """`staggered` shifts each vehicle's nodes, so that their errors cancel in a fit."""
    vehicles, wander = fleet.vehicles, model.usage.wander
    means = model.usage.means(fleet.pace_matrix)
    shift = vehicles.phases[:, None] if staggered else np.array([[0.5]])
    count = nodes // 2 + 1 if fleet.is_read else nodes if fleet.pace_matters else 1
    even = 2 * (np.arange(count) + shift) / count - 1
    if fleet.is_read:
        scores = _REACH_IF_READ * even
        sample = PaceSample.first_readings(fleet.pace_matrix, vehicles, wander)
        log_weights = log_softmax(-(scores**2) / 2, axis=1)
    else:
        scores = _REACH * even
        paces = means[:, None] + wander.spread * scores
        sample = PaceSample(fleet.pace_matrix, paces, np.ones((len(means), 1)))
        log_weights = np.zeros(count)
    paths = Paths.through(vehicles.trips, means, wander, vehicles.age, scores, usage_scale)
    head_start = (vehicles.age[fleet.owner] - fleet.today)[:, None]
    return PathGrid(replace(paths.take(fleet.owner), head_start=head_start), sample, log_weights)
