"""Exhibits that challenge the reserve: other methods, earlier forecasts, other assumptions."""

import pandas as pd

from onrisk.book.schemas import SERVICE_PLAN, WARRANTY
from onrisk.errors import CannotFitError
from onrisk.methods.base import SAMPLED
from onrisk.report import charts
from onrisk.report.exhibit import Exhibit, Grid, Row, Span, Tie, product_row
from onrisk.report.pack import Pack
from onrisk.report.palette import ACCENT, OTHERS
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
    signed_percent,
)
from onrisk.tables import WHOLE_BOOK

_KINDS = {WARRANTY: "warranties", SERVICE_PLAN: "service plans"}
_MEASURES = ["actual_claims", "expected_claims", "actual_cost", "expected_cost"]
_ASSUMPTIONS = {
    "usage": "future usage",
    "frequency": "claim frequency",
    "severity": "claim cost",
    "inflation": "inflation",
    "discount_rate": "discount rate",
}
_RATES = ("inflation", "discount_rate")


def methods(pack: Pack) -> Exhibit:
    """By kind of product, since most methods value only one."""
    kinds = pack.table("known_products")[["product", "kind"]]
    table = pack.require("method_comparison").merge(kinds)
    rows, clauses, reserves = [], [], []
    for kind, name in _KINDS.items():
        if (own := table[table["kind"] == kind]).empty:
            continue
        reserves.append(reserve := own["present_value"][own["selected"]].sum())
        by_method = own.groupby("method", sort=False)
        values, selected = by_method["present_value"].sum(skipna=False), by_method["selected"].all()
        rows += [
            Row(capital(name), style="heading"),
            *_method_rows(pack, kind, reserve, values, selected),
        ]
        if reserve and len(gaps := values[~selected].dropna() / reserve - 1):
            clauses.append(f"for {name}, {_spread_in_words(gaps)}")
    unfitted = table[table["present_value"].isna()].drop_duplicates("method")
    sampled = sorted({row.method for row in table.itertuples() if SAMPLED in str(row.note)})
    headers = ["Present value", "Against the reserve", "Backtest rank", "Actual ÷ expected"]
    return Exhibit(
        _sentence(clauses, "No other method gives a figure to compare."),
        grids=[Grid([pack.in_currency("Method"), *headers], rows)],
        remarks=[
            "The dashed line marks the reserve. Methods are ranked by how well their "
            "distributions at earlier quarter-ends foretold the cost since.",
            *([f"Samples of the book give the figures of {listed(sampled)}."] if sampled else []),
            *(f"{row.method} has no figure. {row.note}" for row in unfitted.itertuples()),
        ],
        ties=[Tie.of(pack, "Selected methods", sum(reserves))],
    )


def _method_rows(
    pack: Pack, kind: str, reserve: float, values: pd.Series, selected: pd.Series
) -> list[Row]:
    ranking = pack.totals("method_ranking")
    ranking = ranking[ranking["kind"] == kind].set_index("method").reindex(values.index)
    rows = [
        Row(
            str(method),
            [
                number(value),
                "" if selected[method] else signed_percent(ratio(value, reserve) - 1),
                number(ranking["rank"][method]),
                percent(ranking["cost_ratio"][method]),
            ],
            "chosen" if selected[method] else "",
            spans=[Span(0, value, ACCENT if selected[method] else OTHERS)]
            if pd.notna(value)
            else [],
            mark=reserve,
        )
        for method, value in values.sort_values(ascending=False, kind="stable").items()
    ]
    mixed = Row(
        "As selected by product",
        [number(reserve), "", "", ""],
        "chosen",
        spans=[Span(0, reserve)],
        mark=reserve,
    )
    return rows if selected.any() else [mixed, *rows]


def _sentence(clauses: list[str], otherwise: str) -> str:
    return f"{capital('; '.join(clauses))}." if clauses else otherwise


def _spread_in_words(gaps: pd.Series) -> str:
    if len(gaps) == 1:
        return f"the {gaps.index[0]} method is {above_or_below(gaps.iloc[0], 1)} the reserve"
    return (
        f"{len(gaps)} other methods run from {above_or_below(gaps.min(), 1)} to "
        f"{above_or_below(gaps.max(), 1)} the reserve"
    )


