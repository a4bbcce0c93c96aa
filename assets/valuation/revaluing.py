"""Telling corrections, the period's own events and changes of estimate apart.

Both ends of a period are valued again with one thing swapped at a time. `movement`, `roll_forward`
and `diff` all take their figures from these same valuations.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from assets.book.signed import Signed
from assets.catalogue import all_steps
from assets.reads import last_quarter
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.sql import MACROS
from onrisk.errors import BookError, CannotFitError
from onrisk.quarters import Quarter
from onrisk.settings.history import ESTIMATES, OVERRIDES, estimates_at, taking
from onrisk.settings.registry import METHODS
from onrisk.settings.root import Settings
from onrisk.valuation.movement import Stages
from resources.engine.aside import Aside
from resources.engine.inputs import Inputs
from resources.engine.steps import Deps
from resources.engine.versions import ROOT, source_file
from resources.store.manifest import Manifest, address
from resources.store.objects import Store
from resources.store.releases import PRIOR_RELEASE, PRIOR_SOURCES

T = TypeVar("T")

_SNAPSHOTS = [f"snapshot_{name}" for name in INPUT_TABLES]

#: What a step declares in order to call `stages_of`, besides the tables that it values.
REVALUING_DEPS: Deps = [PRIOR_RELEASE, *last_quarter(PRIOR_RELEASE), *PRIOR_SOURCES, *_SNAPSHOTS]
#: Such a step may run any of this code.
REVALUING_CODE = [
    *(
        path
        for stage in ("extracts", "book", "models", "valuation")
        for path in (ROOT / "assets" / stage).glob("*.py")
    ),
    *(path for kind in ("sql", "yml") for path in MACROS.parent.rglob(f"*.{kind}")),
    *(source_file(entry.module) for entry in METHODS.values()),
]

_ALL_ESTIMATES = set[str]().union(*ESTIMATES.values())


@dataclass(frozen=True)
class Footing:
    """What one valuation rests on. Its `settings` have no history: see `estimates_at`."""

    quarter: Quarter
    sources: dict[str, Manifest]
    settings: Settings

    def taking(self, sections: Collection[str], source: Settings) -> "Footing":
        return replace(self, settings=taking(self.settings, sections, source))


@dataclass(frozen=True)
class Revaluer(Generic[T]):
    """Makes the `assets` on any footing, and gives what `read` takes from them.

    Attributes:
        kinds: The kinds of estimate that can change those assets.
        note: Is told of each valuation that cannot be made, and of where its effect went.
    """

    store: Store
    threads: int
    assets: Deps
    read: Callable[[Inputs], T]
    kinds: Collection[str]
    note: Callable[[str], None]

    def stages(self, first: Footing, second: Footing, final: T, *, as_signed: bool) -> Stages[T]:
        """From one footing to a later one, whose own valuation is `final`.

        Args:
            as_signed: Whether the first has files of its own, which are then valued too.
        """
        files = {at: each for at, each in second.sources.items() if each.asset in _SNAPSHOTS}
        today = Footing(first.quarter, first.sources | files, second.settings)
        corrected = today.taking(_ALL_ESTIMATES, first.settings)
        signed = None
        if as_signed:
            signed = self._attempt(first, "as signed", "any effect of software is a restatement")
        restated = self._attempt(
            corrected,
            "from today's files on its own estimates",
            "corrections and changes of estimate are not told apart",
        )
        if restated is None and signed is not None:
            corrected, restated = first, signed
        elif restated is None:
            corrected = today.taking([OVERRIDES], first.settings)
            restated = self.value(corrected)
        opening = restated
        if OVERRIDES in self.kinds and corrected.settings.overrides:
            opening = self.value(corrected.taking([OVERRIDES], Settings.model_validate({})))
        return Stages(opening, *self._revisions(first.settings, second, final), restated, signed)

    def _revisions(self, old: Settings, second: Footing, final: T) -> tuple[T, dict[str, T]]:
        """The later quarter on the old estimates, and then with each kind of new one in turn."""
        kinds = [kind for kind in ESTIMATES if kind in self.kinds]
        sections = [name for kind in kinds for name in ESTIMATES[kind]]
        footing = second.taking(sections, old.model_copy(update={"overrides": []}))
        levels = []
        for kind in kinds:
            if (revised := footing.taking(ESTIMATES[kind], second.settings)) != footing:
                lost = f"the change of {kind} is within the line before it"
                levels.append((kind, self._attempt(footing, f"on the earlier {kind}", lost)))
            footing = revised
        # Each change is measured from the valuation before it to the next one that could be made.
        after, revisions = final, {}
        for kind, before in reversed(levels):
            if before is not None:
                revisions[kind], after = after, before
        return after, dict(reversed(revisions.items()))

    def _attempt(self, footing: Footing, how: str, consequence: str) -> T | None:
        try:
            return self.value(footing)
        except CannotFitError as error:
            self.note(f"{footing.quarter} cannot be valued {how}, so {consequence}. {error}")
            return None

    def value(self, footing: Footing) -> T:
        aside = Aside(all_steps, self.store, footing.sources, footing.settings, self.threads)
        try:
            with aside.reading(footing.quarter, self.assets) as inputs:
                return self.read(inputs)
        except BookError as error:
            raise CannotFitError(str(error)) from None


def stages_of(
    inputs: Inputs,
    signed: Signed | None,
    assets: Deps,
    read: Callable[[Inputs], T],
    kinds: Collection[str],
) -> Stages[T]:
    """From the last signed release to this close; or with none, from the quarter before.

    The step declares the `assets` at its own quarter and at the one before.
    """
    final, quarter = read(inputs), inputs.quarter
    start = signed.quarter if signed else quarter.shift(-1)
    revaluer = Revaluer(inputs.store, inputs.pool.workers, assets, read, kinds, inputs.note)
    try:
        if signed is None:
            before = read(inputs.at(start))
            if not _may_have_changed(inputs.settings):
                return Stages(before, final)
        first, second = todays_footing(inputs, start), todays_footing(inputs, quarter)
        opened = {address(PRIOR_RELEASE, quarter): inputs.manifest(PRIOR_RELEASE)}
        second = replace(second, sources=second.sources | opened)
        if signed:
            first = Footing(start, signed.sources(inputs), signed.estimates(first.settings))
        has_files = any(each.asset in _SNAPSHOTS for each in first.sources.values())
        return revaluer.stages(first, second, final, as_signed=bool(signed) and has_files)
    except CannotFitError as error:
        raise CannotFitError(f"{start} cannot be valued. {error}") from None


def todays_footing(inputs: Inputs, quarter: Quarter) -> Footing:
    """Today's files, with the estimates that today's settings give a quarter."""
    files = {each.address: each for each in map(inputs.manifest, _SNAPSHOTS)}
    return Footing(quarter, files, estimates_at(inputs.at(quarter).settings, quarter))


def _may_have_changed(settings: Settings) -> bool:
    """Whether the settings can give two quarters different estimates."""
    dated = any(event.known_from for event in settings.events)
    return bool(dated or settings.changes or settings.overrides)
