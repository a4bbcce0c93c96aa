"""Musakwa's exposure method: cost per month of exposure, times the chance of being on risk."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from onrisk.arrays import FOUR_DIGITS, Floats, Ints, evenly, rounded
from onrisk.basis.bundle import Basis
from onrisk.basis.declared import stated_factors, with_factors
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.errors import CannotFitError
from onrisk.forecast.shape import FITTED_QUARTERS, Forecast, Risk, fitted_table
from onrisk.methods.base import Method
from onrisk.methods.exposure.costs import MonthlyExperience, past_cells
from onrisk.methods.exposure.histories import Histories, claim_warning
from onrisk.methods.exposure.on_risk import MONTH_POINTS, BookCurves, OnRisk, each_month
from onrisk.settings.exposure import ExposureSettings
from onrisk.settings.root import Settings
from onrisk.stats.counts.poisson import overdispersion
from onrisk.streams import stream

_RESAMPLES = 40
_ENOUGH_FOR_DISPERSION = 20_000  # contracts
_UNSEEN_AGE_SD = 0.25  # of the log cost at ages where a product has had no exposure
_WORTH_A_NOTE = 0.01


@dataclass(frozen=True)
class Exposure(Method):
    """`claims` and `cost` are for a month of exposure, by product and band of months in service.

    `resampled` holds `claims` again for each bootstrap resample of the claim counts. `exposed` is
    1 where the product has had exposure of its own.
    """

    settings: ExposureSettings
    curves: BookCurves
    claims: Floats
    cost: Floats
    resampled: Floats
    exposed: Floats
    notes: tuple[str, ...]
    stops_at_horizon = True

    @classmethod
    def fit(cls, book: Book, basis: Basis, settings: Settings) -> Self:
        book = with_factors(book, basis.severity.event_factors)
        own, severity = settings.exposure, basis.severity
        # Own readings correct the past but not the future, so a bias in the curves would no longer
        # cancel between the two. Readings at claims are then used only if the book needs them.
        skip_claims = own.own_readings and not claim_warning(book, own.claim_readings)
        curves = BookCurves.fit(book, own.claim_readings and not skip_claims)
        claims = np.flatnonzero(book.claims["kind"] == WARRANTY)
        losses = book.claims.iloc[claims]
        years = losses["age"].to_numpy() - _valuation_age(book)[losses["contract"]]
        experience = MonthlyExperience.of(
            book,
            past_cells(book, book.warranties, _on_risk(book, curves, own), basis.delay, own),
            book.contracts["product_index"].to_numpy(),
            claims,
            np.ones(len(claims)),
            losses["amount"].to_numpy(float) / severity.price_level(years),
            own,
        )
        if not (experience.claims.sum(axis=-1) * experience.exposed).any():
            raise CannotFitError(
                "No claim fell in a month with exposure, so the cost of a month is unknown. "
                "Check the terms and the odometers, or choose another method."
            )
        rng = stream(settings.valuation.seed, "exposure")
        draws = (rng.poisson(experience.claims).astype(float) for _ in range(_RESAMPLES))
        return cls(
            own,
            curves,
            experience.per_month(experience.claims, own),
            experience.per_month(experience.cost, own),
            rounded([experience.per_month(draw, own) for draw in draws], FOUR_DIGITS),
            experience.exposed,
            curves.notes + experience.notes(),
        )

    def forecast(self, book: Book, basis: Basis, usage_scale: float = 1.0) -> Forecast:
        book = with_factors(book, basis.severity.event_factors)
        on_risk = _on_risk(book, self.curves, self.settings)
        product = book.contracts["product_index"].to_numpy()
        months = np.zeros((len(book.products), book.future_quarters, self.cost.shape[1]))
        known_until, beyond_curves = on_risk.known_until, 0.0
        parts = [_by_quarter(*np.zeros((2, 0), dtype=int), *np.zeros((3, 0)))]
        for block in self._future(book, basis, on_risk, usage_scale):
            contract, quarter, age, years, exposure = block
            band = np.clip(age // self.settings.band_months, 0, months.shape[2] - 1).astype(int)
            np.add.at(months, (product[contract], quarter, band), exposure)
            claims = exposure * self.claims[product[contract], band]
            cost = exposure * self.cost[product[contract], band]
            beyond_curves += cost[age > known_until[contract]].sum()
            parts.append(_by_quarter(contract, quarter, years, claims, cost))

        cost = months * self.cost[:, None]
        unseen = (cost * (1 - self.exposed[:, None])).sum(axis=-1)
        past, fitted, dispersion = self._past(book, basis, on_risk)
        loadings = self._loadings(months, unseen / np.maximum(cost.sum(axis=-1), 1e-300))
        severity = basis.severity
        return Forecast(
            pd.concat(parts, ignore_index=True),
            Risk.with_severity(severity, book, loadings, np.full(len(product), dispersion)),
            severity.trend,
            severity.trend_sd,
            past=None if book.horizon else past,
            fitted=None if book.horizon else fitted,
            notes=_extrapolations(cost.sum(), unseen.sum(), beyond_curves),
            event_factors=stated_factors(book),
        )

    def assumptions(self, book: Book, basis: Basis) -> pd.DataFrame:
        """Log claims a year on risk, for each product from each age that it has been exposed at."""
        product, band = np.nonzero(self.exposed * self.claims)
        rates = self.claims[product, band]
        rows = {
            "part": "frequency",
            "term": "age of " + book.products["product"].to_numpy()[product],
            "level": [f"{age:.3g}" for age in band * self.settings.band_months / 12],
            "estimate": np.log(12 * rates),
            "standard_error": self.resampled[:, product, band].std(axis=0, ddof=1) / rates,
        }
        return pd.DataFrame(rows)

    def _future(
        self, book: Book, basis: Basis, on_risk: OnRisk, usage_scale: float
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Contract, quarter from 0, age in months, years ahead and exposure, a month at a time."""
        now, cover = _valuation_age(book), book.cover
        quarters = book.quarter_edges(0, book.future_quarters)
        edges = np.interp(np.arange(3 * len(quarters) - 2) / 3, np.arange(len(quarters)), quarters)
        opens, closes = (
            np.maximum(cover.earliest_start - now, 0),
            book.years_left.clip(max=edges[-1]),
        )
        rows = book.warranties
        if self.settings.own_readings:
            closes[book.highest_odometer >= cover.odometer_limit] = 0
        rows = rows[closes[rows] > opens[rows] + 1e-9]
        first = np.searchsorted(edges, opens[rows], side="right") - 1
        stop = np.searchsorted(edges, closes[rows] - 1e-9)
        product = book.contracts["product_index"].to_numpy()
        since_sale, driven_from = book.years_since_sale, np.maximum(now, 0)
        for contract, month in each_month(rows, first, stop):
            start = np.maximum(edges[month], opens[contract])
            end = np.minimum(edges[month + 1], closes[contract])
            years, today, origin = (start + end) / 2, now[contract], driven_from[contract]
            read_at = today + start + MONTH_POINTS[self.settings.month_point] * (end - start)
            # Harder driving from now on reaches each point of the usage curves sooner.
            read_at = origin + usage_scale * (read_at - origin)
            exposure = on_risk.months_on_risk(
                contract, 12 * (today + start), 12 * (today + end), 12 * read_at
            )
            exposure *= basis.cancellation.staying(product[contract], since_sale[contract], years)
            yield contract, month // 3, 12 * (today + years), years, exposure

    def _past(
        self, book: Book, basis: Basis, on_risk: OnRisk
    ) -> tuple[pd.DataFrame, pd.DataFrame, float]:
        """The fit by contract and by quarter, and the dispersion of the contracts' counts."""
        product, rows = book.contracts["product_index"].to_numpy(), book.warranties
        if book.horizon:  # only the dispersion is wanted
            rows = evenly(rows, _ENOUGH_FOR_DISPERSION)
        lags = -book.quarter_edges(-FITTED_QUARTERS, -1)[::-1]
        by_contract = np.zeros((4, len(product)))
        by_quarter = np.zeros((2, len(book.products), FITTED_QUARTERS + 1))
        for block in past_cells(book, rows, on_risk, basis.delay, self.settings):
            place = (product[block.contract], block.band)
            months = block.months * block.frequency
            prices = basis.severity.price_level(-block.lag) * block.severity
            claims, cost = months * self.claims[place], months * self.cost[place] * prices
            late, seen = (1 - block.reported) * block.observed, block.reported * block.observed
            for total, part in zip(
                by_contract, (claims * seen, cost, claims * late, cost * late), strict=True
            ):
                np.add.at(total, block.contract, part)
            quarter = (place[0], np.searchsorted(lags, block.lag))
            for total, part in zip(by_quarter, (claims, cost), strict=True):
                np.add.at(total, quarter, part * seen)

        claims, cost, late_claims, late_cost = by_contract[:, rows]
        past = {
            "expected_cost": cost,
            "unreported_claims": late_claims,
            "unreported_cost": late_cost,
        }
        recent = by_quarter[..., -2::-1]  # oldest first, without the last slot for all earlier ones
        fitted = fitted_table(recent[0], recent[1], np.unique(product[rows]))
        actual = np.bincount(book.claims["contract"], minlength=len(product))[rows]
        dispersion = overdispersion(actual, claims)
        return pd.DataFrame({"contract": rows, **past}), fitted, dispersion

    def _loadings(self, months: Floats, unseen_share: Floats) -> Floats:
        claims = months @ self.resampled.transpose(1, 2, 0)
        mean = claims.mean(axis=-1, keepdims=True)
        ratio = np.divide(claims, mean, out=np.ones_like(claims), where=mean > 0)
        # A resample of a handful of claims can hold none.
        log = np.log(np.maximum(ratio, 0.1))
        spread = (log - log.mean(axis=-1, keepdims=True)) / np.sqrt(_RESAMPLES - 1)
        return np.dstack((spread, _UNSEEN_AGE_SD * unseen_share))


