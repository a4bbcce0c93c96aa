"""What is spared, on a large book, for the methods that are compared but give no reserve.

The panel methods learn from, and forecast, a sample that is weighted to stand for the book. The
others use every contract. Any such forecast is then kept by product, and by contract only for the
sample, on which the backtest scores every method's errors by contract.
"""

from dataclasses import replace

import numpy as np

from onrisk.arrays import FOUR_DIGITS, rounded
from onrisk.basis.bundle import Basis
from onrisk.book.known import Book
from onrisk.book.sample import Sample, sample_of, sampling_chance
from onrisk.book.schemas import WARRANTY
from onrisk.forecast.pooling import pooled
from onrisk.forecast.shape import Forecast
from onrisk.methods.base import Method
from onrisk.methods.registry import method_class
from onrisk.methods.selection import selected_methods
from onrisk.settings.registry import METHODS
from onrisk.settings.root import Settings

#: A product's sample is expected to hold at least so many contracts whose term has run out, and so
#: many still in their term, on which alone its forecast rests. A smaller product is kept whole.
_FEWEST_A_PRODUCT = np.array([40, 80])


def comparison_sample(book: Book, settings: Settings) -> Sample | None:
    """None if the book is so small that the sample would be half of it."""
    claims = int((book.claims["kind"] == WARRANTY).sum())
    chance = sampling_chance(book, settings.challengers.sample_contracts, claims)
    if chance >= 0.5:
        return None
    in_term = (book.cover.term_age > book.contracts["valuation_age"].to_numpy()).astype(int)
    stratum = 2 * book.contracts["product_index"].to_numpy(int) + in_term
    least = _FEWEST_A_PRODUCT[in_term] / np.bincount(stratum)[stratum]
    return sample_of(book, np.maximum(chance, least))


def sample_for(name: str, book: Book, settings: Settings) -> Sample | None:
    """The `comparison_sample`, or None if the method gives the reserve of any product."""
    sample = comparison_sample(book, settings)
    return None if sample is None or name in _selected(book, settings) else sample


def panel_sample(book: Book, settings: Settings) -> Sample | None:
    """The `comparison_sample`, or None if a selected method needs the whole exposure panel."""
    sample = comparison_sample(book, settings)
    if sample is None or any("panel" in METHODS[name].uses for name in _selected(book, settings)):
        return None
    return sample


def fit_method(name: str, book: Book, basis: Basis, settings: Settings) -> Method:
    """Fit a method as a close does. Pass its forecast to `as_compared` or `as_backtested`."""
    sample, method = sample_for(name, book, settings), method_class(name)
    if sample is None:
        return method.fit(book, basis, settings)
    return method.fit_to_sample(book, basis, settings, sample.rows)


def as_compared(name: str, forecast: Forecast, book: Book, settings: Settings) -> Forecast:
    """All that is kept of a whole forecast. One that is only compared is never simulated."""
    if sample_for(name, book, settings) is None:
        return forecast
    forecast = pooled(forecast, book, np.zeros(0, int))
    loadings, residuals = forecast.risk.loadings[:, :, :0], np.ones(1)
    return replace(forecast, risk=replace(forecast.risk, loadings=loadings, residuals=residuals))


def as_backtested(name: str, forecast: Forecast, book: Book, settings: Settings) -> Forecast:
    """All that is kept of a near forecast. A method's own scenarios may need every contract."""
    sample = sample_for(name, book, settings)
    if sample is None or method_class(name).scenarios is not Method.scenarios:
        return forecast
    forecast = pooled(forecast, book, sample.rows)
    residuals = rounded(forecast.risk.residuals, FOUR_DIGITS)
    return replace(forecast, risk=replace(forecast.risk, residuals=residuals))


def _selected(book: Book, settings: Settings) -> set[str]:
    return set(selected_methods(book.products, settings).values())
