"""Dates that cannot all be right, and reports that stop before the quarter does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from onrisk.controls.anomaly import Anomaly, files_of, place
from onrisk.controls.explanations import is_declared
from onrisk.controls.extract import Extract

_SLIPS = 0.02  # of a year's lines, which keying errors may put out of order
# A silence means nothing unless it is clearly the longest since this time last year, and so many
# mean gaps long that chance would give it to one book in 3,000.
_SHORTEST_SILENCE, _OVER_LONGEST, _MEAN_GAPS = 7, 1.25, 8


def date_anomalies(extract: Extract) -> Iterator[Anomaly]:
    yield from _out_of_order(extract)
    yield from _silence(extract)


def _out_of_order(extract: Extract) -> Iterator[Anomaly]:
    """Swapping day and month, or shifting a column, puts reports and payments before the loss."""
    lines = extract.lines
    wrong = lines[lines[["stated_report", "paid_date"]].min(axis=1) < lines["loss_date"]]
    a_year = len(lines) / max(lines["month"].nunique() / 12, 1)
    if len(wrong) >= max(5, _SLIPS * a_year):
        amount = wrong["amount"].sum()
        message = (
            f"{files_of(wrong)}: {len(wrong):,} claim lines with {amount:,.0f} were reported or "
            f"paid before their loss, such as {place(wrong.iloc[0])}. Check whether day and month "
            "are swapped, and `date_order` under [reading]."
        )
        yield Anomaly("dates", "claims", abs(amount), message)


def _silence(extract: Extract) -> Iterator[Anomaly]:
    """An extract that was cut within its last month leaves too small a gap for months to show."""
    today, last = pd.Timestamp(extract.quarter.last_day), len(extract.months) - 1
    recent = extract.claims[extract.claims["month"] >= last - 13]
    days = np.unique(recent["report_date"].to_numpy("datetime64[D]"))
    if len(days) < 12 or recent["month"].max() < last - 1:
        return
    gaps, silence = np.diff(days).astype(int), (today - pd.Timestamp(days[-1])).days
    exposure = extract.exposure.sum(axis=0)[-14:]
    pace = min(exposure[-1] / max(exposure.mean(), 1e-9), 1)
    bound = max(_SHORTEST_SILENCE, _OVER_LONGEST * gaps.max(), _MEAN_GAPS * gaps.mean())
    if silence * pace <= bound:
        return
    if is_declared(extract, "frequency", recent, range(last, last + 1), (0, 0.1)):
        return
    amount = recent["amount"].sum() * silence * pace / gaps.sum()
    message = (
        f"{files_of(recent[recent['report_date'] == days[-1]])}: no claim was reported after "
        f"{days[-1]}, an unusual silence in which about {amount:,.0f} was to be expected. Add the "
        "later claims, or set data_through to the extract's last day."
    )
    yield Anomaly("volume", "claims", amount, message)
