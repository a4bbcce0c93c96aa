"""Refit the basis's model of usage to the plans, with what only services can show.

The basis takes readings to come regardless of pace. Services do not: the first to be read are the
hardest drivers. So this fit also takes in the silence of the others. And since plans are read so
often, it can tell a step in the whole book's pace from slowing with age.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Floats, Ints
from onrisk.basis.assumptions import assumption_rows
from onrisk.basis.pace import split_pace
from onrisk.basis.pooled_products import product_rows
from onrisk.basis.usage import UsageModel
from onrisk.basis.vehicles import Vehicles
from onrisk.book.known import Book
from onrisk.methods.service_schedule.history import ServiceHistory
from onrisk.methods.service_schedule.plans import DAY
from onrisk.methods.service_schedule.usage import STEP_TIMES, PlanUsage, calendar_effect
from onrisk.stats.regression.penalised import Fit, maximise
from onrisk.stats.regression.priors import Prior, SpikeAndSlab, Term
from onrisk.stats.wander import SLOWING_SD, Filtered, Trips, Wander, fit_wander

#: Most half-years move the book's pace by about 1%. One in twenty brings a break, which must not
#: be smeared into slowing and so carried forward. All judged.
_STEPS = Term(
    "pace by calendar",
    (Prior.random_effect(len(STEP_TIMES), sd=0.01, weight=2.0),),
    departures=SpikeAndSlab.outliers(len(STEP_TIMES), sd=0.25, odds=0.05),
)
_USUAL_STEP = 0.08  # a larger one is a break, and not expected again
_MATURE_YEARS = 1.5  # by then a plan has been read, whatever its pace
_FEWEST_MATURE = 50
_FOR_WANDER = 1500  # vehicles, which measure each variance to about a tenth
_SHAPE_BANDS = 200
_TIMED = 1 + len(STEP_TIMES)  # the last values: slowing, then the steps
_NUDGE = 1e-6


class UsageFit:
    """Gauss-Newton on the Kalman filter's innovations, for the plans in `rows`.

    The values are the effects on pace of `PaceDesign`, then slowing, then the calendar's steps.
    """

    def __init__(self, book: Book, start: UsageModel, history: ServiceHistory, rows: Ints) -> None:
        plans = history.plans
        vehicle = book.contracts["vehicle"].to_numpy()[plans.contract]
        self._plans, self._rows, self._vehicles = (
            plans,
            rows,
            _with_crossings(book, history).take(vehicle),
        )
        self._matrix = start.design.without_selection().matrix(book, self._vehicles)
        # A vehicle's readings count once, however many plans it has.
        self._counted = np.zeros(len(rows))
        self._counted[np.unique(vehicle[rows], return_index=True)[1]] = 1
        read = self._vehicles.trips.counts[rows] > 0
        self._has_readings = bool(read.any())

        effects, spread, shape = split_pace(start.values)
        self._wander, self._shape = start.wander, shape.bands(_SHAPE_BANDS)
        self._values = np.r_[effects, start.wander.slowing, np.zeros(len(STEP_TIMES))]
        self._values[0] += spread * shape.moments()[0]
        self._terms = [
            *start.design.terms()[:-2],
            Term("slowing", (Prior.fixed(sd=SLOWING_SD),), Wander().slowing),
            _STEPS,
        ]
        self._factors = start.design.factors
        self._fit: Fit | None = None
        self._converged = True
        if self._has_readings:
            held = (plans.valuation_age - plans.origin_age)[rows]
            mature = read & (held > _MATURE_YEARS) & (held < _MATURE_YEARS - book.observed_from)
            self._refit_wander(rows[mature if mature.sum() >= _FEWEST_MATURE else read])

    def improve(self, span: Floats, score: Floats, information: Floats) -> float:
        """One step, with evidence on each plan's log distance over `span` years from its reading.

        `score` and `information` are the derivatives of its log-likelihood at the current fit.
        Returns the mean change in the log distances expected.
        """
        here, (filtered, legs, scales, ahead) = self._values, self._linearised(span)
        weights = filtered.huber_weights * self._counted[:, None]
        curvatures = np.einsum("vs,ivs,jvs->vij", weights, legs, legs, optimize=True)
        curvatures += information[:, None, None] * ahead.T[:, :, None] * ahead.T[:, None]
        slopes = score * ahead + scales * self._counted
        slopes -= (legs * weights * filtered.residuals).sum(axis=2)

        matrix = self._matrix[self._rows]
        cross = matrix.T @ curvatures[:, 0, 1:]
        static = (matrix.T @ (sparse.diags_array(curvatures[:, 0, 0]) @ matrix)).toarray()
        curvature = np.block([[static, cross], [cross.T, curvatures[:, 1:, 1:].sum(axis=0)]])
        slope = np.r_[slopes[0] @ matrix, slopes[1:].sum(axis=1)]

        def quadratic(values: Floats) -> tuple[float, Floats]:
            gradient = slope - curvature @ (values - here)
            return float((slope + gradient) @ (values - here) / 2), gradient

        self._fit = maximise(quadratic, lambda _: curvature, self._terms, self._fit or here)
        self._converged &= self._fit.converged
        self._values = self._fit.values
        effects, timed = np.split(self._values - here, [-_TIMED])
        return float(np.abs(ahead[0] * (matrix @ effects) + timed @ ahead[1:]).mean())

    def of_plans(self, rows: Ints) -> PlanUsage:
        effects, timed = np.split(self._values, [-_TIMED])
        return self._filter(rows, self._matrix[rows] @ effects, timed)[0]

    def error(self) -> float:
        """Of recent plans' log pace over the next two years, with one more usual calendar step."""
        assert self._fit
        plans = self._plans.take(self._rows)
        recency = np.exp((plans.sale_age - plans.valuation_age).clip(-30, 0) / 2)
        span = plans.valuation_age + 2 - plans.read_age.clip(max=plans.valuation_age)
        ahead = self._linearised(span)[-1] * recency / recency.sum()
        slope = np.r_[ahead[0] @ self._matrix[self._rows], ahead[1:].sum(axis=1)]
        steps = self._values[1 - _TIMED :].clip(-_USUAL_STEP, _USUAL_STEP)
        return float(np.sqrt(slope @ self._fit.covariance @ slope + np.mean(steps**2)))

    def notes(self, book: Book) -> list[str]:
        notes = self._fit.notes("the plans' pace") if self._fit else []
        if not self._converged:
            notes.append("The fit of usage did not converge; the best found is used.")
        if not self._has_readings:
            notes.append(
                "No plan has an odometer reading: pace is inferred from the dates of services, and "
                "its spread and slowing are assumed."
            )
        for factor in self._factors.factors:
            values = book.factors[factor.name].dropna()
            if factor.levels and (rare := values[factor.codes(values) < 0].nunique()):
                notes.append(
                    f"The {rare:,} rarest levels of {factor.name} start from the book's average "
                    "pace; each vehicle's own readings then move it."
                )
        return notes

    def assumptions(self, book: Book) -> pd.DataFrame:
        fit = self._fit
        assert fit
        # A step is what the pace was before its date, less what it was after.
        levels = np.zeros((len(STEP_TIMES), len(fit.values)))
        levels[:, 1 - _TIMED :] = np.tri(len(STEP_TIMES))[::-1]
        ends = [f"to {book.quarter.shift(round(4 * years))}" for years in STEP_TIMES[::-1]]
        frames = [
            assumption_rows("usage", "pace", ["log of usage a year when new"], fit),
            assumption_rows("usage", "slowing", ["share of pace lost a year when new"], fit),
            product_rows("usage", "pace by product", book, fit, shown_as="product"),
            *(
                assumption_rows(
                    "usage",
                    f"pace by factor {each.name}",
                    each.levels or each.knots,
                    fit,
                    each.name,
                )
                for each in self._factors.factors
            ),
            assumption_rows(
                "usage", "calendar", ends, fit.mapped("calendar", levels), centred=False
            ),
        ]
        return pd.concat(frames)

    def _refit_wander(self, rows: Ints) -> None:
        """Net of the calendar, which the basis took for wander."""
        none = np.zeros(len(self._rows))
        self.improve(none + 1, none, none)
        usage = self.of_plans(rows)
        self._wander, converged = fit_wander(
            self._trips(rows, usage.steps), usage.mean, usage.wander, _FOR_WANDER, all_read=True
        )
        self._converged &= converged
        self.improve(none + 1, none, none)

    def _trips(self, rows: Ints, steps: Floats) -> Trips:
        """The readings as they would have been, had the book always driven at today's pace."""
        trips, today = self._vehicles.trips.take(rows), self._vehicles.age[rows, None]
        return trips.scaled(np.exp(-calendar_effect(steps, trips.ages - today)))

    def _filter(self, rows: Ints, mean: Floats, timed: Floats) -> tuple[PlanUsage, Filtered]:
        wander, steps = replace(self._wander, slowing=float(timed[0])), timed[1:]
        trips = self._trips(rows, steps)
        filtered = wander.filter(trips, mean)
        # The pace at a crossing is the one of its own day, not today's.
        ends = trips.ages[:, 1:] - self._vehicles.age[rows, None]
        then = calendar_effect(steps, np.dstack([ends - DAY, ends]))[..., 0]
        filtered = replace(filtered, log_scales=filtered.log_scales + then * trips.crossings[:, 1:])
        head_start = self._vehicles.age[rows] - self._plans.valuation_age[rows]
        usage = PlanUsage(
            wander, steps, self._shape, 0.0, mean, head_start, trips.counts > 0, filtered.state
        )
        return usage, filtered

    def _linearised(self, span: Floats) -> tuple[Filtered, Floats, Floats, Floats]:
        """The filter, and derivatives of its residuals, its log scales and the distance ahead.

        They are in a plan's own mean and then in each timed value, by finite differences.
        """
        plans, (effects, timed) = self._plans.take(self._rows), np.split(self._values, [-_TIMED])
        mean = self._matrix[self._rows] @ effects
        edges = plans.read_age[:, None] + np.column_stack([0 * span, span])

        def at(nudge: Floats) -> tuple[Filtered, Floats]:
            usage, filtered = self._filter(self._rows, mean + nudge[0], timed + nudge[1:])
            usual = np.log(usage.usual_distances(plans, edges)[:, 0])
            return filtered, usual + usage.wander.predict(usage.state, span)[0]

        filtered, ahead = at(np.zeros(1 + _TIMED))
        moved = [at(nudge) for nudge in _NUDGE * np.eye(1 + _TIMED)]
        legs = np.array([each.residuals - filtered.residuals for each, _ in moved])
        scales = np.array([each.log_scales - filtered.log_scales for each, _ in moved]).sum(axis=2)
        distances = np.array([each - ahead for _, each in moved])
        # Dates alone can show how fast vehicles are, but not how that changes.
        distances[1:] *= self._has_readings
        return filtered, legs / _NUDGE, scales / _NUDGE, distances / _NUDGE


def _with_crossings(book: Book, history: ServiceHistory) -> Vehicles:
    """The book's vehicles, with the readings marked of services that fell due by distance."""

    def key(vehicle: Ints, years: Floats) -> Ints:
        return vehicle * 100_000 + np.floor(years / DAY).astype(int)

    vehicles, plans, services = Vehicles.of(book), history.plans, history.services
    plan, age = services["plan"].to_numpy(), services["age"].to_numpy()
    by_time = (age - services["start_age"]) / plans.every_years[plan]
    due = (services["whole"] & (services["progress"] > by_time + 1e-9)).to_numpy()
    owner = book.contracts["vehicle"].to_numpy()[plans.contract[plan]]
    years = vehicles.trips.ages - vehicles.age[:, None]
    crossings = np.isin(
        key(np.arange(len(years))[:, None], years), key(owner, age - plans.valuation_age[plan])[due]
    )
    crossings[:, 1:] &= np.diff(years) > 0
    return replace(vehicles, trips=replace(vehicles.trips, crossings=crossings))
