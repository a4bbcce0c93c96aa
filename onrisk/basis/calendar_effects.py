"""What the date of loss does to claim rates or costs, in the whole book and in its segments.

The whole book has a local level model by quarter: a random walk, noise, and the change points of
`level_shifts`. A segment that departs from the rest gets change points of its own. Declared events
are terms of the fit too, so that they are not taken for experience.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Flags, Floats, Ints, divide, sum_by
from onrisk.basis.assumptions import assumption_rows
from onrisk.basis.groupings import groupings
from onrisk.book.events import Event
from onrisk.book.known import Book
from onrisk.errors import listed
from onrisk.stats.regression.level_shifts import LevelShifts
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.regression.priors import Prior, Term
from onrisk.stats.sparse_rows import indicators, side_by_side

CALENDAR = "calendar"

#: By what is affected: the first guesses at a year's random walk and a quarter's noise, and the
#: size of a shift against one in a claim rate.
_WALK_SD = {"frequency": 0.01, "severity": 0.0075}
_NOISE_SD = {"frequency": 0.025, "severity": 0.004}
_SHIFT_SIZE = {"frequency": 1.0, "severity": 0.5}

_COST_SEASON_SD = 0.01  # the mix of repairs changes with the weather
_EVENT_SD = 1.0  # of the log of a factor that is to be fitted
_MOST_SEGMENTS = 6  # with shifts of their own, since each adds a whole series to the fit
_LEAST_INFORMATION = 20  # about as many claims, in a segment that is tested for a shift
#: A segment gets a series when its posterior odds of a shift pass the first, and have grown by the
#: second: a Bayes factor.
_WORTH_FITTING, _SOME_EVIDENCE = 0.3, 3.0
_WORTH_A_NOTE = 0.3  # the probability of a shift
_WORTH_A_FIGURE = 0.05  # the least change that a note tells of


@dataclass(frozen=True)
class LevelHistory:
    """How the whole book's level moved over `years` and `claims`: its walk, and its jumps."""

    walk_sd: float
    jumps: float
    years: float
    claims: int


