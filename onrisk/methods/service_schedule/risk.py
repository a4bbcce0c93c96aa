"""How far the cost of plans can stray: parameter risk, and each vehicle's own process risk."""

from dataclasses import replace

import numpy as np

from onrisk.arrays import Floats, Ints, evenly
from onrisk.forecast.shape import Risk
from onrisk.methods.service_schedule.attendance import take_up_of, take_up_slope
from onrisk.methods.service_schedule.attendance_fit import AttendanceErrors
from onrisk.methods.service_schedule.forecast import Priced, Pricer
from onrisk.methods.service_schedule.quadrature import FEWEST_POINTS
from onrisk.methods.service_schedule.schedule import Projection, Schedule
from onrisk.streams import stream

_FOR_LOADINGS = 256  # plans of a product
_POOL = 1024  # plans from which each scenario draws its own
_A_SCENARIO = 48  # plans simulated in each
_SCENARIOS_AT_ONCE = 2000
_PACE_STEP, _LATENESS_STEP = 0.1, 0.02  # wide enough to see past the grain of the quadrature
_WIDEST = 0.5  # the largest standard error of a quarter's log cost
_LAPSE_STEP = 0.1  # in log odds
_TURNS_AHEAD = 2  # the service that stands for a plan's future ones


def parameter_risk(pricer: Pricer, fit: AttendanceErrors | None, live: Ints) -> Risk:
    """Loadings by the delta method, on an even sample of each class's `live` plans."""
    book, costs, classes = pricer.book, pricer.costs, pricer.book.rating_classes
    owner = classes.of_contract[pricer.schedule.plans.contract[live]]
    shape = len(classes), book.future_quarters
    habits = np.zeros((*shape, 2 + (fit.errors.shape[1] if fit else 0)))
    explanations = np.ones((len(fit.alternatives) if fit else 1, shape[0]))
    for product in np.unique(owner):
        rows = evenly(live[owner == product], _FOR_LOADINGS)
        pace, lateness, lapse = _sensitivities(pricer, rows)
        loadings = np.column_stack([pace, lateness])
        if fit:
            of_take_up, of_lapse, explanations[:, product] = _attendance(pricer, fit, rows)
            loadings = np.hstack([loadings, of_take_up + np.outer(lapse, of_lapse)])
        size = np.linalg.norm(loadings, axis=1, keepdims=True)
        habits[product] = loadings / np.maximum(size / _WIDEST, 1)
    prices = np.repeat(costs.loadings[classes.leaders, None, :], book.future_quarters, axis=1)
    return Risk(
        loadings=np.concatenate([habits, prices], axis=2),
        dispersion=np.zeros(len(book.contracts)),
        residuals=costs.residuals,
        trend_loadings=costs.trend_loadings,
        explanations=_paired(explanations[:, classes.of_product], costs.explanations),
        level=fit.level if fit else None,
        classes=classes.of_product,
    )


def _sensitivities(pricer: Pricer, rows: Ints) -> Floats:
    """Each quarter's log cost, by finite differences.

    The rows are for a standard error of pace, one of lateness, and a unit of the log odds of lapse.
    """
    book, base = pricer.book, replace(pricer.schedule.take(rows), points=FEWEST_POINTS)

    def cost(schedule: Schedule, projection: Projection) -> Floats:
        priced = pricer.price(rows, schedule.pending(projection, pricer.delay))
        return priced.by_quarter(priced.claims * priced.cost, book.future_quarters).sum(axis=0)

    def late(change: float) -> Floats:
        schedule = replace(base, punctuality=base.punctuality.later(change))
        return cost(schedule, schedule.project(book))

    def fast(change: float) -> Floats:
        return cost(base, base.project(book, usage_scale=np.exp(change)))

    projection = base.project(book)
    expected = cost(base, projection)
    lapsing = replace(base, attendance=base.attendance.lapsing(_LAPSE_STEP))
    pace_error, lateness_error = base.usage.error, base.punctuality.error
    changes = [
        (fast(_PACE_STEP) - fast(-_PACE_STEP)) * pace_error / (2 * _PACE_STEP),
        (late(_LATENESS_STEP) - late(-_LATENESS_STEP)) * lateness_error / (2 * _LATENESS_STEP),
        (cost(lapsing, projection) - expected) / _LAPSE_STEP,
    ]
    # A shift in timing can multiply a nearly empty quarter; on the log scale that must be bounded.
    return np.array(changes) / np.maximum(expected, 0.02 * expected.max() + 1e-12)


