"""Why the reserve differs between two publications."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from assets.catalogue import all_steps
from assets.valuation.movement import VALUATION_TABLES
from onrisk.book.corrections import changed_rows
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.settings_file import validate_settings
from onrisk.errors import BookError, CannotFitError
from onrisk.settings.close import ValuationSettings
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.amounts import Discount
from onrisk.valuation.movement import OPENING, Valuation, as_steps, roll_forward
from pipelines.lineage import declared_events
from resources.engine.close import Close
from resources.engine.inputs import crash_of
from resources.engine.progress import Progress
from resources.engine.workers import local_workers
from resources.row_places import row_places
from resources.store.objects import Store
from resources.store.publications import Publication
from resources.store.tables import read_frame

# Settings that say how to read the files change with the files. The rest belong to the method.
DATA_SETTINGS = {
    "currency",
    "usage_unit",
    "data_through",
    "sources",
    "claims_from",
    "columns",
    "values",
    "reading",
    "cleaning",
    "checks",
    "waivers",
}
ASSUMPTIONS = {"valuation", "expected_loss"}
EVENTS = "events"


def between_quarters(store: Store, first: Publication, second: Publication) -> pd.DataFrame:
    def valuation(publication: Publication) -> Valuation:
        contracts, cells, methods = (
            read_frame(store, publication.require(store, name)) for name in VALUATION_TABLES
        )
        assumed = ValuationSettings(**publication.settings["valuation"])
        rates = Discount.of(assumed), assumed.inflation
        return Valuation(publication.valued, contracts, cells, methods, *rates)

    return as_steps(roll_forward(valuation(first), valuation(second)))


def within_quarter(
    store: Store, first: Publication, second: Publication, progress: Progress
) -> pd.DataFrame:
    """Swap in the second's data, assumptions, events and method in turn, valuing after each.

    Each is valued with the installed code. What that changes at either end is `software`, which
    is shown only when it is not nil.
    """

    def value(files: Publication, taken: set[str]) -> pd.Series:
        values = {
            **first.settings,
            **{key: second.settings[key] for key in taken & {*second.settings}},
        }
        sources, settings = files.sources(store), validate_settings(values)
        with Close(all_steps, store, sources, settings, local_workers(), progress) as close:
            made = close.build("contract_reserves", first.valued)
        if made.is_fault:
            raise crash_of(store, made)
        if made.refusal is not None:
            raise CannotFitError(f"A step between the two cannot be valued. {made.refusal}")
        return read_frame(store, made).groupby("product")["present_value"].sum()

    def stored(publication: Publication) -> pd.Series:
        reserves = read_frame(store, publication.require(store, "reserves"))
        return reserves.set_index("product")["present_value"].drop(WHOLE_BOOK)

    data, data_step = DATA_SETTINGS, "data corrections"
    try:
        corrected = value(second, data)
    except (BookError, CannotFitError):
        # The new files lack a rating factor or a product that the old settings name.
        data, data_step = data | {"factors", "methods", EVENTS}, "data corrections, with the method"
        corrected = value(second, data)
    try:
        by_software = value(first, set()).sub(stored(first), fill_value=0)
    except CannotFitError:
        # Today's checks stop the first close, so what the software changes cannot be told apart.
        by_software = 0 * stored(first)
    levels = {data_step: corrected, "assumptions": value(second, data | ASSUMPTIONS)}
    if first.settings.get(EVENTS, []) != second.settings.get(EVENTS, []):
        levels[EVENTS] = value(second, data | ASSUMPTIONS | {EVENTS})
    levels["method"] = value(second, set(second.settings))
    levels = {step: level.sub(by_software, fill_value=0) for step, level in levels.items()}
    if stored(second).sub(levels["method"], fill_value=0).abs().max() > 0.005:
        levels["software"] = stored(second)
    else:
        levels["method"] = stored(second)
    return as_steps({OPENING: stored(first), **levels})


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


def changed_settings(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        # A store has one calendar, though its oldest releases do not state it.
        for name in sorted({*old, *new} - {EVENTS, "calendar"}):
            yield from changed_settings(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield f"{key}: {'unset' if old is None else old} -> {'unset' if new is None else new}"
