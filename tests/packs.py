"""Packs to test on, and reading a report's page back as its reader sees it."""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd

from assets.catalogue import all_steps
from assets.report.pack import gather
from onrisk.quarters import Quarter
from resources.open_book import open_book
from resources.store.objects import store_of

AWKWARD_NAMES = ["<script>", "=1+1", "$5 to $10^", "_hidden", '"&amp;</svg>', "延長保証"]


def pack_of(book):
    """What a closed book's report is made from, and the results that were read for it."""
    with (
        open_book(book, store_of(book, None), all_steps) as opened,
        opened.close.reading(Quarter(2023, 4), ["report"]) as inputs,
    ):
        return gather(inputs), set(inputs.assets_read)


def changed(pack, **changes):
    """The pack with some tables passed through a function each."""
    results = {
        name: replace(result, rows=changes[name](result.rows)) if name in changes else result
        for name, result in pack.results.items()
    }
    return replace(pack, results=results)


def by_product(pack, change):
    names = [name for name, result in pack.results.items() if "product" in result.rows]
    return changed(pack, **dict.fromkeys(names, change))


def renamed(pack, names=AWKWARD_NAMES):
    new = dict(zip(pack.products, names, strict=True))
    return by_product(pack, lambda rows: rows.assign(product=rows["product"].replace(new)))


def split(pack, parts):
    """Each product as several with long names, which share its amounts equally."""

    def share(rows):
        own, whole = rows[rows["product"] != "ALL"], rows[rows["product"] == "ALL"]
        amounts = r"^(amount|booked|present_value|(expected|actual)_(cost|claims))$"
        own = own.assign(**(own.filter(regex=amounts) / parts))
        names = (own["product"] + f" SOLD THROUGH DEALER NETWORK {at}" for at in range(parts))
        return pd.concat([*(own.assign(product=each) for each in names), whole], ignore_index=True)

    return by_product(pack, share)


def in_small_coin(pack, rate=20_000):
    """The same book in a currency whose reserves run to eleven digits."""

    def convert(schema):
        money = [column.name for column in schema.columns if column.type == "money"]
        return lambda rows: rows.assign(**(rows[money] * rate))

    changes = {name: convert(result.schema) for name, result in pack.results.items()}
    return replace(changed(pack, **changes), outcomes=pack.outcomes * rate)


def with_alerts(pack, names):
    """An alert of each name, at twice the claims expected."""
    alerts = pd.DataFrame({"segment": names, "component": None, "since": "2021Q3"}, dtype="str")
    figures = dict.fromkeys(["actual_claims", "excess_so_far", "excess_to_come", "excess_cost"], 8)
    alerts = alerts.assign(rank=alerts.index + 1, expected_claims=4, ratio=2, q_value=0, **figures)
    quarters = pd.DataFrame({"loss_quarter": pd.period_range("2015Q1", "2023Q4", freq="Q")})
    history = alerts.merge(quarters.astype("str"), how="cross")
    return changed(pack, alerts=lambda _: alerts, alert_history=lambda _: history)


def with_dealers(pack, count):
    """As many more dealers, each a copy of D0001 with its own number of contracts."""

    def more(rows):
        own = rows.query("segment == 'D0001' and sale_year == 'ALL'")
        copies = own.loc[own.index.repeat(count)].assign(
            segment=[f"<b>Dealer {at}" for at in range(count)], contracts=np.arange(count) + 1
        )
        return pd.concat([rows, copies], ignore_index=True)

    return changed(pack, loss_ratios=more)


def section(page, anchor):
    [found] = re.findall(
        rf'<(?:section|header) id="{anchor}".*?</(?:section|header)>', page.decode(), re.S
    )
    return found


def text_of(markup):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def tables(page, anchor):
    """A section's tables, by their rows' labels, with figures as numbers and `n/a` as blank."""

    def cells(row):
        found = re.findall(r"<t[hd]\b([^>]*)>(.*?)</t[hd]>", row, re.S)
        return [text_of(cell) for attributes, cell in found if "plot" not in attributes]

    frames = []
    for table in re.findall(r"<table>.*?</table>", section(page, anchor), re.S):
        header, *rows = map(cells, re.findall(r"<tr.*?</tr>", table, re.S))
        rows = [row for row in rows if len(row) == len(header)]
        figures = [[*map(figure, row[1:])] for row in rows]
        frames.append(pd.DataFrame(figures, [row[0] for row in rows], header[1:]))
    return frames


def figure(text):
    try:
        return np.nan if text == "n/a" else float(re.sub("[,%]", "", text).replace("−", "-"))
    except ValueError:
        return text
