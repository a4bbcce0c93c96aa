"""The events that the actuary declares, with what the selected methods made of each."""

from collections.abc import Iterator

import pandas as pd

from assets.columns import METHOD
from assets.reads import selected
from onrisk.book.events import describe_where
from onrisk.settings.history import known_events
from onrisk.tables import Column, Table
from onrisk.valuation.events import event_rows
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check, step

EVENTS = Table(
    "events",
    "One declared event, as one selected method treats it.",
    (
        Column("event", "integer", "Its place among the `[[events]]` of the settings, from 1."),
        Column("from", "date", "The first day of loss that it affects."),
        Column("to", "date", "The last day; blank if it lasts."),
        Column("affects", "text", "`frequency` or `severity`."),
        Column("where", "text", "The contracts affected; blank for all."),
        METHOD,
        Column("contracts", "integer", "Those of them that the method values."),
        Column("claims", "integer", "Their claims within the event, reported so far."),
        Column("factor", "number", "What it multiplies by; blank if it is not allowed for."),
        Column("source", "text", "`stated`, `fitted`, `not allowed for` or `not begun`."),
        Column("future_cost", "money", "What it adds to future claims, before inflation."),
        Column("owner", "text", "Who answers for it."),
        Column("reason", "text", "What happened, or will."),
    ),
)


@step(EVENTS, deps=["book", "product_methods", *selected("forecast")])
def events(inputs: Inputs) -> pd.DataFrame:
    return pd.DataFrame(list(_rows(inputs)), columns=EVENTS.names).sort_values(["event", "method"])


@check("events")
def events_are_allowed_for(inputs: Inputs) -> list[Finding]:
    """The selected methods take each event that has begun out of their experience."""
    return [
        Finding(
            False,
            f"{row.method} does not allow for event {row.event} ({row.reason}), and reads its "
            "claims as ordinary experience. State its factor, or select another method.",
        )
        for row in inputs.table("events").query("source == 'not allowed for'").itertuples()
    ]


def _rows(inputs: Inputs) -> Iterator[dict[str, object]]:
    if not known_events(inputs.settings, inputs.quarter):
        return
    for method, own in inputs.table("product_methods").groupby("method"):
        forecast = inputs.model(f"forecast_{method}")
        for row in event_rows(inputs.book(), forecast, list(own["product"])):
            declared = inputs.settings.events[row["event"] - 1]
            where = describe_where(declared) or None
            yield declared.model_dump() | row | {"method": method, "where": where}