@dataclass(frozen=True)
class CalendarEffects:
    """A series of values for the book and for each of `segments`, then a value for each event.

    A series has a value for each quarter between `edges`, in years after the valuation date, and
    one for the future. `members` flags each segment's contracts, and `shares` are its part of the
    prior odds of a shift.
    """

    affects: str
    edges: Floats
    events: tuple[Event, ...]
    members: Flags
    segments: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()

    @classmethod
    def of(cls, book: Book, affects: str, earliest: float, contracts: Ints) -> Self:
        """From `earliest` years after the valuation, with the events that reach those contracts."""
        earliest = min(max(earliest, book.observed_from), -0.01)
        edges = book.quarter_edges(-int(-4 * earliest) - 2, 0)
        edges = edges[np.searchsorted(edges, earliest + 1e-6) - 1 :]
        events = tuple(
            event
            for event in book.events
            if event.affects == affects and event.start < 0 and event.contracts[contracts].any()
        )
        return cls(affects, edges, events, np.zeros((len(book.contracts), 0), bool))

    @property
    def quarters(self) -> int:
        return len(self.edges) - 1

    @property
    def segment_terms(self) -> list[str]:
        return [f"{CALENDAR} of {segment}" for segment in self.segments]

    def index(self, years: Floats | float) -> Ints:
        """The place in a series. The valuation date itself counts as the future."""
        return np.maximum(np.searchsorted(self.edges, years, "right") - 1, 0)

    def screened(
        self, book: Book, contract: Ints, years: Floats, scores: Floats, information: Floats
    ) -> Self:
        """With a series for each product, vintage or factor's level that may have shifted.

        Rows of a fit without them give the score and information of their log level, such as
        actual less expected claims, and the expected. A grouping's levels share the odds that the
        whole book has, which allows for the number of tests.
        """
        quarter, found = self.index(np.minimum(years, -1e-9)), []
        common = divide(sum_by(quarter, scores), sum_by(quarter, information))
        scores = scores - common[quarter] * information
        for name, levels in groupings(book).items():
            codes, count = levels.cat.codes.to_numpy(int), len(levels.cat.categories)
            cell = (codes[contract] + 1) * self.quarters + quarter
            pull, weight = (
                sum_by(cell, each, (count + 1) * self.quarters).reshape(count + 1, -1)[1:]
                for each in (scores, information)
            )
            tested = np.flatnonzero(weight.sum(axis=1) >= _LEAST_INFORMATION)
            if len(tested) < 2 or self.quarters < 2:
                continue
            share = 1 / len(tested)
            shifts = self._shifts(share)
            log_odds = shifts.log_odds_of_any(pull[tested], weight[tested])
            least = np.log(max(_WORTH_FITTING, _SOME_EVIDENCE * shifts.odds.sum()))
            for at in np.flatnonzero(log_odds > least):
                label = f"{name}={levels.cat.categories[tested[at]]}"
                found.append((log_odds[at], label, share, codes == tested[at]))
        if not found:
            return self
        best = sorted(found, key=lambda each: -each[0])[:_MOST_SEGMENTS]
        _, labels, shares, members = zip(*best, strict=True)
        return replace(self, members=np.column_stack(members), segments=labels, shares=shares)

    def terms(self) -> list[Term]:
        last = self.quarters - 1
        years = np.minimum(np.arange(self.quarters + 1), last) / 4
        walk = Prior.random_walk(years, sd=_WALK_SD[self.affects], weight=2.0)
        noise = Prior(np.eye(last + 2, last + 1), sd=_NOISE_SD[self.affects], weight=2.0)
        # Future costs are a year's mean. A claim rate's season is a term of its method.
        seasons = np.vstack([np.eye(4)[np.arange(self.quarters) % 4] - 0.25, np.zeros(4)])
        season = [Prior(seasons, sd=_COST_SEASON_SD)] if self.affects == "severity" else []
        return [
            Term(CALENDAR, (walk, noise, *season), departures=self._shifts().prior()),
            *(
                Term(name, (noise,), departures=self._shifts(share).prior())
                for name, share in zip(self.segment_terms, self.shares, strict=True)
            ),
            *(
                Term(_term(event), (Prior.fixed(sd=_EVENT_SD),))
                if event.factor is None
                else Term(_term(event), (Prior.fixed(sd=1e-6),), 1.0)
                for event in self.events
            ),
        ]

    def matrix(self, contract: Ints, opens: Floats, closes: Floats) -> sparse.csr_array:
        """A row for each span of time within one quarter. For a claim, the two ends are equal."""
        place, size = self.index((opens + closes) / 2), self.quarters + 1
        return side_by_side(
            indicators(place, size),
            *(indicators(place, size, where=members[contract]) for members in self.members.T),
            *(_event_column(event, contract, opens, closes) for event in self.events),
        )

    def against_future(
        self, values: Floats, years: Floats | float, contract: Ints | None = None
    ) -> Floats:
        """The log level at some dates less the future's: the book's, or some contracts' own."""
        series = values[: len(values) - len(self.events)].reshape(-1, self.quarters + 1)
        series, place = series - series[:, -1:], self.index(years)
        effect = series[0, place]
        if contract is None:
            return effect
        for members, own in zip(self.members.T, series[1:], strict=True):
            effect = effect + members[contract] * own[place]
        for event, value in zip(self.events, values[series.size :], strict=True):
            dates = np.asarray(years)
            effect = effect + value * _event_column(event, contract, dates, dates)
        return effect

    def mean_of_explanations(self, fit: Fit) -> Fit:
        """With each future level at the mean of its explanations, and not of their logarithms."""
        values, alternatives = fit.values.copy(), fit.alternatives.copy()
        for name in (CALENDAR, *self.segment_terms):
            future = fit.terms[name].span.stop - 1
            lasting = alternatives[:, future] - alternatives[:, future - 1]
            convexity = np.log(np.exp(lasting).mean())
            values[future] += convexity
            alternatives[:, future] -= convexity
        return replace(fit, values=values, alternatives=alternatives)

    def event_factors(self, fit: Fit) -> dict[str, float]:
        """As `Forecast.event_factors`."""
        return {
            str(event.number): event.factor or float(np.exp(fit[_term(event)][0]))
            for event in self.events
        }

    def fitted_events(self) -> dict[str, Event]:
        """The events whose factor is fitted, by the name of their term."""
        return {_term(event): event for event in self.events if event.factor is None}

    def history(self, fit: Fit, claims: int) -> LevelHistory:
        own = fit.terms[CALENDAR]
        jumps = float(own.probabilities[self._shifts().lasts].sum())
        return LevelHistory(float(own.sds[0]), jumps, self.quarters / 4, claims)

    def noise_sd(self, fit: Fit) -> float:
        return float(fit.terms[CALENDAR].sds[1])

    def assumptions(self, book: Book, fit: Fit) -> pd.DataFrame:
        quarters = [*(self._quarter(book, place) for place in range(self.quarters)), "future"]
        frames = [
            assumption_rows(self.affects, name, quarters, fit)
            for name in (CALENDAR, *self.segment_terms)
        ]
        for name, event in self.fitted_events().items():
            frames.append(assumption_rows(self.affects, name, [event.reason], fit))
        return pd.concat(frames)

    def notes(self, book: Book, fit: Fit, subject: str) -> list[str]:
        """In words, each shift that is likely. `subject` is such as "The claim rate"."""
        shifts, notes = self._shifts(), []
        owners = [subject, *(f"{subject} of {segment}" for segment in self.segments)]
        for owner, name in zip(owners, (CALENDAR, *self.segment_terms), strict=True):
            chances, path = fit.terms[name].probabilities, fit.terms[name].departure
            jumps = sum_by(shifts.first, chances * shifts.lasts, self.quarters)
            for place in _peaks(jumps):
                change = np.expm1(path[min(place + 1, self.quarters - 1)] - path[max(place - 2, 0)])
                chance = min(jumps[max(place - 1, 0) : place + 2].sum(), 0.99)
                if abs(change) < _WORTH_A_FIGURE:
                    continue
                notes.append(
                    f"{owner} moved by {change:+.0%} around {self._quarter(book, place)}. The "
                    f"reserve gives that a {chance:.0%} chance of lasting; declare an event if you "
                    "know better."
                )
            passing = shifts.prior().patterns[:-1] @ (chances * ~shifts.lasts)
            if odd := [self._quarter(book, int(place)) for place in np.flatnonzero(passing > 0.5)]:
                notes.append(
                    f"{owner} was far from usual in {listed(odd, 8)}, which is mostly taken as a "
                    "passing shock. Check that the claims file is complete."
                )
        return notes

    def _shifts(self, share: float = 1.0) -> LevelShifts:
        return LevelShifts.over(self.quarters, _SHIFT_SIZE[self.affects], share)

    def _quarter(self, book: Book, place: int) -> str:
        return str(book.quarter.shift(place + 1 - self.quarters))


def _term(event: Event) -> str:
    return f"event {event.number}"


def _event_column(event: Event, contract: Ints, opens: Floats, closes: Floats) -> Floats:
    """Zero in the future, where `forecast.events` applies it. A stated factor is an offset."""
    share = event.share(contract, opens, closes) * (opens < 0)
    return share if event.factor is None else np.log1p((event.factor - 1) * share)


def _peaks(chances: Floats) -> list[int]:
    """The likeliest dates of jumps, each pooled with the quarters on either side."""
    padded = np.pad(chances, 1)
    is_peak = (chances > padded[:-2]) & (chances >= padded[2:])
    pooled = padded[:-2] + chances + padded[2:]
    return np.flatnonzero(is_peak & (pooled > _WORTH_A_NOTE)).tolist()
