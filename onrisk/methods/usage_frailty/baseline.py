"""The claims that a fleet's past should have brought, before any segment's own effect."""

import numpy as np
import pandas as pd

from onrisk.methods.usage_frailty.fleet import Fleet
from onrisk.methods.usage_frailty.forecast import Outlook, merge_groups, unworn_costs
from onrisk.methods.usage_frailty.likelihood import History
from onrisk.methods.usage_frailty.model import Parameters
from onrisk.methods.usage_frailty.spells import windows


def fleet_baseline(fleet: Fleet, outlook: Outlook, plain: Parameters) -> pd.DataFrame:
    """The rows of `Method.baseline`, with `claims` and `cost` not yet scaled to the book's.

    `plain` has the model's values without the segments' own.
    """
    grid, parameters = outlook.grid(fleet), outlook.parameters
    window = windows(fleet, grid.paths)
    history = History.of(fleet, outlook.model, grid, window, outlook.past, outlook.delay)
    posterior, spells = history.posterior(parameters), history.spells
    exposure, years = spells.exposure, (spells.opens + spells.closes) / 2
    contract, age = fleet.contracts[spells.contract], fleet.today[spells.contract] + years
    worn = np.maximum(exposure.by_row(posterior.weights, parameters.cell_rates), 1e-300)
    fitted = worn * history.reported * posterior.spell_rates
    claims = worn * history.reported * np.exp(spells.log_rates(plain))
    mean_cost = exposure.by_row(posterior.weights, outlook.cell_costs) / worn
    mean_cost *= unworn_costs(fleet, spells, outlook, years)
    # One path a vehicle, by systematic sampling. Means would pile the unread in the middle.
    wanted = fleet.vehicles.phases[exposure.owner] * worn
    path = exposure.path_reaching(wanted, posterior.weights, parameters.cell_rates)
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
