"""The faults of a real extract, added so that sound cleaning gets the clean book back."""

import numpy as np
import pandas as pd

#: Each of six faults touches this share of the claims.
FAULT_SHARE = 0.0024


def dirty_claims(
    claims: pd.DataFrame, contracts: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Add duplicates, orphans, claims before the sale, odometer typos, split lines, recoveries."""
    each = int(FAULT_SHARE * len(claims))
    chosen = rng.choice(len(claims), (6, each), replace=False)
    repeated, orphans, early, mistyped, split, recovered = (claims.iloc[rows] for rows in chosen)

    orphans = orphans.assign(
        claim_id=orphans["claim_id"] + "X", contract_id=orphans["contract_id"] + "X"
    )
    sale = early["contract_id"].map(contracts.set_index("contract_id")["sale_date"])
    early = early.assign(
        claim_id=early["claim_id"] + "E",
        loss_date=sale - np.timedelta64(20, "D"),
        report_date=sale,
        paid_date=sale,
        odometer=np.nan,
    )
    parts = [
        claims.drop(index=claims.index[chosen[3:].ravel()]),
        repeated,
        orphans,
        early,
        _mistype(mistyped),
        *_two_lines(split, 0.3),
        *_two_lines(recovered, -0.25),
    ]
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def dirty_readings(readings: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Mistype a few readings."""
    chosen = readings.sample(int(FAULT_SHARE * len(readings)), random_state=rng)
    return pd.concat([readings.drop(index=chosen.index), _mistype(chosen)]).sort_index()


def _mistype(rows: pd.DataFrame) -> pd.DataFrame:
    """A digit too many or too few, in turn."""
    slip = np.where(np.arange(len(rows)) % 2, 0.1, 10.0)
    return rows.assign(odometer=np.floor(rows["odometer"] * slip))


def _two_lines(claims: pd.DataFrame, share: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two lines that add up to each claim; a negative share makes the second a recovery."""
    money = claims[["amount", "invoiced"]]
    second = (money * share).round(2)
    return claims.assign(**(money - second).round(2)), claims.assign(**second)
