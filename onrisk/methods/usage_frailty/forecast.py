"""A fleet's expected claims and cost, given what each vehicle has shown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, divide, row_sums, sum_by
from onrisk.basis.cancellation import Cancellation
from onrisk.basis.delay import ReportingDelay
from onrisk.basis.severity import Severity
from onrisk.methods.usage_frailty.fleet import Fleet, lay_grid
from onrisk.methods.usage_frailty.likelihood import History, Posterior
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.methods.usage_frailty.spells import Calendar, Spells, membership, windows


@dataclass(frozen=True)
class Outlook:
    """What a forecast needs besides the fleet. `shock_mean` is that of a future quarter's noise."""

    model: ClaimModel
    parameters: Parameters
    nodes: int
    usage_scale: float
    shock_mean: float
    past: Calendar
    future: Calendar
    delay: ReportingDelay
    cancellation: Cancellation
    severity: Severity


@dataclass(frozen=True)
class FleetForecast:
    """Parts of a `Forecast`; `dispersion` follows the rows of `past`.

    `slopes` are the gradient of cost in the model's values, for each of `products` and quarter.
    """

    cells: pd.DataFrame
    past: pd.DataFrame
    fitted: pd.DataFrame
    dispersion: Floats
    products: Ints
    slopes: Floats


def forecast_fleet(fleet: Fleet, outlook: Outlook) -> FleetForecast:
    model = outlook.model
    grid = lay_grid(fleet, model, outlook.nodes, usage_scale=outlook.usage_scale)
    window = windows(fleet, grid.paths)
    history = History.of(fleet, model, grid, window, outlook.past, outlook.delay)
    posterior = history.posterior(outlook.parameters)
    spells = Spells.of(fleet, model, grid.paths, window, outlook.future)
    contract = spells.contract

    age = np.maximum(fleet.today[contract] + (spells.opens + spells.closes) / 2, 0)
    to_mean = outlook.shock_mean * model.time.slopes.mean_factor(fleet.contracts[contract], age)
    log_rates = spells.log_rates(fleet.matrix, outlook.parameters)
    on_paths = spells.expected(log_rates, outlook.parameters) * to_mean[:, None]
    on_paths *= posterior.frailty[fleet.owner[contract]]
    weighted = on_paths * posterior.weights[fleet.owner[contract]]
    total = np.maximum(row_sums(weighted), 1e-300)
    middles = np.maximum(window[0][contract], spells.opens[:, None]) + spells.exposure / 2
    years = np.clip(row_sums(weighted * middles) / total, spells.opens, spells.closes)

    since_sale = (fleet.today - fleet.cover.sale_age)[contract]
    staying = outlook.cancellation.staying(fleet.product[contract], since_sale, years)
    costs = weighted * claim_costs(fleet, spells, outlook, years) * staying[:, None]
    cells = {
        "contract": fleet.contracts[contract],
        "quarter": spells.quarter,
        "claims": total * staying,
        "cost": row_sums(costs),
        "years": years,
    }
    return FleetForecast(
        merge_groups(pd.DataFrame(cells)[total > 1e-12], fleet, means=["years"]),
        *_past(fleet, history, posterior, outlook),
        _dispersion(fleet, spells, on_paths, posterior, staying),
        *_slopes(fleet, spells, costs, history, posterior, outlook),
    )


def claim_costs(fleet: Fleet, spells: Spells, outlook: Outlook, years: Floats) -> Floats:
    """The mean cost of a claim by spell and path: at today's prices if it is still to come."""
    costs, odometers = np.empty(spells.cells.shape), outlook.model.surface.odometers()
    for group, severity in enumerate(outlook.severity.groups or [outlook.severity]):
        rows = np.flatnonzero(fleet.powertrain[spells.contract] == group)
        own, when = spells.contract[rows], years[rows]
        unworn = severity.unworn_cost(fleet.contracts[own], fleet.today[own] + when)
        unworn *= severity.price_level(np.minimum(when, 0), fleet.contracts[own])
        costs[rows] = unworn[:, None] * severity.by_usage.factor(odometers).take(spells.cells[rows])
    return costs


def merge_groups(cells: pd.DataFrame, fleet: Fleet, means: list[str]) -> pd.DataFrame:
    """One row for a contract's quarter, where its two groups of components had one each."""
    if not fleet.powertrain.any():
        return cells
    weighted = cells.assign(**{name: cells[name] * cells["claims"] for name in means})
    sums = weighted.groupby(["contract", "quarter"], as_index=False).sum()
    return sums.assign(**{name: sums[name] / sums["claims"] for name in means})


def _past(
    fleet: Fleet, history: History, posterior: Posterior, outlook: Outlook
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each contract's past losses, and those fitted as reported by product and quarter."""
    spells = history.spells
    contract, years = spells.contract, (spells.opens + spells.closes) / 2
    on_paths = (posterior.weights * posterior.frailty)[history.owner] * posterior.expected
    claims = row_sums(on_paths)
    cost = np.einsum("sk,sk->s", on_paths, claim_costs(fleet, spells, outlook, years))
    contracts, row = np.unique(fleet.contracts, return_inverse=True)
    by_contract = membership(row[contract], len(contracts))
    past = {
        "contract": contracts,
        "expected_cost": by_contract @ cost,
        "unreported_claims": by_contract @ (claims * history.unreported),
        "unreported_cost": by_contract @ (cost * history.unreported),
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
    mean = np.maximum(row_sums(weights * totals), 1e-100)
    second = row_sums(weights * totals**2) * (1 + 1 / posterior.shape[fleet.owner, 0])

    # A contract that stays to a spell has run through all those before it.
    claims = (on_paths * weights[spells.contract]).sum(axis=1) / mean[spells.contract]
    before = pd.Series(claims).groupby(spells.contract).cumsum().to_numpy() - claims
    kept = np.maximum(by_contract @ (claims * staying), 1e-9)
    cancelling = by_contract @ (claims * staying * (2 * before + claims)) / kept**2
    dispersion = np.where(mean > 1e-9, np.maximum(second / mean**2 * cancelling - 1, 0), 0)
    row = np.unique(fleet.contracts, return_inverse=True)[1]
    return divide(sum_by(row, dispersion * mean), sum_by(row, mean))


def _slopes(
    fleet: Fleet,
    spells: Spells,
    costs: Floats,
    history: History,
    posterior: Posterior,
    outlook: Outlook,
) -> tuple[Ints, Floats]:
    """A value moves cost through the future rate, and through each vehicle's posterior.

    The second is spread over quarters as the vehicle's cost is.
    """
    quarters, owner = len(outlook.future.edges) - 1, fleet.owner[spells.contract]
    products, product = np.unique(fleet.rating_class, return_inverse=True)
    cell = product[spells.contract] * quarters + spells.quarter - 1
    by_cell = membership(cell, len(products) * quarters)
    by_vehicle = membership(owner, len(posterior.weights))
    on_paths = by_vehicle @ costs
    totals = on_paths.sum(axis=1, keepdims=True)
    on_terms, on_claims = on_paths - posterior.weights * totals, on_paths / posterior.rate
    on_claims += on_terms * posterior.frailty
    learned = history.derivatives(outlook.parameters, posterior, on_terms, on_claims)
    shares = row_sums(costs) / np.maximum(totals[owner, 0], 1e-300)
    slopes = ((by_cell * shares) @ by_vehicle.T @ learned).toarray()
    direct = spells.scores(fleet.matrix, history.surface, costs, by_cell)
    slopes[:, -direct.shape[1] :] += direct.toarray()
    return products, slopes.reshape(len(products), quarters, -1)
