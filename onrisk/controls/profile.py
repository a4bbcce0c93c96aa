"""The rows and money of each month, file and product, beside what the rest of the book implies."""

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, divide, sum_by
from onrisk.controls.extract import Extract
from onrisk.controls.selection import claims_implied
from onrisk.controls.volumes import reported_exposure

COLUMNS = [
    *("table", "by", "segment", "rows", "amount"),
    *("expected_rows", "expected_amount", "typical_amount"),
]
_REACH = 6  # months on each side


def profile(extract: Extract) -> pd.DataFrame:
    """The rows of `extract_profile`."""
    if extract.terms.empty:
        return pd.DataFrame(columns=COLUMNS)
    contracts, lines = extract.contracts, extract.lines
    exposure = reported_exposure(extract, lines, lines["month"].to_numpy()).sum(axis=0)
    lines_a_claim = len(lines) / max(len(extract.claims), 1)
    implied = lines_a_claim * claims_implied(extract, contracts["product"].to_numpy())
    tables = [
        _profile(extract, contracts, np.ones(len(exposure)), np.nan).assign(table="contracts"),
        _profile(extract, lines, exposure, np.where(implied > 0, implied, np.nan)).assign(
            table="claims"
        ),
    ]
    return pd.concat(tables, ignore_index=True)[COLUMNS].round(2)


def _profile(
    extract: Extract, rows: pd.DataFrame, weight: Floats, of_products: Floats | float
) -> pd.DataFrame:
    month = rows["month"].to_numpy()
    months = _totals(rows, month, extract.months.astype(str))
    counts, amounts = (months[name].to_numpy(float) for name in ("rows", "amount"))
    expected = weight * divide(_around(counts), _around(weight), np.nan)
    # The median of the months' means, so that one month in cents leaves its neighbours alone.
    size = pd.Series(divide(amounts, counts, np.nan)).rolling(2 * _REACH + 1, 1, True).median()
    months = months.assign(expected_rows=expected, expected_amount=expected * size.fillna(0))

    # A file is expected to hold the same share of each of its months as it does hold.
    file = rows["file"].cat.codes.to_numpy()
    files = _totals(rows, file, rows["file"].cat.categories)
    for name in ("expected_rows", "expected_amount"):
        files[name] = sum_by(file, divide(months[name].to_numpy(), counts)[month], len(files))

    products = _totals(rows, rows["product"].to_numpy(), extract.products["product"])
    totals = products.groupby(extract.products["kind"])[["rows", "amount"]].transform("sum")
    others = totals - products[["rows", "amount"]]
    products["expected_rows"] = of_products
    number = products["expected_rows"].fillna(products["rows"])
    products["expected_amount"] = (
        number * others["amount"] / others["rows"].where(others["rows"] > 0)
    )

    months = months[(counts > 0) | (expected >= 0.005)]
    parts = {"month": months, "file": files.sort_values("segment"), "product": products}
    return pd.concat(part.assign(by=by) for by, part in parts.items())


def _totals(rows: pd.DataFrame, segment: Ints, names: pd.Index | pd.Series) -> pd.DataFrame:
    totals = rows["amount"].groupby(segment).agg(rows="size", amount="sum", typical_amount="median")
    totals = totals.reindex(range(len(names))).fillna({"rows": 0, "amount": 0})
    return totals.astype({"rows": int}).assign(segment=list(names))


def _around(values: Floats) -> Floats:
    window = np.r_[np.ones(_REACH), 0, np.ones(_REACH)]
    return np.convolve(values, window)[_REACH:-_REACH]
