"""A book's vehicles, each with a few well-spaced readings."""

from dataclasses import dataclass, fields
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints
from onrisk.book.known import Book
from onrisk.stats.wander import Trips

#: A younger vehicle's odometer shows its delivery, not its driver.
_YOUNGEST_READING = 0.15
_MOST_READINGS = 7  # a vehicle; more add little to its filtered pace
_SHORTEST_LEG = 0.25  # years; a shorter one shows mostly rounding and single trips
_NEAR_SALE = 0.08  # years: a reading within a month of a resale is taken as made at it
_GOLDEN = (5**0.5 - 1) / 2
_FOUND: WeakKeyDictionary[Book, "Vehicles"] = WeakKeyDictionary()


@dataclass(frozen=True)
class Vehicles:
    """A row a vehicle. `contract` is its first, whose product and factors describe it.

    `age` is at the valuation date, and `sold` is the years from then to that contract's sale.
    A `visited` vehicle was read at a service or an inspection.
    """

    contract: Ints
    age: Floats
    sold: Floats
    visited: Flags
    read_at_sale: Flags
    trips: Trips

    @classmethod
    def of(cls, book: Book) -> "Vehicles":
        """Found once for a book, since every model of usage asks."""
        if book not in _FOUND:
            _FOUND[book] = cls._found_in(book)
        return _FOUND[book]

    @classmethod
    def _found_in(cls, book: Book) -> Self:
        contracts = book.contracts
        vehicle = contracts["vehicle"].to_numpy()
        sold = (contracts["sale_age"] - contracts["valuation_age"]).to_numpy()
        order = np.lexsort((sold.round(6), vehicle))
        first = order[np.unique(vehicle[order], return_index=True)[1]]
        age = contracts.groupby("vehicle")["valuation_age"].max().to_numpy()
        resold = np.full(len(first), -np.inf)
        used = (contracts["term_from"] == "sale").to_numpy()
        np.maximum.at(resold, vehicle[used], (age[vehicle] + sold)[used])
        readings = book.readings
        readings = readings[(readings["age"] >= _YOUNGEST_READING) & (readings["odometer"] > 0)]
        visited, read_at_sale = np.zeros((2, len(first)), bool)
        visited[readings["vehicle"][readings["source"].isin(["odometer", "service"])]] = True
        read_at_sale[readings["vehicle"][readings["source"] == "sale"]] = True
        return cls(first, age, sold[first], visited, read_at_sale, _trips(readings, resold))

    @property
    def phases(self) -> Floats:
        """A golden-ratio sequence: spread evenly between 0 and 1, whichever vehicles are taken."""
        return ((self.contract + 1) * _GOLDEN) % 1

    def take(self, rows: Ints) -> Self:
        columns = (getattr(self, field.name).take(rows) for field in fields(self))
        return type(self)(*columns)


def _trips(readings: pd.DataFrame, resold: Floats) -> Trips:
    """Step back from each last reading in growing legs, stopping at a sale of a used vehicle.

    Close readings add little but rounding error, and a hundred would cost as much as they number.
    """
    vehicle = readings["vehicle"].to_numpy(int)
    age, odometer = (readings[name].to_numpy(float) for name in ("age", "odometer"))
    key = vehicle * 1000.0 + age
    at = np.flatnonzero(np.diff(vehicle, append=-1))
    last_leg = np.zeros(len(resold))
    last_leg[vehicle[at]] = age[at] / sum(range(_MOST_READINGS))
    kept = np.zeros(len(key), bool)
    for back in range(1, _MOST_READINGS + 1):
        kept[at] = True
        owner = vehicle[at]
        sale = resold[owner] + 0.01
        leg = np.maximum(back * last_leg[owner], _SHORTEST_LEG)
        earlier = np.searchsorted(key, key[at] - leg, "right") - 1
        at_sale = np.searchsorted(key, owner * 1000.0 + sale, "right") - 1
        passed = (age[at] > sale + _NEAR_SALE) & (age[at_sale] > sale - _NEAR_SALE)
        at = np.where(passed, np.maximum(earlier, at_sale), earlier)
        at = at[(at >= 0) & (vehicle[at] == owner)]
    return _in_rows(vehicle[kept], age[kept], odometer[kept], resold)


def _in_rows(vehicle: Ints, age: Floats, odometer: Floats, resold: Floats) -> Trips:
    column = np.arange(len(vehicle)) - np.searchsorted(vehicle, vehicle) + 1
    ages, odometers = np.zeros((2, len(resold), column.max(initial=1) + 1))
    ages[vehicle, column], odometers[vehicle, column] = age, odometer
    handovers = np.zeros(ages.shape, bool)
    handovers[vehicle, column] = np.abs(age - resold[vehicle]) < _NEAR_SALE + 0.01
    for values in (ages, odometers):
        np.maximum.accumulate(values, axis=1, out=values)
    return Trips(ages, odometers, handovers, crossings=np.zeros_like(handovers))
