"""A plain book of three-year warranties, for tests to add one flaw to."""

import numpy as np
import pandas as pd


def small_book(size=600, seed=1):
    """Contracts and their claims to the end of 2023, at a steady rate over the term."""
    rng = np.random.default_rng(seed)
    sold = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 1400, size)), "D")
    contracts = pd.DataFrame({"contract_id": [f"K{n:04}" for n in range(size)]}).assign(
        product="GOLD",
        sale_date=sold,
        term_months=36,
        term_from="sale",
        premium=rng.gamma(9, 100, size).round(2),
    )
    owners = contracts.loc[np.repeat(contracts.index, rng.poisson(1.5, size))]
    claims = owners[["contract_id"]].assign(
        loss_date=owners["sale_date"] + pd.to_timedelta(rng.integers(1, 1090, len(owners)), "D"),
        amount=rng.gamma(2, 250, len(owners)).round(2),
    )
    claims = claims[claims["loss_date"] < "2024"].drop_duplicates(["contract_id", "loss_date"])
    claims = claims.sort_values("loss_date", ignore_index=True)
    return contracts, claims.assign(claim_id=[f"C{n:04}" for n in claims.index])
