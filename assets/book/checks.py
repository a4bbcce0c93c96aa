"""The checks of the cleaned book, and the `book` asset that only a sound one reaches."""

import pyarrow.parquet as pq

from assets.book import declarations
from assets.book.input_suites import KNOWN_TABLES, suites
from assets.book.ledger_checks import (
    claims_have_a_cost,
    inferred_dates_fit_the_claims,
    terms_are_in_months,
)
from onrisk.book.known import positions
from onrisk.book.rejections import OUTSIDE_COVER
from onrisk.book.span import BookSpan
from onrisk.errors import CannotFitError, listed
from onrisk.settings.history import known_events
from onrisk.settings.root import all_waivers, carried_columns
from resources.engine.inputs import BOOK_TABLES, Inputs
from resources.engine.steps import Finding, check, step
from resources.store.manifest import encode

# A dealer's slips put a few claims outside cover. A wrong term puts a quarter of them there.
SUSPECT_SHARE, FEWEST_SUSPECT = 0.25, 5


@check("known_contracts", deps=["book_span"], blocking=True, waivable=False)
def quarter_is_covered(inputs: Inputs) -> list[Finding]:
    """The quarter falls between the first sale and the end of the data, and has a contract."""
    [row] = inputs.arrow("book_span").to_pylist()
    span = BookSpan.of(row, inputs.settings)
    objection = span.objection(inputs.quarter)
    if objection is None and span.is_cut_short and inputs.quarter == span.latest_complete:
        inputs.note(
            f"The claims stop on {span.latest_report}, well short of that quarter's end, so "
            f"{inputs.quarter} is the latest complete one. If they run later, set data_through."
        )
    if objection is None and not pq.read_metadata(inputs.path("known_contracts")).num_rows:
        objection = f"Every contract sold by {inputs.quarter} is rejected: see rejected_rows."
    return [Finding(objection is None, objection or f"The data cover {inputs.quarter}.")]


@check("known_claims", deps=["known_contracts"])
def amounts_fit_the_terms(inputs: Inputs) -> list[Finding]:
    """No premium is negative, and claims stay within their limit, as net amounts would."""
    terms = "claim_limit", "aggregate_limit", "premium"
    contracts = inputs.table("known_contracts", "contract_id", *terms)
    claims = inputs.table("known_claims", "contract", "claim_id", "amount")
    over = claims["amount"].to_numpy() > contracts["claim_limit"].to_numpy()[claims["contract"]]
    spent = claims.groupby("contract")["amount"].sum().reindex(contracts.index)
    suspects = {
        "contracts have cost more than their aggregate_limit": contracts["contract_id"][
            spent > contracts["aggregate_limit"] + 0.005
        ],
        "claims cost more than their contract's claim_limit": claims["claim_id"][over],
        "contracts have a negative premium": contracts["contract_id"][contracts["premium"] < 0],
    }
    return [
        Finding(
            ids.empty, f"{len(ids):,} {fault}{', such as ' * bool(len(ids))}{', '.join(ids[:5])}."
        )
        for fault, ids in suspects.items()
    ]


@check("known_claims", deps=["reconciliation", "rejected_rows"])
def nothing_is_left_out(inputs: Inputs) -> list[Finding]:
    """No contract or claim is rejected. Even within the limit, each one moves the reserve."""
    totals = inputs.table("reconciliation").query("table in ('contracts', 'claims')")
    early = (inputs.table("rejected_rows")["rule"] == "before_claims_from").sum()
    lost = (
        totals["rows_rejected"] - totals["rows_withdrawn"] - early * (totals["table"] == "claims")
    )
    return [
        Finding(
            rows == 0,
            f"{rows:,} rows of {row.table} are left out ({rows / max(rows + row.rows_kept, 1):.1%} "
            f"of the rows, {row.rejected_money_share:.1%} of the money); see rejected_rows.",
        )
        for row, rows in zip(totals.itertuples(), lost, strict=True)
    ]


@check("known_claims", deps=["int_claims", "known_contracts"])
def each_products_claims_fit_its_cover(inputs: Inputs) -> list[Finding]:
    """No product has many claims outside cover. Among hundreds, the book's share would hide it."""
    lines = inputs.table("int_claims", "contract_id", "verdict")
    contracts = inputs.table("known_contracts", "contract_id", "product")
    row = positions(lines["contract_id"], contracts["contract_id"])
    counted = lines["verdict"].isin(["kept", *OUTSIDE_COVER]) & (row >= 0)
    lines = lines[counted].assign(
        product=contracts["product"].array.take(row[counted]),
        outside=lambda line: line["verdict"] != "kept",
    )
    counts = lines.groupby("product")["outside"].agg(["sum", "size"])
    suspect = counts[counts["sum"] >= (SUSPECT_SHARE * counts["size"]).clip(lower=FEWEST_SUSPECT)]
    if suspect.empty:
        return [Finding(True, "No product has many of its claim lines outside cover.")]
    worst_first = suspect.sort_values("sum", ascending=False, kind="stable").itertuples()
    named = listed(f"{name} ({outside:,} of {size:,})" for name, outside, size in worst_first)
    return [Finding(False, f"Many claim lines are outside cover on {named}. Check their terms.")]


BLOCKING_CHECKS = [
    each.name
    for each in (
        *suites,
        quarter_is_covered,
        claims_have_a_cost,
        terms_are_in_months,
        inferred_dates_fit_the_claims,
        *declarations.BLOCKING,
    )
]


@step(deps=[*KNOWN_TABLES.values(), *BLOCKING_CHECKS])
def book(inputs: Inputs) -> dict[str, bytes]:
    """The book as known at the valuation date, once it has passed every blocking check."""
    # A close also values earlier quarters from the same files, so its waivers cover those. To be
    # closed itself, an earlier quarter still needs a waiver of its own.
    later = (each for each in all_waivers(inputs.settings) if each.quarter >= str(inputs.quarter))
    waived = {waiver.check for waiver in later}
    tests = (
        test
        for name in BLOCKING_CHECKS
        if name not in waived
        for test in inputs.arrow(name).to_pylist()
    )
    if failures := [test["message"] for test in tests if not test["passed"]]:
        raise CannotFitError(*failures)
    contents = {
        "quarter": str(inputs.quarter),
        "valuation_date": str(inputs.quarter.last_day),
        "usage_unit": inputs.settings.usage_unit,
        "factors": inputs.settings.factors,
        "segments": carried_columns(inputs.settings),
        "claims_from": str(inputs.settings.claims_from),
        "events": {
            number: event.model_dump(mode="json", exclude={"known_from"})
            for number, event in known_events(inputs.settings, inputs.quarter).items()
        },
        **{name: inputs.manifest(f"known_{name}").content for name in BOOK_TABLES},
    }
    return {"book.json": encode(contents)}
