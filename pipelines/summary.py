"""What a close prints of its results."""

import sys
import threading
from collections.abc import Collection
from typing import Any

from onrisk.quarters import Quarter
from onrisk.settings.root import waivers_at
from pipelines.restating import restating_warnings
from pipelines.terminal import print_table, say
from resources.open_book import OpenBook
from resources.verdicts import check_warnings, describe_fault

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
_POLL_SECONDS = 0.2


class Summary:
    """Wraps a run. Prints the reserve as soon as it has passed its checks, and the rest at the end.

    The backtest and the diagnostics take several times as long as the reserve itself.
    """

    def __init__(self, book: OpenBook, quarter: Quarter, select: str | None) -> None:
        self._book, self._quarter, self._table = book, quarter, select or "reserves"
        self._said: set[str] = set()
        self._is_printed, self._has_ended = False, threading.Event()
        self._watcher = threading.Thread(target=self._print_when_checked, daemon=True)

    def __enter__(self) -> None:
        self._watcher.start()

    def __exit__(self, failure: type[BaseException] | None, *error: object) -> None:
        self._has_ended.set()
        self._watcher.join()
        if failure is not None:
            if self._is_printed:
                say(f"The reserve above is not published: {self._quarter} was not closed.")
            return
        self._say_findings()
        say(*(f"warning: {each}" for each in restating_warnings(self._book, self._quarter)))
        if self._table == "reserves":
            _say_alerts(self._book, self._quarter)
        if not self._is_printed:
            _print_table(self._book, self._quarter, self._table)

    def _print_when_checked(self) -> None:
        book, quarter = self._book, self._quarter
        graph, ended = book.close.graph, book.close.results
        needed = graph.at(quarter).steps_for(["reserves"])
        while self._table == "reserves" and not self._has_ended.wait(_POLL_SECONDS):
            if all(graph.address(name, quarter) in ended for name in needed):
                is_made = ended[graph.address("reserves", quarter)].refusal is None
                if is_made and all(book.stop_of(name, quarter) == [] for name in needed):
                    self._say_findings(needed)
                    _print_reserves(book, quarter)
                    self._is_printed = True
                return

    def _say_findings(self, among: Collection[str] | None = None) -> None:
        lines = findings_of(self._book, self._quarter, self._table, among)
        say(*(line for line in lines if line not in self._said))
        self._said.update(lines)


def findings_of(
    book: OpenBook, quarter: Quarter, asset: str, among: Collection[str] | None = None
) -> list[str]:
    """The notes of all that an asset is made from, and then every warning, as lines to print."""
    close, waivers = book.close, waivers_at(book.close.settings, quarter)
    behind = set(close.graph.at(quarter).steps_for([asset]))
    found = {name: made for name in among or close.steps if (made := close.find(name, quarter))}
    notes = [note for name, made in found.items() if name in behind for note in made.notes]
    warnings = []
    for name, made in found.items():
        if close.steps[name].checks and made.refusal is None and not book.stop_of(name, quarter):
            warnings += check_warnings(book.table(name, quarter).to_pylist(), waivers.get(name))
    results = close.closure(list(found.values())).values()
    warnings += (describe_fault(each) for each in results if each.is_fault)
    lines = (*(f"note: {note}" for note in notes), *(f"warning: {each}" for each in warnings))
    return list(dict.fromkeys(lines))


def _print_table(book: OpenBook, quarter: Quarter, table: str) -> None:
    if table == "reserves":
        _print_reserves(book, quarter)
    else:
        print(f"{table} is up to date at {quarter}: {len(book.table(table, quarter)):,} rows.")


def _say_alerts(book: OpenBook, quarter: Quarter) -> None:
    if (found := book.close.find("alerts", quarter)) is None or found.is_fault:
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
    sys.stdout.flush()
