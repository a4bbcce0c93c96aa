"""The methods' best estimates by product, side by side."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from onrisk.basis.bundle import Basis
from onrisk.blas import one_blas_thread
from onrisk.book.known import Book
from onrisk.errors import CannotFitError, listed
from onrisk.forecast.shape import Forecast
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.sampling import as_compared, fit_method, panel_sample
from onrisk.methods.selection import compared_methods, selected_methods
from onrisk.settings.history import as_of
from onrisk.settings.registry import METHODS
from onrisk.settings.root import Settings
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.amounts import FIGURES, Discount, inflated, inflation_of, present_value


@one_blas_thread()
def best_estimates(book: Book, settings: Settings) -> pd.DataFrame:
    """Fit the selected methods and those in `methods.compare`, and value the cover still to run.

    Args:
        book: The book to value.
        settings: They choose the methods, inflation and discounting.

    Returns:
        The rows of `method_comparison`, one for each `method` and `product` (`ALL` too): whether
        it is `selected`, `expected_claims`, `expected_cost` (inflated, in the book's currency),
        `present_value` and a `note`. A method that cannot be fitted has blank figures, and its
        note says why.

    >>> from onrisk.api import Settings, best_estimates, book_from_frames, simulate_book
    >>> simulated = simulate_book(2000, design="stable")
    >>> settings = Settings(**simulated.settings, methods={"compare": []})
    >>> book = book_from_frames("2023Q4", settings, **simulated.tables)
    >>> cost = best_estimates(book, settings).set_index("product")["expected_cost"]
    >>> bool(0.8 < cost["ALL"] / simulated.truth.expected["expected_cost"]["ALL"] < 1.2)
    True
    """
    settings = as_of(settings, book.quarter)
    basis, parts = Basis(book, settings, sample=panel_sample(book, settings)), []
    for method in compared_methods(book.products, settings):
        try:
            fitted = fit_method(method, book, basis, settings)
            forecast = as_compared(method, forecast_of(fitted, book, basis), book, settings)
            parts.append(
                compare_method(book, method, forecast, fitted.notes + forecast.notes, settings)
            )
        except CannotFitError as error:
            parts.append(compare_method(book, method, None, [str(error)], settings))
    rows = with_totals(pd.concat(parts)).reset_index(drop=True)
    return rows[["product", "method", "selected", *FIGURES, "note"]]


def compare_method(
    book: Book, method: str, forecast: Forecast | None, notes: Sequence[str], settings: Settings
) -> pd.DataFrame:
    """A row for each product that the method can value; blank if it has no forecast."""
    rows = book.products[["product"]].assign(
        selected=[name == method for name in selected_methods(book.products, settings).values()],
        note=" ".join(dict.fromkeys(notes)),
    )
    rows[FIGURES] = np.nan if forecast is None else _by_product(book, forecast, settings)
    for product, reason in forecast.unvalued.items() if forecast else ():
        rows.loc[rows["product"] == product, [*FIGURES, "note"]] = [np.nan, np.nan, np.nan, reason]
    return rows[book.products["kind"].isin(METHODS[method].kinds)].assign(method=method)


def with_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each method's whole book, with the selected figure for products that it cannot value."""
    selected, blocks = rows[rows["selected"]], []
    for method, own in rows.groupby("method", sort=False):
        blank = own["present_value"].isna()
        valued = own if blank.all() else own[~blank | own["selected"]]
        others = selected[~selected["product"].isin(valued["product"])]
        scope = f"As selected for {listed(others['product'])}. " if len(others) else ""
        total = {
            "product": WHOLE_BOOK,
            "method": method,
            "selected": own["selected"].all(),
            "note": (scope + valued["note"].iloc[0]).strip(),
            **pd.concat([valued, others])[FIGURES].sum(skipna=False),
        }
        blocks += [own, pd.DataFrame([total])]
    return pd.concat(blocks)


def _by_product(book: Book, forecast: Forecast, settings: Settings) -> np.ndarray:
    cells, inflation = forecast.cells, inflation_of(forecast, settings)
    product = book.contracts["product_index"].to_numpy()[cells["contract"]]
    figures = (
        cells["claims"],
        inflated(cells, inflation),
        present_value(cells, inflation, Discount.of(settings.valuation)),
    )
    return np.column_stack([np.bincount(product, each, len(book.products)) for each in figures])
