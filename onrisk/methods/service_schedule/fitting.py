"""Fit pace, punctuality and attendance together, since each changes what silence means."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, evenly
from onrisk.basis.bundle import Basis
from onrisk.basis.delay import ReportingDelay
from onrisk.book.known import Book
from onrisk.methods.service_schedule.attendance import Attendance
from onrisk.methods.service_schedule.attendance_fit import AttendanceErrors, AttendanceFit
from onrisk.methods.service_schedule.gaps import Trials, open_dues
from onrisk.methods.service_schedule.history import ServiceHistory
from onrisk.methods.service_schedule.punctuality import fit_punctuality, fit_reach
from onrisk.methods.service_schedule.quadrature import FEWEST_POINTS
from onrisk.methods.service_schedule.schedule import Schedule
from onrisk.methods.service_schedule.usage_fit import UsageFit

_MOST_PLANS = 30_000  # which measure take-up and pace to well under 1%
_MOST_ROUNDS = 12
_SETTLED = 0.004  # the mean move in log pace and in take-up; the next is several times smaller
_OVERDUE = 0.9  # the chance of a report by now, above which silence is a missed service


@dataclass(frozen=True)
class FittedSchedule:
    """`errors` is None if no service was ever missed. `effects` are rows of `assumptions`."""

    schedule: Schedule
    errors: AttendanceErrors | None
    effects: pd.DataFrame
    event_factors: dict[str, float]
    notes: list[str]


def fit_schedule(book: Book, history: ServiceHistory, basis: Basis, points: int) -> FittedSchedule:
    """Block coordinate ascent: fit attendance, then take a Gauss-Newton step in usage."""
    everyone = np.arange(len(history.plans))
    rows = evenly(everyone, _MOST_PLANS)
    plans, services = history.plans.take(rows), _services_of(history, rows)
    cover, closed = book.cover.take(plans.contract), Trials.closed(plans, services, basis.delay)
    usage_fit = UsageFit(book, basis.usage, history, rows)
    punctuality = usual = fit_punctuality(book, plans, cover, services)
    attendance, attendance_fit, settled = Attendance.assumed(len(book.contracts)), None, False
    for _ in range(_MOST_ROUNDS):
        schedule = Schedule(plans, usage_fit.of_plans(rows), punctuality, attendance, FEWEST_POINTS)
        dues, span, score, information = _silence(book, schedule, basis.delay)
        silent = Trials.open(plans, dues)
        if _none_missed(book, services, silent):
            attendance, attendance_fit = Attendance.perfect(len(book.contracts)), None
        else:
            attendance_fit = AttendanceFit.of(book, closed.joined(silent), attendance_fit)
            attendance = attendance_fit.attendance(book)
        punctuality = fit_reach(usual, plans, cover, services, attendance)
        moves = (
            usage_fit.improve(span, score, information),
            _distance(schedule, attendance),
            np.abs(punctuality.reach - schedule.punctuality.reach).max() / 2,
        )
        if settled := max(moves) < _SETTLED:
            break

    usage = replace(usage_fit.of_plans(everyone), error=usage_fit.error())
    notes = [*book.rating_classes.notes(), *punctuality.notes, *usage_fit.notes(book)]
    errors, effects, factors = None, [usage_fit.assumptions(book)], {}
    if attendance_fit:
        errors = attendance_fit.errors(len(services))
        effects.insert(0, attendance_fit.assumptions(book))
        factors = attendance_fit.event_factors(attendance, plans.contract)
        notes += attendance_fit.design.calendar.notes(book, attendance_fit.fit, "Take-up")
        notes += attendance_fit.fit.notes("take-up")
    else:
        notes.append("No service has been missed yet, so every future one is taken to be claimed.")
    if not settled:
        notes.append(
            f"Pace and take-up were still moving after {_MOST_ROUNDS} rounds; the last is used."
        )
    if len(rows) < len(everyone):
        notes.append(
            f"Pace and take-up are fitted on {len(rows):,} of the {len(everyone):,} plans."
        )
    schedule = Schedule(history.plans, usage, punctuality, attendance, points)
    return FittedSchedule(schedule, errors, pd.concat(effects), factors, notes)


def _services_of(history: ServiceHistory, rows: Ints) -> pd.DataFrame:
    services = history.services[history.services["plan"].isin(rows)]
    return services.assign(plan=np.searchsorted(rows, services["plan"]))


def _none_missed(book: Book, services: pd.DataFrame, silent: Trials) -> bool:
    """With under a year of claims, older plans could not yet be seen to miss a service."""
    could_show = book.observed_from < -1 or silent.observed.all()
    return bool(
        could_show and (services["dues"] == 1).all() and (silent.reportable <= _OVERDUE).all()
    )


def _silence(
    book: Book, schedule: Schedule, delay: ReportingDelay
) -> tuple[pd.DataFrame, Floats, Floats, Floats]:
    """What open gaps say: their `open_dues`, and each plan's evidence on its pace over a span."""
    plans = schedule.plans
    until = np.minimum(plans.valuation_age, book.cover.latest_end[plans.contract])
    silent_from = np.maximum(plans.anchor_age, plans.valuation_age + book.observed_from)
    span = np.maximum(np.minimum(until, silent_from + 1) - plans.read_age, 0.1)
    edges = book.quarter_edges(-int(4 * book.years_since_sale.max()) - 1, 0)
    dues, (score, information) = [], np.zeros((2, len(plans)))
    silent = np.flatnonzero(until > silent_from)
    for rows, part in schedule.parts(silent if len(silent) else np.arange(1), until):
        projection = part.project(book, np.maximum(until, plans.read_age + span)[rows])
        dues.append(open_dues(part.plans, projection, delay, edges))
        start, paths = part.plans.read_age[:, None], projection.paths
        driven = paths.usage_at(start + span[rows, None]) - paths.usage_at(start)
        weights = part.pending(projection, delay).weights
        score[rows], information[rows] = _evidence(np.log(driven.clip(1e-9)), weights)
    return pd.concat(dues), span, score, information


def _evidence(log_paces: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The score and information of a normal prior's mean, from how far the weights move it.

    They are (m′ − m) / v and (v − v′) / v², for a prior N(m, v) and a posterior N(m′, v′).
    """
    centred = log_paces - log_paces.mean(axis=1, keepdims=True)
    variance = np.maximum(centred.var(axis=1), 1e-4)
    moved = (weights * centred).sum(axis=1)
    narrowed = centred.var(axis=1) - (weights * centred**2).sum(axis=1) + moved**2
    return moved / variance, np.maximum(narrowed, moved**2 / 2) / variance**2


def _distance(schedule: Schedule, attendance: Attendance) -> float:
    """The mean change in the chances of each plan's next service."""
    cell = schedule.plans.contract, schedule.plans.turn + 1
    change = np.subtract(attendance.chances(*cell), schedule.attendance.chances(*cell))
    return float(np.abs(change).mean(axis=1).max())
