"""The ways of dividing a book's contracts whose experience may part from the rest."""

import numpy as np
import pandas as pd

from onrisk.arrays import Floats
from onrisk.book.known import Book

_OLDEST_VINTAGE = 30  # years; older vehicles share a level


def groupings(book: Book) -> dict[str, pd.Series]:
    """Categories by contract: its product, its vintage and each rating factor that is text.

    The vintage is the year in which the vehicle was new. Pooled products count as their class.
    """
    text, classes = book.factors.select_dtypes(exclude="number"), book.rating_classes
    columns = {
        **{str(name): values for name, values in text.items()},
        "product": pd.Series(pd.Categorical.from_codes(classes.of_contract, classes.labels)),
        "vintage": book.contracts["in_service_date"].dt.year,
    }
    return {name: values.astype("category") for name, values in columns.items()}


def vintage_knots(years: Floats) -> Floats:
    """The years in service that get a level of their own."""
    return np.arange(max(years.min(), years.max() - _OLDEST_VINTAGE), years.max() + 1.0)
