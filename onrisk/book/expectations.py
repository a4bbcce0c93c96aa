"""Great Expectations suites over frames, built from a table's schema."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from onrisk.tables import Table


class CheckCrashedError(RuntimeError):
    """An expectation could not be evaluated, which says nothing about the data."""


@dataclass(frozen=True)
class Expectation:
    """`kind` names a Great Expectations class. `promise` says in words what it holds."""

    promise: str
    kind: str
    arguments: dict[str, Any]


def schema_expectations(table: Table) -> list[Expectation]:
    """What the schema promises: a value in each required column, and no negative usage."""
    expectations = []
    for column in table.columns:
        on = {"column": column.name}
        if column.required:
            promise = f"{column.name} is never blank"
            expectations.append(Expectation(promise, "ExpectColumnValuesToNotBeNull", on))
        if column.type == "usage":
            promise, bounds = f"{column.name} is never negative", {**on, "min_value": 0}
            expectations.append(Expectation(promise, "ExpectColumnValuesToBeBetween", bounds))
    return expectations


def are_within(limits: Mapping[str, tuple[float, float]]) -> list[bool]:
    """Whether each named value is no more than its limit, as a suite over one row."""
    if not limits:
        return []
    expectations = [
        Expectation(
            f"{name} is at most {limit:g}",
            "ExpectColumnValuesToBeBetween",
            {"column": name, "max_value": limit},
        )
        for name, (_, limit) in limits.items()
    ]
    values = pd.DataFrame([{name: value for name, (value, _) in limits.items()}])
    return validate(values, expectations)


def validate(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> list[bool]:
    """Whether the frame meets each expectation."""
    gx, batches = _great_expectations()
    suite = gx.ExpectationSuite(
        name="onrisk",
        expectations=[
            getattr(gx.expectations, each.kind)(**each.arguments, meta={"position": position})
            for position, each in enumerate(expectations)
        ],
    )
    batch = batches.get_batch(batch_parameters={"dataframe": frame})
    met = {}
    for result in batch.validate(suite, result_format="BOOLEAN_ONLY").results:
        position = result.expectation_config.meta["position"]
        # A crash is reported as a failure, with the exception tucked away in one of two shapes.
        crashes = [result.exception_info, *result.exception_info.values()]
        for crash in (each for each in crashes if hasattr(each, "get")):
            if crash.get("raised_exception"):
                raise CheckCrashedError(
                    f"The check that {expectations[position].promise} crashed, so the data are "
                    f"not to blame: {crash.get('exception_message')}"
                )
        met[position] = bool(result.success)
    return [met[position] for position in range(len(expectations))]


@cache
def _great_expectations() -> tuple[Any, Any]:
    """Imported on first use, since that takes seconds, and with its analytics off."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    frames = context.data_sources.add_pandas("book").add_dataframe_asset("table")
    return gx, frames.add_batch_definition_whole_dataframe("whole")
