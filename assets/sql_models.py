"""A step for each file of `dbt_like_sql`. Its `ref` calls are its dependencies."""

from functools import partial
from pathlib import Path

import pyarrow as pa

from onrisk.book.sql import MACROS, SqlModel, models
from resources.engine.inputs import BASIS_ASSETS, Inputs
from resources.engine.steps import Step

_STAGE_OF_LAYER = {"staging": "extracts", "intermediate": "book", "marts": "valuation"}
_STAGE_OF_MART = {
    "reconciliation": "book",
    "rejected_rows": "book",
    "journal": "accounts",
    "payment_lags": "accounts",
    "loss_ratios": "monitoring",
    "rate_indications": "monitoring",
    "triangle": "monitoring",
}


def _run(model: SqlModel, dated: bool, inputs: Inputs) -> pa.Table:
    quarter = inputs.quarter if dated else None
    return model.run(inputs.path, quarter, inputs.settings, spill=inputs.scratch)


def _step(model: SqlModel) -> Step:
    layer = model.path.parent.name
    dated = layer != "staging"
    return Step(
        model.table.name,
        _STAGE_OF_MART.get(model.table.name, _STAGE_OF_LAYER[layer]),
        model.table.description,
        partial(_run, model, dated),
        model.refs,
        (model.path, model.path.with_suffix(".yml"), MACROS, Path(__file__)),
        model.table,
        dated=dated,
        working=layer != "marts",
    )


# The panel is run shard by shard, by a step of its own.
sql_steps = [_step(model) for name, model in models().items() if name != BASIS_ASSETS["panel"]]
