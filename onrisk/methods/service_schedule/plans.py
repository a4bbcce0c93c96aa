"""Service plans as arrays: their intervals, and where each stands in its schedule."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from onrisk.arrays import Flags, Floats, Ints
from onrisk.quarters import DAYS_A_YEAR

DAY = 1 / DAYS_A_YEAR


@dataclass(frozen=True)
class Plans:
    """A row a plan. An interval that does not apply is infinite.

    The next service counts from `anchor_age`: the last one seen, or else the `origin_age` of the
    schedule. By then `number` had fallen due, `turn` of them under this plan. A vehicle `adrift`
    starts at an unknown point of its cycle. `known_ages` and `known_usages` trace the odometer
    through the sale and the anchor to its last reading. `blind_ages` bound the latest gaps between
    services since that reading, and are NaN where there are fewer.
    """

    contract: Ints
    product: Ints
    every_years: Floats
    every_usage: Floats
    sale_age: Floats
    valuation_age: Floats
    origin_age: Floats
    adrift: Flags
    anchor_age: Floats
    number: Ints
    turn: Ints
    known_ages: Floats
    known_usages: Floats
    blind_ages: Floats

    def __len__(self) -> int:
        return len(self.contract)

    def take(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def read_age(self) -> Floats:
        return self.known_ages[:, -1]

    def progress(self, years: Floats, usage: Floats, rows: Ints) -> Floats:
        """How many service intervals a stretch of driving uses up: max(time / T, distance / d)."""
        return np.fmax(years / self.every_years[rows], usage / self.every_usage[rows])

    def at_origin(self) -> Self:
        """The same plans on the day of sale, before anything was seen of them."""
        return replace(
            self,
            anchor_age=self.origin_age,
            number=np.zeros_like(self.number),
            turn=np.zeros_like(self.turn),
            known_ages=np.zeros_like(self.known_ages),
            known_usages=np.zeros_like(self.known_usages),
            blind_ages=np.full_like(self.blind_ages, np.nan),
        )
