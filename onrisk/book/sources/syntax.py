"""The syntax tree of a SELECT, as DuckDB's own parser gives it."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

Node = dict[str, Any]

_INEQUALITIES = ("COMPARE_LESSTHAN", "COMPARE_GREATERTHAN", "COMPARE_BETWEEN")
_EXTREMES = {"least", "greatest", "min", "max", "arg_min", "arg_max", "min_by", "max_by"}
_EXTREMES |= {"argmin", "argmax", "median"}


class Syntax:
    """A parsed query. Columns go by their names in lower case, whichever table they are from."""

    def __init__(self, connection: "DuckDBPyConnection", sql: str) -> None:
        query = "select json_serialize_sql(?, skip_null := true, skip_empty := true)"
        [(tree,)] = connection.execute(query, [sql]).fetchall()
        self.nodes = list(walk(json.loads(tree)))
        self.aliases: dict[str, list[Node]] = defaultdict(list)
        for node in self.nodes:
            if "class" in node and "alias" in node:
                self.aliases[node["alias"].lower()].append(node)
            for replaced in node.get("replace_list", ()):
                self.aliases[replaced["key"].lower()].append(replaced["value"])
            for renamed in node.get("rename_list", ()):
                self.aliases[renamed["value"].lower()].append(reference(renamed["key"]["column"]))

    def expanded(self, *roots: Node) -> list[Node]:
        """Every node under the roots, and under the definitions of the aliases that they use."""
        nodes, seen = list(walk(list(roots))), set()
        for node in nodes:
            if (name := column_of(node)) not in seen:
                seen.add(name)
                nodes += walk(self.aliases.get(name, []))
        return nodes

    def columns_behind(self, *roots: Node) -> frozenset[str]:
        return frozenset(filter(None, map(column_of, self.expanded(*roots))))

    def selected(self) -> list[Node]:
        """The expressions of every select list."""
        return [each for node in self.nodes for each in node.get("select_list", ())]

    def comparisons(self) -> Iterator[list[Node]]:
        """The operands of each inequality, and of each LEAST and GREATEST."""
        for node in self.nodes:
            if str(node.get("type")).startswith(_INEQUALITIES):
                sides = ("left", "right", "input", "lower", "upper")
                yield [node[side] for side in sides if side in node]
            elif function_of(node) in ("least", "greatest"):
                yield arguments_of(node)

    def ordered_columns(self) -> frozenset[str]:
        """The columns whose order matters: they are compared, sorted or have an extreme taken."""
        roots = [operand for operands in self.comparisons() for operand in operands]
        for node in self.nodes:
            roots += [node] if function_of(node) in _EXTREMES else node.get("orders", [])
        return self.columns_behind(*roots)


def walk(tree: object) -> Iterator[Node]:
    if isinstance(tree, dict):
        yield tree
        tree = list(tree.values())
    for branch in tree if isinstance(tree, list) else ():
        yield from walk(branch)


def column_of(node: Node) -> str:
    """The name of the column that a node refers to, or nothing if it is another kind of node."""
    return str(node["column_names"][-1]).lower() if node.get("class") == "COLUMN_REF" else ""


def function_of(node: Node) -> str:
    return str(node.get("function_name", "")).lower()


def arguments_of(call: Node) -> list[Node]:
    """The arguments of a function. In `policy.trim()`, the first stands before the dot."""
    arguments = [each["expression"] for each in call.get("arguments", ())]
    if call.get("schema", "main").lower() in ("main", "pg_catalog"):
        return arguments
    return [reference(call["schema"]), *arguments]


def reference(column: str) -> Node:
    return {"class": "COLUMN_REF", "column_names": [column]}
