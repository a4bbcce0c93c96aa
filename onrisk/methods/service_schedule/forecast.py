"""From dues to expected claims and cost, by plan and quarter."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, evenly, members, sum_by
from onrisk.basis.cancellation import Cancellation
from onrisk.basis.delay import ReportingDelay
from onrisk.book.known import Book
from onrisk.book.schemas import SERVICE_PLAN
from onrisk.forecast.shape import fitted_table
from onrisk.methods.service_schedule.costs import Costs
from onrisk.methods.service_schedule.dues import PendingServices
from onrisk.methods.service_schedule.plans import DAY, Plans
from onrisk.methods.service_schedule.quadrature import FEWEST_POINTS
from onrisk.methods.service_schedule.schedule import Schedule
from onrisk.pool import Pool

_NEGLIGIBLE = 1e-7  # expected services in a cell
_FITTED_QUARTERS = 12
_FITTED_PLANS = 1000  # of a product
_NEVER_REPORTED = ReportingDelay({SERVICE_PLAN: np.zeros(1)})


@dataclass(frozen=True)
class Priced:
    """Services still to come. `quarter` is from 0; `present` allows for cancellation too."""

    weights: Floats
    path: Ints
    plan: Ints
    quarter: Ints
    years: Floats
    present: Floats
    take_up: Floats
    cost: Floats

    @property
    def claims(self) -> Floats:
        return self.weights.take(self.path) * self.present * self.take_up

    def by_quarter(self, amounts: Floats, quarters: int) -> Floats:
        """Sums by plan and quarter."""
        cell = self.plan * quarters + self.quarter
        return sum_by(cell, amounts, len(self.weights) * quarters).reshape(-1, quarters)


@dataclass(frozen=True)
class Pricer:
    """A schedule, with all else that it takes to value it."""

    book: Book
    schedule: Schedule
    costs: Costs
    delay: ReportingDelay
    cancellation: Cancellation

    @cached_property
    def years_left(self) -> Floats:
        return self.book.years_left[self.schedule.plans.contract]

    @cached_property
    def _quarter_starts(self) -> Floats:
        return self.book.quarter_edges(1, self.book.future_quarters - 1)

    def price(self, rows: Ints, pending: PendingServices) -> Priced:
        plans, future = self.schedule.plans, np.flatnonzero(pending.years >= 0)
        path, plan, years = pending.path[future], pending.plan[future], pending.years[future]
        row = rows[plan]
        since_sale = plans.valuation_age[row] - plans.sale_age[row]
        return Priced(
            pending.weights,
            path,
            plan,
            np.searchsorted(self._quarter_starts, years, side="right"),
            years,
            pending.present[future]
            * self.cancellation.staying(plans.product[row], since_sale, years),
            pending.take_up[future],
            self.costs.mean(row, plans.number[row] + pending.gap[future]),
        )

    def cells_and_past(self, usage_scale: float, pool: Pool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The `cells` of a forecast, and each plan's unreported claims and cost."""
        plans = self.schedule.plans
        longest_delay = len(self.delay.shares[SERVICE_PLAN]) * DAY
        unsettled = np.flatnonzero(self.years_left > -longest_delay)
        parts = list(self.schedule.parts(unsettled, plans.valuation_age + self.years_left))
        unreported = np.zeros((2, len(plans)))
        cells: list[Floats] = [np.empty((5, 0))]
        for rows, past, future in pool.map(_forecast_part, parts, self, usage_scale):
            unreported[:, rows] = past
            cells.append(future)
        return _sorted_cells(np.hstack(cells)), self._past(unreported)

    def fitted(self) -> pd.DataFrame:
        """Recent services reported, as the model would have projected them from each sale."""
        unseen = replace(self.schedule.at_origin(), points=FEWEST_POINTS)
        plans, edges = unseen.plans, self.book.quarter_edges(-_FITTED_QUARTERS, 0)
        products, recent = len(self.book.products), np.flatnonzero(self.years_left > edges[0])
        by_product = [recent[own] for own in members(plans.product[recent], products)]
        scales = np.array([max(len(own) / _FITTED_PLANS, 1) for own in by_product])
        sample = np.concatenate([evenly(own, _FITTED_PLANS) for own in by_product])
        totals = np.zeros((2, products, _FITTED_QUARTERS))
        for rows, part in unseen.parts(sample, plans.valuation_age):
            totals += self._reported(rows, part, edges) * scales[:, None]
        return fitted_table(totals[0], totals[1], np.unique(plans.product))

    def _reported(self, rows: Ints, part: Schedule, edges: Floats) -> Floats:
        """Claims and cost, by product and quarter."""
        pending = part.pending(part.project(self.book, part.plans.valuation_age), _NEVER_REPORTED)
        claims = pending.claims * self.delay.reported(-pending.years, SERVICE_PLAN)
        cost = claims * self._past_cost(rows, part.plans, pending)
        places = part.plans.product[pending.plan], pending.years
        bins = np.arange(len(self.book.products) + 1), edges
        return np.array([np.histogram2d(*places, bins, weights=each)[0] for each in (claims, cost)])

    def unreported(self, rows: Ints, plans: Plans, pending: PendingServices) -> Floats:
        past = pending.where(pending.years < 0)
        cost = self._past_cost(rows, plans, past)
        return np.array(
            [np.bincount(past.plan, past.claims * each, len(rows)) for each in (1, cost)]
        )

    def _unobserved_cost(self) -> Floats:
        """Of each plan's services before `claims_from`, as projected from its sale."""
        unseen = replace(self.schedule.at_origin(), points=FEWEST_POINTS)
        until, cost = (
            unseen.plans.valuation_age + self.book.observed_from,
            np.zeros(len(unseen.plans)),
        )
        for rows, part in unseen.parts(np.flatnonzero(until > unseen.plans.origin_age), until):
            projection = replace(part.project(self.book, until[rows]), observed_from=-np.inf)
            cost[rows] = self.unreported(
                rows, part.plans, part.pending(projection, _NEVER_REPORTED)
            )[1]
        return cost

    def _past_cost(self, rows: Ints, plans: Plans, pending: PendingServices) -> Floats:
        number = plans.number[pending.plan] + pending.gap
        level = self.costs.prices.price_level(pending.years, plans.contract[pending.plan])
        return self.costs.mean(rows[pending.plan], number) * level

    def _past(self, unreported: Floats) -> pd.DataFrame:
        contract, claims = self.schedule.plans.contract, self.book.claims
        paid = np.bincount(claims["contract"], claims["amount"], len(self.book.contracts))
        return pd.DataFrame(
            {
                "contract": contract,
                "expected_cost": paid[contract] + unreported[1] + self._unobserved_cost(),
                "unreported_claims": unreported[0],
                "unreported_cost": unreported[1],
            }
        )


