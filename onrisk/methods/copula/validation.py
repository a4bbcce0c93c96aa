"""Simulated against observed claims, on the whole book and across cuts in time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from onrisk.arrays import Floats
from onrisk.errors import CannotFitError
from onrisk.methods.copula.curves import (
    AXES,
    TABLE_UNITS,
    observed_functions,
    rates_by_claim_number,
)
from onrisk.methods.copula.fleet import CopulaFleet
from onrisk.methods.copula.model import CopulaModel, likelihood_of, rank_families
from onrisk.settings.copula import CopulaSettings
from onrisk.stats.mcf import MeanCumulative
from onrisk.stats.minimal_repair.plane import PlaneGrid
from onrisk.stats.minimal_repair.simulation import simulate_claims

_MOST_SIMULATED = 10_000  # vehicles in a simulated book


@dataclass(frozen=True)
class TimeCut:
    """A model of what was known some months after the first claim, or why there is none."""

    cut_months: int
    horizon_months: int
    model: CopulaModel | None
    note: str = ""

    def fleets(self, fleet: CopulaFleet) -> tuple[CopulaFleet, CopulaFleet]:
        """The fleet at the cut and at the horizon."""
        return _after(fleet, self.cut_months), _after(fleet, self.horizon_months)


def fit_time_cut(fleet: CopulaFleet, months: tuple[int, int], settings: CopulaSettings) -> TimeCut:
    """Choose and fit a copula afresh, seeing only the claims reported by the cut."""
    known = _after(fleet, months[0])
    if known.date > fleet.date:
        return TimeCut(*months, None, f"The cut, {known.date.date()}, is after the valuation date.")
    try:
        likelihood = likelihood_of(known, settings)
        best = rank_families(known, likelihood, settings)[0]
    except CannotFitError as error:
        return TimeCut(*months, None, str(error))
    late = _after(fleet, months[1]).date > fleet.date
    note = "The horizon is after the valuation date, so nothing is observed yet." if late else ""
    return TimeCut(*months, CopulaModel.balanced(best.intensity, known, likelihood, settings), note)


def claims_between(model: CopulaModel, known: CopulaFleet, later: CopulaFleet, cells: int) -> float:
    """The claims expected to be reported between two dates, from where each vehicle stood."""
    remaining = known.remaining(known.seen_to).until(later.seen_to)
    ages = np.c_[remaining.age_from, remaining.age_to]
    return float(
        model.expected(PlaneGrid.over(remaining, cells), remaining, known.product, ages).sum()
    )


def claims_on_trend(known: CopulaFleet, later: CopulaFleet, settings: CopulaSettings) -> float:
    """The same from Anderson's baseline: a straight line through the claim rate by age."""
    before, after = (
        observed_functions(fleet, "age", settings.correction, settings.strata)[0]
        for fleet in (known, later)
    )
    if before.observed.sum() < 2:
        return np.nan
    (age, years), (later_age, later_years) = _years_at_risk(before), _years_at_risk(after)
    seen = before.observed
    line = np.polyfit(age[seen], before.events[seen] / years[seen], 1, w=np.sqrt(years[seen]))
    by_horizon = later_years @ np.maximum(np.polyval(line, later_age), 0)
    return float(by_horizon - years @ np.maximum(np.polyval(line, age), 0))


def compare_curves(
    models: list[CopulaModel],
    known: CopulaFleet,
    fleet: CopulaFleet,
    settings: CopulaSettings,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Each model's simulated mean cumulative functions on `fleet`, beside the observed ones.

    Both divide by the same estimate of who is at risk, so a gap between them is one of claims.
    The simulated band holds 95% of books of this size. `known` is what the models were fitted to.
    """
    observed = [
        observed_functions(fleet, axis, settings.correction, settings.strata)[0] for axis in AXES
    ]
    rates = rates_by_claim_number(known) if settings.search == "usage_rate" else []
    every = 1 + len(fleet.contract) // _MOST_SIMULATED
    frames = []
    for model in models:
        runs = _simulate(model, fleet, observed, every, rates, settings, random)
        for axis, function, curves in zip(AXES, observed, zip(*runs, strict=True), strict=True):
            mean = np.mean(curves, axis=0)
            margin = special.ndtri(0.975) * np.std(curves, axis=0, ddof=1) / np.sqrt(every)
            lower, upper = function.band()
            columns = {
                "family": model.intensity.family,
                "axis": axis,
                "at": function.edges[1:] * TABLE_UNITS[axis],
                "observed": function.mean,
                "observed_lower": lower,
                "observed_upper": upper,
                "simulated": mean,
                "simulated_lower": mean - margin,
                "simulated_upper": mean + margin,
            }
            frames.append(pd.DataFrame(columns)[function.observed])
    return pd.concat(frames, ignore_index=True)


def _simulate(
    model: CopulaModel,
    fleet: CopulaFleet,
    observed: list[MeanCumulative],
    every: int,
    rates: list[Floats],
    settings: CopulaSettings,
    random: np.random.Generator,
) -> Iterator[tuple[Floats, Floats]]:
    """The curves by age and by usage of each simulated book, from one vehicle in `every`."""
    sample = np.argsort(fleet.product, kind="stable")[::every]
    regions, product = fleet.regions.until(fleet.age_now).take(sample), fleet.product[sample]
    grid = PlaneGrid.over(regions, 2 * settings.grid_cells)
    masses = model.intensity.masses(grid)
    share_placed = len(fleet.placed) / len(fleet.claims)
    for _ in range(settings.simulations):
        claims = simulate_claims(grid, masses, regions, model.level[product], random, rates)
        delay = random.choice(fleet.delays, len(claims), p=fleet.delay_chances)
        reported = claims.age + delay <= fleet.age_now[sample[claims.vehicle]]
        weight = every * model.gross_up[product[claims.vehicle]] * reported
        by_age, by_usage = observed
        yield (
            by_age.accumulate(claims.age, weight),
            by_usage.accumulate(claims.usage, weight * share_placed),
        )


def _after(fleet: CopulaFleet, months: int) -> CopulaFleet:
    # From the first claim, not the first sale: an extended warranty has none for years.
    return fleet.at(fleet.claims["loss_date"].min() + pd.DateOffset(months=months))


def _years_at_risk(function: MeanCumulative) -> tuple[Floats, Floats]:
    """The middle of each bin of age, and the years at risk in it."""
    edges = function.edges
    return (edges[1:] + edges[:-1]) / 2, function.at_risk * np.diff(edges)
