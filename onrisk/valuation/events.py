"""What each declared event comes to in one method's forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from onrisk.book.known import Book
from onrisk.forecast.shape import Forecast


def event_rows(book: Book, forecast: Forecast, products: Sequence[str]) -> Iterator[dict[str, Any]]:
    """The figures of `events` for some products. An event on other products alone has no row."""
    valued = book.contracts["product"].isin(products).to_numpy()
    cells = forecast.cells[valued[forecast.cells["contract"]]]
    contract, quarter = cells["contract"].to_numpy(), cells["quarter"].to_numpy()
    edges = book.quarter_edges(0, book.future_quarters)
    claimant, lost = book.claims["contract"].to_numpy(), book.loss_years
    for event in book.events:
        if event.contracts.any() and not event.contracts[valued].any():
            continue
        has_begun = event.start < 0
        factor = forecast.event_factors.get(str(event.number), None if has_begun else event.factor)
        if factor is None:
            source = "not allowed for" if has_begun else "not begun"
        else:
            source = "fitted" if event.factor is None else "stated"
        share = event.share(contract, edges[quarter - 1], edges[quarter])
        scale = 1 + ((factor or 1) - 1) * share
        yield {
            "event": event.number,
            "contracts": int(event.contracts[valued].sum()),
            "claims": int(event.share(claimant, lost, lost) @ valued[claimant]),
            "factor": np.nan if factor is None else factor,
            "source": source,
            "future_cost": float(cells["cost"].to_numpy() @ (1 - 1 / scale)),
        }


def as_applied(book: Book, rows: pd.DataFrame, methods: pd.Series) -> Book:
    """The book with an event for each row of `events`: that method's contracts, and its factor.

    `methods` gives each product's selected method.
    """
    if not book.events:
        return book
    method, events = book.contracts["product"].map(methods).to_numpy(), []
    declared = {event.number: event for event in book.events}
    for row in rows.to_dict("records"):
        event = declared[row["event"]]
        factor = row["factor"] if pd.notna(row["factor"]) else event.factor
        own = event.contracts & (method == row["method"])
        events.append(replace(event, contracts=own, factor=factor))
    return replace(book, events=tuple(events))
