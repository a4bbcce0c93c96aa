"""A fleet's expected claims and cost, given what each vehicle has shown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from onrisk.arrays import Floats
from onrisk.basis.cancellation import Cancellation
from onrisk.basis.delay import ReportingDelay
from onrisk.basis.severity import Severity
from onrisk.methods.usage_frailty.fleet import Fleet, lay_grid
from onrisk.methods.usage_frailty.likelihood import History, Posterior
from onrisk.methods.usage_frailty.model import Model, Parameters
from onrisk.methods.usage_frailty.spells import Calendar, Spells, membership, windows


@dataclass(frozen=True)
class Outlook:
    """What a forecast needs besides the fleet. `shock_mean` is that of a future quarter's shock."""

    model: Model
    parameters: Parameters
    nodes: int
    usage_scale: float
    shock_mean: float
    products: int
    past: Calendar
    future: Calendar
    delay: ReportingDelay
    cancellation: Cancellation
    severity: Severity


@dataclass(frozen=True)
class FleetForecast:
    """Parts of a `Forecast`; `dispersion` follows the rows of `past`."""

    cells: pd.DataFrame
    past: pd.DataFrame
    fitted: pd.DataFrame
    dispersion: Floats


def forecast_fleet(fleet: Fleet, outlook: Outlook) -> tuple[FleetForecast, Floats]:
    """The forecast, and the gradient in the model's values of its cost by product and quarter."""
    model = outlook.model
    grid = lay_grid(fleet, model, outlook.nodes, usage_scale=outlook.usage_scale)
    window = windows(fleet, grid.paths)
    history = History.of(fleet, model, grid, window, outlook.past, outlook.delay)
    posterior = history.posterior(outlook.parameters)
    spells = Spells.of(fleet, model, grid.paths, window, outlook.future)
    contract = spells.contract

    on_paths = spells.expected(fleet.matrix, outlook.parameters) * outlook.shock_mean
    on_paths *= posterior.frailty[fleet.owner[contract]]
    weighted = on_paths * posterior.weights[fleet.owner[contract]]
    total = np.maximum(weighted.sum(axis=1), 1e-300)
    middles = np.maximum(window[0][contract], spells.opens[:, None]) + spells.exposure / 2
    years = np.clip((weighted * middles).sum(axis=1) / total, spells.opens, spells.closes)

    since_sale = (fleet.today - fleet.cover.sale_age)[contract]
    staying = outlook.cancellation.staying(fleet.product[contract], since_sale, years)
    mean_cost = outlook.severity.mean_cost(fleet.contracts[contract], fleet.today[contract] + years)
    cells = {
        "contract": fleet.contracts[contract],
        "quarter": spells.quarter,
        "claims": total * staying,
        "cost": total * staying * mean_cost,
        "years": years,
    }
    weighted *= (staying * mean_cost)[:, None]
    forecast = FleetForecast(
        pd.DataFrame(cells)[total > 1e-12],
        *_past(fleet, history, posterior, outlook),
        _dispersion(fleet, spells, on_paths, posterior, staying),
    )
    return forecast, _slopes(fleet, spells, weighted, history, posterior, outlook)


def _past(
    fleet: Fleet, history: History, posterior: Posterior, outlook: Outlook
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each contract's past losses, and those fitted as reported by product and quarter."""
    spells, severity = history.spells, outlook.severity
    contract, years = spells.contract, (spells.opens + spells.closes) / 2
    weights = (posterior.weights * posterior.frailty)[history.owner]
    claims = np.einsum("sk,sk->s", weights, posterior.expected)
    mean_cost = severity.mean_cost(fleet.contracts[contract], fleet.today[contract] + years)
    cost = claims * mean_cost * severity.price_level(years)
    by_contract = membership(contract, len(fleet.contracts))
    past = {
        "contract": fleet.contracts,
        "expected_cost": by_contract @ cost,
        "unreported_claims": by_contract @ (claims * (1 - history.reported)),
        "unreported_cost": by_contract @ (cost * (1 - history.reported)),
    }
    keys = {"product_index": fleet.product[contract], "quarter": spells.quarter}
    fitted = {**keys, "claims": claims * history.reported, "cost": cost * history.reported}
    return pd.DataFrame(past), pd.DataFrame(fitted).groupby(list(keys), as_index=False).sum()


def _dispersion(
    fleet: Fleet, spells: Spells, on_paths: Floats, posterior: Posterior, staying: Floats
) -> Floats:
    """The squared coefficient of variation of each contract's future intensity."""
    by_contract = membership(spells.contract, len(fleet.contracts))
    weights, totals = posterior.weights[fleet.owner], by_contract @ on_paths
    mean = np.maximum((weights * totals).sum(axis=1), 1e-100)
    second = (weights * totals**2).sum(axis=1) * (1 + 1 / posterior.shape[fleet.owner, 0])

    # A contract that stays to a spell has run through all those before it.
    claims = (on_paths * weights[spells.contract]).sum(axis=1) / mean[spells.contract]
    before = pd.Series(claims).groupby(spells.contract).cumsum().to_numpy() - claims
    kept = np.maximum(by_contract @ (claims * staying), 1e-9)
    cancelling = by_contract @ (claims * staying * (2 * before + claims)) / kept**2
    return np.where(mean > 1e-9, np.maximum(second / mean**2 * cancelling - 1, 0), 0)


def _slopes(
    fleet: Fleet,
    spells: Spells,
    costs: Floats,
    history: History,
    posterior: Posterior,
    outlook: Outlook,
) -> Floats:
    """A value moves cost through the future rate, and through each vehicle's posterior.

    The second is spread over quarters as the vehicle's cost is.
    """
    quarters, owner = len(outlook.future.edges) - 1, fleet.owner[spells.contract]
    cell = fleet.product[spells.contract] * quarters + spells.quarter - 1
    by_cell = membership(cell, outlook.products * quarters)
    by_vehicle = membership(owner, len(posterior.weights))
    on_paths = by_vehicle @ costs
    totals = on_paths.sum(axis=1, keepdims=True)
    on_terms, on_claims = on_paths - posterior.weights * totals, on_paths / posterior.rate
    on_claims += on_terms * posterior.frailty
    learned = history.derivatives(outlook.parameters, posterior, on_terms, on_claims, pooled=False)
    shares = costs.sum(axis=1) / np.maximum(totals[owner, 0], 1e-300)
    slopes = (by_cell * shares) @ by_vehicle.T @ learned
    direct = spells.scores(fleet.matrix, history.surface, costs, by_cell)
    slopes[:, -direct.shape[1] :] += direct
    return slopes.reshape(outlook.products, quarters, -1)
