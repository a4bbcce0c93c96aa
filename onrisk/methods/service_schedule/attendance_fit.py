"""Fit take-up and lapse: by product, rating factors and service, and take-up by calendar too."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Floats, Ints
from onrisk.basis.assumptions import assumption_rows
from onrisk.basis.calendar_effects import CalendarEffects, LevelHistory
from onrisk.basis.pooled_products import product_rows
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.methods.service_schedule.attendance import PRIOR_LEVELS, TURNS, Attendance, take_up_of
from onrisk.methods.service_schedule.gaps import Hazards, Trials
from onrisk.stats.regression.design import FactorDesign
from onrisk.stats.regression.penalised import Fit, maximise
from onrisk.stats.regression.priors import Prior, Term
from onrisk.stats.regression.rare_levels import rare_level_effects
from onrisk.stats.sparse_rows import indicators, side_by_side

#: Prior standard deviations, all judged. Those of take-up are in its log, and those of lapse in
#: its log odds. The data adjust the ones by product and factor.
_LEVEL_SDS = (0.6, 2.0)
_FIRST_SERVICE_SDS = (0.1, 0.7)  # the first is often missed, or never begun
_LATER_SERVICE_SDS = (0.015, 0.1)  # of the slope, a service
_PRODUCT_SDS = (0.04, 0.3)
_FACTOR_SD = 0.02
_SEGMENT_SD = 0.05  # of the own level of a segment that may have shifted


@dataclass(frozen=True)
class AttendanceDesign:
    """The values are those of take-up, which end with the calendar's, and then those of lapse."""

    products: int
    factors: FactorDesign
    calendar: CalendarEffects

    def terms(self) -> list[Term]:
        def common(side: int, name: str) -> list[Term]:
            turn = np.arange(TURNS)[:, None]
            by_turn = (
                Prior(1.0 * (turn == 0), sd=_FIRST_SERVICE_SDS[side], weight=np.inf),
                Prior(turn - 2.0, sd=_LATER_SERVICE_SDS[side], weight=np.inf),
            )
            by_product = Prior.random_effect(self.products, sd=_PRODUCT_SDS[side])
            return [
                Term(name, (Prior.fixed(sd=_LEVEL_SDS[side]),), PRIOR_LEVELS[side]),
                Term(f"{name} by service", by_turn),
                Term(f"{name} by product", (by_product,)),
            ]

        return [
            *common(0, "take-up"),
            *(
                Term(f"factor {each.name}", (Prior.random_effect(len(each.labels), sd=_FACTOR_SD),))
                for each in self.factors.factors
            ),
            *(
                Term(f"level of {each}", (Prior.fixed(sd=_SEGMENT_SD),))
                for each in self.calendar.segments
            ),
            *self.calendar.terms(),
            *common(1, "lapse"),
        ]

    def matrices(
        self, book: Book, contract: Ints, turn: Ints, calendar: sparse.csr_array | None = None
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Of take-up and of lapse. The `calendar` columns are the future's unless given."""
        if calendar is None:
            calendar = self.calendar.matrix(contract, *np.zeros((2, len(contract))))
        product = book.rating_classes.of_contract[contract]
        common = [
            np.ones(len(contract)),
            indicators(np.minimum(turn, TURNS) - 1, TURNS),
            indicators(product, self.products),
        ]
        distinct, row = np.unique(contract, return_inverse=True)
        own = [
            self.factors.matrix(book.factors.iloc[distinct])[row],
            self.calendar.members[contract],
            calendar,
        ]
        return side_by_side(*common, *own), side_by_side(*common)


@dataclass(frozen=True)
class AttendanceErrors:
    """What scenarios need of a fit: its `errors` and `alternatives`, and how its level moved."""

    design: AttendanceDesign
    errors: Floats
    alternatives: Floats
    level: LevelHistory


@dataclass(frozen=True)
class AttendanceFit:
    """`rare` is each contract's effect of levels too rare for a column, listed in `rare_levels`."""

    design: AttendanceDesign
    fit: Fit
    rare: Floats
    rare_levels: pd.DataFrame

    @classmethod
    def of(cls, book: Book, trials: Trials, before: Self | None) -> Self:
        """The first fit also looks for segments that have shifted. Later ones go on from it."""
        if before is not None:
            return before._refitted(book, trials)
        calendar = CalendarEffects.of(book, "frequency", trials.years.min(), trials.contract)
        design = AttendanceDesign(len(book.rating_classes), FactorDesign.of(book.factors), calendar)
        fit, hazards = _maximise(book, design, trials, np.zeros(len(book.contracts)), None)

        score, information = hazards.scores[0], hazards.take_up_information
        # Pooled products get no offset here, since one plan's lapse would pass for its product's.
        rare, levels = rare_level_effects(
            design.factors, book.factors, trials.contract, information + score, *[information] * 2
        )
        dated = (each @ trials.dating for each in (score, information))
        calendar = calendar.screened(book, trials.dated_contracts, trials.years, *dated)
        first = cls(replace(design, calendar=calendar), fit, rare, levels)
        return first._refitted(book, trials) if calendar.segments or rare.any() else first

    def _refitted(self, book: Book, trials: Trials) -> Self:
        return replace(self, fit=_maximise(book, self.design, trials, self.rare, self.fit)[0])

    def attendance(self, book: Book) -> Attendance:
        calendar, everyone = self.design.calendar, np.arange(len(book.contracts))
        fit = calendar.mean_of_explanations(self.fit)
        take_up, lapse = self.design.matrices(book, everyone, np.ones_like(everyone))
        first, second = np.split(fit.values, [take_up.shape[1]])
        by_turn = np.array([fit["take-up by service"], fit["lapse by service"]])
        return Attendance(
            np.array([take_up @ first + self.rare, lapse @ second]),
            by_turn - by_turn[:, :1],
            calendar,
            np.concatenate([fit[term.name] for term in calendar.terms()]),
        )

    def errors(self, services: int) -> AttendanceErrors:
        level = self.design.calendar.history(self.fit, services)
        return AttendanceErrors(self.design, self.fit.errors, self.fit.alternatives, level)

    def event_factors(self, attendance: Attendance, contracts: Ints) -> dict[str, float]:
        """A fitted factor is the one on these contracts' take-up, which cannot pass 100%."""
        factors = self.design.calendar.event_factors(self.fit)
        for name, event in self.design.calendar.fitted_events().items():
            usual = attendance.by_contract[0, contracts[event.contracts[contracts]]]
            moved = take_up_of(usual + self.fit[name]).sum() / take_up_of(usual).sum()
            factors[str(event.number)] = float(moved)
        return factors

    def assumptions(self, book: Book) -> pd.DataFrame:
        def rows(term: str, levels: list[object], shown_as: str = "") -> pd.DataFrame:
            return assumption_rows("frequency", term, levels, self.fit, shown_as)

        turns = list[object](range(1, TURNS + 1))
        frames = [
            rows("take-up", ["all"]),
            rows("take-up by service", turns, "service"),
            product_rows("frequency", "take-up by product", book, self.fit, "product"),
            *(
                rows(f"factor {each.name}", [*each.levels, *each.knots], each.name)
                for each in self.design.factors.factors
            ),
            self.rare_levels.assign(part="frequency"),
            self.design.calendar.assumptions(book, self.fit),
            rows("lapse", ["all"]),
            rows("lapse by service", turns),
            product_rows("frequency", "lapse by product", book, self.fit),
        ]
        return pd.concat(frames)


def _maximise(
    book: Book, design: AttendanceDesign, trials: Trials, offset: Floats, start: Fit | None
) -> tuple[Fit, Hazards]:
    dates = design.calendar.matrix(trials.dated_contracts, trials.years, trials.years)
    take_up, lapse = design.matrices(book, trials.contract, trials.turn, trials.dating @ dates)
    offset = offset[trials.contract]

    def hazards(values: Floats) -> Hazards:
        first, second = np.split(values, [take_up.shape[1]])
        return Hazards(trials, take_up @ first + offset, lapse @ second)

    def likelihood(values: Floats) -> tuple[float, Floats]:
        at = hazards(values)
        first, second = at.scores
        return at.log_likelihood, np.r_[first @ take_up, second @ lapse]

    def information(values: Floats) -> Floats:
        return hazards(values).information(take_up, lapse)

    fit = maximise(likelihood, information, design.terms(), start, tolerance=0.2)
    if not fit.converged:
        raise CannotFitError(
            "The take-up of services did not converge. Check service_months and service_usage."
        )
    return fit, hazards(fit.values)
