"""Whether the claims go back as far as the contracts do."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from onrisk.arrays import Floats
from onrisk.book.cover import Cover
from onrisk.quarters import DAYS_A_YEAR

_EARLIEST_SHARE = 0.02  # of the claims, so that a few stray old ones do not hide a cut
_BAND_YEARS = 0.25


@dataclass(frozen=True)
class EarlyClaims:
    """The claims before a date, and how many the later ones imply."""

    before: date
    actual: int
    expected: float

    @property
    def are_missing(self) -> bool:
        return self.expected > 4 * self.actual + 20


def early_claims(contracts: pd.DataFrame, claims: pd.DataFrame) -> EarlyClaims:
    """Later claims per year in force, applied to the years in force before the earliest few.

    Rates are matched by time since cover could start, since a young book is rightly quiet.
    `claims` are some of the book's, at least one, and only their products count.
    """
    contract = claims["contract"].to_numpy()
    cut = claims["loss_date"].quantile(_EARLIEST_SHARE, interpolation="lower")
    later = (claims["loss_date"] >= cut).to_numpy()
    cover, product = Cover.of(contracts), contracts["product_index"].to_numpy()
    start = cover.earliest_start
    watched = np.minimum(cover.latest_end, contracts["valuation_age"].to_numpy()) - start
    age_at_cut = (cut - contracts["in_service_date"]).dt.days.to_numpy() / DAYS_A_YEAR
    early = np.minimum(age_at_cut - start, watched)
    edges = np.arange(0, max(watched.max(), 0) + 2 * _BAND_YEARS, _BAND_YEARS)
    since_start = claims["age"].to_numpy() - start[contract]

    expected = 0.0
    for each in np.unique(product[contract]):
        own = product == each
        before = _years_by_band(early[own], edges)
        after = _years_by_band(watched[own], edges) - before
        counts = np.histogram(since_start[later & own[contract]], edges)[0]
        # A year added to the divisor keeps one claim in a sliver of time from counting as many.
        expected += float(before @ (counts / (after + 1)))
    return EarlyClaims(cut.date(), int(np.sum(~later)), expected)


def _years_by_band(years: Floats, edges: Floats) -> Floats:
    return np.diff([years.clip(0, edge).sum() for edge in edges])
