"""Lineage in words: a table to its files, and a contract's reserve to its rows."""

import json
from typing import Any

import pyarrow.compute as pc

from onrisk.book.events import describe_event
from onrisk.book.settings_file import validate_settings
from onrisk.errors import UsageError
from onrisk.settings.history import known_events
from pipelines.terminal import print_table
from resources.row_places import row_places
from resources.store.manifest import EXTRACTS, Manifest
from resources.store.objects import Store
from resources.store.publications import Publication
from resources.store.tables import read_arrow


def print_lineage(store: Store, publication: Publication, table: Manifest) -> None:
    """Each result once, after everything that was made from it; then the files."""
    ordered: dict[str, Manifest] = {}

    def visit(manifest: Manifest) -> None:
        for at, _ in reversed(manifest.inputs):
            if at not in ordered:
                visit(store.manifest(at, publication.manifests[at]))
        ordered[manifest.address] = manifest

    def short(at: str) -> str:
        return at.removeprefix(f"{publication.quarter}/").removeprefix(f"{EXTRACTS}/")

    visit(table)
    print(f"{table.asset} at {publication.quarter}, published {publication.published_at}\n")
    for manifest in (each for each in reversed(ordered.values()) if each.code):
        print(f"{short(manifest.address)}  {manifest.content[:12]}")
        print(f"  by    {manifest.source} (code {manifest.code[:12]}), at {manifest.made_at}")
        print(f"  from  {', '.join(short(at) for at, _ in manifest.inputs)}")
        for key, value in manifest.settings.items():
            print(f"  with  {key} = {json.dumps(value, ensure_ascii=False)}")
    uses_events = any(manifest.asset == "book" for manifest in ordered.values())
    if uses_events and (events := declared_events(store, publication)):
        numbered = (f"{number}. {event}" for number, event in enumerate(events, start=1))
        print("\nDeclared events", *numbered, sep="\n  ")
    print("\nFiles, by SHA-256")
    sources = [each for each in ordered.values() if not each.code]
    for manifest in (*sources, publication.require(store, "snapshot_settings")):
        for name, sha256 in manifest.files.items():
            print(f"  {sha256}  {name}  kept in {store.folder(manifest).relative_to(store.root)}")
    print(f"\nLibraries: {', '.join(' '.join(item) for item in table.libraries.items())}")


def declared_events(store: Store, publication: Publication) -> list[str]:
    """A line for each event in the settings, with its fitted factor if that was published."""
    fitted = {}
    if "events" in publication.tables:
        rows = read_arrow(store, publication.require(store, "events")).to_pylist()
        fitted = {row["event"]: row["factor"] for row in rows if row["source"] == "fitted"}
    events = known_events(validate_settings(publication.settings), publication.valued)
    return [describe_event(event, fitted.get(number)) for number, event in events.items()]


def print_contract(store: Store, publication: Publication, contract_id: str) -> None:
    def rows(table: str, column: str, value: object) -> list[dict[str, Any]]:
        stored = read_arrow(store, publication.require(store, table))
        return stored.filter(pc.field(column) == value).to_pylist()

    place = row_places(store, publication)
    listed = rows("int_contracts", "contract_id", contract_id)
    listed.sort(key=lambda row: row["product"] is None)  # a later transaction has no terms
    if not listed:
        raise UsageError(f"The contracts table had no contract {contract_id!r}.")
    found = [
        *(
            ("products", row, row["product"])
            for row in rows("stg_products", "product", listed[0]["product"])
        ),
        *(
            ("contracts", row, f"sold {row['sale_date']}" if row["product"] else "a transaction")
            for row in listed
        ),
        *(
            (
                "claims",
                row,
                f"{row['claim_id']} on {row['loss_date']} for {row['amount'] or 0:,.2f}",
            )
            for row in rows("int_claims", "contract_id", contract_id)
        ),
        *(
            (row["table"], row, f"odometer {row['odometer'] or 0:,.0f} on {row['date']}")
            for row in rows("int_readings", "vehicle_id", listed[0]["vehicle_id"])
        ),
    ]
    print(f"The rows behind contract {contract_id}")
    print_table(
        ["file", "row", "verdict", "what"],
        (
            [*map(str, place(table, row["row"])), row.get("verdict", "kept"), what]
            for table, row, what in found
        ),
    )
    for contract in rows("known_contracts", "contract_id", contract_id):
        [method] = rows("product_methods", "product", contract["product"])
        [total] = rows("contract_reserves", "contract_id", contract_id)
        cells = [
            [
                str(publication.valued.shift(cell["quarter"])),
                cell["claims"],
                cell["expected_cost"],
                cell["present_value"],
            ]
            for cell in rows("future_claims", "contract", contract["contract"])
        ]
        cells.append(
            ["total", total["expected_claims"], total["expected_cost"], total["present_value"]]
        )
        print(f"\nIts reserve, by {method['method']} fitted to the whole book")
        print_table(["loss quarter", "claims", "expected cost", "present value"], cells, decimals=4)
    print()
