"""A forecast whose cells are added up by product, for a method that values no contract."""

from dataclasses import replace

import numpy as np
import pandas as pd

from onrisk.arrays import Ints, divide, sum_by
from onrisk.book.known import Book
from onrisk.forecast.shape import Forecast

_NEGLIGIBLE = 1e-4  # of a cell, which is what rounding leaves of a weight of 1


def pooled(forecast: Forecast, book: Book, kept: Ints) -> Forecast:
    """Keep the cells of some contracts, and add up the rest of the book by product and quarter.

    The first of a product's other contracts carries the rest, so that the cells add up to the
    whole book's claims and cost. Its dispersion gives its cost the variance of their total.
    """
    product, cells = book.contracts["product_index"].to_numpy(int), forecast.cells
    products, contract = len(book.products), cells["contract"].to_numpy(int)
    quarter, claims, cost, years = (
        cells[name].to_numpy() for name in ("quarter", "claims", "cost", "years")
    )
    is_kept = np.zeros(len(product), bool)
    is_kept[kept] = True
    carrier = np.full(products, len(product))
    np.minimum.at(carrier, product[~is_kept], np.flatnonzero(~is_kept))

    weights = 1.0 if forecast.weights is None else forecast.weights[product[contract], quarter - 1]
    rest = weights - is_kept[contract].astype(float)
    quarters = int(quarter.max(initial=0)) + 1
    place = product[contract] * quarters + quarter
    used = np.flatnonzero(sum_by(place, rest > _NEGLIGIBLE))
    counted, spent, timed = (
        sum_by(place, rest * each)[used] for each in (claims, cost, cost * years)
    )
    totals = {
        "contract": carrier[used // quarters],
        "quarter": used % quarters,
        "claims": counted,
        "cost": spent,
        "years": divide(timed, spent),
    }
    cells = pd.concat([cells[is_kept[contract]], pd.DataFrame(totals)])

    own, others = (sum_by(contract, each, len(product)) for each in (cost, rest * cost))
    dispersion = np.where(own > 0, forecast.risk.dispersion, 0)
    variance = sum_by(product, dispersion * own * others, products)
    dispersion, carries = dispersion * is_kept, carrier < len(product)
    dispersion[carrier[carries]] = divide(variance, sum_by(product, others, products) ** 2)[carries]
    return replace(
        forecast,
        cells=cells.sort_values(["contract", "quarter"], ignore_index=True),
        risk=replace(forecast.risk, dispersion=dispersion),
        past=None,
        weights=None,
    )
