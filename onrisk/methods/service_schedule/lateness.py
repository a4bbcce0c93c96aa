"""Shifts over calendar time in how late owners come, which change the number of services."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from onrisk.arrays import Floats, Ints
from onrisk.basis.calendar_effects import CALENDAR, CalendarEffects
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.stats.regression.glm import INTERCEPT, fit_glm
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.sparse_rows import side_by_side

_FEWEST_GAPS = 200
_LEAST_SPREAD = 0.02  # of gaps about their mean, so that rounding to days is not read as a shift
_LEAST_SHIFT = 0.02  # in the log of a gap


@dataclass(frozen=True)
class Lateness:
    """The `calendar`'s change points in the log of a gap over its interval, by the gap's end.

    Its walk and noise are left out. The last service often falls on the edge of cover, so a drift
    of half a percent in gaps would move the reserve by more than it means. `error` is the standard
    error of the future's level.
    """

    calendar: CalendarEffects
    values: Floats
    error: float
    notes: tuple[str, ...]

    @classmethod
    def fit(cls, book: Book, contract: Ints, years: Floats, stretches: Floats) -> Self | None:
        """A gamma GLM of gaps that hide no skipped service. None if they show no shift."""
        if len(stretches) < _FEWEST_GAPS:
            return None
        # Take-up holds every event's factor. One that has ended may also have delayed services.
        calendar = CalendarEffects.of(book, "frequency", years.min(), contract)
        ended = (replace(event, factor=None) for event in calendar.events if event.end < 0)
        calendar = replace(calendar, events=tuple(ended))
        noise = max(stretches.var() / stretches.mean() ** 2, _LEAST_SPREAD**2)

        def fitted_to(calendar: CalendarEffects) -> tuple[Fit, Floats]:
            matrix = side_by_side(np.ones(len(years)), calendar.matrix(contract, years, years))
            terms = [INTERCEPT, *calendar.terms()]
            fit = fit_glm(matrix, stretches, terms, power=2, dispersion=noise, tolerance=0.2)
            if not fit.converged:
                raise CannotFitError(
                    "The gaps between services did not converge. Check service_months and "
                    "service_usage."
                )
            return fit, stretches / np.exp(matrix @ fit.values) - 1

        fit, residuals = fitted_to(calendar)
        information = np.full(len(years), 1 / noise)
        calendar = calendar.screened(book, contract, years, residuals / noise, information)
        if calendar.segments:
            fit, _ = fitted_to(calendar)
        shifts = [fit.terms[name].departure for name in (CALENDAR, *calendar.segment_terms)]
        values = np.concatenate([*shifts, *(fit[name] for name in calendar.fitted_events())])
        if np.abs(values).max() < _LEAST_SHIFT:
            return None
        future = fit.alternatives[:, fit.terms[CALENDAR].span.stop - 1] + fit.alternatives[:, 0]
        notes = calendar.notes(book, fit, "The gap between services")
        notes += fit.notes("the gap between services")
        return cls(calendar, values, float(future.std()), tuple(notes))

    def factor(self, contract: Ints, years: Floats) -> Floats:
        """On a gap that ends `years` after the valuation date, against the whole book's future."""
        size = self.calendar.quarters + 1
        futures = self.values[2 * size - 1 : len(self.values) - len(self.calendar.events) : size]
        past = self.calendar.against_future(self.values, years, contract)
        return np.exp(self.calendar.members[contract] @ futures + past)
