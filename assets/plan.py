"""Which steps a run needs."""

from collections.abc import Collection, Mapping

from onrisk.methods.selection import challengers
from onrisk.quarters import Quarter
from onrisk.settings.registry import METHODS
from onrisk.settings.root import Settings
from resources.engine.steps import Step

Steps = Mapping[str, Step]

# What a table reads of the quarter before.
OPENS_FROM = {"movement": "future_claims", "roll_forward": "liabilities"}
_SCENARIOS = ("simulated_costs", "scenarios")  # read only for a deficiency measured in the tail


def plan(steps: Steps, select: str | None, settings: Settings) -> list[str]:
    """The steps of a whole close, or of just one table."""
    return full_close(steps, settings) if select is None else steps_for(steps, [select], settings)


def steps_for(steps: Steps, targets: Collection[str], settings: Settings) -> list[str]:
    """Some assets, what they need and the checks of those, in the order of `steps`.

    Any method might be the selected one, so in the graph the reserve depends on them all. Only
    the selected ones are planned; a step that does read another has it built on the spot.
    """
    skipped = _method_steps(set(METHODS) - _selected(settings)) | _for_later(steps)
    needed = set(targets)
    for name in reversed(list(steps)):
        if name in needed:
            needed |= set(steps[name].deps) - skipped
    return [
        name
        for name, step in steps.items()
        if name in needed or (step.checks and needed.issuperset(step.deps))
    ]


def full_close(steps: Steps, settings: Settings) -> list[str]:
    """Every step but those that serve only methods that are neither selected nor compared."""
    all_methods = _method_steps(METHODS)
    skipped = _method_steps(set(METHODS) - _selected(settings) - set(challengers(settings)))
    for name, step in steps.items():
        about = [dep for dep in step.deps if dep in all_methods or dep in skipped]
        if step.optional and about and skipped.issuperset(about):
            skipped.add(name)
    return [name for name, step in steps.items() if name not in skipped and not step.for_later]


def work_of(
    steps: Steps, planned: Collection[str], quarter: Quarter, settings: Settings
) -> list[tuple[str, Quarter]]:
    """The planned steps, and those of earlier quarters that they will ask for.

    It guides the helpers, and tells how far a run has got. A step that is not listed is still
    made when asked for.
    """
    work = [(name, quarter) for name in planned]
    openings = [OPENS_FROM[name] for name in planned if name in OPENS_FROM]
    unread = _SCENARIOS if settings.liabilities.deficiency_measure == "mean" else ()
    work += [
        (name, quarter.shift(-1))
        for name in steps_for(steps, openings, settings)
        if name not in unread
    ]
    if "backtest" in planned:
        methods = _selected(settings) | set(challengers(settings))
        trials = [f"{stage}_{method}" for stage in ("fit", "near_forecast") for method in methods]
        earlier = steps_for(steps, [*trials, "backtest_scenarios"], settings)
        work += [
            (name, quarter.shift(-back))
            for back in range(1, settings.backtest.quarters + 1)
            for name in earlier
        ]
    # An earlier quarter runs only the checks that its `book` asks for.
    return [
        (name, at)
        for name, at in work
        if at == quarter or not steps[name].checks or name in steps["book"].deps
    ]


def _for_later(steps: Steps) -> set[str]:
    return {name for name, step in steps.items() if step.for_later}


def _selected(settings: Settings) -> set[str]:
    methods = settings.methods
    return {methods.warranty, methods.service_plan, *methods.products.values()}


def _method_steps(methods: Collection[str]) -> set[str]:
    return {f"{stage}_{method}" for stage in ("fit", "forecast") for method in methods}
