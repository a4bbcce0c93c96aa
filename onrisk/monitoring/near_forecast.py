"""A method's forecast of the next few quarters, which is all that a backtest can score."""

from dataclasses import replace

import numpy as np

from onrisk.arrays import FOUR_DIGITS, SIX_DIGITS, rounded
from onrisk.basis.bundle import Basis
from onrisk.book.known import Book
from onrisk.forecast.shape import Forecast
from onrisk.methods.base import Method
from onrisk.methods.forecasting import forecast_of


def near_forecast(method: Method, book: Book, basis: Basis, quarters: int) -> Forecast:
    """The first quarters of `forecast_of`, to six digits and without its past."""
    forecast = forecast_of(method, _near_book(method, book, quarters), basis)
    cells, risk = forecast.cells[forecast.cells["quarter"] <= quarters], forecast.risk
    figures = {name: rounded(cells[name], SIX_DIGITS) for name in ("claims", "cost", "years")}
    has_cells = np.bincount(cells["contract"], minlength=len(risk.dispersion)) > 0
    dispersion = rounded(np.where(has_cells, risk.dispersion, 0), FOUR_DIGITS)
    return replace(
        forecast,
        cells=cells.assign(**figures).reset_index(drop=True),
        risk=replace(risk, loadings=risk.loadings[:, :quarters], dispersion=dispersion),
        past=None,
        fitted=None,
    )


def _near_book(method: Method, book: Book, quarters: int) -> Book:
    """With a horizon, if the method can stop at one.

    Only covered claims are scored, so it has no goodwill to load them by.
    """
    book = replace(book, contracts=book.contracts.drop(columns="goodwill_cost", errors="ignore"))
    # An aggregate limit is spread over a contract's whole future, so all of that is needed.
    is_limited = book.contracts.reindex(columns=["aggregate_limit"]).notna().any(axis=None)
    return replace(book, horizon=quarters) if method.stops_at_horizon and not is_limited else book
