"""A quarter's valuation as other steps read it, and how they reach the quarter before."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from onrisk.errors import CannotFitError
from onrisk.valuation.amounts import Discount
from onrisk.valuation.movement import Valuation
from resources.engine.inputs import Inputs

VALUATION_TABLES = ("known_contracts", "future_claims", "product_methods")


def valuation_of(inputs: Inputs) -> Valuation:
    contracts, cells, methods = map(inputs.table, VALUATION_TABLES)
    assumed = inputs.settings.valuation
    return Valuation(
        inputs.quarter, contracts, cells, methods, Discount.of(assumed), assumed.inflation
    )


def is_first_quarter(inputs: Inputs) -> bool:
    """Whether nothing was sold before it."""
    first_sale = inputs.table("known_contracts")["sale_date"].min()
    return bool(first_sale >= pd.Timestamp(inputs.quarter.first_day))


@contextmanager
def valuing_last_quarter(inputs: Inputs) -> Iterator[Inputs]:
    """The quarter before. What stops it costs this close only the table that opens from it."""
    earlier = inputs.quarter.shift(-1)
    try:
        yield inputs.at(earlier)
    except CannotFitError as error:
        raise CannotFitError(f"{earlier} cannot be valued. {error}") from None