def actual_against_expected(pack: Pack) -> Exhibit:
    table = pack.require("backtest")
    table = table[table["selected"] & (table["product"] != WHOLE_BOOK)]
    ahead = table[table["quarters_ahead"] == 1]
    if (scored := ahead.dropna(subset=_MEASURES)).empty:
        reasons = [*table["note"].dropna().tail(1), *pack.results["backtest"].notes[:1]]
        raise CannotFitError(" ".join(["No earlier forecast could be tested.", *reasons]))
    by_quarter = scored.groupby("loss_quarter")[_MEASURES].sum()
    by_product = scored.groupby("product")[_MEASURES].sum().reindex(pack.products)
    by_product.loc[WHOLE_BOOK] = total = by_quarter.sum()
    panels = {
        unit: by_quarter[[f"expected_{measure}", f"actual_{measure}"]].set_axis(
            ["Expected", "Actual"], axis="columns"
        )
        for unit, measure in ((pack.in_currency("Cost"), "cost"), ("Claims", "claims"))
    }
    rows = [product_row(pack, product, _against(by_product.loc[product])) for product in pack.lines]
    headers = ["Actual cost", "Expected", "Ratio", "Actual claims", "Expected", "Ratio"]
    remarks = [
        "Each quarter is set against the selected method's forecast at its start, on the "
        "contracts sold by then. Claims not expected to be reported yet are taken off."
    ]
    if unscored := sorted(set(ahead.drop(scored.index)["product"])):
        remarks.append(
            f"Quarters with no forecast for {listed(unscored)} are left out of both sides."
        )
    return Exhibit(
        f"Over {counted(len(by_quarter), 'quarter')}, claims cost "
        f"{pack.money(total['actual_cost'])} against {pack.money(total['expected_cost'])} "
        "expected, and numbered "
        f"{number(total['actual_claims'])} against {number(total['expected_claims'])}.",
        charts.paired_bars(panels),
        [Grid([pack.in_currency("Product"), *headers], rows)],
        remarks,
    )


def _against(sums: pd.Series) -> list[str]:
    pairs = [(sums[f"actual_{each}"], sums[f"expected_{each}"]) for each in ("cost", "claims")]
    return [cell for pair in pairs for cell in (*map(number, pair), percent(ratio(*pair)))]


def sensitivities(pack: Pack) -> Exhibit:
    table = pack.totals("sensitivities")
    base, moved = table[table["assumption"] == "none"], table[table["assumption"] != "none"]
    reserve = base["present_value"].sum()
    if not reserve:
        raise CannotFitError("The reserve is nil, whatever is assumed.")
    swings = moved["change"].abs().groupby(moved["assumption"], sort=False).max().round()
    pairs = {
        str(name): moved[moved["assumption"] == name].sort_values("shift")
        for name in swings.sort_values(ascending=False, kind="stable").index
    }
    rises = {name: pairs[name]["change"].iloc[-1] for name in ("frequency", "usage", "inflation")}
    clauses = [
        f"{_ASSUMPTIONS[name]} {_size(name, pairs[name])} higher would "
        f"{'add' if change >= 0 else 'release'} {pack.money(abs(change))}"
        for name, change in rises.items()
        if pd.notna(change) and round(change)
    ]
    rows = [_swing(name, pair) for name, pair in pairs.items()]
    headers = [
        pack.in_currency("Change in the reserve"),
        "If lower",
        "If higher",
        "Lower, %",
        "Higher, %",
    ]
    return Exhibit(
        _sentence(clauses, "No assumption moves the reserve."),
        grids=[Grid(headers, rows, "Grey if lower, blue if higher")],
        remarks=[*moved["note"][moved["change"].isna()].unique(), *_extrapolation(pack)],
        ties=[Tie.of(pack, "Base of the sensitivities", reserve)],
    )


def _swing(assumption: str, pair: pd.DataFrame) -> Row:
    changes = zip(pair["change"], (OTHERS, ACCENT), strict=True)
    spans = [Span(0, change, colour) for change, colour in changes if pd.notna(change)]
    return Row(
        f"{capital(_ASSUMPTIONS[assumption])}, ±{_size(assumption, pair)}",
        [*map(signed, pair["change"]), *map(signed_percent, pair["change_share"])],
        # Usage can move the reserve the same way in both directions, so the shorter goes on top.
        spans=sorted(spans, key=lambda span: -abs(span.end)),
    )


def _size(assumption: str, pair: pd.DataFrame) -> str:
    shift = float(pair["shift"].max())
    return (
        f"{100 * shift:.6g} point{'s' * (shift != 0.01)}" if assumption in _RATES else rate(shift)
    )


def _extrapolation(pack: Pack) -> list[str]:
    table = pack.totals("extrapolation")
    return [
        f"{percent(share, 1)} of the reserve lies at ages or odometers reached by fewer than "
        f"{counted(pack.settings.backtest.seen_by, 'contract')} of the same product."
        for share in table["beyond_either"][table["seen_in"] == "product"]
        if round(share, 3) > 0
    ]
