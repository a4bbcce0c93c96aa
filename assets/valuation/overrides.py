"""Reserves that the actuary books in place of the indicated ones."""

import pandas as pd

from assets.columns import PRODUCT
from onrisk.errors import BookError, listed
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import step

OVERRIDES = Table(
    "overrides",
    "One product whose booked reserve is the actuary's own figure.",
    (
        PRODUCT,
        Column("present_value", "money", "The reserve booked."),
        Column("owner", "text", "Who answers for it."),
        Column("reason", "text", "Why the indicated figure is not booked."),
    ),
)


@step(OVERRIDES, deps=["known_products"])
def overrides(inputs: Inputs) -> pd.DataFrame:
    booked = [each for each in inputs.settings.overrides if each.quarter == str(inputs.quarter)]
    free = list(inputs.table("known_products")["product"])
    for override in booked:
        if override.product not in free:
            raise BookError(
                f"onrisk.toml: the override of {override.product!r} at {override.quarter} is "
                f"repeated, or names no product. Products left to override: {listed(free)}."
            )
        free.remove(override.product)
    return pd.DataFrame([each.model_dump() for each in booked], columns=OVERRIDES.names)
