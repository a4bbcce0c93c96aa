"""Signs that the extract was filtered: rows of some sort that every real book has are absent."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from onrisk.arrays import Flags, Floats, Ints, divide, sum_by
from onrisk.book.known import financial_years, to_frame
from onrisk.book.schemas import WARRANTY
from onrisk.controls.anomaly import Anomaly, files_of
from onrisk.controls.explanations import is_declared
from onrisk.controls.extract import Extract
from onrisk.errors import listed
from onrisk.settings.registry import METHODS

# Rows are scarce below the first share of those expected, and absent below the second. Each needs
# that many to be expected, since risks differ and claims cluster.
_SCARCE, _FEWEST_SCARCE = 0.1, 15
_ABSENT, _FEWEST_ABSENT = 0.02, 40
_FEWEST_YEARS = 1000  # in force, in which any real book sees a cancellation
_MOST_LEVELS = 200  # of a column whose values are tested one by one
# The last row of a sheet in Excel's old and new formats.
_SHEET_ROWS = (65_536, 1_048_576)


def selection_anomalies(extract: Extract) -> Iterator[Anomaly]:
    yield from _segments_without_claims(extract)
    yield from _products_without_contracts(extract)
    yield from _only_claimants(extract)
    yield from _only_contracts_in_force(extract)
    yield from _no_cancellations(extract)
    yield from _only_paid_claims(extract)
    yield from _claims_never_paid(extract)
    yield from _only_large_claims(extract)
    yield from _full_sheets(extract)


def claims_implied(extract: Extract, segment: Ints) -> Floats:
    """Each segment's claims, at the rate per year on risk of the other contracts of their kind."""
    implied = np.zeros(segment.max() + 1)
    for kind in extract.products["kind"].unique():
        own = extract.is_kind(kind, extract.contracts)
        claimed = extract.claims["contract"][extract.is_kind(kind, extract.claims)]
        years = sum_by(segment, extract.years * own, len(implied))
        claims = np.bincount(segment[claimed], minlength=len(implied))
        implied += years * divide(claims.sum() - claims, years.sum() - years, negligible=1.0)
    return implied


def _segments_without_claims(extract: Extract) -> Iterator[Anomaly]:
    """A product, a file of contracts, a year of sale or a level of a factor has hardly a claim."""
    contracts, claims = extract.contracts, extract.claims
    sale_years = financial_years(extract.terms["sale_date"], extract.quarter)
    columns = {
        "product": pd.Categorical.from_codes(contracts["product"], extract.products["product"]),
        "file": contracts["file"].array,
        # The latest years are taken together, since young contracts may rightly be quiet.
        "year of sale": np.minimum(sale_years, extract.quarter.year - 2),
        **{name: values.array for name, values in extract.segments.items()},
    }
    for name, values in columns.items():
        segment, levels = pd.factorize(values, use_na_sentinel=False)
        if len(levels) > _MOST_LEVELS and name != "product":
            continue
        actual = np.bincount(segment[claims["contract"]], minlength=len(levels))
        expected = claims_implied(extract, segment)
        few = np.flatnonzero((actual <= _SCARCE * expected) & (expected >= _FEWEST_SCARCE))
        scarce = [at for at in few if not _is_lull(extract, contracts[segment == at])]
        if not scarce:
            continue
        scarce.sort(key=lambda at: -expected[at])
        own, implied = np.isin(segment, scarce), expected[scarce].sum()
        amount = (implied - actual[scarce].sum()) * claims["amount"].mean()
        message = (
            f"claims: the {own.sum():,} contracts whose {name} is "
            f"{listed(levels[scarce], last=' or ')} have {actual[scarce].sum():,} claims, where "
            f"the rate of the others implies {implied:,.0f}, or {amount:,.0f} more money. Add "
            "their claims, or correct their terms."
        )
        is_absent = (actual <= _ABSENT * expected) & (expected >= _FEWEST_ABSENT)
        is_impossible = name == "product" and any(
            is_absent[at] and _is_fitted(extract, levels[at], segment == at) for at in scarce
        )
        yield Anomaly("selection", "claims", amount, message, not is_impossible)
        return


def _is_lull(extract: Extract, contracts: pd.DataFrame) -> bool:
    """Whether a declared event stops these contracts' claims for all their time on risk."""
    if not extract.events:
        return False
    exposed = np.flatnonzero(extract.exposure[contracts["product"].unique()].sum(axis=0))
    run = range(exposed[0], exposed[-1] + 1)
    return is_declared(extract, "frequency", contracts, run, (0, _SCARCE))


def _is_fitted(extract: Extract, product: str, contracts: Flags) -> bool:
    """Whether a product has surely been on risk, and its reserve rests on its own claims."""
    methods = extract.settings.methods
    kind = extract.products.set_index("product")["kind"][product]
    method = methods.products.get(product, getattr(methods, kind))
    is_known = extract.pace > 0 or np.isinf(extract.cover.term_usage[contracts]).all()
    return bool(is_known) and not METHODS[method].needs_prior


