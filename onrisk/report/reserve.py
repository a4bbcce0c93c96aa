"""Exhibits of the reserve itself: its distribution, its run-off and its movement."""

import numpy as np
import pandas as pd

from onrisk.errors import CannotFitError
from onrisk.quarters import Quarter
from onrisk.report import charts
from onrisk.report.exhibit import Exhibit, Grid, Row, Tie, product_row
from onrisk.report.pack import Pack
from onrisk.report.palette import PRODUCTS
from onrisk.report.summary import by_product
from onrisk.report.wording import (
    above_or_below,
    capital,
    counted,
    listed,
    number,
    percent,
    rate,
    ratio,
    signed,
)
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.movement import CLOSING, OPENING
from onrisk.valuation.simulation import tail_measures

_YEARS_APART = 4
_FEWEST_BARS, _MOST_BARS = 8, 40
_HORIZONS = {"run_off": "All future claims", "one_year": "The next four quarters"}


def distribution(pack: Pack) -> Exhibit:
    whole = pack.whole
    if not np.ptp(pack.outcomes):
        raise CannotFitError(f"Every scenario costs {pack.money(pack.outcomes[0])}.")
    marks = {
        "Best estimate": whole["present_value"],
        "5%": whole["p05"],
        "95%": whole["p95"],
        "99.5%": whole["var_995"],
        **({"Booked": whole["booked"]} if pack.is_overridden else {}),
    }
    margin = ratio(whole["var_995"], whole["present_value"]) - 1
    unit = pack.in_currency("Present value of future claims")
    p95, _ = tail_measures(pack.outcomes, 0.95)
    return Exhibit(
        f"Nine outcomes in ten lie between {pack.money(whole['p05'])} and "
        f"{pack.money(whole['p95'])}; the 1-in-200 outcome is {pack.money(whole['var_995'])}, "
        f"{above_or_below(margin)} the best estimate.",
        charts.histogram(pack.outcomes, (whole["p05"], whole["p95"]), marks, unit),
        # The first screen has room for only the largest products.
        [_risk_measures(pack), *([by_product(pack)] if len(pack.products) > len(PRODUCTS) else [])],
        [
            f"From {counted(len(pack.outcomes), 'scenario')}. The best estimate is calculated, not "
            "simulated, so it is not exactly their mean. Products' percentiles do not add up."
        ],
        [Tie.of(pack, "95th percentile of the scenarios", p95, "p95")],
    )


def _risk_measures(pack: Pack) -> Grid:
    measures = pack.totals("risk_measures").drop_duplicates(["horizon", "level"])
    levels, rows = sorted(set(measures["level"])), []
    for horizon, label in _HORIZONS.items():
        own = measures[measures["horizon"] == horizon].set_index("level").loc[levels]
        figures = [own["mean"].iloc[0], *own["var"], own["tvar"].iloc[-1]]
        rows.append(Row(label, [*map(number, figures)]))
    headers = ["Mean", *(f"VaR {rate(level)}" for level in levels), f"TVaR {rate(levels[-1])}"]
    return Grid([pack.in_currency("Simulated present value"), *headers], rows)


def run_off(pack: Pack) -> Exhibit:
    flows = pack.table("cash_flows")
    if not flows["expected_cost"].any():
        raise CannotFitError("No claim is expected after the valuation date.")
    cost = flows.pivot(index="loss_quarter", columns="product", values="expected_cost")
    last = max(Quarter.parse(cost.index.max()), pack.quarter.shift(_FEWEST_BARS))
    quarters = pack.quarter.shift(1).through(last)
    cost = cost.reindex([*map(str, quarters)], columns=[*pack.products, WHOLE_BOOK]).fillna(0)
    by_year = cost.groupby(np.arange(len(cost)) // 4 + 1).sum()
    discounted = flows.groupby("product")["present_value"].sum().reindex(cost.columns, fill_value=0)

    by_quarter = len(cost) <= _MOST_BARS
    layers = (cost if by_quarter else by_year.rename("Year {}".format))[pack.products]
    if len(rest := pack.products[len(PRODUCTS) :]) > 1:
        layers = layers.drop(columns=rest).assign(
            **{f"{len(rest)} others": layers[rest].sum(axis=1)}
        )
    unit = pack.in_currency(f"Expected cost by {'quarter' if by_quarter else 'year'} of loss")
    return Exhibit(
        _run_off_in_words(pack, cost[WHOLE_BOOK]),
        charts.stacked_bars(layers, [pack.colour(name) for name in layers.columns], unit),
        [_yearly(pack, by_year, discounted)],
        ["Costs include inflation, and are dated by loss rather than by payment."],
        [
            Tie.of(pack, "Run-off, undiscounted", layers.to_numpy().sum(), "expected_cost"),
            Tie.of(pack, "Run-off, discounted", discounted[pack.products].sum()),
        ],
    )


def _run_off_in_words(pack: Pack, cost: pd.Series) -> str:
    first_year, total = cost.iloc[:4].sum(), cost.sum()
    if not cost.iloc[4:].any():
        last = cost[cost > 0].index[-1]
        return f"All of the expected cost of {pack.money(total)} falls by the end of {last}."
    return (
        f"Claims of {pack.money(first_year)} fall in the next twelve months, "
        f"{percent(first_year / total)} of the expected cost; nine tenths of it falls by the end "
        f"of {(cost.cumsum() >= 0.9 * total).idxmax()}."
    )


def _yearly(pack: Pack, by_year: pd.DataFrame, discounted: pd.Series) -> Grid:
    names = [f"Year {year}" if year <= _YEARS_APART else "Later" for year in by_year.index]
    columns = by_year.groupby(names, sort=False).sum().T
    columns["Expected cost"] = by_year.sum()
    columns["Present value"] = discounted
    rows = [product_row(pack, product, map(number, columns.loc[product])) for product in pack.lines]
    return Grid([pack.in_currency("Product"), *columns.columns], rows)


def movement(pack: Pack) -> Exhibit:
    table = pack.require("movement")
    amounts = table.pivot(index="product", columns="step", values="amount")[table["step"].unique()]
    steps, earlier = amounts.loc[WHOLE_BOOK], pack.opening
    change, causes = steps[CLOSING] - steps[OPENING], steps.drop([OPENING, CLOSING])
    largest = causes[causes.abs().nlargest(3).index]
    reasons = [
        f"{cause} {'added' if amount > 0 else 'released'} {pack.money(abs(amount))}"
        for cause, amount in largest[largest.round() != 0].items()
    ]
    moved = f"{'rose' if change > 0 else 'fell'} by {pack.money(abs(change))}"
    # A product that has left the book since a signed release still has its opening to explain.
    lines = [*(name for name in amounts.index if name not in pack.reserves.index), *pack.lines]
    rows = [
        product_row(pack, product, [number(opening), *map(signed, between), number(closing)])
        for product, opening, *between, closing in amounts.loc[lines].itertuples()
    ]
    named = steps.rename({OPENING: str(earlier), CLOSING: str(pack.quarter)}).rename(capital)
    return Exhibit(
        f"The {'indicated ' * pack.is_overridden}reserve "
        f"{moved if round(change) else 'did not move'} {pack.in_period}"
        f"{': ' * bool(reasons)}{listed(reasons)}.",
        charts.waterfall(named, pack.in_currency("Present value")),
        [Grid([pack.in_currency("Product"), *named.index], rows)] if len(rows) > 1 else [],
        ["The scale spans only the movement.", *pack.notes_of("prior_release", "movement")],
        [Tie.of(pack, "Opening reserve plus its movements", steps.drop(CLOSING).sum())],
    )
