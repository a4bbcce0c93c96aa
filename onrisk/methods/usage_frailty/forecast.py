"""A fleet's expected claims and cost, given what each vehicle has shown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from onrisk.arrays import SIX_DIGITS, Floats, Ints, divide, rounded, row_sums, sum_by
from onrisk.basis.cancellation import Cancellation
from onrisk.basis.delay import ReportingDelay
from onrisk.basis.severity import Severity
from onrisk.methods.usage_frailty.fleet import Fleet, PathGrid, lay_grid
from onrisk.methods.usage_frailty.likelihood import History, Posterior
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.methods.usage_frailty.spells import Calendar, Spells, windows
from onrisk.stats.sparse_rows import CompactRows, side_by_side

_NEGLIGIBLE = 1e-12  # expected claims in a cell


@dataclass(frozen=True)
class Outlook:
    """What a forecast needs besides the fleet. `shock_mean` is that of a future quarter's noise.

    `cell_costs` are the cells' claim rates, times what their odometers do to the cost of a claim.
    """

    model: ClaimModel
    parameters: Parameters
    cell_costs: Floats
    nodes: int
    usage_scale: float
    shock_mean: float
    past: Calendar
    future: Calendar
    delay: ReportingDelay
    cancellation: Cancellation
    severity: Severity
    wants_past: bool

    def grid(self, fleet: Fleet) -> PathGrid:
        """Cover that has ended counts only in totals, for which the fit's coarser grid will do."""
        if not fleet.is_live:
            return lay_grid(fleet, self.model, self.nodes, staggered=True)
        return lay_grid(fleet, self.model, 2 * self.nodes + 5, usage_scale=self.usage_scale)


@dataclass(frozen=True)
class FleetFuture:
    """A fleet's `cells` of a `Forecast`, and the `dispersion` of each of its `contracts`.

    `slopes` are the gradient of cost in the model's values, for each of `classes` and quarter.
    """

    cells: pd.DataFrame
    contracts: Ints
    dispersion: Floats
    classes: Ints
    slopes: Floats


@dataclass(frozen=True)
class FleetPast:
    """A fleet's rows of `Forecast.past` and `Forecast.fitted`."""

    past: pd.DataFrame
    fitted: pd.DataFrame


def forecast_fleet(fleet: Fleet, outlook: Outlook) -> tuple[FleetFuture | None, FleetPast | None]:
    grid = outlook.grid(fleet)
    window = windows(fleet, grid.paths)
    history = History.of(fleet, outlook.model, grid, window, outlook.past, outlook.delay)
    posterior = history.posterior(outlook.parameters)
    past = _past(fleet, history, posterior, outlook) if outlook.wants_past else None
    if not fleet.is_live:
        return None, past
    spells = Spells.of(fleet, outlook.model, grid.paths, window, outlook.future)
    return _future(fleet, spells, window[0], history, posterior, outlook), past


def _future(
    fleet: Fleet,
    spells: Spells,
    starts: Floats,
    history: History,
    posterior: Posterior,
    outlook: Outlook,
) -> FleetFuture:
    contract, parameters, weights = spells.contract, outlook.parameters, posterior.weighted_frailty
    age = np.maximum(fleet.today[contract] + (spells.opens + spells.closes) / 2, 0)
    rates = outlook.shock_mean * np.exp(spells.log_rates(parameters))
    rates *= outlook.model.time.slopes.mean_factor(fleet.contracts[contract], age)
    claims = rates * spells.exposure.by_row(weights, parameters.cell_rates)
    years = spells.mean_dates(starts, weights, parameters.cell_rates)

    since_sale = (fleet.today - fleet.cover.sale_age)[contract]
    staying = outlook.cancellation.staying(fleet.product[contract], since_sale, years)
    cost_rates = rates * staying * unworn_costs(fleet, spells, outlook, years)
    cost = cost_rates * spells.exposure.by_row(weights, outlook.cell_costs)
    cells = {
        "contract": fleet.contracts[contract],
        "quarter": spells.quarter,
        "claims": claims * staying,
        "cost": cost,
        "years": years,
    }
    kept = pd.DataFrame({name: values[claims > _NEGLIGIBLE] for name, values in cells.items()})
    on_paths = spells.exposure.by_path(rates, parameters.cell_rates, contract, len(fleet.owner))
    return FleetFuture(
        to_six_digits(merge_groups(kept, fleet, means=["years"])),
        *_dispersion(fleet, spells, on_paths, claims, posterior, staying),
        *_slopes(fleet, spells, cost_rates, cost, history, posterior, outlook),
    )


def cell_costs(model: ClaimModel, parameters: Parameters, severity: Severity) -> Floats:
    """As `Outlook.cell_costs`. Each group of components has its own cells and its own severity."""
    odometers, groups = model.surface.odometers(), severity.groups or [severity]
    parts = zip(groups, np.split(odometers, len(groups)), strict=True)
    return parameters.cell_rates * np.concatenate([own.by_usage.factor(at) for own, at in parts])


def unworn_costs(fleet: Fleet, spells: Spells, outlook: Outlook, years: Floats) -> Floats:
    """A claim's mean cost by spell, but for its odometer: at today's prices if it is to come."""
    costs = np.empty(len(years))
    for group, severity in enumerate(outlook.severity.groups or [outlook.severity]):
        rows = np.flatnonzero(fleet.powertrain[spells.contract] == group)
        own, when = spells.contract[rows], years[rows]
        unworn = severity.unworn_cost(fleet.contracts[own], fleet.today[own] + when)
        costs[rows] = unworn * severity.price_level(np.minimum(when, 0), fleet.contracts[own])
    return costs


