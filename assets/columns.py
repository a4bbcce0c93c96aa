"""Columns that mean the same in several tables."""

from onrisk.tables import Column

PRODUCT = Column("product", "id", "The product.")
PRODUCT_OR_ALL = Column("product", "id", "A product, or `ALL`.")
METHOD = Column("method", "text", "The method.")
WHY_BLANK = Column("note", "text", "Why a figure is blank.")

FORECAST_CELL = (
    Column("years", "number", "From the valuation date to the mean date of loss."),
    Column("claims", "number", "Expected claims."),
    Column("cost", "money", "Expected cost at the prices of the valuation date."),
)

# These follow a count of claims.
THEIR_COST = (
    Column("expected_cost", "money", "Their cost with inflation, undiscounted."),
    Column("present_value", "money", "Their cost, discounted."),
)
