"""Today's files against the last signed release, both as they were known at that release's date."""

from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from onrisk.book.known import positions, to_frame
from onrisk.controls import SIGNED_COLUMNS
from onrisk.quarters import DAYS_A_YEAR, Quarter
from onrisk.settings.root import Settings

COLUMNS = ["table", "product", "change", "rows", "amount", "share", "example"]

_TERMS = ["product", "sale_date", "cancel_date", "term_months"]
_CENT = 0.005
# An extract is taken some weeks after its last day, and lacks what ended in between.
_EXPORT_LAG = timedelta(days=45)

Tables = Callable[[str], pa.Table]


def compare(
    signed: Tables, today: Tables, at: Quarter, closing: Quarter, settings: Settings
) -> pd.DataFrame:
    """The rows of `continuity`, for a release of the quarter `at` and a close of `closing`.

    A signed row is `lost` if the files no longer hold it. One that they hold, and that is now
    denied, rejected or dated otherwise, is `altered`.
    """
    (then, claimed_then), (now, claimed_now) = _rows(signed), _rows(today)
    in_files = to_frame(today("int_contracts").select(["contract_id"]))["contract_id"].dropna()
    then["is_held"] = positions(then["key"], in_files) >= 0
    if settings.in_force_only:
        last_day = max(closing.last_day, settings.data_through or date.min) + _EXPORT_LAG
        has_ended = then["years_left"] <= (last_day - at.last_day).days / DAYS_A_YEAR
        claimed_then = claimed_then[then["is_held"].to_numpy()[claimed_then["contract"]]]
        then = then[then["is_held"] | ~(has_ended | then["cancel_date"].notna())]
    if settings.claims_from is not None:
        claimed_then = claimed_then[claimed_then["loss_date"] >= pd.Timestamp(settings.claims_from)]

    lines = to_frame(today("int_claims").select(["contract_id", "claim_id", "loss_date"]))
    held = positions(claimed_then["key"], _claim_keys(lines).dropna()) >= 0
    held |= positions(claimed_then["number"], _claim_numbers(lines).dropna()) >= 0
    claimed_then = claimed_then.assign(is_held=held)
    changes = [
        _changes(then, now, _TERMS).assign(table="contracts"),
        _changes(claimed_then, claimed_now, ["loss_date"]).assign(table="claims"),
    ]
    return pd.concat(changes, ignore_index=True)[COLUMNS]


def _rows(tables: Tables) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The contracts and the claims. Each has a `key`, and a `number` for when that has changed."""
    contracts, claims = (
        to_frame(tables(name).select(columns)) for name, columns in SIGNED_COLUMNS.items()
    )
    years_left = contracts["term_age"] - contracts["valuation_age"]
    contracts = contracts.assign(
        key=contracts["contract_id"],
        example=contracts["contract_id"],
        amount=contracts["premium"].fillna(0),
        years_left=years_left,
        in_force=(years_left > 0) & contracts["cancel_date"].isna(),
    )
    owners = contracts[["contract_id", "product"]].take(claims["contract"])
    claims = claims.join(owners.set_axis(claims.index)).assign(example=claims["claim_id"])
    return contracts, claims.assign(key=_claim_keys(claims), number=_claim_numbers(claims))


def _claim_keys(claims: pd.DataFrame) -> pd.Series:
    """A claim is known by its contract and day of loss, which survive a renumbering."""
    days = pa.array(claims["loss_date"]).cast(pa.date32()).cast(pa.string()).to_pandas()
    return claims["contract_id"] + "/" + days.set_axis(claims.index)


def _claim_numbers(claims: pd.DataFrame) -> pd.Series:
    return claims["contract_id"] + "/" + claims["claim_id"]


def _changes(then: pd.DataFrame, now: pd.DataFrame, terms: list[str]) -> pd.DataFrame:
    """By product and change. A `share` is the largest of those of rows, money and rows in force."""
    match = positions(then["key"], now["key"])
    if "number" in then:
        match = np.where(match >= 0, match, positions(then["number"], now["number"]))
    is_matched, later = match >= 0, now.reset_index(drop=True).reindex(match).set_axis(then.index)
    moved = later["amount"].fillna(0) - then["amount"]
    is_same = (then[terms] == later[terms]) | (then[terms].isna() & later[terms].isna())
    is_lost = ~is_matched & ~then["is_held"]
    is_altered = ~is_lost & (~is_same.all(axis=1) | (moved.abs() > _CENT))
    rows = pd.concat(
        [
            then[is_lost].assign(change="lost"),
            now[~np.isin(np.arange(len(now)), match)].assign(change="late"),
            then.assign(change="altered", amount=moved)[is_altered],
        ]
    )
    measures = {"rows": np.ones(len(rows)) / max(len(then), 1)}
    measures["money"] = rows["amount"].abs().to_numpy() / max(then["amount"].abs().sum(), _CENT)
    if "in_force" in then:
        measures["in_force"] = rows["in_force"].to_numpy(float) / max(then["in_force"].sum(), 1)
    # One measure serves all the products of a change, so that their shares add up.
    shares = pd.DataFrame(measures)
    largest = shares.groupby(rows["change"].to_numpy()).transform("sum").to_numpy().argmax(axis=1)
    rows["share"] = shares.to_numpy()[np.arange(len(rows)), largest]
    totals = rows.groupby(["change", "product"], as_index=False).agg(
        rows=("amount", "size"),
        amount=("amount", "sum"),
        share=("share", "sum"),
        example=("example", "first"),
    )
    return totals.round({"amount": 2, "share": 6})
