"""How fast contracts are cancelled, by product and time since sale."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.settings.root import Settings
from onrisk.stats.regression.glm import block, fit_glm, stack

# The months since sale at which the hazard may change: often at first, for cooling-off periods.
_BANDS = np.array([0, 1, 2, 3, 6, 12, 24, 36, 48, 60, 84])
_EARLY_BANDS = 3


@dataclass(frozen=True)
class Cancellation:
    """`hazards[p, m]` is the yearly rate for row p of the products, in month m + 1 since sale.

    The last month's rate goes on for ever. `effects` are its rows of the `assumptions` table.
    """

    hazards: Floats
    notes: tuple[str, ...] = ()
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)

    def staying(
        self, product_index: Ints | int, since_sale: Floats | float, years: Floats | float
    ) -> Floats:
        """The chance that a contract sold `since_sale` years ago goes `years` more uncancelled."""
        later = self._accumulated(product_index, since_sale + np.maximum(years, 0))
        return np.exp(self._accumulated(product_index, since_sale) - later)

    def _accumulated(self, product_index: Ints | int, since_sale: Floats | float) -> Floats:
        before = (np.cumsum(self.hazards, axis=1) - self.hazards) / 12
        month = np.clip(np.multiply(since_sale, 12), 0, self.hazards.shape[1] - 1).astype(int)
        within = self.hazards[product_index, month] * (since_sale - month / 12)
        return before[product_index, month] + within


def fit_cancellation(book: Book, settings: Settings) -> Cancellation:
    """A Poisson model of cancellations by product and band of time since sale.

    The log hazard is a random walk over the bands, plus shrunk effects of the product, so thin
    products take the book's rate and durations not yet seen take the latest one seen.
    """
    none = np.zeros((len(book.products), 1))
    if not settings.basis.future_cancellations:
        return Cancellation(none, ("Future cancellations are turned off in the settings.",))
    cancelled, exposure = _experience(book)
    if not cancelled.any():
        return Cancellation(none, ("No contract has been cancelled, so none is expected to be.",))

    product, band = np.indices(cancelled.shape).reshape(2, -1)
    by_product = np.eye(len(cancelled))[product]
    steps = band[:, None] > np.arange(_EARLY_BANDS, len(_BANDS) - 1)
    design, terms = stack(
        block("early months", np.eye(len(_BANDS))[band, :_EARLY_BANDS], sd=3.0),
        block("later steps", steps, sd=0.2, learn=True),
        block("product", by_product, sd=0.3, learn=True),
        block("product early on", by_product * (band < _EARLY_BANDS)[:, None], sd=0.3, learn=True),
    )
    # A contract cancelled on the day of its sale is an event with no exposure.
    seen = np.maximum(exposure, cancelled / 365).ravel()
    rates = cancelled.ravel() / np.maximum(seen, 1e-12)
    fit = fit_glm(design, rates, terms, power=1, weights=seen, dispersion=1)
    if not fit.converged:
        raise CannotFitError(
            "The model of cancellations did not converge. "
            "Check cancel_date, or set basis.future_cancellations = false."
        )
    by_band = np.exp(design @ fit.values).reshape(cancelled.shape)
    hazards = np.repeat(by_band[book.rating_classes.of_product], np.r_[np.diff(_BANDS), 1], axis=1)
    errors = design.toarray() @ np.linalg.cholesky(fit.covariance)
    effects = _effects(book, np.log(by_band), errors, exposure)
    return Cancellation(hazards, tuple(fit.notes("cancellations")), effects)


def _effects(book: Book, logs: Floats, errors: Floats, exposure: Floats) -> pd.DataFrame:
    """The mean product's log hazard in each band reached, and each product's mean gap from it."""
    # An estimate and its loadings on independent errors go through the same averages.
    both = np.dstack([logs, errors.reshape(*logs.shape, -1)])
    years = exposure.sum(axis=0)
    curve = both.mean(axis=0)
    gaps = np.einsum("pbk,b->pk", both - curve, years / max(years.sum(), 1e-12))
    terms = {
        "months since sale": (_BANDS[years > 0].astype(str), curve[years > 0]),
        "product": (book.products["product"].to_numpy(), gaps[book.rating_classes.of_product]),
    }
    return pd.concat(
        pd.DataFrame({"part": "cancellation", "term": term, "level": levels}).assign(
            estimate=values[:, 0], standard_error=np.linalg.norm(values[:, 1:], axis=1)
        )
        for term, (levels, values) in terms.items()
    ).reset_index(drop=True)


def _experience(book: Book) -> tuple[Floats, Floats]:
    """Cancellations and years in force, by rating class and band."""
    contracts, products = book.contracts, len(book.rating_classes)
    product = book.rating_classes.of_contract
    watched_to = np.minimum(contracts["valuation_age"].to_numpy(), book.cover.term_age)
    ended = np.minimum(watched_to, book.cover.cancel_age)
    duration = np.maximum(ended - contracts["sale_age"].to_numpy(), 0)
    starts, widths = _BANDS / 12, np.r_[np.diff(_BANDS) / 12, np.inf]
    exposure = [
        np.bincount(product, np.clip(duration - start, 0, width), products)
        for start, width in zip(starts, widths, strict=True)
    ]
    rows = book.cover.cancel_age < watched_to
    cancelled = np.zeros((products, len(_BANDS)))
    np.add.at(cancelled, (product[rows], np.searchsorted(starts, duration[rows], "right") - 1), 1)
    return cancelled, np.column_stack(exposure)
