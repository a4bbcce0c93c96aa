"""Declaring reads that depend on the settings, or that reach back to earlier quarters."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from onrisk.methods.selection import challengers
from onrisk.settings.registry import METHODS
from onrisk.settings.root import Settings
from resources.engine.inputs import BASIS_ASSETS
from resources.engine.steps import Condition, Read


def is_selected(*methods: str) -> Condition:
    """True under settings that select any of the methods, for a kind or for a product."""

    def holds(settings: Settings) -> bool:
        chosen = settings.methods
        return not {chosen.warranty, chosen.service_plan, *chosen.products.values()}.isdisjoint(
            methods
        )

    return holds


def is_compared(*methods: str) -> Condition:
    """True under settings that select any of the methods, or list it in `methods.compare`."""
    selects = is_selected(*methods)
    return lambda settings: selects(settings) or not {*methods}.isdisjoint(challengers(settings))


def selected(*kinds: str) -> list[Read]:
    """For each kind of asset, such as `fit` or `forecast`, those of the selected methods."""
    return [Read(f"{kind}_{name}", is_selected(name)) for kind in kinds for name in METHODS]


def compared(*kinds: str, among: Iterable[str] = METHODS) -> list[Read]:
    """For each kind of asset, those of the selected methods and of their challengers."""
    return [Read(f"{kind}_{name}", is_compared(name)) for name in among for kind in kinds]


def selected_basis() -> list[Read]:
    """The parts of the basis that a selected method uses."""
    return [
        Read(asset, is_selected(*(name for name, entry in METHODS.items() if part in entry.uses)))
        for part, asset in BASIS_ASSETS.items()
    ]


def last_quarter(*reads: str | Read) -> list[Read]:
    """The same assets at the quarter before."""
    return _earlier(reads, lambda settings: [1])


def backtested(*reads: str | Read) -> list[Read]:
    """The same assets at each earlier quarter that the backtest scores."""
    return _earlier(reads, lambda settings: range(1, settings.backtest.quarters + 1))


def _earlier(reads: Iterable[str | Read], back: Callable[[Settings], Iterable[int]]) -> list[Read]:
    edges = (Read(each) if isinstance(each, str) else each for each in reads)
    return [replace(edge, quarters_back=back) for edge in edges]
