"""The command line as a user meets it, against the last release: time, memory and storage.

`python -m benchmarks.close [everyday] [wide] [large] [largest]` prints the table of
docs/benchmarks.md. `python -m benchmarks.close short` takes under ten minutes, and is the one to
tune with. Each command runs once, in a new process. The peer's source comes from this repository's
history.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

PEER = "f6c1000"
ROOT = Path(__file__).parents[1]
ONRISK = (sys.executable, "-u", "-m", "pipelines.cli")
RESERVES = ("--select", "reserves")
WRITE_BOOK = (
    "import sys, pathlib; from onrisk.api import simulate_book; _, size, design, to = sys.argv; "
    "simulate_book(int(size), design=design, dirty=True, futures=0).write(pathlib.Path(to))"
)


class Cost(NamedTuple):
    """Memory is the peak of all the run's processes together. `silence` is its longest."""

    seconds: float
    gibibytes: float
    silence: float


def measure(*command: object, source: Path = ROOT) -> Cost:
    spoke, lines, peak = [time.perf_counter()], [], 0
    process = psutil.Popen(
        [str(word) for word in command],
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )

    def listen() -> None:
        for line in process.stdout:
            lines.append(line)
            spoke.append(time.perf_counter())
        spoke.append(time.perf_counter())

    (listener := threading.Thread(target=listen)).start()
    while listener.is_alive():
        with suppress(psutil.NoSuchProcess):
            family = (process, *process.children(recursive=True))
            peak = max(peak, sum(each.memory_info().rss for each in family))
        listener.join(0.2)
    if status := process.wait():
        raise SystemExit(f"{''.join(lines)}{command} ended with status {status}.")
    return Cost(spoke[-1] - spoke[0], peak / 2**30, max(b - a for a, b in pairwise(spoke)))


def show(work: str, cost: Cost, other: str = "", against: Cost | None = None) -> None:
    ratio = f"{cost.seconds / against.seconds:7.2f} × {other}" if against else ""
    print(
        f"{work:<44}{cost.seconds:8.2f} s{cost.gibibytes:6.2f} GiB, "
        f"silent for {cost.silence:3.0f} s{ratio}",
        flush=True,
    )


def written(folder: Path, contracts: int, design: str = "demo") -> Path:
    book = folder / f"{design}-{contracts}"
    measure(sys.executable, "-c", WRITE_BOOK, contracts, design, book)
    return book


def compared(work: str, peer: Path, book: Path, *options: str) -> Cost:
    """The peer closes a copy of the same files first."""
    copy = shutil.copytree(book, book.with_name(f"{book.name}-peer"))
    before = measure(*ONRISK, "run", copy, *options, source=peer)
    show(f"{work}, {PEER}", before)
    cost = measure(*ONRISK, "run", book, *options)
    show(work, cost, PEER, before)
    print(f"  stored: {stored(book):,.0f} MB, against {stored(copy):,.0f} MB")
    print(f"  the reserve moves by {reserve(book) / reserve(copy) - 1:+.3%}", flush=True)
    shutil.rmtree(copy)
    return cost


def reserve(book: Path) -> float:
    """The whole book's published present value."""
    exported = subprocess.check_output([*ONRISK, "export", book, "reserves"], cwd=ROOT)
    return pd.read_csv(io.BytesIO(exported))["present_value"].iloc[-1]


def stored(book: Path) -> float:
    """In megabytes. A file with two names counts once."""
    files = (path.lstat() for path in (book / "store").rglob("*"))
    return sum({each.st_ino: each.st_size for each in files}.values()) / 1e6


def edit_settings(book: Path, pattern: str, text: str) -> None:
    settings = book / "onrisk.toml"
    settings.write_text(re.sub(pattern, text, settings.read_text()))


def again(book: Path, cold: Cost, *options: str) -> None:
    show("  again, nothing changed", measure(*ONRISK, "run", book, *options), "cold", cold)
    edit_settings(book, "rate = 0.03", "rate = 0.05")
    show("  again, a new discount rate", measure(*ONRISK, "run", book, *options), "cold", cold)


