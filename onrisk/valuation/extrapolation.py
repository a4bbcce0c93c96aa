"""How much of the reserve lies beyond the ages and odometers that the book has seen."""

import numpy as np
import pandas as pd

from onrisk.arrays import Floats
from onrisk.book.cover import UsagePaths
from onrisk.book.known import Book
from onrisk.tables import WHOLE_BOOK

SHARES = ["beyond_age", "beyond_odometer", "beyond_either"]


def extrapolation_rows(
    book: Book, future_claims: pd.DataFrame, paths: UsagePaths, seen_by: int
) -> pd.DataFrame:
    """By product and for the whole book, the share of the present value past what was seen.

    Each is given twice: against the product's own experience, and against that of all products of
    its kind. `paths` are equally likely paths of usage for each contract, slowest first.
    """
    start, end = book.cover.window(paths)
    reached = _reached(book, start, end)
    product = book.contracts["product_index"].to_numpy()
    owner, value = product[future_claims["contract"]], future_claims["present_value"].to_numpy()

    parts = []
    for scope in ("product", "kind"):
        edges = reached.groupby(book.contracts[scope]).agg(_reached_by, seen_by)
        edges = edges.loc[book.products[scope]].reset_index(drop=True)
        oldest, highest = (edges[name].to_numpy()[product, None] for name in edges)
        by_age = np.broadcast_to(np.nan_to_num(oldest), start.shape)
        by_odometer = paths.age_at(np.nan_to_num(highest, nan=np.inf))
        rows = edges.fillna({"oldest_age": 0.0}).assign(
            product=book.products["product"], present_value=np.bincount(owner, value, len(edges))
        )
        limits = (by_age, by_odometer, np.minimum(by_age, by_odometer))
        for name, limit in zip(SHARES, limits, strict=True):
            share = _share_after(limit, book, future_claims, start, end)
            rows[name] = np.bincount(owner, value * share, len(rows))
        rows.loc[rows["highest_odometer"].isna(), "beyond_odometer"] = np.nan
        total = rows[["present_value", *SHARES]].sum(skipna=False)
        whole = pd.DataFrame([{"product": WHOLE_BOOK, **total}])
        parts.append(pd.concat([rows, whole]).assign(seen_in=scope))

    rows = pd.concat(parts, ignore_index=True)
    reserve = rows["present_value"]
    rows[SHARES] = rows[SHARES].div(reserve.where(reserve > 0), axis=0)
    return rows


def _reached(book: Book, start: Floats, end: Floats) -> pd.DataFrame:
    """The age that each contract has reached on cover, on its middle path, and its last reading."""
    middle = start.shape[1] // 2
    age = np.minimum(end[:, middle], book.contracts["valuation_age"].to_numpy())
    oldest = np.where(age > start[:, middle], age, np.nan)
    return pd.DataFrame({"oldest_age": oldest, "highest_odometer": book.highest_odometer})


def _reached_by(values: pd.Series, contracts: int) -> float:
    """The most that so many contracts have reached: 0 if too few have any, NaN if none has."""
    top = values.dropna().nlargest(contracts)
    if len(top) == contracts:
        return float(top.iloc[-1])
    return 0.0 if len(top) else np.nan


def _share_after(
    limit: Floats, book: Book, cells: pd.DataFrame, start: Floats, end: Floats
) -> Floats:
    """The share of each cell's time on cover, over all paths, that comes after a limiting age."""
    contract, quarter = cells["contract"].to_numpy(), cells["quarter"].to_numpy()
    age = book.contracts["valuation_age"].to_numpy()[contract]
    edges = book.quarter_edges(0, int(quarter.max(initial=0)))
    opens, closes = age + edges[quarter - 1], age + edges[quarter]
    covered, after = np.zeros((2, len(cells)))
    for path in range(start.shape[1]):
        first = np.maximum(opens, start[contract, path])
        last = np.maximum(np.minimum(closes, end[contract, path]), first)
        covered += last - first
        after += last - np.clip(limit[contract, path], first, last)
    # A method may expect a little where none of the paths is on cover: judge that on the slowest.
    outside = age + cells["years"].to_numpy() > limit[contract, 0]
    return np.divide(after, covered, out=outside.astype(float), where=covered > 0)
