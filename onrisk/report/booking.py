"""The exhibit of the liabilities to book."""

import pandas as pd

from onrisk.report.exhibit import Exhibit, Grid, Row, Span, Tie, product_row
from onrisk.report.pack import Pack
from onrisk.report.palette import ACCENT, OTHERS
from onrisk.report.wording import (
    listed,
    number,
)
from onrisk.tables import WHOLE_BOOK

_TO_BOOK = {
    "outstanding": "Outstanding claims",
    "ibnr": "Not yet reported",
    "claim_expenses": "Claim expenses",
    "upr": "Unearned premium reserve",
    "premium_deficiency": "Premium deficiency",
}
_TO_COME = {
    "future_claims": "Future claims, as booked",
    "future_expenses": "Future expenses",
    "expected_refunds": "Refunds on cancellation",
}


def liabilities(pack: Pack) -> Exhibit:
    table = pack.require("liabilities").set_index("product")
    whole, to_book = table.loc[WHOLE_BOOK], table[list(_TO_BOOK)]
    totals = to_book.sum(axis="columns", skipna=False)
    rows = [
        product_row(pack, product, map(number, [*to_book.loc[product], totals[product]]))
        for product in pack.lines
    ]
    return Exhibit(
        _liabilities_in_words(pack, table),
        grids=[
            _provision_against_outgo(pack, whole),
            Grid([pack.in_currency("To book"), *_TO_BOOK.values(), "Total"], rows),
        ],
        remarks=[
            "Unearned premium and any deficiency provide for future claims, so the reserve is not "
            "added to them. A product's surplus offsets another's deficiency only within a group "
            "named in the settings.",
            *pack.results["liabilities"].notes,
        ],
        ties=[Tie.of(pack, "Future claims in the liabilities", whole["future_claims"], "booked")],
    )


def _liabilities_in_words(pack: Pack, table: pd.DataFrame) -> str:
    whole, deficiency = table.loc[WHOLE_BOOK], table.loc[pack.products, "premium_deficiency"]
    incurred = {"outstanding": "are unpaid", "ibnr": "are not yet reported"}
    claims = [
        f"{pack.money(whole[column])} {words}"
        for column, words in incurred.items()
        if whole[column] > 0
    ]
    past = f" Of past claims, {listed(claims)}." if claims else ""
    if deficiency.isna().any():
        untested = listed(list(deficiency.index[deficiency.isna()]))
        return f"Unearned premium cannot be tested against future claims for {untested}.{past}"
    held = f"The unearned premium reserve of {pack.money(whole['upr'])}"
    if not (short := list(deficiency.index[deficiency.round() > 0])):
        return f"{held} leaves no premium deficiency.{past}"
    return (
        f"{held} leaves a deficiency of {pack.money(whole['premium_deficiency'])}, "
        f"on {listed(short, 3)}.{past}"
    )


def _provision_against_outgo(pack: Pack, whole: pd.Series) -> Grid:
    provision = {column: _TO_BOOK[column] for column in ("upr", "premium_deficiency")}
    rows = []
    for parts, total, colour in ((provision, "Provided", ACCENT), (_TO_COME, "To come", OTHERS)):
        amounts = whole[list(parts)].astype(float)
        ends = amounts.fillna(0).cumsum()
        for column, label in parts.items():
            span = Span(ends[column] - amounts[column], ends[column], colour)
            spans = [span] if pd.notna(amounts[column]) else []
            rows.append(Row(label, [number(amounts[column])], spans=spans))
        rows.append(Row(total, [number(amounts.sum(skipna=False))], "total"))
    return Grid([pack.in_currency("Cover still to run"), "Whole book"], rows)