def _attendance(pricer: Pricer, fit: AttendanceErrors, rows: Ints) -> tuple[Floats, Floats, Floats]:
    """The loadings of some plans' log take-up and log odds of lapse, and take-up by explanation."""
    plans = pricer.schedule.plans.take(rows)
    contract, turn = plans.contract, plans.turn + _TURNS_AHEAD
    take_up, lapse = fit.design.matrices(pricer.book, contract, turn)
    errors, lapse_errors = np.split(fit.errors, [take_up.shape[1]])
    predictor = pricer.schedule.attendance.predictors(contract, turn)[0]
    shares = take_up_of(predictor) * pricer.years_left[rows].clip(1e-9)
    shares /= shares.sum()
    moved = take_up_of(predictor + fit.alternatives[:, : take_up.shape[1]] @ take_up.T)
    ratios = moved / take_up_of(predictor) @ shares
    is_fitted = pricer.schedule.take_up is None
    return (
        is_fitted * (shares * take_up_slope(predictor)) @ take_up @ errors,
        shares @ lapse @ lapse_errors,
        1 + is_fitted * (ratios / ratios.mean() - 1),
    )


def _paired(first: Floats, second: Floats) -> Floats:
    """The products of two independent sets of equally likely factors, with a mean of 1."""
    draw = np.arange(max(len(first), len(second)))
    shuffled = stream(0, "explanations of services").permutation(draw)
    products = first[draw % len(first)] * second[shuffled % len(second)]
    return products / products.mean(axis=0)


def process_risk(pricer: Pricer, live: Ints, count: int, random: np.random.Generator) -> Floats:
    """The cost of the `live` plans less its mean, by scenario and quarter, given the parameters.

    A few plans are simulated whole: a path each, then lapse or cancellation, skips and bills. Of N
    plans, each scenario simulates m afresh and scales their departure from the mean by √(N / m).
    Plans are independent, so that has exactly the variance of all N, in every quarter and between
    quarters, and the work does not grow with N.
    """
    rows = evenly(live, _POOL)
    part = pricer.schedule.take(rows)
    pool = _PlanPool(
        pricer, pricer.price(rows, part.pending(part.project(pricer.book), pricer.delay))
    )
    size, departures = min(len(live), _A_SCENARIO), []
    for start in range(0, count, _SCENARIOS_AT_ONCE):
        shape = min(_SCENARIOS_AT_ONCE, count - start), size
        few = size == len(live)
        plans = (
            np.broadcast_to(np.arange(size), shape)
            if few
            else random.integers(len(rows), size=shape)
        )
        departures.append(pool.departures(plans, random))
    return np.vstack(departures) * np.sqrt(len(live) / size)


class _PlanPool:
    """Some plans' future dues, arranged so that a path's can be looked up."""

    def __init__(self, pricer: Pricer, priced: Priced) -> None:
        self._priced, self._residuals = priced, pricer.costs.residuals
        self._expected = priced.by_quarter(priced.claims * priced.cost, pricer.book.future_quarters)
        self._cumulative = np.cumsum(priced.weights)
        self._in_order = np.argsort(priced.path, kind="stable")
        self._counts = np.bincount(priced.path, minlength=priced.weights.size)
        self._firsts = np.cumsum(self._counts) - self._counts

    def departures(self, plans: Ints, random: np.random.Generator) -> Floats:
        """For each row of plans, one outcome less the expected cost, by quarter."""
        priced, quarters = self._priced, self._expected.shape[1]
        # Each plan's weights sum to 1, so its paths fill one unit of the running total.
        paths = np.searchsorted(self._cumulative, plans.ravel() + random.random(plans.size))
        paths = paths.clip(max=len(self._counts) - 1)
        counts = self._counts[paths]
        draw = np.repeat(np.arange(len(paths)), counts)
        due = self._in_order[
            np.arange(len(draw)) + (self._firsts[paths] - np.cumsum(counts) + counts)[draw]
        ]

        # `present` only falls along a path, so one draw decides when the vehicle leaves for good.
        stays = random.random(len(paths))[draw] < priced.present[due]
        taken = stays & (random.random(len(due)) < priced.take_up[due])
        bills = taken * priced.cost[due] * random.choice(self._residuals, len(due))
        cell = draw // plans.shape[1] * quarters + priced.quarter[due]
        outcomes = np.bincount(cell, bills, len(plans) * quarters).reshape(-1, quarters)
        return outcomes - sum(self._expected[column] for column in plans.T)