def _products_without_contracts(extract: Extract) -> Iterator[Anomaly]:
    """A long list of products has some that never sell. In a short one, each sells many."""
    offered = set(extract.tables("stg_products", "product")["product"].drop_null().to_pylist())
    counts = extract.tables("stg_contracts", "product")["product"].drop_null().value_counts()
    sold, sales = (each.to_pylist() for each in counts.flatten())
    if (unsold := sorted(offered - set(sold))) and min(sales) >= _FEWEST_ABSENT:
        amount = extract.contracts["amount"].sum() * len(unsold) / len(sold)
        money = f" At the others' average, that is {amount:,.0f} of premium." if amount else ""
        message = (
            f"{files_of(extract.contracts)}: no contract is of {listed(unsold, last=' or ')}, "
            f"though every other product has at least {min(sales):,}.{money} Add the contracts, "
            "or take a product that was never sold out of the products table."
        )
        yield Anomaly("selection", "contracts", amount, message)


def _only_claimants(extract: Extract) -> Iterator[Anomaly]:
    """Poisson claims leave a known share of contracts without one, and unequal risks leave more."""
    contracts, years = extract.contracts, extract.years
    product, count = contracts["product"].to_numpy(), len(extract.products)
    claims = np.bincount(extract.claims["contract"], minlength=len(contracts))
    rates = divide(sum_by(product, claims, count), sum_by(product, years, count), np.inf)
    with np.errstate(invalid="ignore"):
        expected = sum_by(product, np.exp(-np.nan_to_num(rates[product] * years)), count)
    actual = sum_by(product, claims == 0, count)
    is_warranty = (extract.products["kind"] == WARRANTY).to_numpy()
    chosen = is_warranty & (actual <= _SCARCE * expected)
    if actual[is_warranty].sum() > _SCARCE * expected[is_warranty].sum():
        chosen &= expected >= _FEWEST_SCARCE
    if is_faint := expected[chosen].sum() < _FEWEST_SCARCE / 2:
        expected = _quiet_contracts_implied(product, claims, count)
        chosen = is_warranty & (actual <= _SCARCE * expected) & (expected >= _FEWEST_SCARCE)
    if not chosen.any():
        return
    own, quiet, implied = contracts[chosen[product]], actual[chosen].sum(), expected[chosen].sum()
    amount = extract.claims["amount"][chosen[extract.claims["product"]]].sum()
    message = (
        f"{files_of(own)}: {quiet:,.0f} of the {len(own):,} contracts of "
        f"{listed(extract.products['product'][chosen])} have no claim, where chance would leave "
        f"at least {implied:,.0f}. The file seems to hold only the contracts behind the "
        f"{amount:,.0f} claimed. Export every contract sold, whether or not it has claimed."
    )
    # Cover that pays every contract alike is no matter of chance.
    is_absent = quiet <= _ABSENT * implied and implied >= _FEWEST_ABSENT and np.ptp(claims) > 0
    yield Anomaly("selection", "claims", amount, message, bool(is_faint or not is_absent))


def _quiet_contracts_implied(product: Ints, claims: Ints, count: int) -> Floats:
    """Chao's lower bound on each product's contracts with no claim, from those with one and two.

    It holds however much risks differ, so it serves where the average contract claims often. It
    does not hold for cover that limits the number of claims, whose counts vary less than chance.
    """
    once, twice, claimants = (
        sum_by(product, flags, count) for flags in (claims == 1, claims == 2, claims > 0)
    )
    mean, square = (divide(sum_by(product, claims**power, count), claimants) for power in (1, 2))
    holds = (square - mean**2 > mean) & (twice >= _FEWEST_SCARCE)
    return np.where(holds, once * (once - 1) / (2 * (twice + 1)), 0.0)


def _only_contracts_in_force(extract: Extract) -> Iterator[Anomaly]:
    """Contracts expire month after month from the valuation date on, and none did before it."""
    terms = extract.terms
    months_left = 12 * (terms["term_age"] - terms["valuation_age"])
    is_cancelled = terms["cancel_date"].notna()
    soon = months_left[months_left.between(0, 6) & ~is_cancelled]
    expired = np.sum((months_left < -0.1) & ~is_cancelled)
    if (
        extract.settings.in_force_only
        or len(soon) < _FEWEST_SCARCE
        or expired > _SCARCE * len(soon)
    ):
        return
    # A book that is just as old as its shortest term looks the same, but has cancellations.
    sold = extract.contracts["month"]
    is_young = sold[soon.index].quantile(0.75) <= sold.quantile(0.01) + 8
    if np.ceil(soon).nunique() < 5 or (is_young and is_cancelled.any()):
        return
    amount = extract.contracts["amount"][soon.index].sum()
    money = f", with {amount:,.0f} of premium," if amount else ""
    message = (
        f"{files_of(extract.contracts)}: {len(soon):,} contracts{money} expire in the next six "
        f"months, and {expired:,} have expired so far. If the file leaves out contracts that have "
        "ended, export them too, or write in_force_only = true at the top of onrisk.toml."
    )
    yield Anomaly("selection", "contracts", amount, message)


