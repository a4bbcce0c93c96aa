"""Results go to standard output, and progress and messages to standard error."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

QUIET_SECONDS = 3


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; in a log, a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            yield lambda message: status.update(Text(message))
        return
    began, done, doing = time.monotonic(), threading.Event(), deque[str](maxlen=1)

    def log() -> None:
        while not done.wait(QUIET_SECONDS):
            if doing:
                say(f"{time.monotonic() - began:5.0f} s  {doing.pop()}")

    threading.Thread(target=log, daemon=True).start()
    try:
        yield doing.append
    finally:
        done.set()


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], decimals: int = 0
) -> None:
    """Text to the left and numbers to the right, never wrapped or cut."""
    rows = list(rows)
    cells = [list(headers), *([_cell(value, decimals) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    is_text = [any(isinstance(row[at], str) for row in rows) for at in range(len(headers))]
    for line in cells:
        aligned = (
            cell.ljust(width) if text else cell.rjust(width)
            for cell, width, text in zip(line, widths, is_text, strict=True)
        )
        print("  ".join(aligned).rstrip())


def _cell(value: object, decimals: int) -> str:
    if isinstance(value, int | float | Decimal):
        return f"{value:z,.{decimals}f}"
    return "" if value is None else " ".join(str(value).split())
