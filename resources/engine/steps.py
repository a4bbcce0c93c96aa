"""How a step of the close is declared. Each becomes a Dagster asset or asset check.

The plan of a run, its order, its progress and Dagster's lineage all come from these declarations.
"""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from onrisk.settings.root import Settings
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.versions import code_version, source_file

Compute = Callable[[Inputs], Any]
Condition = Callable[[Settings], bool]

CHECK_COLUMNS = (
    Column("passed", "boolean", "Whether the test passed."),
    Column("message", "text", "What was tested, or what is wrong and what to do."),
)

#: The stages of a close, in order. Each is a folder of `assets` and a group in Dagster.
STAGES = ("extracts", "book", "models", "valuation", "accounts", "monitoring", "report")


def always(settings: Settings) -> bool:
    return True


@dataclass(frozen=True)
class Finding:
    passed: bool
    message: str


@dataclass(frozen=True)
class Read:
    """A step's use of an asset, where a bare name is not enough to describe it.

    Attributes:
        when: The asset is read only if this is true of the settings at the asset's quarter.
        if_planned: The asset is read only if the settings make it part of a whole close.
        quarters_back: Gives how far back each quarter lies at which the asset is read. Without
            it, the asset is read at the step's own quarter.
    """

    asset: str
    when: Condition = always
    if_planned: bool = False
    quarters_back: Callable[[Settings], Iterable[int]] | None = None


#: What a step reads. A bare name is that asset at the step's own quarter.
Deps = Sequence[str | Read]


@dataclass(frozen=True)
class Step:
    """One asset, or one check of an asset.

    Attributes:
        compute: Gives a frame if there is a `table`. Otherwise it gives a model, or files as
            `{name: bytes}`.
        reads: All that `compute` may read. It runs once they have been made.
        code: The files that define the step, the main one first. What they import is found.
        optional: If `compute` raises `CannotFitError`, the close goes on, with an empty table or
            no model, and gives the reason. For a check, it means that a failure only warns.
        dated: False if the result is the same for every quarter.
        checks: For a check, the asset that it tests.
        waivable: For a blocking check, false if no figure could be made once it has failed.
        when: The step is part of a whole close only under settings for which this is true.
        for_later: The step is built only when a later quarter's close reads it.
        working: The table is an intermediate result, which the manual and the pack do not list.
    """

    name: str
    stage: str
    description: str
    compute: Compute
    reads: Deps
    code: tuple[Path, ...]
    table: Table | None = None
    optional: bool = False
    dated: bool = True
    checks: str | None = None
    waivable: bool = True
    when: Condition = always
    for_later: bool = False
    working: bool = False

    @cached_property
    def edges(self) -> tuple[Read, ...]:
        return tuple(Read(each) if isinstance(each, str) else each for each in self.reads)

    @cached_property
    def deps(self) -> tuple[str, ...]:
        """The names of all the assets that it may read, under any settings and at any quarter."""
        return tuple(dict.fromkeys(edge.asset for edge in self.edges))

    @property
    def blocks(self) -> bool:
        """Whether it is a check whose failure stops the close."""
        return self.checks is not None and not self.optional

    @property
    def is_output(self) -> bool:
        """Whether it is a table that users are meant to read."""
        return self.table is not None and not (self.checks or self.working)

    @property
    def effort(self) -> float:
        """Its usual time against that of a SQL table, to order the work and estimate its length."""
        return 20 if self.name == "report" else 4 if self.stage == "models" else 1

    @cached_property
    def code_version(self) -> str:
        """A hash of the step's code, and of the engine's code that turns its result into files."""
        return code_version([*self.code, source_file("resources.engine.results")])


def step(
    table: Table | None = None,
    *,
    deps: Deps,
    optional: bool = False,
    code: Sequence[Path] = (),
    when: Condition = always,
    for_later: bool = False,
    working: bool = False,
) -> Callable[[Compute], Step]:
    """Declare an asset, named and described by its table, or else by its function."""

    def declare(compute: Compute) -> Step:
        return Step(
            table.name if table else compute.__name__,
            stage_of(compute.__module__),
            table.description if table else inspect.getdoc(compute) or "",
            compute,
            tuple(deps),
            (source_file(compute.__module__), *code),
            table,
            optional,
            when=when,
            for_later=for_later,
            working=working,
        )

    return declare


def check(
    asset: str, *, deps: Deps = (), blocking: bool = False, waivable: bool = True
) -> Callable[[Callable[[Inputs], Sequence[Finding]]], Step]:
    """Declare a check of an asset. Unless it is `blocking`, a failure is a warning.

    A check that has nothing to test raises `CannotFitError`, and then neither passes nor fails.
    """

    def declare(compute: Compute) -> Step:
        name, description = compute.__name__, inspect.getdoc(compute) or ""
        return Step(
            name,
            stage_of(compute.__module__),
            description,
            compute,
            (asset, *deps),
            (source_file(compute.__module__),),
            Table(name, description, CHECK_COLUMNS),
            optional=not blocking,
            checks=asset,
            waivable=waivable,
        )

    return declare


def stage_of(module: str) -> str:
    """The stage of the steps that a module of `assets` declares, which is its folder's name."""
    return module.split(".")[1]
