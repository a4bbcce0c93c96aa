"""`onrisk demo`."""

from pathlib import Path
from typing import Annotated

import typer

from onrisk.errors import UsageError
from pipelines.commands.options import StoreOption
from pipelines.commands.report import copy_pack
from pipelines.commands.run import close_quarters
from pipelines.terminal import say

MARKER = ".onrisk-demo"


def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Where to write the book.", file_okay=False)
    ] = Path("demo"),
    contracts: Annotated[int, typer.Option(min=100, help="How many to simulate.")] = 20_000,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another book.")] = 1,
    store: StoreOption = None,
) -> None:
    """Write a simulated book, close a quarter, and set the reserve beside the truth."""
    if folder.exists() and any(folder.iterdir()) and not (folder / MARKER).exists():
        raise UsageError(f"{folder} holds other files. Name a new or empty folder.")

    from onrisk.synthetic.book import simulate_book

    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER).touch()
    simulated = simulate_book(contracts, seed=seed, design="demo", dirty=True)
    simulated.write(folder)
    say(f"Wrote a simulated book of {contracts:,} contracts to {folder}.")
    close_quarters(folder, store, [None], None)
    if simulated.truth:
        truth = simulated.truth.expected.loc["ALL", "expected_cost"]
        print(f"The simulated book's true expected cost is {truth:,.0f}.")
    page, workbook = copy_pack(folder, store, folder / "pack")
    print(f"The report is {page}, and the workbook {workbook}.")
