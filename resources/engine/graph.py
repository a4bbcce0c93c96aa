"""The graph of a close: which results a run needs, and which of them each one reads."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from onrisk.quarters import Quarter
from onrisk.settings.history import as_of
from onrisk.settings.root import Settings
from resources.engine.steps import Read, Step
from resources.store.manifest import address, split_address

Steps = Mapping[str, Step]


@dataclass(frozen=True)
class Graph:
    """The declared steps under one book's settings. Each step comes after those that it reads.

    A node is one step at one quarter, and is named by its address, such as `2023Q4/reserves`.
    The settings may change from one quarter to another, so plan a close on `at(quarter)`.
    """

    steps: Steps
    settings: Settings
    _needs: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    _dated: dict[Quarter | None, "Graph"] = field(default_factory=dict, repr=False)

    def at(self, quarter: Quarter | None) -> "Graph":
        """The graph under the settings as they stood at a quarter."""
        if quarter not in self._dated:
            self._dated[quarter] = Graph(self.steps, as_of(self.settings, quarter))
        return self._dated[quarter]

    def address(self, asset: str, quarter: Quarter | None) -> str:
        return address(asset, quarter if self.steps[asset].dated else None)

    def step(self, at: str) -> Step:
        return self.steps[at.partition("/")[2]]

    def needs(self, at: str) -> tuple[str, ...]:
        """The nodes that a node reads, at its own quarter and at earlier ones."""
        if at not in self._needs:
            asset, quarter = split_address(at)
            settings = self.at(quarter).settings
            reads = (
                (read, quarter and quarter.shift(-back))
                for read in self.steps[asset].edges
                for back in (read.quarters_back(settings) if read.quarters_back else [0])
            )
            self._needs[at] = tuple(
                dict.fromkeys(
                    self.address(read.asset, then)
                    for read, then in reads
                    if self.at(then)._applies(read)
                )
            )
        return self._needs[at]

    def upstream(self, nodes: Iterable[str]) -> list[str]:
        """Some nodes and all that they rest on, each after those that it reads."""
        ordered: dict[str, None] = {}

        def visit(at: str) -> None:
            if at not in ordered:
                for need in self.needs(at):
                    visit(need)
                ordered[at] = None

        for at in nodes:
            visit(at)
        return list(ordered)

    def plan(self, select: str | None = None) -> list[str]:
        """The steps of a whole close, or of just one table, at the quarter being closed."""
        if select is not None:
            return self.steps_for([select])
        return [name for name in self.steps if self.is_planned(name)]

    def is_planned(self, asset: str) -> bool:
        """Whether a whole close makes the asset at the quarter being closed."""
        return self.steps[asset].when(self.settings) and not self.steps[asset].for_later

    def steps_for(self, targets: Collection[str]) -> list[str]:
        """Some assets, what they read at their own quarter, and the checks of those.

        A blocking check is always included, with whatever else it reads. A check that only warns
        is included if it needs nothing more.
        """
        needed = self._with_inputs(targets)
        while more := {
            name for name, step in self.steps.items() if step.blocks and step.checks in needed
        }.difference(needed):
            needed |= self._with_inputs(more)
        return [
            name
            for name, step in self.steps.items()
            if name in needed or (step.checks and needed.issuperset(self._own_inputs(name)))
        ]

    def _with_inputs(self, targets: Collection[str]) -> set[str]:
        needed = set(targets)
        for name in reversed(list(self.steps)):
            if name in needed:
                needed.update(self._own_inputs(name))
        return needed

    def _own_inputs(self, asset: str) -> Iterator[str]:
        reads = filter(self._applies, self.steps[asset].edges)
        return (read.asset for read in reads if read.quarters_back is None)

    def _applies(self, read: Read) -> bool:
        return read.when(self.settings) and (not read.if_planned or self.is_planned(read.asset))
