"""A toy close for worker processes, which must be able to import it."""

import multiprocessing
import os
import time

import pandas as pd

from onrisk.quarters import Quarter
from onrisk.settings.root import Settings
from onrisk.tables import Column, Table
from resources.engine.close import Close
from resources.engine.steps import Step
from resources.engine.versions import source_file
from resources.engine.workers import local_workers
from resources.store.objects import Store


def toy(name, compute, reads=(), **options):
    """A step whose table holds one number."""
    table = Table(name, "", (Column("value", "number", ""),))

    def as_frame(inputs):
        return pd.DataFrame({"value": [compute(inputs)]})

    return Step(
        name, "toy", "", as_frame, reads, (source_file("onrisk.streams"),), table, **options
    )


def value(inputs, name):
    return inputs.table(name)["value"].item()


def meet(inputs):
    """Ends only once another step is running too, and gives the id of its own process."""
    (room := inputs.scratch.parents[1] / "room").mkdir(exist_ok=True)
    (room / str(os.getpid())).touch()
    deadline = time.monotonic() + 120
    while len(list(room.iterdir())) < 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    return os.getpid()


def die_in_a_worker(inputs):
    if multiprocessing.parent_process():
        os._exit(1)
    return os.getpid()


def close_once(root):
    with Close(steps, Store(root), {}, Settings(), local_workers(2)) as close:
        close.build("gap", Quarter(2023, 4))


def steps():
    declared = (
        toy("left", meet),
        toy("right", meet),
        toy(
            "gap", lambda inputs: value(inputs, "left") - value(inputs, "right"), ("left", "right")
        ),
        toy("fatal", die_in_a_worker),
    )
    return {step.name: step for step in declared}