def _no_cancellations(extract: Extract) -> Iterator[Anomaly]:
    """A file with no column of cancellations says that there are none. A blank one is odd."""
    stated = extract.tables("raw_contracts", "tracks_cancellation", "cancel_date")
    is_blank = (
        pc.any(stated["tracks_cancellation"]).as_py()
        and not pc.count(stated["cancel_date"]).as_py()
    )
    is_blank &= extract.terms["cancel_date"].isna().all() and not extract.settings.in_force_only
    if is_blank and extract.years.sum() >= _FEWEST_YEARS:
        amount = extract.contracts["amount"].sum()
        message = (
            f"{files_of(extract.contracts)}, column cancel_date: it is blank for all "
            f"{len(extract.terms):,} contracts, with {amount:,.0f} of premium. Export the "
            "cancelled contracts with their dates, or remove the column if there are none."
        )
        yield Anomaly("selection", "contracts", amount, message)


def _only_paid_claims(extract: Extract) -> Iterator[Anomaly]:
    """The claims unpaid at the valuation, against those that were unpaid at earlier month-ends."""
    claims, today = extract.claims, pd.Timestamp(extract.quarter.last_day)
    paid = claims.loc[claims["paid_date"] <= today, ["report_date", "paid_date", "amount"]]
    earlier = [
        paid["amount"][(paid["report_date"] <= end) & (paid["paid_date"] > end)]
        for end in (today - pd.offsets.MonthEnd(back) for back in range(2, 12))
    ]
    counts, unpaid = [len(each) for each in earlier], np.sum(claims["outstanding"] > 0)
    if (usual := np.median(counts)) >= 6 and unpaid <= _SCARCE * usual and unpaid < min(counts):
        money = np.median([each.sum() for each in earlier])
        message = (
            f"{files_of(claims[claims['month'] == claims['month'].max()])}: {unpaid:,} claims are "
            f"unpaid on {today.date()}, where about {usual:,.0f}, with {money:,.0f}, were at "
            "earlier month-ends. If the file holds only paid claims, export the open ones too."
        )
        yield Anomaly("selection", "claims", money, message)


def _claims_never_paid(extract: Extract) -> Iterator[Anomaly]:
    """A claim that is open far longer than nearly any paid one was has probably lost its date."""
    claims, today = extract.claims, pd.Timestamp(extract.quarter.last_day)
    waits = (claims["paid_date"] - claims["report_date"]).dt.days.dropna()
    longest = waits.quantile(0.99) + 60 if len(waits) >= _FEWEST_ABSENT else 365
    unpaid = claims[claims["outstanding"] > 0]
    stale = unpaid[(today - unpaid["report_date"]).dt.days > longest]
    if len(stale) >= max(5, 0.25 * len(unpaid)):
        amount = stale["outstanding"].sum()
        message = (
            f"{files_of(stale)}: {len(stale):,} claims with {amount:,.0f} have been unpaid for "
            f"over {longest:,.0f} days, far longer than is usual. They count as outstanding, so "
            "fill in any paid_date that is missing."
        )
        yield Anomaly("selection", "claims", amount, message)


def _only_large_claims(extract: Extract) -> Iterator[Anomaly]:
    """Costs thin out toward nothing. Cut at a threshold, they are densest at their smallest."""
    claims = extract.claims[extract.is_kind(WARRANTY, extract.claims)]
    amounts = claims["amount"][claims["amount"] > 0]
    if amounts.nunique() < max(_FEWEST_ABSENT, 0.1 * len(amounts)):
        return
    least, low, below, middle, above, high = amounts.quantile([0, 0.1, 0.4, 0.5, 0.6, 0.95])
    is_cut = least > 0.15 * middle and 0 < low - least < 0.5 * (above - below)
    if is_cut and high - middle > 2 * (middle - least):
        message = (
            f"{files_of(claims)}: no warranty claim is under {least:,.2f}, and a tenth are under "
            f"{low:,.2f}, as if smaller ones were left out of the {amounts.sum():,.0f} in the "
            "file. If they were, export them too."
        )
        yield Anomaly("selection", "claims", amounts.sum(), message)


def _full_sheets(extract: Extract) -> Iterator[Anomaly]:
    for table, rows in (("contracts", extract.contracts), ("claims", extract.lines)):
        places = extract.tables(f"raw_{table}", "file", "file_row")
        last = to_frame(places.group_by("file").aggregate([("file_row", "max")]))
        for file, row in last[last["file_row_max"].isin(_SHEET_ROWS)].sort_values("file").values:
            amount = rows["amount"][rows["file"] == file].sum()
            message = (
                f"{file}: it ends on row {row:,}, the last that a spreadsheet can hold, with "
                f"{amount:,.0f} of money. Export it again without passing through one."
            )
            yield Anomaly("selection", table, amount, message)
