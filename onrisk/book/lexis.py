"""Lexis tables: years in force and claims, by calendar month and time since cover could start.

They need no model and no odometer. Months count from the valuation date, and month 0 ends on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.book.cover import COVER_COLUMNS, Cover

BAND_MONTHS = 3
LEXIS_COLUMNS = (*COVER_COLUMNS, "valuation_age", "product_index")


@dataclass(frozen=True)
class Lexis:
    """Each contract's months in force, from `opens` + 1 to `closes`, and its `stratum`.

    A stratum is a product and a length of manufacturer's warranty still to run, in whole years.
    Its contracts come on risk at much the same time after `opens`.
    """

    opens: Ints
    closes: Ints
    stratum: Ints

    @classmethod
    def of(cls, contracts: pd.DataFrame) -> "Lexis":
        cover, now = Cover.of(contracts), contracts["valuation_age"].to_numpy()
        start = np.minimum(cover.earliest_start, cover.latest_end)
        opens, closes = (np.rint(12 * (age - now)).astype(int) for age in (start, cover.latest_end))
        wait = np.rint(np.clip(cover.base_age - start, 0, 9)).astype(int)
        keys = 10 * contracts["product_index"].to_numpy(int) + wait
        return cls(opens, closes, (np.cumsum(np.bincount(keys) > 0) - 1)[keys])

    def strata(self) -> Iterator[tuple[int, Ints]]:
        """Each stratum's number, and its contracts."""
        order = np.argsort(self.stratum, kind="stable")
        return enumerate(np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1))

    def years(self, rows: Ints, first: int, last: int) -> Floats:
        """The years in force of some contracts, by month from `first` to `last` and by band."""
        opens, lengths = self.opens[rows], self.closes[rows] - self.opens[rows]
        cohorts, cohort = np.unique(opens, return_inverse=True)
        longest = BAND_MONTHS * self._bands(rows)
        ending = sum_by(
            cohort * (longest + 1) + lengths, np.ones(len(rows)), len(cohorts) * (longest + 1)
        )
        lasting = ending.reshape(len(cohorts), -1)[:, :0:-1].cumsum(axis=1)[:, ::-1]
        since, opened = np.meshgrid(np.arange(longest), cohorts)
        return self._table(rows, opened + since + 1, since, lasting / 12, first, last)

    def totals(
        self, rows: Ints, contract: Ints, month: Ints, values: Floats, first: int, last: int
    ) -> Floats:
        """Values that fall on those contracts in given months, added up in the shape of `years`."""
        since = np.clip(month - 1 - self.opens[contract], 0, BAND_MONTHS * self._bands(rows) - 1)
        return self._table(rows, month, since, values, first, last)

    def _bands(self, rows: Ints) -> int:
        return int((self.closes[rows] - self.opens[rows]).max()) // BAND_MONTHS + 1

    def _table(
        self, rows: Ints, month: Ints, since: Ints, values: Floats, first: int, last: int
    ) -> Floats:
        bands, inside = self._bands(rows), (month >= first) & (month <= last)
        cell = ((month - first) * bands + since // BAND_MONTHS)[inside]
        return sum_by(cell, values[inside], (last - first + 1) * bands).reshape(-1, bands)


def months_after(days: pd.Series, valuation_date: date) -> Ints:
    """The month in which each day falls."""
    valued = np.datetime64(valuation_date, "M")
    return (days.to_numpy("datetime64[M]") - valued).astype(int)
