"""The edges that Dagster draws between the assets. They come from the steps' declared reads."""

from functools import cache

from assets.catalogue import all_steps
from resources.engine.steps import Read, always

PUBLICATION = "publication"


@cache
def upstream(name: str) -> list[str]:
    """Every asset that a step may read. Reading a check is drawn as reading what it tests."""
    steps = all_steps()
    if name == PUBLICATION:
        read = {
            parent for each, step in steps.items() if not step.checks for parent in upstream(each)
        }
        return sorted(each for each, step in steps.items() if not (step.checks or each in read))
    return sorted({steps[dep].checks or dep for dep in steps[name].deps})


@cache
def constant_parents(name: str) -> set[str]:
    """The assets that a step reads at its own quarter under any settings.

    Dagster can judge staleness only along these edges. It cannot map a dynamic partition to those
    before it, nor make an edge depend on the settings.
    """
    if name == PUBLICATION:
        return {"report"}  # A backfill finds an asset's partitions by following these edges.
    steps = all_steps()

    def is_constant(read: Read) -> bool:
        source = steps[read.asset]
        is_planned = not read.if_planned or source.when is always
        return read.when is always and read.quarters_back is None and is_planned

    reads = filter(is_constant, steps[name].edges)
    return {steps[read.asset].checks or read.asset for read in reads}
