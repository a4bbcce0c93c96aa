"""The first screen: the reserve, its range, its change, and what needs attention."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from onrisk.book.events import describe_event
from onrisk.report.exhibit import Grid, Row, Span, product_row
from onrisk.report.pack import Pack
from onrisk.report.palette import INK, OTHERS
from onrisk.report.underwriting import alerts_in_words
from onrisk.report.wording import (
    BLANK,
    counted,
    discounting,
    listed,
    number,
    signed,
    signed_percent,
)
from onrisk.settings.history import known_events
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.movement import OPENING

# Beside the reserves there is room for about this many characters a line, and this many lines.
_LINE, _LINES = 56, 17
# Longer names of products take the room of the bars on the first screen.
_LONGEST_BESIDE_BARS = 12


@dataclass(frozen=True)
class Headline:
    title: str
    figure: str
    detail: str


@dataclass(frozen=True)
class Item:
    """Something that the close has to say. `kind` is a word such as `Warning`."""

    kind: str
    message: str
    source: str


def headlines(pack: Pack) -> list[Headline]:
    whole, discounted = pack.whole, discounting(pack.settings.valuation)
    basis = f"Discounted {discounted}" if discounted else "Undiscounted"
    if pack.is_overridden:
        overrides = signed(whole["booked"] - whole["present_value"])
        detail = f"Indicated {number(whole['present_value'])}, overrides {overrides}"
    else:
        detail = f"{basis}, on {counted(whole['contracts_in_term'], 'contract')} in term"
    title = "Booked reserve" if pack.is_overridden else "Reserve for future claims"
    indicated = ", indicated" * pack.is_overridden
    return [
        Headline(pack.in_currency(title), number(whole["booked"]), detail),
        Headline(
            f"Range, 5% to 95%{indicated}",
            f"{number(whole['p05'])} – {number(whole['p95'])}",
            f"One outcome in 200 exceeds {number(whole['var_995'])}",
        ),
        Headline(f"Change since {pack.quarter.shift(-1)}{indicated}", *_change(pack)),
    ]


def _change(pack: Pack) -> tuple[str, str]:
    if pd.isna(opening := _openings(pack)[WHOLE_BOOK]):
        return BLANK, "The quarter before has no reserve to compare"
    change = pack.whole["present_value"] - opening
    share = f"{signed_percent(change / opening)} from" if opening else "From"
    return signed(change), f"{share} {number(opening)}"


def _openings(pack: Pack) -> pd.Series:
    steps = pack.table("movement")
    return steps[steps["step"] == OPENING].set_index("product")["amount"].reindex(pack.lines)


def by_product(pack: Pack, most: int | None = None) -> Grid:
    """Each product's reserve, drawn with its range. Past the `most` largest, they share a row."""
    figures = pack.reserves.loc[pack.lines].assign(
        change=lambda rows: rows["present_value"] - _openings(pack)
    )
    summed = {"present_value": "Indicated", "booked": "Booked"}
    summed = summed if pack.is_overridden else {"present_value": "Reserve"}
    rest = pack.products[most:] if most and len(pack.products) > most + 1 else []
    is_cramped = bool(most) and max(map(len, pack.products[:most])) > _LONGEST_BESIDE_BARS
    rows = []
    for product, own in figures.drop(rest).iterrows():
        cells = [*map(number, own[[*summed, "p05", "p95"]]), signed(own["change"])]
        if is_cramped or (product == WHOLE_BOOK and len(pack.products) > 1):
            rows.append(product_row(pack, product, cells))
        else:
            bar = Span(0, own["present_value"], pack.colour(product))
            whisker = Span(own["p05"], own["p95"], INK, is_thin=True)
            rows.append(product_row(pack, product, cells, [bar, whisker]))
    if rest:
        sums = figures.loc[rest, [*summed, "change"]].sum(skipna=False)
        # Percentiles do not add up.
        cells = [*map(number, sums[list(summed)]), BLANK, BLANK, signed(sums["change"])]
        rows.insert(-1, Row(f"{len(rest)} others", cells, swatch=OTHERS))
    headers = [pack.in_currency("Product"), *summed.values(), "5%", "95%", "Change"]
    return Grid(headers, rows)


def attention(pack: Pack, faults: Sequence[str]) -> list[Item]:
    """The pack's own `faults`, warnings, overrides, deficiency, alerts, then notes."""
    reserves = pack.reserves.loc[pack.products].dropna(subset="override_owner")
    overrides = [
        Item(
            "Override",
            f"{product} is booked at {number(row['booked'])}, against "
            f"{number(row['present_value'])} indicated. "
            f"{row['override_owner']}: {row['override_reason']}",
            "overrides",
        )
        for product, row in reserves.iterrows()
    ]
    fitted = pack.table("events").groupby("event")["factor"].first().dropna()
    events = [
        Item("Event", describe_event(event, fitted.get(place)), "events")
        for place, event in known_events(pack.settings, pack.quarter).items()
    ]
    events += [
        Item("Change", f"{change.reason} ({change.owner})", "settings")
        for change in pack.settings.changes
        if change.start == str(pack.quarter)
    ]
    findings = pack.table("findings")
    warnings = findings[findings["level"] == "warning"]
    notes = findings[(findings["level"] == "note") & findings["behind_reserves"]]
    # What a model assumed matters more than how a cell was read.
    notes = notes.sort_values(
        "source", key=lambda names: names.str.startswith("raw_"), kind="stable"
    )
    own = [Item("Warning", fault, "report") for fault in faults]
    alerts = [Item("Alert", alerts_in_words(pack), "alerts")] if len(pack.table("alerts")) else []
    return [
        *own,
        *_items(warnings),
        *overrides,
        *_deficiency(pack),
        *events,
        *alerts,
        *_items(notes),
    ]


def _deficiency(pack: Pack) -> list[Item]:
    amounts = pack.table("liabilities").set_index("product")["premium_deficiency"]
    short = amounts.reindex(pack.products).loc[lambda each: each >= 0.5]
    message = (
        f"Unearned premium falls {pack.money(short.sum())} short of what is to come "
        f"on {listed(short.sort_values(ascending=False, kind='stable').index, 3)}."
    )
    return [Item("Deficiency", message, "liabilities")] if len(short) else []


def first_screen(items: Sequence[Item]) -> int:
    """How many of the items fit beside the reserves. The rest follow the exhibits."""
    lines = 0.0
    for count, item in enumerate(items):
        lines += -(-(len(item.kind) + len(item.message)) // _LINE) + 0.7
        if count and lines > _LINES:
            return count
    return len(items)


def other_notes(pack: Pack) -> list[Item]:
    findings = pack.table("findings")
    return _items(findings[(findings["level"] == "note") & ~findings["behind_reserves"]])


def _items(findings: pd.DataFrame) -> list[Item]:
    said = findings[["level", "message", "source"]].itertuples(index=False)
    return [Item(level.title(), message, source) for level, message, source in said]