def _forecast_part(
    shard: tuple[Ints, Schedule], pricer: Pricer, usage_scale: float
) -> tuple[Ints, Floats, Floats]:
    """Some plans' rows, what is unreported on them, and the columns of their cells."""
    (rows, part), book = shard, pricer.book
    pending = part.pending(part.project(book, usage_scale=usage_scale), pricer.delay)
    priced = pricer.price(rows, pending)
    chance = priced.claims
    claims, cost, years = (
        priced.by_quarter(chance * each, book.future_quarters)
        for each in (1, priced.cost, priced.years)
    )
    plan, quarter = kept = np.nonzero(claims > _NEGLIGIBLE)
    means = [claims[kept], cost[kept], years[kept] / claims[kept]]
    cells = np.array([part.plans.contract[plan], quarter + 1, *means])
    return rows, pricer.unreported(rows, part.plans, pending), cells


def _sorted_cells(columns: Floats) -> pd.DataFrame:
    order = np.argsort(columns[0], kind="stable")
    names = {
        "contract": np.int32,
        "quarter": np.int16,
        "claims": float,
        "cost": float,
        "years": float,
    }
    return pd.DataFrame(
        {
            name: column[order].astype(kind)
            for (name, kind), column in zip(names.items(), columns, strict=True)
        }
    )
