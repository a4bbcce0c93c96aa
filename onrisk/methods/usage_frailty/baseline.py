"""The claims that a fleet's past should have brought, before any segment's own effect."""

import numpy as np
import pandas as pd

from onrisk.arrays import row_sums
from onrisk.methods.usage_frailty.fleet import Fleet, lay_grid
from onrisk.methods.usage_frailty.forecast import Outlook, claim_costs, merge_groups
from onrisk.methods.usage_frailty.likelihood import History
from onrisk.methods.usage_frailty.model import Parameters
from onrisk.methods.usage_frailty.spells import windows


def fleet_baseline(fleet: Fleet, outlook: Outlook, plain: Parameters) -> pd.DataFrame:
    """The rows of `Method.baseline`, with `claims` and `cost` not yet scaled to the book's.

    `plain` has the model's values without the segments' own.
    """
    grid = lay_grid(fleet, outlook.model, outlook.nodes)
    window = windows(fleet, grid.paths)
    history = History.of(fleet, outlook.model, grid, window, outlook.past, outlook.delay)
    posterior, spells = history.posterior(outlook.parameters), history.spells
    on_paths = posterior.weights[history.owner] * posterior.expected
    total = np.maximum(row_sums(on_paths), 1e-300)
    years = (spells.opens + spells.closes) / 2
    contract, age = fleet.contracts[spells.contract], fleet.today[spells.contract] + years
    fitted = total * history.reported
    own = spells.log_rates(fleet.matrix, outlook.parameters) - spells.log_rates(fleet.matrix, plain)
    claims = fitted / np.exp(own)
    mean_cost = (on_paths * claim_costs(fleet, spells, outlook, years)).sum(axis=1) / total
    # One path a vehicle, by systematic sampling. Means would pile the unread in the middle.
    phases = fleet.vehicles.phases[history.owner]
    path = (on_paths.cumsum(axis=1)[:, :-1] < (phases * total)[:, None]).sum(axis=1)
    cells = {
        "contract": contract,
        "quarter": spells.quarter,
        "age": age,
        "usage": grid.paths.usage_of(spells.contract, age)[np.arange(len(path)), path],
        "claims": claims,
        "cost": claims * mean_cost,
        "fitted_claims": fitted,
    }
    return merge_groups(pd.DataFrame(cells)[fitted > 1e-9], fleet, means=["age", "usage"])
