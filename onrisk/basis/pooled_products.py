"""What a fit by rating class says of each product."""

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints
from onrisk.basis.assumptions import assumption_rows
from onrisk.book.known import Book
from onrisk.stats.regression.design import FactorDesign
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.regression.rare_levels import credible_effects, rare_level_effects

WITHIN_CLASS = "product within its class"


def product_rows(part: str, term: str, book: Book, fit: Fit, shown_as: str = "") -> pd.DataFrame:
    """As `assumption_rows`, with a row for each product from a term with a value for each class."""
    classes = book.rating_classes
    rows = assumption_rows(part, term, classes.labels, fit, shown_as).iloc[classes.of_product]
    return rows.assign(level=book.products["product"].to_numpy())


def credibility_offsets(
    book: Book,
    design: FactorDesign,
    factors: pd.DataFrame,
    contract: Ints,
    actual: Floats,
    expected: Floats,
    noise: Floats,
) -> tuple[Floats, pd.DataFrame]:
    """Each contract's log relativity for its factors' rare levels, and its product if it is pooled.

    The arguments and the table are those of `rare_level_effects`, with `factors` by contract.
    """
    offsets, table = rare_level_effects(design, factors, contract, actual, expected, noise)
    is_pooled = book.rating_classes.is_pooled[book.contracts["product_index"].to_numpy()]
    if not is_pooled.any():
        return offsets, table
    products = book.contracts["product"].where(is_pooled).rename(WITHIN_CLASS)
    so_far = np.exp(offsets[contract])
    own, rows = credible_effects(products, contract, actual, expected * so_far, noise * so_far)
    return offsets + own, pd.concat([table, rows], ignore_index=True)
