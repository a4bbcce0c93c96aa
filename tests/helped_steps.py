"""A toy close for helper processes, which must be able to import it."""

import multiprocessing
import os

import pandas as pd

from onrisk.tables import Column, Table
from resources.engine.steps import Step
from resources.engine.versions import source_file


def maker(inputs):
    """Which process made it. With a seed of 0, a helper dies in the attempt."""
    if multiprocessing.parent_process() and inputs.settings.valuation.seed == 0:
        os._exit(1)
    return pd.DataFrame({"process": [os.getpid()]})


def steps():
    table = Table("fit_toy", "", (Column("process", "integer", ""),))
    return {
        "fit_toy": Step("fit_toy", "models", "", maker, (), (source_file("onrisk.pool"),), table)
    }
