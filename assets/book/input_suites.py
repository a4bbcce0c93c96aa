"""A suite of checks for each input table: few rows are rejected, and the rest meet the schema."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.book.expectations import Expectation, schema_expectations, validate
from onrisk.book.known import to_frame
from onrisk.book.rejections import WITHDRAWN, describe_rejections
from onrisk.book.sql import models
from onrisk.tables import Table
from resources.engine.inputs import Inputs
from resources.engine.steps import CHECK_COLUMNS, Finding, Step, check

KNOWN_TABLES = {
    "products": "known_products",
    "contracts": "known_contracts",
    "claims": "known_claims",
    "odometer": "known_readings",
}

# Readings that are readable and cannot be right. No money goes with them, and the rest still tell
# the usage, so they stop a close only when they are most of the file, as with a wrong unit.
INCREDIBLE = ["extreme_usage", "odometer_extra_digit", "odometer_conflict", "odometer_replaced"]
MOST_INCREDIBLE = 0.5
WITHOUT_A_CONTRACT = ["no_contract", "no_vehicle"]

# Rejections that lose no information, and so do not count toward the limit.
HARMLESS = {
    "products": ["duplicate"],
    "claims": ["nil_claim", "before_claims_from"],
    "odometer": ["duplicate", "odometer_placeholder", "missing_value", *INCREDIBLE],
}


def _suite(table: str, inputs: Inputs) -> list[Finding]:
    findings = [_few_rows_are_rejected(table, inputs), *_schema_is_met(table, inputs)]
    if table == "odometer":
        limit = max(MOST_INCREDIBLE, inputs.settings.checks.max_rejected_share)
        findings.append(_readings_are_credible(inputs, limit))
    return findings


def _schema_is_met(table: str, inputs: Inputs) -> Iterator[Finding]:
    expectations = schema_expectations(models()[KNOWN_TABLES[table]].table)
    columns = list(dict.fromkeys(each.arguments["column"] for each in expectations))
    stored = inputs.arrow(KNOWN_TABLES[table], *columns)
    known = to_frame(pa.table({name: _lengths_of_text(stored[name]) for name in columns}))
    for expectation, met in zip(expectations, validate(known, expectations), strict=True):
        yield Finding(met, f"{table}: {'' if met else 'it is not so that '}{expectation.promise}.")


def _lengths_of_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Only blanks are sought in text, and Great Expectations would hash every string twice."""
    return pc.utf8_length(column) if pa.types.is_string(column.type) else column


def _few_rows_are_rejected(table: str, inputs: Inputs) -> Finding:
    # One bad product takes all its contracts with it. One that was never sold does no harm.
    limit = 0 if table == "products" else inputs.settings.checks.max_rejected_share
    totals = inputs.table("reconciliation").set_index("table").loc[table]
    rejected = inputs.table("rejected_rows").query("table == @table and action == 'rejected'")
    rejected = rejected[~rejected["rule"].isin([*HARMLESS.get(table, []), *WITHDRAWN])]
    if table == "products" and "unknown_product" not in set(inputs.table("rejected_rows")["rule"]):
        rejected = rejected.iloc[:0]
    money = totals["rejected_money_share"]
    if table == "claims" and inputs.settings.in_force_only and money:
        # The claims of contracts that have ended are expected to have none.
        sizes, is_expected = rejected["amount"].abs(), rejected["rule"].isin(WITHOUT_A_CONTRACT)
        money *= sizes[~is_expected].sum() / max(sizes.sum(), 0.01)
        rejected = rejected[~is_expected]
    shares = {"rows": len(rejected) / max(_rows_that_count(totals), 1), "money": money}
    expectations = [
        Expectation(
            f"few {name} are rejected",
            "ExpectColumnValuesToBeBetween",
            {"column": name, "max_value": limit},
        )
        for name in shares
    ]
    passed = all(validate(pd.DataFrame([shares]), expectations))
    files = list(inputs.manifest(f"snapshot_{table}").files)
    file_name = files[0] if len(files) == 1 else table
    of_money = f" and {shares['money']:.1%} of the money" if shares["money"] else ""
    allowed = f"checks.max_rejected_share is {limit:g}" if limit else "none may be"
    lines = [f"{file_name}: {shares['rows']:.1%} of the rows{of_money} are rejected; {allowed}."]
    if not passed:
        lines += describe_rejections(rejected)
    return Finding(passed, "\n".join(lines))


def _rows_that_count(totals: pd.Series) -> int:
    return int(totals["rows_kept"] + totals["rows_rejected"] - totals["rows_withdrawn"])


def _readings_are_credible(inputs: Inputs, limit: float) -> Finding:
    totals = inputs.table("reconciliation").set_index("table").loc["odometer"]
    rejected = inputs.table("rejected_rows").query("table == 'odometer' and rule in @INCREDIBLE")
    share = len(rejected) / max(_rows_that_count(totals), 1)
    lines = [f"odometer: {share:.1%} of the readings are not credible, and are left out."]
    if share > limit:
        lines[0] += " Check the file, and its unit."
        lines += describe_rejections(rejected)
    return Finding(share <= limit, "\n".join(lines))


@check("known_readings", deps=["reconciliation", "rejected_rows"])
def few_readings_are_dropped(inputs: Inputs) -> list[Finding]:
    """No more than `checks.max_rejected_share` of the odometer file's readings are incredible."""
    return [_readings_are_credible(inputs, inputs.settings.checks.max_rejected_share)]


def _suite_step(table: str, known: str) -> Step:
    name = f"{table}_are_sound" if table != "odometer" else "readings_are_sound"
    description = f"Few rows of {table} are rejected, and those kept meet their schema."
    deps = (known, "reconciliation", "rejected_rows", f"snapshot_{table}")
    schema = Table(name, description, CHECK_COLUMNS)
    compute = partial(_suite, table)
    return Step(name, "book", description, compute, deps, (Path(__file__),), schema, checks=known)


suites = [_suite_step(*tables) for tables in KNOWN_TABLES.items()]
