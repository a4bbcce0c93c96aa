"""The chance of being on risk, by product and month in service."""

import numpy as np
import pandas as pd

from onrisk.arrays import evenly
from onrisk.basis.cancellation import Cancellation
from onrisk.book.known import Book
from onrisk.methods.exposure.curve_tables import Noted
from onrisk.methods.exposure.on_risk import BookCurves, OnRisk, each_month
from onrisk.settings.root import Settings

#: The contracts that the means are taken over: in all, and the bounds for one product.
_CONTRACTS, _FEWEST_A_PRODUCT, _MOST_A_PRODUCT = 40_000, 200, 5000


def on_risk_by_month(book: Book, cancellation: Cancellation, settings: Settings) -> Noted:
    """p(t) at the middle of each month in service, averaged over a product's contracts as sold."""
    curves = BookCurves.fit(book, settings.exposure.claim_readings)
    on_risk = OnRisk.of(book, curves).uncancelled()
    cover, covered = on_risk.cover, book.warranties
    product = book.contracts["product_index"].to_numpy()
    parts, notes = [], list(curves.notes)
    most = min(max(_CONTRACTS // len(book.products), _FEWEST_A_PRODUCT), _MOST_A_PRODUCT)
    for index in np.unique(product[covered]):
        rows = evenly(covered[product[covered] == index], most)
        stop = np.ceil(12 * cover.latest_end[rows] - 0.5).astype(int)
        totals = np.zeros((2, stop.max()))
        for contract, month in each_month(rows, np.zeros_like(stop), stop):
            chance = on_risk.probability(contract, month + 0.5)
            since_sale = (month + 0.5) / 12 - book.contracts["sale_age"].to_numpy()[contract]
            np.add.at(totals[0], month, chance)
            np.add.at(totals[1], month, chance * cancellation.staying(index, 0.0, since_sale))
        terms = book.products.iloc[index]
        by_month = {
            "product": terms["product"],
            "extends": _extends(terms),
            "month": np.arange(1, stop.max() + 1),
            "on_risk": totals[0] / len(rows),
            "after_cancellation": totals[1] / len(rows),
        }
        parts.append(pd.DataFrame(by_month))
    if not parts:
        return pd.DataFrame(), ["The book has no warranty."]
    if np.bincount(product[covered]).max() > most:
        notes.append(f"A product's mean is over {most:,} of its contracts at most.")
    return pd.concat(parts, ignore_index=True), notes


def _extends(terms: pd.Series) -> str:
    term, base = (
        np.nan_to_num(terms[[f"{which}_months", f"{which}_usage"]].to_numpy(float), nan=np.inf)
        for which in ("term", "base")
    )
    if np.isinf(base).all() or terms["term_from"] == "sale":
        return "standalone"
    time, usage = term > base
    return "both" if time and usage else "time" if time else "usage" if usage else "nothing"
