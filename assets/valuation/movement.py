"""The movement of the reserve since the quarter before."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from assets.book.signed import read_signed
from assets.columns import PRODUCT_OR_ALL
from assets.reads import last_quarter
from onrisk.errors import CannotFitError
from onrisk.tables import WHOLE_BOOK, Column, Table
from onrisk.valuation.amounts import Discount
from onrisk.valuation.movement import OPENING, RESTATEMENT, Valuation, as_steps, roll_forward
from resources.engine.inputs import Inputs
from resources.engine.steps import step
from resources.store.releases import PRIOR_RELEASE

VALUATION_TABLES = ("known_contracts", "future_claims", "product_methods")

MOVEMENT = Table(
    "movement",
    "One step from a product's present value last quarter to this quarter's. It opens from the "
    "last signed release, or else from last quarter as today's files and settings give it.",
    (
        PRODUCT_OR_ALL,
        Column("step", "text", "`opening`, then each cause of change, then `closing`."),
        Column("amount", "money", "The reserve at either end, or the change."),
    ),
)


@step(
    MOVEMENT,
    deps=[PRIOR_RELEASE, *VALUATION_TABLES, *last_quarter(*VALUATION_TABLES)],
    optional=True,
)
def movement(inputs: Inputs) -> pd.DataFrame:
    with valuing_last_quarter(inputs) as earlier:
        before = valuation_of(earlier)
    if (signed := read_signed(inputs)) is None:
        inputs.note(
            f"{earlier.quarter} is not signed off, so the movement opens from it as valued today."
        )
        return as_steps(roll_forward(before, valuation_of(inputs)))
    before = before.assuming(Discount.of(signed.valuation), signed.valuation.inflation)
    levels = roll_forward(before, valuation_of(inputs))
    opening = signed.present_values.drop(WHOLE_BOOK)
    return as_steps({OPENING: opening, RESTATEMENT: levels.pop(OPENING), **levels})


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
