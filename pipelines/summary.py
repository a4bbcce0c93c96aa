"""What a close prints when it is done."""

from typing import Any

from onrisk.quarters import Quarter
from pipelines.terminal import print_table, say
from resources.open_book import OpenBook

RESERVE_COLUMNS = {
    "product": "product",
    "method": "method",
    "contracts": "contracts",
    "expected_claims": "claims",
    "expected_cost": "expected cost",
    "present_value": "present value",
    "p05": "5%",
    "p95": "95%",
    "var_995": "99.5%",
}
ADDITIVE = ("contracts", "expected_claims", "expected_cost", "present_value", "booked")
MOST_PRODUCTS, MOST_ALERTS = 25, 5


def summarise(book: OpenBook, quarter: Quarter, table: str) -> None:
    say_findings(book, quarter, table)
    if table == "reserves":
        _say_alerts(book, quarter)
        _print_reserves(book, quarter)
    else:
        print(f"{table} is up to date at {quarter}: {len(book.table(table, quarter)):,} rows.")


def say_findings(book: OpenBook, quarter: Quarter, asset: str) -> None:
    """The notes of all that an asset is made from, and every warning."""
    close = book.close
    behind = set(close.graph.steps_for([asset]))
    found = {name: made for name in close.steps if (made := close.find(name, quarter))}
    notes = [note for name, made in found.items() if name in behind for note in made.notes]
    say(*(f"note: {note}" for note in dict.fromkeys(notes)))
    for name in (name for name in found if close.steps[name].checks and close.steps[name].optional):
        tests = book.table(name, quarter).to_pylist()
        say(*(f"warning: {test['message']}" for test in tests if not test["passed"]))


def _say_alerts(book: OpenBook, quarter: Quarter) -> None:
    if book.close.find("alerts", quarter) is None:
        return
    alerts = book.table("alerts", quarter).to_pylist()
    for alert in alerts[:MOST_ALERTS]:
        say(
            f"alert: {alert['segment']} has {alert['ratio']:.1f} times the expected "
            f"{alert['component'] + ' ' if alert['component'] else ''}claims since "
            f"{alert['since']}: {alert['excess_so_far']:,.0f} extra so far, "
            f"{alert['excess_to_come']:,.0f} to come."
        )
    if rest := alerts[MOST_ALERTS:]:
        say(f"alert: {len(rest):,} more; see the table alerts.")


def largest_products(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Rows of `reserves`, with the smaller products added into one where there are too many."""
    *products, whole = rows
    if len(products) <= MOST_PRODUCTS:
        return rows
    products.sort(key=lambda row: -row["present_value"])
    rest = products[MOST_PRODUCTS - 1 :]
    others = dict.fromkeys(whole) | {name: sum(row[name] for row in rest) for name in ADDITIVE}
    return [*products[: MOST_PRODUCTS - 1], others | {"product": f"{len(rest)} others"}, whole]


def _print_reserves(book: OpenBook, quarter: Quarter) -> None:
    rows = largest_products(book.table("reserves", quarter).to_pylist())
    columns = RESERVE_COLUMNS | ({"booked": "booked"} if rows[-1]["override_owner"] else {})
    currency = f", in {label}" if (label := book.close.settings.currency) else ""
    print(f"Reserves at {quarter} ({quarter.last_day}){currency}")
    print_table(list(columns.values()), ([row[name] for name in columns] for row in rows))