def small(folder: Path, peer: Path) -> None:
    compared("reserves of 800 contracts", peer, written(folder, 800), *RESERVES)
    sound = written(folder, 5_000, "stable")
    split = with_many_products(sound)
    show("reserves of 5,000 contracts", few := measure(*ONRISK, "run", sound, *RESERVES))
    show("  with 500 times the products", measure(*ONRISK, "run", split, *RESERVES), "that", few)


def with_many_products(book: Path) -> Path:
    """A copy in which each product is sold under 500 names."""
    copy = shutil.copytree(book, book.with_name("many-products"))
    contracts, products = (
        pd.read_csv(copy / f"{table}.csv", dtype=str, keep_default_na=False)
        for table in ("contracts", "products")
    )
    contracts["product"] += "_" + (contracts["contract_id"].factorize()[0] % 500).astype(str)
    contracts.to_csv(copy / "contracts.csv", index=False)
    renamed = (products.assign(product=products["product"] + f"_{n}") for n in range(500))
    pd.concat(renamed).to_csv(copy / "products.csv", index=False)
    return copy


def everyday(folder: Path, peer: Path) -> None:
    small(folder, peer)
    before = measure(*ONRISK, "demo", folder / "demo-peer", source=peer)
    show(f"demo, {PEER}", before)
    show("demo", demo := measure(*ONRISK, "demo", book := folder / "demo"), PEER, before)
    again(book, demo)
    pandas = "importing pandas", measure(sys.executable, "-c", "import pandas")
    show("--help", measure(*ONRISK, "--help"), *pandas)
    show("export reserves", measure(*ONRISK, "export", book, "reserves"), *pandas)


def a_quarter_earlier(book: Path) -> Path:
    """The extract that came before this one."""
    earlier, day = shutil.copytree(book, book.with_name("earlier")), "2023-09-30"
    edit_settings(earlier, "2023-12-31", day)
    for table, known in {
        "contracts": "sale_date",
        "claims": "report_date",
        "odometer": "date",
    }.items():
        rows = pd.read_csv(path := earlier / f"{table}.csv", dtype=str, keep_default_na=False)
        for later in rows.filter(["cancel_date", "paid_date"]):
            rows.loc[rows[later] > day, later] = ""
        rows[rows[known] <= day].to_csv(path, index=False)
    return earlier


def wide(folder: Path, peer: Path) -> None:
    latest = written(folder, 200_000, "wide")
    first = compared("the wide book's first close", peer, book := a_quarter_earlier(latest))
    shutil.copytree(latest, book, dirs_exist_ok=True)
    show("  its next quarter, on new files", measure(*ONRISK, "run", book), "the first", first)


def large(folder: Path, peer: Path) -> None:
    book = written(folder, 1_000_000)
    million = compared("reserves of 1,000,000 contracts", peer, book, *RESERVES)
    shutil.rmtree(book)
    three = measure(*ONRISK, "run", book := written(folder, 3_000_000), *RESERVES)
    show("reserves of 3,000,000 contracts", three, "1,000,000", million)
    shutil.rmtree(book)


def largest(folder: Path, peer: Path) -> None:
    show("a whole close of 1,000,000", measure(*ONRISK, "run", written(folder, 1_000_000)))


def short(folder: Path, peer: Path) -> None:
    """Each kind of work, on books small enough to run after every change."""
    small(folder, peer)
    compared("a whole close of 20,000, wide", peer, written(folder, 20_000, "wide"))
    compared("reserves of 100,000 contracts", peer, written(folder, 100_000), *RESERVES)


def main(*chosen: str) -> None:
    parts = {part.__name__: part for part in (everyday, wide, large, largest)}
    archive = subprocess.check_output(["git", "archive", PEER], cwd=ROOT)
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(peer := Path(name, PEER), filter="data")
        # The first run after installing also compiles, which is not what is being timed.
        warm_up = written(Path(name), 600)
        edit_settings(warm_up, r"\Z", "\n[backtest]\nquarters = 1\n")
        for source in (peer, ROOT):
            measure(*ONRISK, "run", warm_up, "--store", tempfile.mkdtemp(dir=name), source=source)
        for part in chosen or parts:
            (parts | {"short": short})[part](Path(name), peer)


if __name__ == "__main__":
    main(*sys.argv[1:])
