"""Tracing each column of a SQL model to the columns that it is computed from, with SQLGlot."""

import json
import re

import sqlglot
from sqlglot import exp
from sqlglot.lineage import lineage
from sqlglot.optimizer.qualify import qualify

from assets.catalogue import all_steps
from onrisk.book.sql import SqlModel, models


def lineage_text() -> str:
    """JSON with a line for each column of each model, so that a change is easy to review."""
    blocks = []
    for name, model in models().items():
        if all_steps()[name].code[0] == model.path:
            columns = _sources(model).items()
            lines = ",\n".join(
                f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in columns
            )
            blocks.append(f" {json.dumps(name)}: {{\n{lines}\n }}")
    return "{\n" + ",\n".join(blocks) + "\n}\n"


def _sources(model: SqlModel) -> dict[str, list[str]]:
    """For each column of the model, its sources as `table.column`."""
    tables = {name: table.names for name in model.refs if (table := all_steps()[name].table)}
    schema: dict[str, object] = {
        name: dict.fromkeys(columns, "unknown") for name, columns in tables.items()
    }
    sql = re.sub(r"\{\{\s*ref\('(\w+)'\)\s*\}\}", r"\1", model.sql)
    query = sqlglot.parse_one(re.sub(r"\{\{.*?\}\}", "null", sql), dialect="duckdb")
    _expand_column_lists(query)
    query = qualify(query, dialect="duckdb", schema=schema, validate_qualify_columns=False)
    _align_unions(query)
    sources = {}
    for column, root in lineage(None, query, schema, dialect="duckdb").items():
        leaves = (node for node in root.walk() if isinstance(node.expression, exp.Table))
        found = {(node.expression.name, sqlglot.to_column(node.name).name) for node in leaves}
        sources[column] = sorted(f"{table}.{name}" for table, name in found if table in tables)
    return sources


def _expand_column_lists(query: exp.Expr) -> None:
    """Write out DuckDB's `columns([...])`, which SQLGlot does not follow, as one output a name."""
    for listing in list(query.find_all(exp.Columns)):
        if isinstance(listing.this, exp.Array) and (output := listing.find_ancestor(exp.Alias)):
            names = [each.name for each in listing.this.expressions]
            aliases = {name: output.alias.replace("\\0", name) for name in names}
            output.replace([exp.alias_(exp.column(name), aliases[name]) for name in names])


def _align_unions(query: exp.Expr) -> None:
    """Give each branch of a `union by name` the same columns, as SQLGlot matches them by place."""
    for union in query.find_all(exp.Union):
        if union.args.get("by_name") and not isinstance(union.parent, exp.Union):
            found = union.walk(bfs=False, prune=lambda node: isinstance(node, exp.Select))
            branches = [node for node in found if isinstance(node, exp.Select)]
            names = dict.fromkeys(name for branch in branches for name in branch.named_selects)
            for branch in branches:
                own = {column.alias_or_name: column for column in branch.selects}
                blank = {name: exp.alias_(exp.null(), name, quoted=True) for name in names}
                branch.set("expressions", list((blank | own).values()))