def _valuation_age(book: Book) -> Floats:
    return book.contracts["valuation_age"].to_numpy()


def _on_risk(book: Book, curves: BookCurves, settings: ExposureSettings) -> OnRisk:
    # A reading at a claim would add exposure just where there was a claim, and never in the future.
    own = Histories.from_new(book, claim_readings=False) if settings.own_readings else None
    return OnRisk.of(book, curves, own)


def _by_quarter(
    contract: Ints, quarter: Ints, years: Floats, claims: Floats, cost: Floats
) -> pd.DataFrame:
    starts = np.flatnonzero(np.diff(contract, prepend=-1) | np.diff(quarter, prepend=-1))
    claims, timed, cost = (np.add.reduceat(part, starts) for part in (claims, cost * years, cost))
    kept = cost > 0
    return pd.DataFrame(
        {
            "contract": contract[starts[kept]],
            "quarter": quarter[starts[kept]] + 1,
            "claims": claims[kept],
            "cost": cost[kept],
            "years": timed[kept] / cost[kept],
        }
    )


def _extrapolations(cost: float, unseen_ages: float, beyond_curves: float) -> tuple[str, ...]:
    reasons = {
        "at ages that its product has not reached, and follows the book's pattern": unseen_ages,
        "past the readings, where the curves follow a lognormal usage rate": beyond_curves,
    }
    return tuple(
        f"{part / cost:.0%} of the expected cost falls {reason}."
        for reason, part in reasons.items()
        if part > _WORTH_A_NOTE * cost
    )
