"""Each segment's own claims, weighted by credibility, carried into its contracts' forecasts.

The reserve does not move. Segments only share out afresh that of each year of sale.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, divide, sum_by
from onrisk.book.known import Book
from onrisk.monitoring.families import segment_family
from onrisk.monitoring.segments import PRODUCT, PastClaims, labels
from onrisk.stats.poisson_lognormal import Relativities, fit_relativities

#: The prior median of the spread between segments in the log of their cost per claim.
USUAL_COST_SPREAD = 0.04
#: A claim's cost counts only within this factor of that expected, so no one claim rates a segment.
CLAIM_CAP = 5.0


@dataclass(frozen=True, eq=False)
class FutureCost:
    """By warranty: its forecast `cost`, and the variance of the frailty in that forecast."""

    cost: Floats
    frailty: Floats

    def without_frailty(self, past: PastClaims) -> Floats:
        """Over the gamma-Poisson posterior mean of each contract's frailty."""
        claims = past.by_contract(past.claims)
        return self.cost * (1 + self.frailty * past.fitted) / (1 + self.frailty * claims)


def unrated_rows(book: Book, column: str) -> pd.DataFrame:
    """The rows of `contract_segments` for a column, with no weight on any segment's claims."""
    return pd.DataFrame(
        {
            "contract": np.arange(len(book.contracts)),
            "by": column,
            "segment": labels(book, column).astype("str"),
            "future_factor": 1.0,
            "underlying_cost": np.nan,
            "log_error": np.nan,
            "credibility": float(column == PRODUCT),
        }
    )


def rated_rows(
    past: PastClaims, column: str, future: FutureCost, alerts: pd.DataFrame
) -> pd.DataFrame:
    """The same, with credibility. A segment under an alert is judged from the alert's onset."""
    book, rows = past.book, unrated_rows(past.book, column)
    family = segment_family(past, [column], future.cost)
    segment = pd.Index(family.keys["level"]).get_indexer(rows["segment"])
    onsets = alerts[(alerts["by"] == column) & alerts["component"].isna()].set_index("level")
    onset = onsets["onset"].reindex(family.keys["level"], fill_value=0).to_numpy(int)
    counted = np.arange(past.periods) >= onset[:, None]
    frequency = fit_relativities(
        np.sum(family.actual * counted, axis=1),
        np.sum(family.expected * counted, axis=1),
        family.noise(past.cells["period"].to_numpy() >= onset[segment[past.cells["contract"]]]),
    )
    severity = _cost_relativities(past, family.claim_segment, len(onset))

    is_warranty = np.isin(rows["contract"], book.warranties)
    rate, size = np.ones((2, len(rows)))
    # The method has fitted the product and the rating factors itself.
    if column != PRODUCT and column not in book.factors:
        rate = frequency.centre * frequency.mean[segment] / past.own_effect(column)[1]
        size = severity.mean[segment]
    # A contract's frailty has taken up some of its segment's excess already.
    taken_up = (1 + future.frailty * rate * past.fitted) / (1 + future.frailty * past.fitted)
    lifetime = future.without_frailty(past) + past.by_contract(
        past.cells, past.cells["fitted"] * past.cells["mean_cost"]
    )
    sale_year = pd.factorize(book.policy_years)[0]
    rated = rows.assign(
        future_factor=_balanced(rate * size / taken_up, future.cost, sale_year),
        underlying_cost=lifetime * _balanced(rate * size, lifetime, sale_year),
        log_error=np.sqrt(frequency.log_variance + severity.log_variance)[segment],
        credibility=frequency.credibility[segment],
    )
    return rated.where(np.broadcast_to(is_warranty[:, None], rows.shape), rows)


def _cost_relativities(past: PastClaims, segment: Ints, count: int) -> Relativities:
    """Of cost per claim. A segment's mean capped cost has lognormal noise about its relativity."""
    usual = past.cells["mean_cost"].to_numpy()[past.claims["cell"]]
    ratio = np.clip(divide(past.claims["amount"].to_numpy(), usual, 1.0), 1 / CLAIM_CAP, CLAIM_CAP)
    claims = sum_by(segment, np.ones(len(ratio)), count)
    noise = np.log1p(ratio.var() / ratio.mean() ** 2 / np.maximum(claims, 1))
    # In hundredths of a claim, which makes the model's Poisson noise negligible.
    actual, expected = 100 * sum_by(segment, ratio, count), 100 * ratio.mean() * claims
    return fit_relativities(actual, expected, noise, USUAL_COST_SPREAD)


def _balanced(factor: Floats, cost: Floats, group: Ints) -> Floats:
    """The factors, scaled to leave each group's cost as it is."""
    return factor * divide(sum_by(group, cost), sum_by(group, factor * cost), 1.0)[group]
