"""What happens to the vehicles in a month: drawn at random, or as an expected value."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints
from onrisk.synthetic import repairs
from onrisk.synthetic.designs import Design
from onrisk.synthetic.driving import Month, State, services_falling_due
from onrisk.synthetic.fleet import Fleet, product_term

#: `component` in drawn claims is a position in this list.
COMPONENT_NAMES = [*repairs.COMPONENTS["name"], *repairs.SERVICES["name"]]


@dataclass(frozen=True)
class Climate:
    """What a month does to every vehicle alike: multiples of failure rates and of bills."""

    frequency: float
    prices: float


def draw_claims(
    fleet: Fleet,
    state: State,
    month: Month,
    climate: Climate,
    design: Design,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The month's repairs and services that cost the provider something."""
    failures = _draw_failures(fleet, month, climate, rng)
    services = _draw_services(fleet, state, month, rng)
    both: list[Any] = [np.concatenate(pair) for pair in zip(failures, services, strict=True)]
    which, day, component, bill = both
    rows = month.rows[which]
    level = climate.prices * repairs.COST_LEVELS[fleet.make[rows], fleet.power[rows]]
    invoiced = np.round(level * bill, 2)
    deductible = product_term(design, "deductible", 0)[fleet.product[rows]]
    limit = product_term(design, "claim_limit", np.inf)[fleet.product[rows]]
    columns = {
        "row": rows,
        "day": day,
        "odometer": np.floor(month.odometer_on(day, which)),
        "component": component,
        "invoiced": invoiced,
        "amount": np.round(np.minimum(invoiced - deductible, limit), 2),
    }
    claimed = invoiced > deductible
    return pd.DataFrame({name: values[claimed] for name, values in columns.items()})


def draw_readings(fleet: Fleet, month: Month, rng: np.random.Generator) -> pd.DataFrame:
    """Readings at inspections, whose timing owes nothing to usage."""
    which = np.flatnonzero(fleet.inspected[month.rows])
    seen = rng.random(len(which)) < (month.stop - month.start)[which] / 365
    which = which[seen]
    day = np.floor(rng.uniform(month.start[which], month.stop[which]))
    odometer = np.floor(month.odometer_on(day, which))
    return pd.DataFrame({"row": month.rows[which], "day": day, "odometer": odometer})


def expected_claims(
    fleet: Fleet,
    state: State,
    month: Month,
    per_failure: tuple[Floats, Floats],
    prices: float,
    rng: np.random.Generator,
) -> Floats:
    """The month's mean count and cost (rows) by product (columns), given how it was driven."""
    which, failures = _expected_failures(fleet, month)
    rows = month.rows[which]
    cell = fleet.product[rows], fleet.make[rows], fleet.power[rows]
    repaired = [np.einsum("vc,vc->v", failures, table[cell]) for table in per_failure]

    which, _, kind = services_falling_due(fleet, state, month, rng)
    due = month.rows[which]
    bill = repairs.MEAN_SERVICE_BILLS[kind] * repairs.COST_LEVELS[fleet.make[due], fleet.power[due]]
    serviced = [fleet.take_up[due], fleet.take_up[due] * bill * prices]

    product = fleet.product[np.concatenate([rows, due])]
    return np.array(
        [
            np.bincount(product, np.concatenate(both), minlength=len(per_failure[0]))
            for both in zip(repaired, serviced, strict=True)
        ]
    )


def _expected_failures(fleet: Fleet, month: Month) -> tuple[Ints, Floats]:
    """The month's covered warranties, and their mean failures by component."""
    days = month.cover_stop - month.cover_start
    which = np.flatnonzero((days > 0) & ~fleet.is_plan[month.rows])
    rows, middle = month.rows[which], month.cover_start[which] + days[which] / 2
    rates = repairs.failure_rates(
        middle - fleet.in_service[rows],
        month.odometer_on(middle, which),
        month.pace[which],
        int(month.month.astype(np.int64)) % 12 + 1,
    )
    return which, rates * (days[which] * fleet.frailty[rows])[:, None]


def _draw_failures(
    fleet: Fleet, month: Month, climate: Climate, rng: np.random.Generator
) -> tuple[Ints, Floats, Ints, Floats]:
    which, means = _expected_failures(fleet, month)
    counts = rng.poisson(climate.frequency * means.sum(axis=1))
    failed = np.repeat(np.arange(len(which)), counts)
    shares = means[failed].cumsum(axis=1)
    component = (rng.random((len(failed), 1)) * shares[:, -1:] > shares).sum(axis=1)

    # A vehicle's failures each take their own part of the month, so that few share a day.
    turn = np.arange(len(failed)) - np.searchsorted(failed, failed)
    part = (turn + rng.random(len(failed))) / counts[failed]
    which = which[failed]
    start, stop = month.cover_start[which], month.cover_stop[which]
    spread = np.exp(rng.logistic(size=len(failed)) / repairs.TAILS[component])
    bill = repairs.MEDIAN_BILLS[component] * spread
    return which, start + np.floor(part * (stop - start)), component, bill


def _draw_services(
    fleet: Fleet, state: State, month: Month, rng: np.random.Generator
) -> tuple[Ints, Floats, Ints, Floats]:
    which, day, kind = services_falling_due(fleet, state, month, rng)
    taken = rng.random(len(which)) < fleet.take_up[month.rows[which]]
    which, day, kind = which[taken], day[taken], kind[taken]
    spread = rng.lognormal(-(repairs.SERVICE_SPREAD**2) / 2, repairs.SERVICE_SPREAD, len(which))
    return which, day, len(repairs.COMPONENTS) + kind, repairs.MEAN_SERVICE_BILLS[kind] * spread
