"""The command line as a user meets it: wall-clock time and peak memory, a new process each time."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ONRISK = (sys.executable, "-m", "pipelines.cli")
WRITE_BOOK = (
    "import sys, pathlib; from onrisk.api import simulate_book; "
    "simulate_book(int(sys.argv[1]), dirty=True, futures=0).write(pathlib.Path(sys.argv[2]))"
)


class Cost(NamedTuple):
    seconds: float
    gibibytes: float


def measure(*command: object) -> Cost:
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            output.seek(0)
            raise SystemExit(output.read())
    return Cost(time.perf_counter() - began, usage.ru_maxrss / 2**20)


def show(work: str, cost: Cost, peer: str, peer_cost: Cost) -> None:
    ratio = cost.seconds / peer_cost.seconds
    print(
        f"{work:<42}{cost.seconds:8.2f} s{cost.gibibytes:6.2f} GiB  {ratio:6.2f} × {peer}",
        flush=True,
    )


def new_discount_rate(book: Path) -> None:
    settings = book / "onrisk.toml"
    settings.write_text(settings.read_text().replace("rate = 0.03", "rate = 0.05"))


def everyday(folder: Path) -> None:
    book = folder / "demo"
    demo = measure(*ONRISK, "demo", book)
    cold = measure(*ONRISK, "run", book, "--store", folder / "cold")
    show("demo", demo, "a cold run", cold)
    show("run, nothing changed", measure(*ONRISK, "run", book), "a cold run", cold)
    new_discount_rate(book)
    show("run, a new discount rate", measure(*ONRISK, "run", book), "a cold run", cold)
    pandas = measure(sys.executable, "-c", "import pandas")
    show("--help", measure(*ONRISK, "--help"), "importing pandas", pandas)
    show(
        "export reserves", measure(*ONRISK, "export", book, "reserves"), "importing pandas", pandas
    )


def at_scale(folder: Path) -> None:
    costs = []
    for contracts in (100_000, 1_000_000):
        book = folder / str(contracts)
        # In another process, since a child's peak memory starts from its parent's.
        measure(sys.executable, "-c", WRITE_BOOK, contracts, book)
        run = (*ONRISK, "run", book, "--select", "reserves")
        costs.append(measure(*run))
        show(f"reserves of {contracts:,} contracts, cold", costs[-1], "100,000", costs[0])
    show("  again, nothing changed", measure(*run), "cold", costs[-1])
    new_discount_rate(book)
    show("  again, a new discount rate", measure(*run), "cold", costs[-1])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        everyday(Path(folder))
        at_scale(Path(folder))


if __name__ == "__main__":
    main()
