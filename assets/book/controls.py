"""The controls on the extract against itself. One step looks, and the checks tell what it found."""

from collections.abc import Collection

import pandas as pd

from onrisk.book.span import BookSpan
from onrisk.controls.extract import SOURCES, Extract
from onrisk.controls.profile import profile
from onrisk.controls.review import review
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check, step

TABLE = Column("table", "text", "`contracts` or `claims`.")

EXTRACT_PROFILE = Table(
    "extract_profile",
    "One month, file or product of the kept contracts or claim lines, beside what the rest of the "
    "book implies.",
    (
        TABLE,
        Column("by", "text", "`month` (of the sale, or of the report), `file` or `product`."),
        Column("segment", "text", "The month, such as `2023-12`, the file or the product."),
        Column("rows", "integer", "Contracts, or claim lines."),
        Column("amount", "money", "Their premium, or their cost."),
        Column(
            "expected_rows",
            "number",
            "At the rate of the six months on each side, or of the other products of its kind. "
            "For claims the rate is per year on risk. Blank for a product's sales.",
        ),
        Column("expected_amount", "money", "At the usual amount a row of the same neighbours."),
        Column("typical_amount", "money", "The median row's amount."),
    ),
)

EXTRACT_ANOMALIES = Table(
    "extract_anomalies",
    "One part of the extract that is unlike the rest.",
    (
        Column("control", "text", "`volume`, `selection`, `copies`, `scale`, `outliers`, `dates`."),
        TABLE,
        Column("amount", "money", "What seems to be missing, repeated or misstated."),
        Column("share", "number", "That amount over a year's premium or claims."),
        Column("is_possible", "boolean", "Whether a real book could look like this."),
        Column("stops", "boolean", "Whether it is both impossible and material."),
        Column("message", "text", "Where it is, what was expected, and the remedy."),
    ),
)

_LOOKED = [EXTRACT_ANOMALIES.name]


@step(EXTRACT_PROFILE, deps=SOURCES)
def extract_profile(inputs: Inputs) -> pd.DataFrame:
    return profile(Extract(inputs.arrow, inputs.quarter, inputs.settings))


@step(EXTRACT_ANOMALIES, deps=SOURCES)
def extract_anomalies(inputs: Inputs) -> pd.DataFrame:
    return review(Extract(inputs.arrow, inputs.quarter, inputs.settings))[EXTRACT_ANOMALIES.names]


@check("known_claims", deps=_LOOKED, blocking=True)
def extract_is_complete(inputs: Inputs) -> list[Finding]:
    """No month or product has lost its claims, and not only the claimants are exported."""
    found = _found(inputs, ["volume", "selection"], stops=True)
    return found or [Finding(True, "No month or product lacks rows that it must have.")]


@check("known_claims", deps=_LOOKED, blocking=True)
def nothing_is_loaded_twice(inputs: Inputs) -> list[Finding]:
    """No file, month or product repeats other rows under new ids or a new export stamp."""
    found = _found(inputs, ["copies"], stops=True)
    return found or [Finding(True, "No file, month or product is loaded twice.")]


@check("known_claims", deps=_LOOKED, blocking=True)
def amounts_are_in_scale(inputs: Inputs) -> list[Finding]:
    """No file, month, product or table holds its money in another unit than the rest."""
    found = _found(inputs, ["scale"], stops=True)
    return found or [Finding(True, "No file, month or product is in another unit.")]


@check("known_claims", deps=[*_LOOKED, "book_span"])
def claims_keep_arriving(inputs: Inputs) -> list[Finding]:
    """The number of claims has no gap or surge, and no stray date follows the last of them."""
    [row] = inputs.arrow("book_span").to_pylist()
    span = BookSpan.of(row, inputs.settings)
    found = _found(inputs, ["volume"], tables=["claims"])
    found += [Finding(False, doubt) for doubt in span.doubts(inputs.quarter)]
    return found or [Finding(True, "Each month's claims are in line with its neighbours'.")]


@check("known_contracts", deps=_LOOKED)
def sales_keep_arriving(inputs: Inputs) -> list[Finding]:
    """The numbers of sales, premiums and cancellations have no gap or surge."""
    found = _found(inputs, ["volume"], tables=["contracts"])
    return found or [Finding(True, "Each month's sales are in line with its neighbours'.")]


@check("known_claims", deps=_LOOKED)
def no_claim_dominates(inputs: Inputs) -> list[Finding]:
    """No few claims or premiums, far larger than the rest, hold a tenth of their kind's money."""
    found = _found(inputs, ["outliers"])
    return found or [Finding(True, "No few claims or premiums hold much of the money.")]


@check("known_claims", deps=_LOOKED)
def extract_is_plausible(inputs: Inputs) -> list[Finding]:
    """Nothing else suggests a filter, a copy, another currency or dates that are swapped."""
    found = _found(inputs, ["selection", "copies", "scale", "dates"])
    return found or [Finding(True, "No part of the extract is unlike the rest.")]


def _found(
    inputs: Inputs,
    controls: Collection[str],
    tables: Collection[str] = ("contracts", "claims"),
    stops: bool = False,
) -> list[Finding]:
    return [
        Finding(False, row["message"])
        for row in inputs.arrow(EXTRACT_ANOMALIES.name).to_pylist()
        if row["control"] in controls and row["table"] in tables and row["stops"] == stops
    ]
