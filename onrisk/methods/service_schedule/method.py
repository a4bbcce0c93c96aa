"""Service plans, after Musakwa: project each vehicle's services in turn until its cover ends."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, divide, sum_by
from onrisk.basis.bundle import Basis
from onrisk.basis.cancellation import Cancellation
from onrisk.basis.declared import stated_factors
from onrisk.basis.delay import ReportingDelay
from onrisk.book.known import Book
from onrisk.forecast.compound import parameter_factors, product_cells
from onrisk.forecast.shape import Forecast
from onrisk.methods.base import Method
from onrisk.methods.service_schedule.attendance import TURNS
from onrisk.methods.service_schedule.attendance_fit import AttendanceErrors
from onrisk.methods.service_schedule.cost_fit import fit_costs
from onrisk.methods.service_schedule.costs import Costs
from onrisk.methods.service_schedule.fitting import fit_schedule
from onrisk.methods.service_schedule.forecast import Pricer
from onrisk.methods.service_schedule.gaps import Trials
from onrisk.methods.service_schedule.history import ServiceHistory, read_history
from onrisk.methods.service_schedule.paper import PaperCurve
from onrisk.methods.service_schedule.punctuality import Punctuality
from onrisk.methods.service_schedule.quadrature import points_for
from onrisk.methods.service_schedule.risk import parameter_risk, process_risk
from onrisk.methods.service_schedule.schedule import Schedule
from onrisk.settings.root import Settings
from onrisk.settings.service import ServiceSettings
from onrisk.streams import stream


@dataclass(frozen=True)
class ServiceSchedule(Method):
    """A plan's cost is E Σ C · I · p over its future services (Musakwa's equation 15).

    C is the cost of the service's kind, I says whether it falls under cover, and p is the chance
    that it is claimed. The mean is over the vehicle's pace and its owner's punctuality.
    """

    schedule: Schedule
    attendance_errors: AttendanceErrors | None
    costs: Costs
    delay: ReportingDelay
    cancellation: Cancellation
    effects: pd.DataFrame
    event_factors: dict[str, float]
    notes: tuple[str, ...]

    @classmethod
    def fit(cls, book: Book, basis: Basis, settings: Settings) -> Self:
        history, chosen = read_history(book), settings.service_schedule
        costs = fit_costs(book, history, settings)
        fitted = fit_schedule(book, history, basis, chosen.points or points_for(len(history.plans)))
        schedule, departures = _as_set(fitted.schedule, book, history, chosen)
        notes = (*history.notes, *fitted.notes, *departures, *costs.notes)
        factors = stated_factors(book) | costs.prices.event_factors | fitted.event_factors
        return cls(
            schedule,
            fitted.errors,
            costs,
            basis.delay,
            basis.cancellation,
            fitted.effects,
            factors,
            notes,
        )

    def forecast(self, book: Book, basis: Basis, usage_scale: float = 1.0) -> Forecast:
        pricer = Pricer(book, self.schedule, self.costs, basis.delay, basis.cancellation)
        cells, past = pricer.cells_and_past(usage_scale, basis.pool)
        return Forecast(
            cells,
            parameter_risk(pricer, self.attendance_errors, self._plans_in(cells)),
            self.costs.prices.rate,
            self.costs.prices.sd,
            past,
            fitted=pricer.fitted() if usage_scale == 1 else None,
            event_factors=self.event_factors,
        )

    def assumptions(self, book: Book, basis: Basis) -> pd.DataFrame:
        return pd.concat([self.effects, self.costs.effects], ignore_index=True)

    def scenarios(
        self, book: Book, forecast: Forecast, product: str, count: int, seed: int
    ) -> Floats:
        """Services come nearly like clockwork, so Poisson counts would be far too wide."""
        row, cells = product_cells(book, forecast, product)
        if cells.empty:
            return np.zeros((count, book.future_quarters))
        expected = np.bincount(cells["quarter"] - 1, cells["cost"], book.future_quarters)
        pricer = Pricer(book, self.schedule, self.costs, self.delay, self.cancellation)
        random = stream(seed, "services", product)
        own = process_risk(pricer, self._plans_in(cells), count, random)
        costs = np.maximum(expected + own, 0)[:, : forecast.risk.quarters]
        return costs * parameter_factors(forecast.risk, row, count, seed)

    def take_up(self, book: Book) -> pd.DataFrame:
        """For each product and service in turn: the fitted chances, and what closed gaps show."""
        history, products = read_history(book), len(book.products)
        plans, trials = history.plans, Trials.closed(history.plans, history.services, self.delay)
        owner = book.contracts["product_index"].to_numpy()[trials.contract]
        cell = owner * TURNS + np.minimum(trials.turn, TURNS) - 1
        due, taken = (
            sum_by(cell, each, products * TURNS) for each in (trials.observed, trials.taken)
        )
        product, turn = np.divmod(np.arange(len(due)), TURNS)
        sizes, chances = (
            sum_by(plans.product, np.ones(len(plans)), products),
            np.empty((2, len(due))),
        )
        for each in range(TURNS):
            own = self.schedule.attendance.chances(plans.contract, np.full(len(plans), each + 1))
            chances[:, each::TURNS] = [
                divide(sum_by(plans.product, of, products), sizes) for of in own
            ]
        take_up, lapse = chances
        staying = np.cumprod(1 - lapse.reshape(-1, TURNS), axis=1).ravel()
        table = pd.DataFrame(
            {
                "product": book.products["product"].to_numpy()[product],
                "service": turn + 1,
                "taken": taken.astype(int),
                "skipped": (due - taken).astype(int),
                "take_up": take_up,
                "lapse": lapse,
                "claimed": staying * take_up,
            }
        )
        return table[np.isin(product, history.plans.product) & ((due > 0) | (turn == 0))]

    def _plans_in(self, cells: pd.DataFrame) -> Ints:
        return np.searchsorted(self.schedule.plans.contract, cells["contract"].unique())


def _as_set(
    schedule: Schedule, book: Book, history: ServiceHistory, chosen: ServiceSettings
) -> tuple[Schedule, list[str]]:
    """The fitted schedule, with whatever the settings put in place of its parts."""
    notes = []
    if "paper" in (chosen.projection, chosen.take_up):
        curve = PaperCurve.fit(book, history, chosen.credible_services)
    if chosen.projection == "paper":
        schedule = replace(schedule, paper=curve, punctuality=Punctuality.exact())
        notes.append("Each gap is drawn afresh from the Kaplan-Meier curve, as in Musakwa's paper.")
    if chosen.take_up == "paper":
        schedule = replace(schedule, take_up=curve.take_up(history.plans))
        notes.append("Take-up is Musakwa's equation 11, which counts slow vehicles as skipping.")
    elif chosen.take_up != "book":
        schedule = replace(schedule, take_up=np.full(len(history.plans), chosen.take_up))
        notes.append(f"Take-up is set to {chosen.take_up:.1%}, for lapsed vehicles too.")
    return schedule, notes
