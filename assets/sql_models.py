"""A step for each file of `dbt_like_sql`. Its `ref` calls are its dependencies."""

from functools import partial
from pathlib import Path

import pyarrow as pa

from onrisk.book.sql import COMMON_COLUMNS, MACROS, SqlModel, models
from resources.engine.inputs import BASIS_ASSETS, Inputs
from resources.engine.steps import Step

#: `make docs` writes it, since parsing every model would slow the start of each run.
COLUMN_LINEAGE = MACROS.with_name("column_lineage.json")

_STAGE_OF_LAYER = {"staging": "extracts", "intermediate": "book", "marts": "valuation"}
_STAGE_OF_MART = {
    "reconciliation": "book",
    "rejected_rows": "book",
    "payment_lags": "accounts",
    "loss_ratios": "monitoring",
    "rate_indications": "monitoring",
    "triangle": "monitoring",
}
# These models read optional tables. If one of those is missing, the close still goes on.
_OPTIONAL = ("loss_ratios", "rate_indications")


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
        (model.path, model.path.with_suffix(".yml"), MACROS, COMMON_COLUMNS, Path(__file__)),
        model.table,
        optional=model.table.name in _OPTIONAL,
        dated=dated,
        working=layer != "marts",
    )


# The panel is run shard by shard, by a step of its own.
sql_steps = [_step(model) for name, model in models().items() if name != BASIS_ASSETS["panel"]]
