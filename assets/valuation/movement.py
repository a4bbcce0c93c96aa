"""The movement of the reserve since the last signed release."""

import pandas as pd

from assets.book.signed import read_signed
from assets.columns import PRODUCT_OR_ALL
from assets.reads import last_quarter
from assets.valuation.revaluing import REVALUING_CODE, REVALUING_DEPS, stages_of
from assets.valuation.valued import VALUATION_TABLES, valuation_of
from onrisk.tables import WHOLE_BOOK, Column, Table
from onrisk.valuation.movement import RESERVE_ESTIMATES, explain
from resources.engine.inputs import Inputs
from resources.engine.steps import step

MOVEMENT = Table(
    "movement",
    "One step to a product's present value from that in the last signed release. With none, it "
    "opens from last quarter as today's files give it.",
    (
        PRODUCT_OR_ALL,
        Column("step", "text", "`opening`, then each cause of change, then `closing`."),
        Column("amount", "money", "The reserve at either end, or the change."),
    ),
)


@step(
    MOVEMENT,
    deps=[*REVALUING_DEPS, *VALUATION_TABLES, *last_quarter(*VALUATION_TABLES)],
    code=REVALUING_CODE,
    optional=True,
)
def movement(inputs: Inputs) -> pd.DataFrame:
    signed = read_signed(inputs)
    stages = stages_of(inputs, signed, VALUATION_TABLES, valuation_of, RESERVE_ESTIMATES)
    if signed is None:
        earlier = inputs.quarter.shift(-1)
        inputs.note(f"{earlier} is not signed off, so the movement opens from it as valued today.")
    return explain(stages, signed.present_values.drop(WHOLE_BOOK) if signed else None)
