"""Find what would make a query give other rows another day, from DuckDB's function catalogue."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

from onrisk.book.sources.syntax import Syntax, arguments_of, column_of, function_of

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# Standard SQL writes these without brackets, so they are parsed as columns.
_KEYWORDS = ("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp")
# A function that is consistent only within a query depends on the session. If it takes arguments,
# that is through the time zone, which is fixed. If it takes none, it reads the clock or the like.
_CATALOGUE = """
select function_name, len(parameters), macro_definition
from duckdb_functions()
where function_type = 'macro'
    or stability = 'VOLATILE' and function_name <> 'error'
    or stability = 'CONSISTENT_WITHIN_QUERY' and len(parameters) = 0
"""
# The catalogue does not show that `age` of one date counts from today.
_UNMARKED = ("age", 1, None)
# These run SQL that they are given as text, which the parser does not see.
_DYNAMIC = ("query", "json_execute_serialized_sql")


def unrepeatable(
    connection: "DuckDBPyConnection", syntax: Syntax, columns: Collection[str]
) -> Iterator[str]:
    """Each use of the clock or of chance, by name. `columns` are the names of real columns."""
    catalogue = [_UNMARKED, *connection.execute(_CATALOGUE).fetchall()]
    definitions = {(name, arity): macro for name, arity, macro in catalogue}

    def uses(syntax: Syntax, inside: frozenset[str]) -> Iterator[str]:
        for node in syntax.nodes:
            name = function_of(node)
            call = name, len(arguments_of(node))
            if column_of(node) in _KEYWORDS and column_of(node) not in columns:
                yield column_of(node)
            elif "sample_size" in node and node.get("seed", -1) < 0:
                yield "a sample without a seed"
            elif name in _DYNAMIC:
                yield f"{name}()"
            elif call in definitions and name not in inside:
                macro = definitions[call]
                if not macro or any(uses(Syntax(connection, f"select {macro}"), inside | {name})):
                    yield f"{name}()"

    return uses(syntax, frozenset())
