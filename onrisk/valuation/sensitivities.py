"""How the reserve moves when one assumption does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from onrisk.book.known import Book
from onrisk.errors import listed
from onrisk.quarters import DAYS_A_YEAR
from onrisk.settings.root import Settings
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.amounts import FIGURES, Discount, inflated, present_value


def daily_flows(book: Book, cells: pd.DataFrame) -> pd.DataFrame:
    """A forecast's `claims`, `cost` and mean `years`, by `product` and day of loss.

    That is few enough rows to store, and inflates and discounts as the cells do to 1 part in 10⁸.
    """
    product = book.contracts["product_index"].to_numpy()[cells["contract"]]
    figures = cells[["claims", "cost", "years"]].astype(float)
    day = np.floor(figures["years"].to_numpy() * DAYS_A_YEAR).astype(int)
    sums = figures.assign(years=figures["years"] * figures["cost"]).groupby([product, day]).sum()
    return sums.assign(
        years=(sums["years"] / sums["cost"]).fillna(0.0),
        product=book.products["product"].to_numpy()[sums.index.get_level_values(0).astype(int)],
    ).reset_index(drop=True)


def sensitivity_rows(
    flows: pd.DataFrame, inflation: dict[str, float], unmoved: list[str], settings: Settings
) -> pd.DataFrame:
    """By product and for the whole book, the reserve under each shift of each assumption.

    `flows` are `daily_flows` with a `usage_shift`, 0 for the best estimate. The methods of the
    `unmoved` products do not model usage, so they have no figure for it, and nor has the total.
    """
    by_product = dict(iter(flows.drop(columns="product").groupby(flows["product"])))
    rows = pd.DataFrame(
        {"product": product, "assumption": assumption, "shift": shift, **figures}
        for product, rate in inflation.items()
        for assumption, shift, figures in _shifts(
            by_product.get(product, flows[:0]), rate, settings
        )
    )
    is_blank = (rows["assumption"] == "usage") & rows["product"].isin(unmoved)
    rows.loc[is_blank, FIGURES] = np.nan
    totals = rows.groupby(["assumption", "shift"], sort=False)[FIGURES].sum(skipna=False)
    rows = pd.concat([rows, totals.reset_index().assign(product=WHOLE_BOOK)], ignore_index=True)

    booked = rows[rows["assumption"] == "none"].set_index("product")["present_value"]
    reserve = rows["product"].map(booked)
    change = rows["present_value"] - reserve
    reason = f"Usage is not modelled by the method selected for {listed(unmoved)}."
    return rows.assign(
        change=change,
        change_share=change / reserve.where(reserve > 0),
        note=np.where(change.isna(), reason, ""),
    )


def _shifts(
    flows: pd.DataFrame, assumed: float, settings: Settings
) -> Iterator[tuple[str, float, dict[str, float]]]:
    discount = Discount.of(settings.valuation)

    def valued(
        usage: float = 0,
        frequency: float = 0,
        severity: float = 0,
        inflation: float = 0,
        discount_rate: float = 0,
    ) -> dict[str, float]:
        cells = flows[flows["usage_shift"] == usage]
        cells = cells.assign(cost=cells["cost"] * (1 + frequency) * (1 + severity))
        growth, interest = assumed + inflation, discount.shifted(discount_rate)
        return {
            "expected_claims": cells["claims"].sum() * (1 + frequency),
            "expected_cost": inflated(cells, growth).sum(),
            "present_value": present_value(cells, growth, interest).sum(),
        }

    steps = dict.fromkeys(["usage", "frequency", "severity"], settings.backtest.relative_shift)
    steps |= dict.fromkeys(["inflation", "discount_rate"], settings.backtest.rate_shift)
    yield "none", 0.0, valued()
    for assumption, step in steps.items():
        for shift in (-step, step):
            yield assumption, shift, valued(**{assumption: shift})
