"""The selected forecasts against recent claims. A gross departure publishes nothing."""

from typing import Any

import pandas as pd

from onrisk.book.leakage import leaks
from onrisk.monitoring.reasonableness import describe, review
from onrisk.settings.registry import METHODS
from onrisk.settings.root import waivers_at
from onrisk.tables import WHOLE_BOOK, Column, Table
from onrisk.valuation.events import as_applied
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check, step

DEPS = ["book", "product_methods", "future_claims", "fit_delay", "fit_cancellation", "events"]

REASONABLENESS = Table(
    "reasonableness",
    "One product's forecast of claims or cost, against its recent experience. Rates are per "
    "contract-year in force, before inflation and without declared events.",
    (
        Column("kind", "text", "`warranty` or `service_plan`."),
        Column("product", "id", "A product, or `ALL` of that kind."),
        Column("measure", "text", "`claims` or `cost`."),
        Column("forecast", "number", "All that the selected method expects."),
        Column("forecast_rate", "number", "The same, as a rate."),
        Column("last_year_rate", "number", "The last four quarters', allowing for late reports."),
        Column("last_quarter_rate", "number", "The same for the last quarter."),
        Column("compared_forecast", "number", "The forecast at the ages seen in the last year."),
        Column("independent_estimate", "number", "What that year's rates by age give there."),
        Column("departs", "boolean", "Whether the gap is gross."),
        Column(
            "failed_test",
            "text",
            "`by_age`, against the independent estimate; or `collapse`, of next year's rate.",
        ),
        Column("next_year_rate", "number", "The forecast's rate in the next four quarters."),
        Column("accepted", "text", "Who lets a gross gap pass, and why."),
    ),
)


@step(REASONABLENESS, deps=DEPS)
def reasonableness(inputs: Inputs) -> pd.DataFrame:
    return _reviewed(inputs)


@check("future_claims", deps=DEPS, blocking=True)
def reserve_is_reasonable(inputs: Inputs) -> list[Finding]:
    """The forecast is not grossly out of line with recent claims, unless someone answers for it."""
    rows = _reviewed(inputs)
    gross = rows[rows["departs"]].drop_duplicates(["kind", "product"])
    overall = rows[(rows["product"] == WHOLE_BOOK) & (rows["measure"] == "claims")]
    faults = [_in_words(row) for row in gross[gross["accepted"].isna()].to_dict("records")]
    leaked, accepted = list(leaks(inputs.book())), _accepted(inputs)
    if accepted is None and (faults or leaked):
        figures = faults or [describe(row) for row in overall.to_dict("records")]
        return [Finding(False, "\n".join([*leaked, *figures, _remedy(inputs)]))]
    inputs.note(*(f"{leak} {accepted}" for leak in leaked))
    inputs.note(*(_in_words(row) for row in gross.to_dict("records")))
    return [Finding(True, describe(row)) for row in overall.to_dict("records")]


@check("reasonableness", deps=["book"])
def no_departure_is_accepted(inputs: Inputs) -> list[Finding]:
    """No gross departure from recent claims was let pass."""
    rows = inputs.table("reasonableness").query("departs").drop_duplicates(["kind", "product"])
    said = [_in_words(row) for row in rows.to_dict("records")]
    said += [f"{leak} {_accepted(inputs)}" for leak in leaks(inputs.book())]
    return [Finding(False, each) for each in said] or [Finding(True, "No forecast is far out.")]


def _reviewed(inputs: Inputs) -> pd.DataFrame:
    book, methods = inputs.book(), inputs.table("product_methods").set_index("product")["method"]
    cells, answered = inputs.table("future_claims"), _answered_for(inputs, methods)
    rows = review(
        as_applied(book, inputs.table("events"), methods), inputs.basis(), cells, apart=answered
    )
    accepted = rows["product"].map(answered).astype(object)
    for kind, products in book.products.groupby("kind")["product"]:
        if products.isin(answered).all():
            whole = (rows["kind"] == kind) & (rows["product"] == WHOLE_BOOK)
            accepted[whole] = " ".join(dict.fromkeys(products.map(answered)))
    accepted = accepted.where(accepted.notna(), _accepted(inputs))
    return rows.assign(accepted=accepted.where(rows["departs"]))


def _answered_for(inputs: Inputs, methods: pd.Series) -> dict[str, str]:
    """The products whose reserve is the actuary's own judgement already, each with how."""
    answered = {
        str(product): f"Its method, {method}, rests on the prior in [expected_loss]."
        for product, method in methods.items()
        if METHODS[method].needs_prior
    }
    return answered | {
        each.product: f"It is overridden by {each.owner}: {each.reason}"
        for each in inputs.settings.overrides
        if each.quarter == str(inputs.quarter)
    }


def _accepted(inputs: Inputs) -> str | None:
    waiver = waivers_at(inputs.settings, inputs.quarter).get(reserve_is_reasonable.name)
    return f"Accepted by {waiver.owner}: {waiver.reason}" if waiver else None


def _in_words(row: dict[Any, Any]) -> str:
    accepted = f" {row['accepted']}" if pd.notna(row["accepted"]) else ""
    return f"Far from recent claims. {describe(row)}{accepted}"


def _remedy(inputs: Inputs) -> str:
    return (
        f"Nothing is published for {inputs.quarter}. Check the extracts and claims_from, declare "
        "what happened in [[events]], or select another method (`onrisk run --select "
        "method_comparison` shows them all). A [[departures]] block is a waiver of this check."
    )
