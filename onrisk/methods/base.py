"""The one shape of a method: fit, forecast, scenarios."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import pandas as pd

from onrisk.arrays import Floats, Ints
from onrisk.basis.bundle import Basis
from onrisk.book.known import Book
from onrisk.forecast.compound import compound_scenarios
from onrisk.forecast.shape import FITTED_QUARTERS, Forecast, Risk, fitted_table
from onrisk.settings.root import Settings

# A method of your own needs these, so they stay importable from here.
__all__ = ["FITTED_QUARTERS", "Forecast", "Method", "Risk", "fitted_table"]

SAMPLED = "Fitted to a sample of"  # how the note of such a fit begins


class Method(ABC):
    """A method fitted to the contracts of its kinds, in a book as known at a date.

    A subclass is a frozen dataclass, which the store keeps field by field. A field holds numbers,
    text, arrays, frames, XGBoost boosters, settings sections, or dataclasses, tuples, lists and
    dicts (keyed by text) of those. `notes` says whatever the fit assumed or fell back on.
    """

    notes: tuple[str, ...]
    responds_to_usage: ClassVar[bool] = True
    # Whether its first quarters are the same when `Book.horizon` spares it the rest, and its past.
    stops_at_horizon: ClassVar[bool] = False
    # Whether it reads `Book.powertrain_cover`. `forecast_of` says so of a method that does not.
    fits_component_groups: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def fit(cls, book: Book, basis: Basis, settings: Settings) -> Self:
        """Raises `CannotFitError`. Never reads the discount rate or the assumed inflation."""

    @classmethod
    def fit_to_sample(cls, book: Book, basis: Basis, settings: Settings, sample: Ints) -> Self:
        """As `fit`, for a method that is only compared, which may learn from just these contracts.

        One that does says so in its notes. If it forecasts only those, it gives `Forecast.weights`.
        """
        return cls.fit(book, basis, settings)

    @abstractmethod
    def forecast(self, book: Book, basis: Basis, usage_scale: float = 1.0) -> Forecast:
        """For the book it was fitted to, with future usage multiplied by `usage_scale`."""

    def assumptions(self, book: Book, basis: Basis) -> pd.DataFrame | None:
        """What it fitted: `part`, `term`, `level` (text), `estimate` and `standard_error`.

        A relativity is on the log scale. The parts of the basis report themselves.
        """
        return None

    def baseline(self, book: Book, basis: Basis) -> pd.DataFrame | None:
        """The past that age, usage, cover and the whole book's calendar alone would explain.

        A row for each contract and past quarter on risk: `contract`, `quarter` (0 ends on the
        valuation date), the mean `age` while on risk, a plausible `usage` then, and the `claims`
        and `cost` expected to be in the file by now. `fitted_claims` adds what was fitted to the
        contract's product, factors and vintage. None of them holds the vehicle's own frailty.
        """
        return None

    def scenarios(
        self, book: Book, forecast: Forecast, product: str, count: int, seed: int
    ) -> Floats:
        """A product's cost by scenario and future quarter, at the prices of the valuation date.

        They carry parameter and process risk; the shocks that all methods share come later.
        """
        return compound_scenarios(book, forecast, product, count, seed)
