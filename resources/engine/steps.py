"""How a step of the close is declared. Each becomes a Dagster asset or asset check."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from onrisk.tables import Column, Table
from resources.engine.versions import code_version, source_file

if TYPE_CHECKING:
    from resources.engine.inputs import Inputs

Compute = Callable[["Inputs"], Any]

CHECK_COLUMNS = (
    Column("passed", "boolean", "Whether the test passed."),
    Column("message", "text", "What was tested, or what is wrong and what to do."),
)

# The usual time of a group's steps, against that of a SQL table. It only estimates the time left.
EFFORTS = {"basis": 3, "models": 6, "forecasts": 3, "simulation": 6, "backtest": 3, "report": 20}


@dataclass(frozen=True)
class Finding:
    passed: bool
    message: str


@dataclass(frozen=True)
class Step:
    """`compute` gives a frame if there is a `table`; else a model, or files as `{name: bytes}`.

    It may read only its `deps`. `code` is the files that define it, the main one first; what they
    import is found. If it raises `CannotFitError`, the close stops, unless it is `optional`: then
    its table is empty, or its model absent, with the reason. A step that is not `dated` is the
    same for every quarter. A check names the asset that it `checks`. A step `for_later` is no
    part of its own quarter's close: a later quarter's has it made.
    """

    name: str
    group: str
    description: str
    compute: Compute
    deps: tuple[str, ...]
    code: tuple[Path, ...]
    table: Table | None = None
    optional: bool = False
    dated: bool = True
    checks: str | None = None
    for_later: bool = False

    @property
    def effort(self) -> float:
        return EFFORTS.get(self.group, 1)

    @property
    def is_fit(self) -> bool:
        return self.group == "models"

    @cached_property
    def code_version(self) -> str:
        return code_version(self.code)


def step(
    table: Table | None = None,
    *,
    group: str,
    deps: Sequence[str],
    optional: bool = False,
    code: Sequence[Path] = (),
    for_later: bool = False,
) -> Callable[[Compute], Step]:
    """Declare an asset, named and described by its table, or else by its function."""

    def declare(compute: Compute) -> Step:
        name = table.name if table else compute.__name__
        description = table.description if table else inspect.getdoc(compute) or ""
        files = (source_file(compute.__module__), *code)
        return Step(
            name,
            group,
            description,
            compute,
            tuple(deps),
            files,
            table,
            optional,
            for_later=for_later,
        )

    return declare


def check(
    asset: str, *, deps: Sequence[str] = (), blocking: bool = False
) -> Callable[[Callable[["Inputs"], Sequence[Finding]]], Step]:
    """Declare a check of an asset. Unless it is `blocking`, a failure is a warning."""

    def declare(compute: Compute) -> Step:
        name, description = compute.__name__, inspect.getdoc(compute) or ""
        return Step(
            name,
            "checks",
            description,
            compute,
            tuple(dict.fromkeys([asset, *deps])),
            (source_file(compute.__module__),),
            Table(name, description, CHECK_COLUMNS),
            optional=not blocking,
            checks=asset,
        )

    return declare
