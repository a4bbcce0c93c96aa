"""The one scheduler of a close: list scheduling of its graph on a `concurrent.futures` executor."""

import heapq
import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from functools import partial
from itertools import count
from queue import SimpleQueue

from resources.engine.graph import Graph
from resources.engine.progress import Progress
from resources.engine.reuse import Results
from resources.engine.task import Made, Task
from resources.engine.workers import Workers
from resources.store.manifest import Manifest, split_address

# Most steps are short, and letting them end keeps the workers for the next close.
_GRACE_SECONDS = 2.0


class Scheduler:
    """Starts each node once all that it reads has ended, the most urgent first.

    A thread of its own hands out the work, so the workers stay busy whatever the caller is doing,
    such as keeping Dagster's records. Only that thread changes the state of the queue.

    Args:
        task_of: Gives the task that makes a node, once its inputs are in `results`.
        most_at_once: Gives how many steps there is memory for, as far as is known.
    """

    def __init__(
        self,
        graph: Graph,
        results: Results,
        workers: Workers,
        progress: Progress,
        task_of: Callable[[str], Task],
        most_at_once: Callable[[], int],
    ) -> None:
        self.workers, self._graph, self._results, self._progress = workers, graph, results, progress
        self._task_of, self._most_at_once = task_of, most_at_once
        #: How long each node took that was made here, and not reused.
        self.seconds: dict[str, float] = {}
        self._outcomes: dict[str, Future[Manifest]] = {}
        self._urgency: dict[str, tuple[float, ...]] = {}
        self._unmet: dict[str, set[str]] = {}
        self._readers: dict[str, list[str]] = defaultdict(list)
        self._ready: list[tuple[tuple[float, ...], str]] = []
        self._running: dict[str, Future[Made]] = {}
        self._batches = count()
        self._errands: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._submitting = threading.Lock()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, *batches: Sequence[str]) -> dict[str, Future[Manifest]]:
        """Ask for some nodes, and get the future of each and of all that they rest on.

        Work for an earlier batch goes before work for a later one. A future ends in an exception
        if the machine or the user's files stopped that node, or one that it needs.
        """
        with self._submitting:
            added: list[str] = []
            for batch in batches:
                new = [at for at in self._graph.upstream(batch) if at not in self._outcomes]
                self._outcomes |= {at: Future() for at in new}
                self._urgency |= self._urgencies(new)
                added += new
            self._errands.put(partial(self._admit, added))
        asked = self._graph.upstream(at for batch in batches for at in batch)
        return {at: self._outcomes[at] for at in asked}

    def stop(self, *, at_once: bool = False) -> None:
        """Start nothing more, and give up whatever is still running."""
        self._errands.put(None)
        self._thread.join()
        if wait(self._running.values(), 0 if at_once else _GRACE_SECONDS).not_done:
            self.workers.abandon(wait=not at_once)
        else:
            self.workers.release()
        self._fail_the_rest(RuntimeError("The close was stopped before this step had ended."))

    def _urgencies(self, nodes: Sequence[str]) -> dict[str, tuple[float, ...]]:
        """Sort keys: the batch, the latest quarter, and then the longest path to the batch's end.

        Keeping to one quarter spares a worker from reading another book.
        """
        batch, path = next(self._batches), dict.fromkeys(nodes, 0.0)
        for at in reversed(nodes):
            path[at] += self._graph.step(at).effort
            for need in path.keys() & self._graph.needs(at):
                path[need] = max(path[need], path[at])
        quarters = {at: split_address(at)[1] for at in nodes}
        return {
            at: (batch, -4 * quarter.year - quarter.number if quarter else -float("inf"), -path[at])
            for at, quarter in quarters.items()
        }

    def _serve(self) -> None:
        while errand := self._errands.get():
            try:
                errand()
                self._start_what_is_ready()
            except Exception as error:
                self._fail_the_rest(error)

    def _admit(self, nodes: Sequence[str]) -> None:
        self._progress.expect({at: self._graph.step(at).effort for at in nodes})
        for at in nodes:
            needs = self._graph.needs(at)
            self._unmet[at] = {need for need in needs if not self._outcomes[need].done()}
            for need in self._unmet[at]:
                self._readers[need].append(at)
        self._take_up([at for at in nodes if not self._unmet[at]])

    def _take_up(self, nodes: Iterable[str]) -> None:
        """Settle each node whose inputs have all ended, or else queue it for a worker."""
        waiting = list(nodes)
        while waiting:
            at = waiting.pop()
            errors = (self._outcomes[need].exception() for need in self._graph.needs(at))
            if outcome := next(filter(None, errors), None) or self._results.find(at):
                self._progress.skipped(at)
                waiting += self._settle(at, outcome)
            else:
                heapq.heappush(self._ready, (self._urgency[at], at))

    def _start_what_is_ready(self) -> None:
        while self._ready and len(self._running) < min(self.workers.slots, self._most_at_once()):
            _, at = heapq.heappop(self._ready)
            try:
                self._running[at] = self.workers.executor.submit(Task.run, self._task_of(at))
            except BrokenExecutor:
                self._do_without_the_workers(at)
                continue
            self._progress.started(at)
            self._running[at].add_done_callback(partial(self._on_end, at))

    def _on_end(self, at: str, future: Future[Made]) -> None:
        self._errands.put(partial(self._collect, at, future))

    def _collect(self, at: str, future: Future[Made]) -> None:
        del self._running[at]
        if isinstance(error := future.exception(), BrokenExecutor):
            self._do_without_the_workers(at)
            return
        self._progress.ended(at)
        if error is None:
            manifest, self.seconds[at] = future.result()
            self._results.add(manifest)
        self._take_up(self._settle(at, error or manifest))

    def _settle(self, at: str, outcome: Manifest | BaseException) -> list[str]:
        """End a node, and give the nodes that were waiting for nothing else."""
        if self._outcomes[at].done():
            return []
        if isinstance(outcome, Manifest):
            self._outcomes[at].set_result(outcome)
        else:
            self._outcomes[at].set_exception(outcome)
        readers = self._readers.pop(at, [])
        for reader in readers:
            self._unmet[reader].remove(at)
        return [reader for reader in readers if not self._unmet[reader]]

    def _do_without_the_workers(self, at: str) -> None:
        """Queue again a node whose worker process has died, and go on in this process."""
        heapq.heappush(self._ready, (self._urgency[at], at))
        if not self.workers.in_this_process:
            logging.getLogger("onrisk").warning(
                "warning: A worker process died, perhaps for lack of memory, so the close goes on "
                "one step at a time. Set `[compute] workers = 1` if that happens again."
            )
            self.workers.abandon()
            self.workers = Workers(self.workers.threads)

    def _fail_the_rest(self, error: Exception) -> None:
        self._ready.clear()
        for outcome in list(self._outcomes.values()):
            if not outcome.done():
                outcome.set_exception(error)
