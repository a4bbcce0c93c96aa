"""The risk premium of warranty terms: Σ over months of cost per month × chance of being on risk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints
from onrisk.basis.bundle import Basis
from onrisk.basis.declared import event_scale, with_factors
from onrisk.blas import one_blas_thread
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.errors import CannotFitError, UsageError, did_you_mean, listed
from onrisk.methods.exposure.costs import MonthlyExperience, past_cells
from onrisk.methods.exposure.on_risk import MONTH_POINTS, BookCurves, OnRisk, each_month
from onrisk.pricing.prospects import prospects
from onrisk.pricing.repricing import reprice
from onrisk.pricing.terms import LONGEST_MONTHS, SALES, Sales, Terms
from onrisk.settings.history import as_of
from onrisk.settings.root import Settings
from onrisk.valuation.amounts import Discount

FIGURES = ("months_on_risk", "expected_claims", "risk_premium", "expected_cost", "present_value")
_LEVELS = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
_FEW_CLAIMS = 100
_YEARS = np.arange(LONGEST_MONTHS + 1) / 12


@dataclass(frozen=True)
class Quote:
    """`by_sale` has the `FIGURES` for each sale, and `by_month` their mean by month in service.

    `risk_premium` is at the prices of the valuation date. `expected_cost` adds inflation from a
    sale on that date, and `present_value` discounts it.
    """

    by_sale: pd.DataFrame
    by_month: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def summary(self) -> dict[str, float]:
        """The mean of each figure; of several sales, also the spread of the risk premium."""
        weight, premium = self.by_sale["weight"], self.by_sale["risk_premium"]
        means = {name: float(weight @ self.by_sale[name]) for name in FIGURES}
        if len(weight) == 1:
            return means
        points = np.quantile(premium, list(_LEVELS.values()), weights=weight, method="inverted_cdf")
        spread = float(np.sqrt(weight @ (premium - means["risk_premium"]) ** 2))
        return {**means, "sd": spread, **dict(zip(_LEVELS, points.tolist(), strict=True))}


@one_blas_thread()
def quote(
    book: Book,
    basis: Basis,
    settings: Settings,
    terms: Terms,
    sales: Sales | None = None,
    *,
    like: Sequence[str] = (),
    cancellations: bool = False,
) -> Quote:
    """Price a warranty's terms from a book's experience.

    Args:
        book, basis, settings: The book, its `Basis` and its settings.
        terms: The `Terms` to price.
        sales: The vehicles that they are sold on. By default, one new vehicle.
        like: The products whose experience counts. By default, all the warranties.
        cancellations: Whether cover lapses as those products' does.

    Returns:
        A `Quote`, whose figures are for one contract, in the book's currency. Its `summary` has
        `months_on_risk`, `expected_claims`, `risk_premium` (at the valuation date's prices),
        `expected_cost` (inflated) and `present_value`. Read its `notes` too.

    Raises:
        CannotFitError: Those products have no claim to take a price from.

    >>> from onrisk.api import Basis, Settings, Terms, book_from_frames, quote, simulate_book
    >>> simulated = simulate_book(1000, design="stable", futures=0)
    >>> settings = Settings(**simulated.settings)
    >>> book = book_from_frames("2023Q4", settings, **simulated.tables)
    >>> terms = Terms(term_months=60, base_months=36, deductible=100)
    >>> price = quote(book, Basis(book, settings), settings, terms)
    >>> round(price.summary["months_on_risk"])
    24
    """
    settings = as_of(settings, book.quarter)
    sales, own = sales or Sales.of(), settings.exposure
    chosen = _experience_rows(book, like)
    book = with_factors(book, basis.severity.event_factors)
    experience, notes = _experience(book, basis, settings, chosen, terms)
    on_risk, more = prospects(book, terms.cover(sales), sales, own.claim_readings)
    staying = _staying(book, basis, chosen) if cancellations else np.ones(len(_YEARS))
    inflation, discount = settings.valuation.inflation, Discount.of(settings.valuation)
    growth = 1 + (basis.severity.trend if inflation is None else inflation)
    claims, cost = (experience.per_month(of, own)[0] for of in (experience.claims, experience.cost))
    exposed, known_until = np.append(experience.exposed[0], 0), on_risk.known_until

    on_claims, on_cost = _event_scales(book, chosen)

    by_sale = np.zeros((len(sales.weight), len(FIGURES)))
    by_month = np.zeros((int(np.ceil(12 * on_risk.cover.latest_end.max())), len(FIGURES)))
    unseen = unread = 0.0
    for sale, month, years, exposure in _months(on_risk, staying, own.month_point):
        band, weight = month // own.band_months, sales.weight[sale]
        elapsed = (12 * years).astype(int)
        count, today = (
            exposure * rate.take(band, mode="clip") * scale.take(elapsed, mode="clip")
            for rate, scale in ((claims, on_claims), (cost, on_cost))
        )
        inflated = today * growth**years
        figures = np.transpose(
            [exposure, count, today, inflated, inflated * discount.of_loss(years)]
        )
        np.add.at(by_sale, sale, figures)
        np.add.at(by_month, month, weight[:, None] * figures)
        unseen += weight @ (today * (1 - exposed.take(band, mode="clip")))
        unread += weight @ (today * (month > known_until[sale]))

    each = pd.DataFrame({name: getattr(sales, name) for name in SALES.names})
    each[list(FIGURES)] = by_sale
    monthly = pd.DataFrame(by_month, columns=FIGURES)
    monthly.insert(0, "month", monthly.index + 1)
    return Quote(each, monthly, (*sales.notes, *notes, *more, *_cautions(each, unseen, unread)))


def _months(
    on_risk: OnRisk, staying: Floats, month_point: str
) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
    """Sale, month in service from 0, years since the sale, and months of exposure."""
    opens, closes = 12 * on_risk.cover.sale_age, 12 * on_risk.cover.latest_end
    stop = np.ceil(closes - 1e-9).astype(int)
    for sale, month in each_month(np.arange(len(opens)), opens.astype(int), stop):
        start, end = np.maximum(month, opens[sale]), np.minimum(month + 1, closes[sale])
        read_at = start + MONTH_POINTS[month_point] * (end - start)
        years = ((start + end) / 2 - opens[sale]) / 12
        exposure = on_risk.months_on_risk(sale, start, end, read_at)
        yield sale, month, years, exposure * np.interp(years, _YEARS, staying)


def _experience_rows(book: Book, like: Sequence[str]) -> Flags:
    offered = book.products["product"][book.products["kind"] == WARRANTY].tolist()
    if not offered:
        raise CannotFitError("The book has no warranty to take a price from.")
    for product in like:
        if product not in offered:
            raise UsageError(
                f"The book has no warranty {product!r}. It has {listed(offered, last=', ')}. "
                f"{did_you_mean(product, offered)}"
            )
    return book.contracts["product"].isin(like or offered).to_numpy()


def _experience(
    book: Book, basis: Basis, settings: Settings, chosen: Flags, terms: Terms
) -> tuple[MonthlyExperience, list[str]]:
    """The chosen contracts' exposure as one group, with their claims repriced."""
    own = settings.exposure
    rows = np.flatnonzero(chosen[book.claims["contract"]])
    if not len(rows):
        raise CannotFitError(
            f"The products to price from have no claim by {book.valuation_date}. "
            "Choose others, or a later quarter."
        )
    claims = book.claims.iloc[rows]
    sold = book.contracts.iloc[claims["contract"]]
    years = claims["age"].to_numpy() - sold["valuation_age"].to_numpy()
    repriced = reprice(claims, sold, 1 / basis.severity.price_level(years), terms)
    # A future sale has no readings of its own, so the past is measured without them too.
    on_risk = OnRisk.of(book, BookCurves.fit(book, own.claim_readings))
    past = past_cells(book, np.flatnonzero(chosen), on_risk, basis.delay, own)
    group = np.zeros(len(chosen), dtype=int)
    experience = MonthlyExperience.of(book, past, group, rows, repriced.claims, repriced.cost, own)
    notes = [*repriced.notes, *experience.notes(), *_carried_over(book, chosen)]
    if (paying := np.count_nonzero(repriced.cost)) < _FEW_CLAIMS:
        notes.append(f"The price rests on only {paying} claims.")
    return experience, notes


def _event_scales(book: Book, chosen: Flags) -> tuple[Floats, Floats]:
    """What events multiply claims and cost by, in each month after a sale on the valuation date.

    An event on part of the book counts for its share of the last year's sales of those products.
    """
    if not book.events:
        return np.ones(1), np.ones(1)
    since_sale = book.years_since_sale
    latest = np.flatnonzero(chosen & (since_sale < since_sale[chosen].min() + 1))
    reached = np.column_stack([event.contracts[latest] for event in book.events])
    _, example, sold = np.unique(reached, axis=0, return_index=True, return_counts=True)
    frequency, severity = (
        event_scale(book, affects, latest[example, None], _YEARS[:-1], _YEARS[1:])
        for affects in ("frequency", "severity")
    )
    return sold @ frequency / len(latest), sold @ (frequency * severity) / len(latest)


def _carried_over(book: Book, chosen: Flags) -> Iterator[str]:
    """What is in the experience, or done to it, that `Terms` cannot state."""
    for event in book.events:
        if event.contracts[chosen].any():
            treated = (
                "states no factor, so its claims are read as ordinary experience"
                if event.factor is None
                else f"multiplies {event.affects} by {event.factor:.3g} for as long as it runs"
            )
            yield f"Event {event.number} ({event.reason}) {treated}."
    columns = ["powertrain_months", "powertrain_usage", "aggregate_limit", "wait_usage"]
    if book.contracts.loc[chosen, columns].gt(0).any(axis=None):
        yield (
            "Some contracts priced from have a powertrain warranty, an aggregate limit or a wait "
            "in usage. The price holds only for terms that are like theirs in that."
        )


def _staying(book: Book, basis: Basis, chosen: Flags) -> Floats:
    products, sold = np.unique(book.contracts["product_index"][chosen], return_counts=True)
    return sold @ basis.cancellation.staying(products[:, None], 0.0, _YEARS) / sold.sum()


def _cautions(by_sale: pd.DataFrame, unseen: float, unread: float) -> list[str]:
    premium = by_sale["weight"] @ by_sale["risk_premium"]
    reasons = {
        "at ages with no exposure in the book, priced as the nearest ages that have some": unseen,
        "past the readings, where usage follows a lognormal rate": unread,
    }
    notes = [
        f"Extrapolated: {part / premium:.0%} of the premium falls {reason}."
        for reason, part in reasons.items()
        if part > 0.005 * premium
    ]
    if uncovered := by_sale["weight"] @ (by_sale["months_on_risk"] == 0):
        notes.append(f"{uncovered:.1%} of the sales would never be on risk under these terms.")
    return notes
