"""Dates that cannot all be right, and reports that stop before the quarter does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from onrisk.controls.anomaly import Anomaly, files_of, place
from onrisk.controls.explanations import is_declared
from onrisk.controls.extract import Extract
from onrisk.errors import listed

_SLIPS = 0.02  # of a year's lines, which keying errors may put out of order
# A silence means nothing unless it is clearly the longest since this time last year, and so many
# mean gaps long that chance would give it to one book in 3,000.
_SHORTEST_SILENCE, _OVER_LONGEST, _MEAN_GAPS = 7, 1.25, 8
_FEWEST_IN_A_HOLE = 12  # claims implied on the days of the month that have hardly any
_LOG_LIKELIHOOD_RATIO, _FEWEST_DATES = 20, 30


def date_anomalies(extract: Extract) -> Iterator[Anomaly]:
    # Each of these can show that day and month are swapped, and one finding is enough.
    for test in (_out_of_order, _swapped_into_the_future, _swapped_by_weekday):
        if found := list(test(extract)):
            yield from found
            break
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


def _swapped_into_the_future(extract: Extract) -> Iterator[Anomaly]:
    """A swap shows even with one date a claim, since it moves some days past the valuation.

    At the end of June, this year's losses of the 7th to the 12th are read as July to December.
    """
    today, claims = extract.quarter.last_day, extract.claims
    claims = claims[claims["loss_date"].dt.year == today.year]
    by_day = np.bincount(claims["loss_date"].dt.day, minlength=32)
    hole = by_day[today.month + 1 : 13]
    # Medians ignore a file that dates its claims on one or two days of each month.
    implied = len(hole) * min(np.median(by_day[1 : today.month + 1]), np.median(by_day[13:29]))
    if implied >= _FEWEST_IN_A_HOLE and hole.sum() <= 0.1 * implied:
        amount = (implied - hole.sum()) * claims["amount"].mean()
        message = (
            f"{files_of(claims)}: {hole.sum():,} losses of {today.year} fall on days "
            f"{today.month + 1} to 12 of a month, where the other days imply {implied:,.0f}, or "
            f"{amount:,.0f} more money. Check whether day and month are swapped, and `date_order` "
            "under [reading]."
        )
        yield Anomaly("dates", "claims", amount, message)


def _swapped_by_weekday(extract: Extract) -> Iterator[Anomaly]:
    """A likelihood-ratio test, year by year, of the dates as read against the dates swapped back.

    Workshops keep a working week, which dates after the 12th show, since those cannot be swapped.
    """
    claims = extract.claims
    days = claims["loss_date"].dt
    week = np.bincount(days.day_of_week[days.day > 12], minlength=7) + 1.0
    doubtful = claims[(days.day <= 12) & (days.day != days.month)]
    counts = doubtful["loss_date"].value_counts()
    read = pd.DatetimeIndex(counts.index)
    swapped = pd.to_datetime(
        pd.DataFrame({"year": read.year, "month": read.day, "day": read.month})
    )
    # A file may put many claims on one conventional day, which must not decide the test.
    weights = counts.clip(upper=3 * counts.median())
    evidence = (weights * np.log(week[swapped.dt.day_of_week] / week[read.day_of_week])).groupby(
        read.year
    )
    is_swapped = (evidence.sum() > _LOG_LIKELIHOOD_RATIO) & (evidence.size() >= _FEWEST_DATES)
    years = is_swapped.index[is_swapped]
    if len(wrong := doubtful[doubtful["loss_date"].dt.year.isin(years)]):
        amount = wrong["amount"].sum()
        message = (
            f"{files_of(wrong)}: {len(wrong):,} losses of {listed(years)}, with {amount:,.0f}, "
            "fall on the usual days of the week only if their day and month are swapped. Check "
            "those dates, and `date_order` under [reading]."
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
