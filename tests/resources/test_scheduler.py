"""The scheduler, on toy graphs."""

import multiprocessing
import os
import random

import pytest
import toy_steps
from toy_steps import toy, value

from onrisk.errors import BookError
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from resources.engine.close import Close
from resources.engine.steps import Read
from resources.engine.workers import local_workers
from resources.store.objects import Store
from resources.store.tables import read_frame

Q4 = Quarter(2023, 4)


def closing(root, steps, **options):
    return Close(
        lambda: {step.name: step for step in steps}, Store(root), {}, Settings(), **options
    )


def result(close, asset):
    return read_frame(close.store, close.build(asset, Q4))["value"].item()


def test_steps_that_are_ready_run_at_once_in_other_processes(tmp_path):
    with Close(toy_steps.steps, Store(tmp_path), {}, Settings(), local_workers(2)) as close:
        assert result(close, "gap") != 0
        assert os.getpid() not in (result(close, "left"), result(close, "right"))


@pytest.mark.slow
def test_the_step_of_a_worker_that_dies_is_made_in_this_process(tmp_path, caplog):
    with Close(toy_steps.steps, Store(tmp_path), {}, Settings(), local_workers(2)) as close:
        assert result(close, "fatal") == os.getpid()
    assert caplog.text.count("worker process died") == 1


@pytest.mark.slow
def test_a_child_process_that_has_run_a_close_can_end(tmp_path):
    """Dagster's daemon launches each run in one."""
    child = multiprocessing.get_context("spawn").Process(
        target=toy_steps.close_once, args=[tmp_path]
    )
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_random_graph_gives_what_plain_recursion_does_and_makes_each_node_once(tmp_path, seed):
    draw, runs = random.Random(seed), []
    edges = {
        f"s{n}": [(f"s{draw.randrange(n)}", draw.randrange(2)) for _ in range(2)] if n else []
        for n in range(9)
    }

    def expected(name, quarter):
        return quarter.number + sum(
            expected(each, quarter.shift(-back)) for each, back in edges[name]
        )

    def declared(name):
        def compute(inputs):
            runs.append((name, quarter := inputs.quarter))
            earlier = (value(inputs.at(quarter.shift(-back)), each) for each, back in edges[name])
            return quarter.number + sum(earlier)

        reads = [Read(each, quarters_back=lambda _, b=back: [b]) for each, back in edges[name]]
        return toy(name, compute, reads)

    with closing(tmp_path, [declared(name) for name in edges]) as close:
        close.start(Q4, edges)
        assert [result(close, name) for name in edges] == [expected(name, Q4) for name in edges]
    assert len(runs) == len(set(runs))


def test_an_earlier_batch_goes_first_and_a_read_that_does_not_apply_is_not_built(tmp_path):
    order = []

    def step(name, *reads):
        return toy(name, lambda inputs: order.append(name) or 0, reads)

    never = Read("challenger", when=lambda settings: False)
    steps = [step("diagnostic"), step("challenger"), step("fit"), step("booked", "fit", never)]
    with closing(tmp_path, steps) as close:
        for made in close.start(Q4, ["booked"], ["diagnostic"]).values():
            made.result()
    assert order == ["fit", "booked", "diagnostic"]


def test_an_error_in_the_files_reaches_whatever_waits_for_it(tmp_path):
    def unreadable(inputs):
        raise BookError("claims.csv is empty.")

    steps = [toy("raw", unreadable, dated=False), toy("fit", lambda inputs: 0, ["raw"])]
    with closing(tmp_path, steps) as close, pytest.raises(BookError, match="is empty"):
        close.build("fit", Q4)