def merge_groups(cells: pd.DataFrame, fleet: Fleet, means: list[str]) -> pd.DataFrame:
    """One row for a contract's quarter, where its two groups of components had one each."""
    if not fleet.powertrain.any():
        return cells
    weighted = cells.assign(**{name: cells[name] * cells["claims"] for name in means})
    sums = weighted.groupby(["contract", "quarter"], as_index=False).sum()
    return sums.assign(**{name: sums[name] / sums["claims"] for name in means})


def to_six_digits(rows: pd.DataFrame) -> pd.DataFrame:
    """With its figures rounded, which halves the space that they take in the store."""
    figures = rows.select_dtypes("float").items()
    return rows.assign(**{str(name): rounded(values, SIX_DIGITS) for name, values in figures})


def _past(fleet: Fleet, history: History, posterior: Posterior, outlook: Outlook) -> FleetPast:
    spells, weights, rates = history.spells, posterior.weighted_frailty, posterior.spell_rates
    claims = rates * spells.exposure.by_row(weights, outlook.parameters.cell_rates)
    cost = rates * spells.exposure.by_row(weights, outlook.cell_costs)
    cost *= unworn_costs(fleet, spells, outlook, (spells.opens + spells.closes) / 2)

    contracts, row = np.unique(fleet.contracts, return_inverse=True)
    row, unreported = row[spells.contract], history.observed - history.reported
    past = {
        "contract": contracts,
        "expected_cost": sum_by(row, cost, len(contracts)),
        "unreported_claims": sum_by(row, claims * unreported, len(contracts)),
        "unreported_cost": sum_by(row, cost * unreported, len(contracts)),
    }
    products, product = np.unique(fleet.product, return_inverse=True)
    first, quarters = outlook.past.first, len(outlook.past.edges) - 1
    cell = product[spells.contract] * quarters + spells.quarter - first
    seen = np.flatnonzero(np.bincount(cell))
    fitted = {
        "product_index": products[seen // quarters],
        "quarter": seen % quarters + first,
        "claims": sum_by(cell, claims * history.reported)[seen],
        "cost": sum_by(cell, cost * history.reported)[seen],
    }
    return FleetPast(to_six_digits(pd.DataFrame(past)), pd.DataFrame(fitted))


def _dispersion(
    fleet: Fleet,
    spells: Spells,
    on_paths: Floats,
    claims: Floats,
    posterior: Posterior,
    staying: Floats,
) -> tuple[Ints, Floats]:
    """The contracts, and the squared coefficient of variation of each one's future intensity.

    `on_paths` are each contract's claims at a frailty of 1, and `claims` are each spell's mean.
    """
    contract, count = spells.contract, len(fleet.contracts)
    weights, totals = posterior.weights[fleet.owner], on_paths * posterior.frailty[fleet.owner]
    mean = np.maximum(row_sums(weights * totals), 1e-100)
    second = row_sums(weights * totals**2) * (1 + 1 / posterior.shape[fleet.owner, 0])

    # A contract that stays to a spell has run through all those before it.
    shares = claims / mean[contract]
    before = pd.Series(shares).groupby(contract).cumsum().to_numpy() - shares
    kept = np.maximum(sum_by(contract, shares * staying, count), 1e-9)
    cancelling = sum_by(contract, shares * staying * (2 * before + shares), count) / kept**2
    dispersion = np.where(mean > 1e-9, np.maximum(second / mean**2 * cancelling - 1, 0), 0)
    contracts, row = np.unique(fleet.contracts, return_inverse=True)
    return contracts, divide(sum_by(row, dispersion * mean), sum_by(row, mean))


def _slopes(
    fleet: Fleet,
    spells: Spells,
    cost_rates: Floats,
    cost: Floats,
    history: History,
    posterior: Posterior,
    outlook: Outlook,
) -> tuple[Ints, Floats]:
    """A value moves cost through the future rate, and through each vehicle's posterior.

    The second is spread over quarters as the vehicle's cost is. A spell's `cost` is its
    `cost_rates` times its exposure at the `cell_costs`.
    """
    exposure, parameters, weights = spells.exposure, outlook.parameters, posterior.weighted_frailty
    classes, own = np.unique(fleet.rating_class, return_inverse=True)
    quarters, owner = len(outlook.future.edges) - 1, exposure.owner
    cells = own[spells.contract] * quarters + spells.quarter - 1, len(classes) * quarters

    on_paths = weights * exposure.by_path(cost_rates, outlook.cell_costs, owner, len(weights))
    totals = row_sums(on_paths)
    on_terms = on_paths - posterior.weights * totals[:, None]
    on_claims = on_paths / posterior.rate + on_terms * posterior.frailty
    learned = side_by_side(*history.derivatives(parameters, posterior, on_terms, on_claims))
    shares = cost / np.maximum(totals[owner], 1e-300)
    slopes = CompactRows.of(learned).dense_sums(owner, shares, *cells)
    direct = np.hstack(
        [
            spells.contract_matrix.dense_sums(spells.contract, cost, *cells),
            spells.matrix.dense_sums(np.arange(len(cost)), cost, *cells),
            exposure.of_surface(
                cost_rates, weights, outlook.cell_costs, parameters.surface, *cells
            ),
        ]
    )
    slopes[:, -direct.shape[1] :] += direct
    return classes, slopes.reshape(len(classes), quarters, -1)
