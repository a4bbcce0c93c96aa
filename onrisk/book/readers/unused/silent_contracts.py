"""Warn of an unread word that marks the contracts on which claims have stopped.

A contract's standing and its fuel have the same shape, a few words. What tells them apart is in
the claims: cancelled contracts fall silent, while others of the same plan and age go on claiming.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import pdtr

from onrisk.arrays import Floats, Ints
from onrisk.book.readers.cells import count, quoted, shown
from onrisk.book.readers.omissions import WITHOUT
from onrisk.book.readers.shapes import FEW_WORDS, as_days, group_numbers, split_words

_RECENT_DAYS = 182
# Few rating factors divide the claim rate by more than this.
_QUIETER = 3
_SIGNIFICANCE = 0.001


def silent_contracts(contracts: pa.Table, claims: pa.Table) -> Iterator[str]:
    """A warning for each such column. Both tables are raw."""
    if contracts["unread_words"].null_count == len(contracts):
        return
    recent = _recent_claims(contracts, claims)
    quarter_sold = np.nan_to_num(as_days(contracts["sale_date"].combine_chunks())) // 91
    terms = (contracts[name].combine_chunks() for name in ("product", "term_months"))
    peers = group_numbers(*terms, quarter_sold.astype(int))
    expected = (np.bincount(peers, recent) / np.bincount(peers))[peers]
    for header, (words, places) in _columns(contracts["unread_words"]).items():
        actual, implied = (np.bincount(places, each, len(words)) for each in (recent, expected))
        # Compare each word's actual over expected claims with that of all the other words.
        is_quiet = _QUIETER * actual * (implied.sum() - implied) < implied * (actual.sum() - actual)
        is_silent = is_quiet & (pdtr(actual, implied) < _SIGNIFICANCE)
        if is_silent.any() and len(words) <= FEW_WORDS + 1:
            at = np.argmax(is_silent * implied)
            marked = places == at
            yield (
                f"{contracts['file'][int(np.argmax(marked))]}: the column {shown(header)} is not "
                f"used, and the {count(int(marked.sum()), 'contract')} that have "
                f"{shown(words[at])} in it made {count(int(actual[at]), 'claim')} in the last six "
                f"months, where their plan and age imply {implied[at]:,.0f}. Without cancel_date, "
                f"{WITHOUT['cancel_date']}. If these have ended, give the day of each as "
                "cancel_date under [columns.contracts]. If it is a rating factor, add it to "
                f"factors. If it does not matter, add {quoted(header)} to ignore under "
                "[reading.contracts]."
            )


def _recent_claims(contracts: pa.Table, claims: pa.Table) -> Floats:
    """How many days of loss each contract has in the last six months of the claims."""
    days = as_days(claims["loss_date"].combine_chunks())
    if np.isnan(days).all():
        return np.zeros(len(contracts))
    recent = claims.filter(days > np.nanquantile(days, 0.99) - _RECENT_DAYS)
    vehicles = pc.coalesce(contracts["vehicle_id"], contracts["contract_id"])
    owner = pc.coalesce(
        pc.index_in(recent["contract_id"], contracts["contract_id"], skip_nulls=True),
        pc.index_in(recent["vehicle_id"], vehicles, skip_nulls=True),
    )
    losses = pa.table({"owner": owner, "day": recent["loss_date"]}).drop_null()
    owners = losses.group_by(["owner", "day"]).aggregate([])["owner"].to_numpy()
    return np.bincount(owners, minlength=len(contracts)).astype(float)


def _columns(unread_words: pa.ChunkedArray) -> dict[str, tuple[list[str], Ints]]:
    """By header, its words and each row's place among them. A row that lacks it has ""."""
    encoded = unread_words.combine_chunks().fill_null("").dictionary_encode()
    cells: dict[str, list[str]] = defaultdict(lambda: [""] * len(encoded.dictionary))
    for place, text in enumerate(encoded.dictionary.to_pylist()):
        for header, word in split_words(text):
            cells[header][place] = word
    distinct = {header: np.unique(each, return_inverse=True) for header, each in cells.items()}
    rows = encoded.indices.to_numpy()
    return {header: (words.tolist(), at[rows]) for header, (words, at) in distinct.items()}
