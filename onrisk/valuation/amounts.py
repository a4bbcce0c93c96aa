"""From a forecast at today's prices to the amounts that are booked."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from onrisk.arrays import Floats
from onrisk.forecast.shape import Forecast
from onrisk.quarters import DAYS_A_YEAR
from onrisk.settings.close import ValuationSettings
from onrisk.settings.root import Settings

# What a table says of a best estimate.
FIGURES = ["expected_claims", "expected_cost", "present_value"]


@dataclass(frozen=True)
class Discount:
    """Effective spot `rates` at `terms` in years. A claim is paid `payment_lag` years after it."""

    rates: tuple[float, ...]
    terms: tuple[float, ...] = (0.0,)
    payment_lag: float = 0.0

    @classmethod
    def of(cls, valuation: ValuationSettings) -> Self:
        curve = dict(valuation.yield_curve) or {0.0: valuation.discount_rate}
        return cls(tuple(curve.values()), tuple(curve), valuation.payment_days / DAYS_A_YEAR)

    def factor(self, years: Floats | float) -> Floats:
        """The present value of 1 paid this long after the valuation date."""
        return np.power(1 + np.interp(years, self.terms, self.rates), np.negative(years))

    def of_loss(self, years: Floats | float) -> Floats:
        """The same for a loss at that date, which is paid later."""
        return self.factor(np.add(years, self.payment_lag))

    def shifted(self, by: float) -> Self:
        return replace(self, rates=tuple(rate + by for rate in self.rates))


def inflation_of(forecast: Forecast, settings: Settings) -> float:
    assumed = settings.valuation.inflation
    return forecast.trend if assumed is None else assumed


def inflated(cells: pd.DataFrame, inflation: float | Floats) -> pd.Series:
    """Each cell's cost at the prices of its date of loss: cost · (1 + inflation)^years."""
    return cells["cost"] * (1 + inflation) ** cells["years"].to_numpy(float)


def present_value(cells: pd.DataFrame, inflation: float | Floats, discount: Discount) -> pd.Series:
    """Each cell's inflated cost, discounted from its date of payment."""
    return inflated(cells, inflation) * discount.of_loss(cells["years"].to_numpy(float))
