"""Every step of the close, found in this package's modules."""

import importlib
import pkgutil
from functools import cache
from graphlib import TopologicalSorter

import assets
from assets.report.findings import findings_step
from assets.sql_models import sql_steps
from onrisk.errors import UsageError, did_you_mean
from resources.engine.steps import STAGES, Step


@cache
def all_steps() -> dict[str, Step]:
    """By name, each after those it reads. A module declares steps singly, or in a list."""
    steps = {step.name: step for step in sql_steps}
    for stage in STAGES:
        for module in pkgutil.iter_modules([f"{assets.__path__[0]}/{stage}"], f"assets.{stage}."):
            for value in vars(importlib.import_module(module.name)).values():
                declared = value if isinstance(value, list) else [value]
                steps |= {step.name: step for step in declared if isinstance(step, Step)}
    steps = _in_order(steps)
    return _in_order({**steps, "findings": findings_step(steps)})


def require_table(name: str) -> None:
    tables = [step.name for step in all_steps().values() if step.table and not step.checks]
    if name not in tables:
        raise UsageError(f"There is no table {name!r}. {did_you_mean(name, tables)}")


def _in_order(steps: dict[str, Step]) -> dict[str, Step]:
    order = TopologicalSorter({name: step.deps for name, step in steps.items()}).static_order()
    return {name: steps[name] for name in order if name in steps}
