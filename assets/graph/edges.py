"""The edges that Dagster draws between the assets."""

from functools import cache

from assets.catalogue import all_steps

PUBLICATION = "publication"

# A step that reads more is drawn without the edges that others imply. They would hide the graph,
# and each costs Dagster several queries a run.
MOST_EDGES = 8


@cache
def upstream(name: str) -> list[str]:
    """The graph has no edge from a check, so reading one is drawn as reading what it checks."""
    steps = all_steps()
    if name == PUBLICATION:
        # Dagster keeps order only along edges between selected assets, hence one from each mart.
        assets = [step for step in steps.values() if not step.checks]
        read = {dep for step in assets for dep in step.deps}
        return sorted(step.name for step in assets if step.name not in read or step.is_output)
    parents = {steps[dep].checks or dep for dep in steps[name].deps}
    if len(parents) > MOST_EDGES:
        parents -= {ancestor for parent in parents for ancestor in _ancestors(parent)}
    return sorted(parents)


@cache
def _ancestors(name: str) -> set[str]:
    """Not through a step for later, which keeps no order since its own quarter does not run it."""
    step = all_steps()[name]
    deps = () if step.for_later else step.deps
    return {each for dep in deps for each in (dep, *_ancestors(dep))}
