"""Rows that repeat others under a new id or a new export stamp, which cleaning takes for news.

Two rows are twins if they agree in all that the figures use. Some real books have twins, such as a
fleet bought on one day, so a file or a month is judged against the share of twins in the rest.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Ints, sum_by
from onrisk.controls.anomaly import Anomaly, files_of, place, span
from onrisk.controls.extract import Extract
from onrisk.controls.streaks import streak

_FEWEST_COPIES = 5
_DOUBLED = 0.4  # of a part's rows; a part that was loaded twice has a half
_RARE = 0.05  # of the other rows
_SCATTERED = 0.03  # of the money
_MOST_LOADS = 3  # A larger set of identical contracts is a fleet.
_VARIED = 0.2  # distinct amounts a line, above which two lines seldom agree by chance


def copy_anomalies(extract: Extract) -> Iterator[Anomaly]:
    yield from _copied_claims(extract)
    yield from _copied_contracts(extract)


def _copied_claims(extract: Extract) -> Iterator[Anomaly]:
    lines = extract.lines[extract.lines["amount"] != 0]
    key = lines[["contract", "loss_date", "stated_report", "paid_date", "amount", "component"]]
    original = _originals(key)
    if np.array_equal(original, np.arange(len(lines))):
        return
    # A claim's own lines may agree, as parts and labour can, if that is the way of the whole book.
    is_own_line = key.assign(claim=lines["claim_id"], file=lines["file"]).duplicated()
    if extract.settings.cleaning.identical_claim_lines == "keep" or is_own_line.mean() >= _DOUBLED:
        lines, original = lines[~is_own_line], _originals(key[~is_own_line])
    is_varied = lines["amount"].nunique() > _VARIED * len(lines)
    found = list(_copies(extract, "claims", lines, original, is_varied))
    yield from found or _in_pairs(extract, "claims", lines, original)


def _copied_contracts(extract: Extract) -> Iterator[Anomaly]:
    """By vehicle where the file names them; failing that, by every term and rating factor."""
    contracts, terms = extract.contracts, extract.terms
    key = terms[["product_index", "sale_date", "sale_age", "term_age", "premium", "sale_odometer"]]
    if terms["vehicle"].duplicated().any():
        # A contract that was cancelled and written again is no copy.
        same_vehicle = key.assign(vehicle=terms["vehicle"], cancelled=terms["cancel_date"])
        if found := list(_copies(extract, "contracts", contracts, _originals(same_vehicle), True)):
            yield from found
            return
    original = _originals(pd.concat([key, extract.segments], axis=1))
    is_fleet = np.bincount(original)[original] > _MOST_LOADS
    apart_from_fleets = np.where(is_fleet, np.arange(len(key)), original)
    found = list(_copies(extract, "contracts", contracts, apart_from_fleets, False))
    yield from found or _in_pairs(extract, "contracts", contracts, original)


def _originals(key: pd.DataFrame) -> Ints:
    """For each row, the position of the first that has the same key."""
    group, _ = pd.factorize(pd.util.hash_pandas_object(key, index=False).to_numpy())
    is_first = group > np.maximum.accumulate(np.r_[-1, group[:-1]])[: len(group)]
    return np.asarray(np.flatnonzero(is_first)[group])


def _copies(
    extract: Extract, table: str, rows: pd.DataFrame, original: Ints, is_conclusive: bool
) -> Iterator[Anomaly]:
    """`is_conclusive` if rows with the same key could hardly be different things."""
    is_copy = original != np.arange(len(rows))
    if is_copy.sum() < _FEWEST_COPIES:
        return
    is_twin = np.bincount(original)[original] > 1
    file = rows["file"].cat.codes.to_numpy()
    for part in (file, rows["month"].to_numpy(), rows["product"].to_numpy()):
        counts, twins = np.bincount(part), sum_by(part, is_twin)
        is_doubled = (twins >= 2 * _DOUBLED * counts) & (twins >= _FEWEST_COPIES)
        inside = is_doubled[part]
        usual = (is_twin[~inside].sum() + 1) / (np.sum(~inside) + 2)
        chosen = is_copy & (inside | inside[original])
        # The chance of so many twins in some part, were they as rare there as in the rest.
        chance = len(counts) * min(2 * usual, 1) ** chosen.sum()
        if chosen.sum() >= _FEWEST_COPIES and usual < _DOUBLED / 2 and chance < 1e-6:
            across_files = np.mean(file[chosen] != file[original[chosen]]) > 0.5
            is_impossible = usual < 2 * _RARE and (is_conclusive or across_files)
            yield _describe(extract, table, rows, chosen, original, not is_impossible)
            return
    money = rows["amount"].abs() if rows["amount"].any() else pd.Series(1.0, rows.index)
    if is_copy.mean() >= _DOUBLED:
        yield _describe(extract, table, rows, is_copy, original, not is_conclusive)
    elif is_conclusive and money[is_copy].sum() >= _SCATTERED * money.sum():
        yield _describe(extract, table, rows, is_copy, original, True)


def _in_pairs(
    extract: Extract, table: str, rows: pd.DataFrame, original: Ints
) -> Iterator[Anomaly]:
    """Months in which every set of identical rows has an even number, as loading twice leaves.

    This shows copies in months of a row or two, and in a fleet whose batches are alike anyway.
    """
    sizes = np.bincount(original, minlength=len(rows))
    sets = np.flatnonzero(sizes)
    if not (is_even := sizes[sets] % 2 == 0).any():
        return
    doubled = sets[streak(rows["month"].to_numpy()[sets], is_even)]
    # Lots of ten or of a hundred are even too, but they share a larger factor.
    if np.gcd.reduce(sizes[doubled]) == 2:
        is_later_half = rows.groupby(original).cumcount().to_numpy() >= sizes[original] / 2
        chosen = np.isin(original, doubled) & is_later_half
        yield _describe(extract, table, rows, chosen, original, True)


def _describe(
    extract: Extract,
    table: str,
    rows: pd.DataFrame,
    chosen: Flags,
    original: Ints,
    is_possible: bool,
) -> Anomaly:
    copies, originals = rows[chosen], rows.iloc[original[chosen]]
    amount = float(copies["amount"].sum())
    noun, alike = {
        "claims": ("claim lines", "contract, loss date and amount"),
        "contracts": ("contracts", "product, dates and premium"),
    }[table]
    months = span(extract, copies["month"].min(), copies["month"].max())
    message = (
        f"{files_of(copies)}: {len(copies):,} {noun} {months}, with {amount:,.0f} of money, repeat "
        f"the {alike} of others in {files_of(originals)}. For example, {place(copies.iloc[0])} "
        f"repeats {place(originals.iloc[0])}. Both count, so remove one of each pair."
    )
    return Anomaly("copies", table, abs(amount), message, bool(is_possible))
