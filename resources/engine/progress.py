"""How far a close has got, and a heartbeat to say so while it works."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

# Less than this share of the work is too little to judge the pace by.
SHARE_TO_JUDGE = 0.05


class Progress:
    """Steps are weighed by their usual effort. The time left is what remains, at the pace so far.

    The scheduler reports its steps here, and any thread may ask for the `line`.
    """

    def __init__(self, doing: str = "starting") -> None:
        self.doing = doing
        self._efforts: dict[str, float] = {}
        self._running: dict[str, None] = {}
        self._done: set[str] = set()
        self._began = time.monotonic()

    def expect(self, efforts: Mapping[str, float]) -> None:
        """Add some steps by address. If all earlier ones have ended, the count starts afresh."""
        if self._efforts.keys() <= self._done:
            self._efforts, self._done, self._began = {}, set(), time.monotonic()
        self._efforts = self._efforts | dict(efforts)

    @contextmanager
    def during(self, doing: str) -> Iterator[None]:
        outer, self.doing = self.doing, doing
        try:
            yield
        finally:
            self.doing = outer

    def started(self, at: str) -> None:
        self._running[at] = None

    def ended(self, at: str) -> None:
        self._running.pop(at, None)
        self._done.add(at)

    def skipped(self, at: str) -> None:
        """The step took no time, so it says nothing of the pace."""
        self._efforts.pop(at, None)

    def line(self) -> str:
        efforts, doing = self._efforts.copy(), ", ".join(self._running.copy()) or self.doing
        done = [effort for at, effort in efforts.items() if at in self._done]
        if len(done) == len(efforts):
            return doing
        line = f"{doing}; {len(done)} of {len(efforts)} steps done"
        if (share := sum(done) / sum(efforts.values())) < SHARE_TO_JUDGE:
            return line
        left = (time.monotonic() - self._began) * (1 - share) / share
        return f"{line}, about {_roughly(left)} left"


@contextmanager
def heartbeat(beat: Callable[[], object], seconds: float) -> Iterator[None]:
    """Call a function at intervals, from another thread, for as long as the block runs."""
    ended = threading.Event()

    def keep_beating() -> None:
        while not ended.wait(seconds):
            beat()

    thread = threading.Thread(target=keep_beating, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _roughly(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds >= 90 else f"{max(round(seconds, -1), 10):.0f} s"
