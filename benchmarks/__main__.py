"""Runs every benchmark, each in a process of its own: `python -m benchmarks`."""

import os
import platform
import subprocess
import sys

STUDIES = ("accuracy", "real_books", "ledger", "early_warning", "reasonableness", "controls")
TIMED = (
    "service_schedule",
    "challengers",
    "sampling",
    "copula",
    "counts",
    "npmle",
    "simulation",
    "close",
)


def main() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for name in (*STUDIES, *TIMED):
        print(f"\n== {name}", flush=True)
        if subprocess.call([sys.executable, "-u", "-m", f"benchmarks.{name}"]):
            failed.append(name)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
