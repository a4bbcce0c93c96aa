"""Rows of `rejected_rows`, in words."""

import pandas as pd

ROWS_NAMED = 12
# Rules by which the ledger itself takes a row back, as in the macro `is_withdrawn`.
WITHDRAWN = ("denied", "void", "superseded")
OUTSIDE_COVER = (
    "before_sale",
    "in_waiting_period",
    "after_term",
    "after_cancellation",
    "beyond_usage_limit",
    "in_base_warranty",
    "in_powertrain_warranty",
)


def describe_rejections(rejected: pd.DataFrame, every_row: bool = False) -> list[str]:
    """A line for each rule and column of one table, the commonest first, with rows and remedy."""
    lines = []
    by_rule = rejected.groupby(["rule", "action", "column"], sort=True, dropna=False)
    for (rule, action, _), rows in sorted(by_rule, key=lambda group: -len(group[1])):
        first = rows.iloc[0]
        shown = rows if every_row else rows.head(ROWS_NAMED)
        named = "; ".join(
            f"{file}, row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
            for file, numbers in shown.groupby("file", sort=False)["row"]
        )
        more = (
            f" and {len(rows) - len(shown):,} more (`onrisk check --every-row`)"
            if len(rows) > len(shown)
            else ""
        )
        column = f", column {first['column']}" if pd.notna(first["column"]) else ""
        money = f", {total:,.2f} in all" if (total := rows["amount"].sum()) else ""
        example = f", such as {first['id']}" if pd.notna(first["id"]) else ""
        lines.append(
            f"{named}{more}{column}: {rule}{example} "
            f"({str(action).replace('_', ' ')}{money}). {first['remedy']}"
        )
    return lines
