"""What is to be priced: the terms, and the vehicles that they are sold on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from onrisk.arrays import Floats
from onrisk.book.cover import Cover
from onrisk.book.known import Book
from onrisk.book.readers.table import read_table
from onrisk.book.schemas import CONTRACTS
from onrisk.errors import BookError, UsageError, did_you_mean, listed
from onrisk.settings.root import Settings
from onrisk.tables import Column, Table

LONGEST_MONTHS = 360

SALES = Table(
    CONTRACTS.name,  # these are contracts to come, and are read by the same rules
    "One kind of vehicle that the terms would be sold on.",
    (
        Column("age_months", "number", "Its months in service at the sale.", required=True),
        Column("odometer", "usage", "Its odometer then. Blank: unknown."),
        Column("weight", "number", "How many are sold, relative to the others. Blank: 1."),
    ),
)


@dataclass(frozen=True)
class Terms:
    """The terms of a warranty to price, named as in `products`. None is no limit.

    Args:
        term_months, term_usage: Cover ends at the first of these. Usage is in the book's unit.
        term_from: Whether both count from new ("in_service") or from the "sale".
        base_months, base_usage: The manufacturer's warranty, from new. Cover starts when it ends.
        deductible: What the customer pays of each bill, in the book's currency.
        claim_limit: The most that is paid on one claim, after the deductible.
        component_limits: The same, for each named component.

    >>> from onrisk.api import Terms
    >>> Terms(term_months=60, term_usage=100_000, base_months=36, deductible=100).term_from
    'in_service'
    """

    term_months: float | None = None
    term_usage: float | None = None
    term_from: Literal["in_service", "sale"] = "in_service"
    base_months: float | None = None
    base_usage: float | None = None
    deductible: float = 0.0
    claim_limit: float | None = None
    component_limits: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.term_months is None and self.term_usage is None:
            raise UsageError("Cover must end: give term_months, term_usage or both.")
        if self.term_months is not None and not 0 < self.term_months <= LONGEST_MONTHS:
            raise UsageError(f"term_months must be above 0 and at most {LONGEST_MONTHS}.")
        if self.term_from not in ("in_service", "sale"):
            raise UsageError(f"term_from is in_service or sale, not {self.term_from!r}.")
        names = ("term_usage", "base_months", "base_usage", "deductible", "claim_limit")
        amounts = [(name, getattr(self, name)) for name in names]
        amounts += [(f"The limit on {name}", at) for name, at in self.component_limits.items()]
        for name, amount in amounts:
            if amount is not None and not 0 <= amount < np.inf:
                raise UsageError(f"{name} must be a number, 0 or more, and not {amount:g}.")

    def cover(self, sales: "Sales") -> Cover:
        """Each sale's cover, with ages in years."""
        starts = sales.age_months if self.term_from == "sale" else 0
        limits = {
            "sale_age": sales.age_months / 12,
            "sale_odometer": sales.odometer,
            "base_age": None if self.base_months is None else self.base_months / 12,
            "base_usage": self.base_usage,
            "term_age": (starts + (self.term_months or LONGEST_MONTHS)) / 12,
            "term_usage": self.term_usage,
            "cancel_age": None,
        }
        return Cover.of(pd.DataFrame(limits, dtype=float).assign(term_from=self.term_from))


@dataclass(frozen=True)
class Sales:
    """The vehicles that terms are sold on. Make one with `Sales.of`, `of_product` or `read`.

    Args:
        age_months: Each kind of vehicle's months in service at the sale.
        odometer: Its odometer then, in the book's unit; NaN if unknown.
        weight: Its share of the sales. `Sales.of` scales the weights to add up to 1.

    >>> from onrisk.api import Sales
    >>> Sales.of(age_months=[36, 60], odometer=[50_000, 110_000], weight=[3, 1]).weight
    array([0.75, 0.25])
    """

    age_months: Floats
    odometer: Floats
    weight: Floats
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, age_months: ArrayLike = 0.0, odometer: ArrayLike = np.nan, weight: ArrayLike = 1.0
    ) -> Self:
        """The arguments broadcast. With none, it is one new vehicle."""
        given = (np.array(part, dtype=float, ndmin=1) for part in (age_months, odometer, weight))
        ages, odometers, weights = map(np.array, np.broadcast_arrays(*given))
        if not ((ages >= 0) & (ages <= LONGEST_MONTHS)).all():
            raise UsageError(f"An age at sale must be from 0 to {LONGEST_MONTHS} months.")
        if (odometers < 0).any() or np.isinf(odometers).any():
            raise UsageError("An odometer at sale must be a number, 0 or more.")
        if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
            raise UsageError("Weights must be 0 or more, and some sale needs one above 0.")
        odometers = np.where(np.isnan(odometers) & (ages == 0), 0.0, odometers)
        return cls(ages, odometers, weights / weights.sum())

    @classmethod
    def of_product(cls, book: Book, product: str) -> Self:
        """The book's own sales of a product."""
        rows = (book.contracts["product"] == product).to_numpy()
        if not rows.any():
            known = book.products["product"]
            raise UsageError(
                f"The book has sold no {product!r}. It has {listed(known, last=', ')}. "
                f"{did_you_mean(product, known)}"
            )
        odometer = book.contracts["sale_odometer"].to_numpy(float)
        return cls.of(12 * book.cover.sale_age[rows], odometer[rows])

    @classmethod
    def read(cls, path: Path, settings: Settings) -> Self:
        """From a file with the columns of `SALES`, in any format that a book's tables may have."""
        own = Settings.model_validate({"usage_unit": settings.usage_unit})
        extract = read_table(path, SALES, own)
        rows = extract.rows.to_pandas()
        numbers = rows.reindex(columns=SALES.names).apply(pd.to_numeric).astype(float)
        faults = [
            (rows["unreadable"].notna(), rows["unreadable"]),
            (numbers["age_months"].isna(), "age_months is blank. Give 0 for a new vehicle."),
            *((numbers[name] < 0, f"{name} is negative. Give 0 or more.") for name in numbers),
            (numbers["age_months"] > LONGEST_MONTHS, f"age_months is over {LONGEST_MONTHS}."),
        ]
        for bad, reason in faults:
            if bad.any():
                row = bad.idxmax()
                said = reason if isinstance(reason, str) else reason[row]
                raise BookError(f"{path.name}, row {rows['row'][row]}: {said}")
        sales = cls.of(numbers["age_months"], numbers["odometer"], numbers["weight"].fillna(1))
        return replace(sales, notes=extract.notes)
