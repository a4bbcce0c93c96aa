"""Samples of a book's vehicles, for work that does not need every contract.

Each vehicle has a permanent random number, which is a hash of its id, and is in the sample if that
number is below its chance of selection (Poisson sampling). So a sample does not depend on the order
of rows, the seed or the workers. A smaller sample lies within a larger one, and from one quarter to
the next a vehicle enters or leaves only if its chance has moved past its number.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints
from onrisk.book.known import Book

_CONTRACTS_AN_OBSERVATION = 5
_NUMBERS: WeakKeyDictionary[Book, Floats] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Sample:
    """Some vehicles of a book, with all their contracts, claims and readings.

    `drawn` flags the vehicles of the `whole` book. For each of their contracts, `rows` has its row
    in the whole book, and `weights` has the number of contracts that it stands for, which is one
    over its chance of selection.
    """

    whole: Book
    drawn: Flags
    rows: Ints
    weights: Floats

    @cached_property
    def book(self) -> Book:
        """The sample as a book of its own, which lists every product of the whole."""
        return take_vehicles(self.whole, self.drawn)

    @property
    def note(self) -> str:
        """What a table that rests on the sample says of itself."""
        return (
            f"It rests on a sample of {len(self.rows):,} of the {len(self.whole.contracts):,} "
            "contracts (challengers.sample_contracts)."
        )


def sampling_chance(book: Book, contracts: int, observations: int) -> float:
    """The chance that draws about so many contracts, or more of them if observations are scarce.

    `observations` counts what the work learns from in the whole book, such as its claims. The
    sample should hold one for every five of the contracts asked for.
    """
    return contracts / max(min(len(book.contracts), _CONTRACTS_AN_OBSERVATION * observations), 1)


def sample_of(book: Book, chances: Floats | float) -> Sample:
    """Draw each contract with at least its given chance. A vehicle takes its contracts' highest.

    If every vehicle is drawn, the sample's `book` is the book itself.
    """
    vehicle = book.contracts["vehicle"].to_numpy()
    highest = np.zeros(vehicle.max(initial=-1) + 1)
    np.maximum.at(highest, vehicle, np.minimum(chances, 1.0))
    drawn = highest > (0 if (highest == 1).all() else permanent_numbers(book))
    rows = np.flatnonzero(drawn[vehicle])
    return Sample(book, drawn, rows, 1 / highest[vehicle[rows]])


def permanent_numbers(book: Book) -> Floats:
    """For each vehicle, a number from 0 up to 1 that depends on its id alone."""
    if book not in _NUMBERS:
        first = np.unique(book.contracts["vehicle"].to_numpy(), return_index=True)[1]
        ids = book.contracts["vehicle_id"].take(first).to_numpy(object)
        _NUMBERS[book] = (pd.util.hash_array(ids, categorize=False) >> 11) / 2**53
    return _NUMBERS[book]


def take_vehicles(book: Book, chosen: Flags) -> Book:
    """The book of the chosen vehicles alone, with its contracts and vehicles numbered afresh."""
    if chosen.all():
        return book
    kept = chosen[book.contracts["vehicle"].to_numpy()]
    wanted = {"vehicle": chosen, "contract": kept}
    numbers = {name: np.cumsum(flags) - 1 for name, flags in wanted.items()}

    def theirs(frame: pd.DataFrame, key: str) -> pd.DataFrame:
        frame = frame[wanted[key][frame[key].to_numpy(int)]].reset_index(drop=True)
        renumbered = {
            name: new[frame[name].to_numpy(int)].astype(frame[name].dtype)
            for name, new in numbers.items()
            if name in frame
        }
        return frame.assign(**renumbered)

    return replace(
        book,
        contracts=theirs(book.contracts, "vehicle"),
        claims=theirs(book.claims, "contract"),
        readings=theirs(book.readings, "vehicle"),
        factors=book.factors[kept].reset_index(drop=True),
        segments=book.segments[kept].reset_index(drop=True)
        if len(book.segments)
        else book.segments,
        events=tuple(replace(event, contracts=event.contracts[kept]) for event in book.events),
    )
