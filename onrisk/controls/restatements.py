"""Which changes since a release are ordinary, which deserve a warning, and which stop a close."""

from collections.abc import Iterator

import pandas as pd

from onrisk.book.expectations import are_within
from onrisk.book.readers.cells import count
from onrisk.errors import listed

# Shares of the release. Closing a signed quarter again is a correction, and so may remove more.
_MOST_LOST, _MOST_CORRECTED, _MOST_MOVED = 0.02, 0.05, 0.25
_NOTABLE = 0.02
_CANCELLED_A_QUARTER = 0.04  # of the contracts in force, which leave a file that holds only those
_FEW_ROWS = 2  # Removing or mending so few is a correction, whatever their share.

_SAID = {
    "lost": "signed in release {} and no longer in the files",
    "late": "dated before release {} and not in it",
    "altered": "altered since release {}",
}
_REMEDIES = {
    "lost": "Unless they were removed on purpose, export them again.",
    "late": "They restate the opening balances.",
    "altered": "They restate the opening balances, so check that each change is meant.",
}


def judge(
    continuity: pd.DataFrame, release: str, quarters_since: int, in_force_only: bool
) -> Iterator[tuple[str, str]]:
    """For each table and change: `stop`, `warning` or `note`, and what to say."""
    for (table, change), rows in continuity.groupby(["table", "change"], sort=False):
        share, most = rows["share"].sum(), None
        may_have_ended = in_force_only and table == "contracts"
        if change == "lost":
            most = _MOST_LOST if quarters_since else _MOST_CORRECTED
            most += _CANCELLED_A_QUARTER * max(quarters_since, 1) * may_have_ended
        elif change == "altered" and quarters_since:
            most = _MOST_MOVED
        level = "warning" if share >= _NOTABLE or change == "lost" else "note"
        if most and rows["rows"].sum() > _FEW_ROWS:
            [is_within] = are_within({f"{table} {change}": (share, most)})
            level = level if is_within else "stop"
        message = _in_words(str(table), str(change), rows, release)
        if change == "lost" and may_have_ended:
            message += " Those that were cancelled since cannot be told from those left out."
        elif change == "lost" and table == "contracts":
            message += " If the file leaves out contracts that have ended, set in_force_only."
        yield level, message


def _in_words(table: str, change: str, rows: pd.DataFrame, release: str) -> str:
    rows = rows.sort_values("share", ascending=False, kind="stable")
    products = listed(
        (f"{row.product} ({row.rows:,} for {row.amount:,.0f})" for row in rows.itertuples()), most=4
    )
    money = "premium" if table == "contracts" else "cost"
    money = f"changing their {money} by" if change == "altered" else f"with a {money} of"
    return (
        f"{table}: {count(rows['rows'].sum(), 'row')} {_SAID[change].format(release)}, {money} "
        f"{rows['amount'].sum():,.2f}, which is {rows['share'].sum():.1%} of what was signed: "
        f"{products}. An example is {rows['example'].iloc[0]}. {_REMEDIES[change]}"
    )
