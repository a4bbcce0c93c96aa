"""The chance of being on risk for a contract that has not been sold yet."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from onrisk.arrays import Floats, Ints
from onrisk.book.cover import Cover
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.methods.exposure.curves import Limits, fit_curves
from onrisk.methods.exposure.histories import Histories, claim_warning
from onrisk.methods.exposure.on_risk import OnRisk
from onrisk.pricing.terms import Sales

_FEWEST_PAIRS = 30
_SETTLED_MONTHS = 3


@dataclass(frozen=True)
class Prospects(OnRisk):
    """A vehicle that was driven hard before the sale tends to be driven hard after it.

    If its pace so far has the normal score z, and scores before and after a reading have the
    correlation ρ, its curve is Φ((Φ⁻¹(S) − ρz) / √(1 − ρ²)). Over all z that is S again.
    """

    score: Floats
    persistence: Floats

    def below(self, rows: Ints, months: Floats) -> tuple[Floats, Floats]:
        shift, spread = (self.persistence * self.score)[rows], 1 - self.persistence[rows] ** 2
        term, base = (
            ndtr((ndtri(np.clip(chance, 0, 1)) - shift) / np.sqrt(spread))
            for chance in super().below(rows, months)
        )
        return term, base


def prospects(
    book: Book, cover: Cover, sales: Sales, claim_readings: bool
) -> tuple[Prospects, list[str]]:
    """Where the odometer at sale is known, the usage that is left counts from the sale."""
    histories = Histories.from_new(book, claim_readings)
    known = ~np.isnan(sales.odometer)
    start, driven = known * sales.age_months, np.nan_to_num(sales.odometer)
    from_sale = cover.counts_from_sale
    base_left = cover.base_usage - driven
    term_left = np.where(from_sale, np.inf, cover.term_usage - driven)
    resold_left = np.where(from_sale, cover.term_usage, np.inf)

    from_new = fit_curves(histories, np.append(base_left, term_left))
    used = histories.from_sale(book).take(book.cover.counts_from_sale)
    resold = fit_curves(used, resold_left) or fit_curves(histories, resold_left)
    base = Limits.of(from_new, base_left, start, unknown=0.0)
    term = Limits.of(from_new, term_left, start, unknown=1.0)

    notes = list(claim_warning(book, claim_readings)) if from_new or resold else []
    wanted = np.concatenate((base_left, term_left, resold_left))
    # The book's own limits are in its rate of claims, so terms with none are extrapolated too.
    held = book.contracts.loc[book.contracts["kind"] == WARRANTY, ["term_usage", "base_usage"]]
    unread = book.readings.empty and (held > 0).any(axis=None)
    limited = unread or (np.isfinite(wanted) & (wanted > 0)).any()
    if limited and not (from_new or resold):
        notes.append(
            "Extrapolated: with no odometer readings, usage limits are left out. The price holds "
            "only for limits like those of the book."
        )
    paced = (sales.age_months >= _SETTLED_MONTHS) & (driven > 0) & bool(from_new or resold)
    score, persistence = np.zeros((2, len(known)))
    if paced.any():
        if (pace := _pace_model(histories)) is None:
            notes.append("Too few vehicles are read twice to tell future usage from past usage.")
        else:
            centre, spread, persistence[paced] = pace
            score[paced] = (np.log(driven[paced] / sales.age_months[paced]) - centre) / spread
    after_sale = Limits.of(resold, resold_left, sales.age_months, unknown=1.0)
    return Prospects(cover, base, term, after_sale, score.clip(-3, 3), persistence), notes


def _pace_model(histories: Histories) -> tuple[float, float, float] | None:
    """The mean and spread of log pace up to a first reading, and its correlation with the next."""
    keys, months = histories.keys, histories.months
    settled = np.flatnonzero((months >= _SETTLED_MONTHS) & (keys.imag > 0))
    vehicle, first = np.unique(keys.real[settled].astype(int), return_index=True)
    first = settled[first]
    onward = replace(
        histories, vehicle=vehicle, start_month=months[first], start_usage=keys.imag[first]
    )
    before, after = np.log(keys.imag[first] / months[first]), np.log(onward.rates())
    paired = ~np.isnan(after)
    if paired.sum() < _FEWEST_PAIRS or min(before[paired].std(), after[paired].std()) < 0.01:
        return None
    correlation = np.corrcoef(before[paired], after[paired])[0, 1]
    return float(before.mean()), float(before.std()), float(np.clip(correlation, 0, 0.95))
