"""Who is on risk when, given terms and a path of usage. Ages are years since new."""

from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints


class UsagePaths(Protocol):
    """Some paths for each contract. Arguments broadcast to, and results are, (contracts, paths)."""

    def usage_at(self, age: Floats) -> Floats: ...

    def age_at(self, usage: Floats) -> Floats:
        """The inverse of `usage_at`: 0 at no usage, and infinite at infinite usage."""


@dataclass(frozen=True)
class SteadyPaths:
    """Usage that grows by `rates` a year, from new."""

    rates: Floats

    def usage_at(self, age: Floats) -> Floats:
        return self.rates * age

    def age_at(self, usage: Floats) -> Floats:
        return usage / self.rates


@dataclass(frozen=True)
class Cover:
    """Each contract's limits. No limit is infinity; no manufacturer's warranty is zero.

    `usage_origin` is the odometer that `term_usage` counts from. It is NaN where that is an
    unknown odometer at sale, which each path then supplies.
    """

    sale_age: Floats
    base_age: Floats
    base_usage: Floats
    term_age: Floats
    term_usage: Floats
    usage_origin: Floats
    cancel_age: Floats

    @classmethod
    def of(cls, contracts: pd.DataFrame) -> Self:
        def limit(column: str) -> Floats:
            return contracts[column].to_numpy(float, na_value=np.inf)

        base_age, base_usage = limit("base_age"), limit("base_usage")
        no_base = np.isinf(base_age) & np.isinf(base_usage)
        at_sale = contracts["sale_odometer"].to_numpy(float)
        at_sale = np.where(contracts["sale_age"] > 0, at_sale, np.nan_to_num(at_sale))
        return cls(
            sale_age=np.maximum(limit("sale_age"), 0),
            base_age=np.where(no_base, 0, base_age),
            base_usage=np.where(no_base, 0, base_usage),
            term_age=limit("term_age"),
            term_usage=limit("term_usage"),
            usage_origin=np.where(contracts["term_from"] == "sale", at_sale, 0),
            cancel_age=limit("cancel_age"),
        )

    def take(self, rows: Ints | Flags | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def earliest_start(self) -> Floats:
        """When cover starts for a vehicle that is driven as hard as can be."""
        base_end = np.where(np.isinf(self.base_usage), self.base_age, 0)
        return np.maximum(self.sale_age, base_end)

    @property
    def latest_end(self) -> Floats:
        """When cover ends for a vehicle that never reaches its usage limit."""
        return np.maximum(np.minimum(self.term_age, self.cancel_age), self.sale_age)

    @property
    def counts_from_sale(self) -> Flags:
        """Whether the usage limit counts from a used vehicle's odometer."""
        return self.usage_origin != 0

    @property
    def odometer_limit(self) -> Floats:
        """The odometer at which cover ends; NaN where it counts from an unknown one."""
        return np.where(np.isinf(self.term_usage), np.inf, self.usage_origin + self.term_usage)

    def usage_limit(self, paths: UsagePaths) -> Floats:
        """The odometer at which cover ends, on each path."""
        origin = self.usage_origin[:, None]
        at_sale = paths.usage_at(self.sale_age[:, None])
        return np.where(np.isnan(origin), at_sale, origin) + self.term_usage[:, None]

    def window(self, paths: UsagePaths) -> tuple[Floats, Floats]:
        """The ages at which cover starts and ends on each path; equal where there is none."""
        base_end = np.minimum(self.base_age[:, None], paths.age_at(self.base_usage[:, None]))
        start = np.maximum(self.sale_age[:, None], base_end)
        end = np.minimum(self.latest_end[:, None], paths.age_at(self.usage_limit(paths)))
        return np.minimum(start, end), end
