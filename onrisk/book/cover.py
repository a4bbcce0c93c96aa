"""Who is on risk when, given terms and a path of usage. Ages are years since new."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints

#: What `Cover.of` reads of `known_contracts`.
COVER_COLUMNS = (
    *("sale_age", "start_age", "base_age", "term_age", "cancel_age", "exhausted_age"),
    *("sale_odometer", "wait_usage", "base_usage", "term_usage", "usage_from"),
)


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
    unknown odometer at sale, which each path then supplies, as it does for `sale_odometer`.

    Nothing is covered before `start_age` (a printed start, or the end of `wait_days`),
    before `wait_usage` has been driven since the sale, or after `exhausted_age`, when claims used
    up the aggregate limit.
    """

    sale_age: Floats
    base_age: Floats
    base_usage: Floats
    term_age: Floats
    term_usage: Floats
    usage_origin: Floats
    cancel_age: Floats
    start_age: Floats = field(default_factory=lambda: np.zeros(1))
    wait_usage: Floats = field(default_factory=lambda: np.zeros(1))
    sale_odometer: Floats = field(default_factory=lambda: np.full(1, np.nan))
    exhausted_age: Floats = field(default_factory=lambda: np.full(1, np.inf))

    @classmethod
    def of(cls, contracts: pd.DataFrame) -> Self:
        """From columns of `known_contracts`, under the manufacturer's warranty on everything."""

        def limit(column: str, blank: float = np.inf) -> Floats:
            if column not in contracts:
                return np.full(len(contracts), blank)
            return contracts[column].to_numpy(float, na_value=blank)

        base_age, base_usage = limit("base_age"), limit("base_usage")
        no_base = np.isinf(base_age) & np.isinf(base_usage)
        at_sale = contracts["sale_odometer"].to_numpy(float)
        at_sale = np.where(contracts["sale_age"] > 0, at_sale, np.nan_to_num(at_sale))
        usage_from = contracts["usage_from" if "usage_from" in contracts else "term_from"]
        return cls(
            sale_age=np.maximum(limit("sale_age"), 0),
            base_age=np.where(no_base, 0, base_age),
            base_usage=np.where(no_base, 0, base_usage),
            term_age=limit("term_age"),
            term_usage=limit("term_usage"),
            usage_origin=np.where(usage_from == "sale", at_sale, 0),
            cancel_age=limit("cancel_age"),
            start_age=limit("start_age", 0),
            wait_usage=limit("wait_usage", 0),
            sale_odometer=at_sale,
            exhausted_age=limit("exhausted_age"),
        )

    def of_powertrain(self, contracts: pd.DataFrame) -> Self | None:
        """The same cover, behind each contract's powertrain warranty; None if none has one."""
        terms = contracts.reindex(columns=["powertrain_age", "powertrain_usage"])
        stated = terms.notna().any(axis=1).to_numpy()
        if not stated.any():
            return None
        age, usage = terms.to_numpy(float, na_value=np.inf).T
        return replace(
            self,
            base_age=np.where(stated, age, self.base_age),
            base_usage=np.where(stated, usage, self.base_usage),
        )

    def take(self, rows: Ints | Flags | slice) -> Self:
        limits = np.broadcast_arrays(*(getattr(self, each.name) for each in fields(self)))
        return type(self)(*(limit[rows] for limit in limits))

    @cached_property
    def opening_age(self) -> Floats:
        """When cover starts by the calendar, the manufacturer's warranty aside."""
        return np.maximum(self.sale_age, self.start_age)

    @property
    def earliest_start(self) -> Floats:
        """When cover starts for a vehicle that is driven as hard as can be."""
        base_end = np.where(np.isinf(self.base_usage), self.base_age, 0)
        return np.maximum(self.opening_age, base_end)

    @property
    def latest_end(self) -> Floats:
        """When cover ends for a vehicle that never reaches its usage limit."""
        end = np.minimum(np.minimum(self.term_age, self.cancel_age), self.exhausted_age)
        return np.maximum(end, self.sale_age)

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
        return self._on_paths(self.usage_origin, paths) + self.term_usage[:, None]

    def _on_paths(self, odometer: Floats, paths: UsagePaths) -> Floats:
        """The odometer where it is known, and otherwise each path's at the sale."""
        at_sale = paths.usage_at(self.sale_age[:, None])
        return np.where(np.isnan(odometer[:, None]), at_sale, odometer[:, None])

    def window(self, paths: UsagePaths) -> tuple[Floats, Floats]:
        """The ages at which cover starts and ends on each path; equal where there is none."""
        base_end = np.minimum(self.base_age[:, None], paths.age_at(self.base_usage[:, None]))
        start = np.maximum(self.opening_age[:, None], base_end)
        if self.wait_usage.any():
            waited = paths.age_at(
                self._on_paths(self.sale_odometer, paths) + self.wait_usage[:, None]
            )
            start = np.where(self.wait_usage[:, None] > 0, np.maximum(start, waited), start)
        end = np.minimum(self.latest_end[:, None], paths.age_at(self.usage_limit(paths)))
        return np.minimum(start, end), end
