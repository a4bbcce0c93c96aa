"""Why the reserve differs between two publications."""

import json
from collections.abc import Callable, Collection, Iterator
from typing import Any

import pandas as pd

from assets.catalogue import all_steps
from assets.valuation.revaluing import Footing, Revaluer
from assets.valuation.valued import VALUATION_TABLES, valuation_of
from onrisk.book.corrections import changed_rows
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.settings_file import validate_settings
from onrisk.errors import BookError, CannotFitError
from onrisk.settings.history import (
    ASSUMPTIONS,
    DATA_SETTINGS,
    ESTIMATES,
    EVENTS,
    METHOD,
    as_of,
    estimates_at,
    taking,
)
from onrisk.settings.root import Settings
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.movement import (
    OPENING,
    RESERVE_ESTIMATES,
    RESTATEMENT,
    SOFTWARE,
    as_steps,
    explain,
    without_nil,
)
from pipelines.lineage import declared_events
from resources.engine.close import Close
from resources.engine.inputs import crash_of
from resources.engine.progress import Progress
from resources.engine.workers import local_workers
from resources.row_places import row_places
from resources.store.objects import Store
from resources.store.publications import Publication
from resources.store.releases import PRIOR_RELEASE, SIGNED_FILE
from resources.store.tables import read_frame


def between_quarters(
    store: Store, first: Publication, second: Publication, note: Callable[[str], None]
) -> pd.DataFrame:
    """The steps of `movement`, from any earlier publication. A nil restatement is left out."""
    steps = _own_movement(store, first, second)
    if steps is None:
        start, end = (
            Footing(each.valued, each.sources(store), _estimates(each)) for each in (first, second)
        )
        revaluer = Revaluer(store, 1, VALUATION_TABLES, valuation_of, RESERVE_ESTIMATES, note)
        stages = revaluer.stages(start, end, revaluer.value(end), as_signed=True)
        steps = explain(stages, _reserves(store, first), _reserves(store, second))
    return without_nil(steps, RESTATEMENT)


def _own_movement(store: Store, first: Publication, second: Publication) -> pd.DataFrame | None:
    """The second's `movement`, if it opens from the first. Later software cannot retell it."""
    if "movement" not in second.tables:
        return None
    steps = read_frame(store, second.require(store, "movement"))
    prior = second.require(store, PRIOR_RELEASE)
    if steps.empty or not prior.files:
        return None
    record = json.loads(store.file(prior, SIGNED_FILE).read_bytes())
    opening = pd.Series(record["present_values"]).drop(WHOLE_BOOK)
    is_adjacent = second.valued.since(first.valued) == record.get("quarters_back", 1)
    return steps if is_adjacent and dict(opening) == dict(_reserves(store, first)) else None


def _estimates(publication: Publication) -> Settings:
    return estimates_at(validate_settings(publication.settings), publication.valued)


def _reserves(store: Store, publication: Publication) -> pd.Series:
    reserves = read_frame(store, publication.require(store, "reserves"))
    return reserves.set_index("product")["present_value"].drop(WHOLE_BOOK)


def within_quarter(
    store: Store, first: Publication, second: Publication, progress: Progress
) -> pd.DataFrame:
    """Swap in the second's data, assumptions, events and method in turn, valuing after each.

    Each is valued with the installed code. What that changes at either end is `software`, which
    is shown only when it is not nil.
    """

    old, new = _estimates(first), _estimates(second)

    def value(files: Publication, taken: Collection[str]) -> pd.Series:
        sources, settings = files.sources(store), taking(old, taken, new)
        with Close(all_steps, store, sources, settings, local_workers(), progress) as close:
            made = close.build("contract_reserves", first.valued)
        if made.is_fault:
            raise crash_of(store, made)
        if made.refusal is not None:
            raise CannotFitError(f"A step between the two cannot be valued. {made.refusal}")
        return read_frame(store, made).groupby("product")["present_value"].sum()

    data, data_step = DATA_SETTINGS, "data corrections"
    try:
        corrected = value(second, data)
    except (BookError, CannotFitError):
        # The new files lack a rating factor or a product that the old settings name.
        data, data_step = data | {"factors", "methods", EVENTS}, "data corrections, with the method"
        corrected = value(second, data)
    try:
        by_software = value(first, set()).sub(_reserves(store, first), fill_value=0)
    except CannotFitError:
        # Today's checks stop the first close, so what the software changes cannot be told apart.
        by_software = 0 * _reserves(store, first)
    levels = {data_step: corrected, ASSUMPTIONS: value(second, data | ESTIMATES[ASSUMPTIONS])}
    if old.events != new.events:
        levels[EVENTS] = value(second, data | ESTIMATES[ASSUMPTIONS] | {EVENTS})
    levels[METHOD] = value(second, Settings.model_fields)
    levels = {step: level.sub(by_software, fill_value=0) for step, level in levels.items()}
    if _reserves(store, second).sub(levels[METHOD], fill_value=0).abs().max() > 0.005:
        levels[SOFTWARE] = _reserves(store, second)
    else:
        levels[METHOD] = _reserves(store, second)
    return as_steps({OPENING: _reserves(store, first), **levels})


def corrections(store: Store, first: Publication, second: Publication) -> dict[str, list[str]]:
    """The rows that changed, by table."""
    changes, places = {}, [row_places(store, each) for each in (first, second)]
    for table in INPUT_TABLES:
        old, new = (each.require(store, f"stg_{table}") for each in (first, second))
        if old.files != new.files:
            changes[table] = changed_rows(table, store.file(old), store.file(new), *places)
    return changes


def changed_events(store: Store, first: Publication, second: Publication) -> list[str]:
    """Each event added or removed, and each whose fitted factor has moved."""
    old, new = (declared_events(store, each) for each in (first, second))
    return [
        *(f"was  {event}" for event in old if event not in new),
        *(f"now  {event}" for event in new if event not in old),
    ]


def changed_settings(first: Publication, second: Publication) -> list[str]:
    """Each setting that differs, as it stood at each one's quarter. Events are listed apart."""
    old, new = (
        as_of(validate_settings(each.settings), each.valued).model_dump(
            mode="json", exclude={EVENTS, "changes"}
        )
        for each in (first, second)
    )
    return list(_changed(old, new))


def _changed(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in sorted({*old, *new}):
            yield from _changed(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield f"{key}: {'unset' if old is None else old} -> {'unset' if new is None else new}"
