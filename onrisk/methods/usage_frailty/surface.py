"""The claim rate as a smooth function of age and pace, tabulated on cells."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from onrisk.arrays import Floats, Ints
from onrisk.book.known import Book
from onrisk.stats.penalised import Prior, Term, hats
from onrisk.stats.wander import Wander

_AGES = 64
_PACES = 48
_WIDEST_PACE = 3.0
_PACE_KNOTS = np.array([-3, -2, -1.4, -0.9, -0.45, 0, 0.45, 0.9, 1.4, 2, 3])
_KNOT_GAP = 0.2
#: Past the claims seen, a trend in log(1 + years) fades out over this much: about a doubling.
_REACH = 0.7


@dataclass(frozen=True)
class Surface:
    """f(age) + g(usage) + h(pace) + β · age · pace, each curve shrunk toward a power law.

    Usage is counted in years of `typical` driving, and pace is usage over the slowing clock. The
    last term also takes up any error in the slowing. With no `usage_seen`, only f is fitted.
    """

    typical: float
    oldest: float
    age_seen: float
    usage_seen: float | None

    @classmethod
    def of(cls, book: Book, typical: float, any_readings: bool) -> Self:
        claims = book.claims[book.claims["kind"] == "warranty"]
        age_seen = max(float(claims["age"].quantile(0.995)), 0.25)
        usage = claims["odometer"].fillna(claims["age"] * typical) / typical
        usage_seen = max(float(usage.quantile(0.995)), 0.25) if any_readings else None
        return cls(typical, max(float(book.cover.latest_end.max()), 1.0), age_seen, usage_seen)

    def terms(self) -> list[Term]:
        ages = _knots(self.age_seen)
        terms = [Term("age", (Prior.line(ages, 0.7), Prior.bends(ages, 0.4)))]
        if self.usage_seen is not None:
            usages, paces = _knots(self.usage_seen), _PACE_KNOTS
            terms += [
                Term("usage", (Prior.line(usages, 0.5), Prior.bends(usages, 0.3))),
                Term("hard driving", (Prior.line(paces, 0.5), Prior.bends(paces, 0.2)), paces / 2),
                Term("hard driving by age", (Prior.fixed(0.2),)),
            ]
        return terms

    def cells(self, ages: Floats, usage: Floats, wander: Wander) -> Ints:
        """The cell of each spell (a row) on each path."""
        row = np.minimum(np.log1p(ages) * (_AGES / np.log1p(self.oldest)), _AGES - 1).astype(int)
        usual = self.typical * wander.clock(ages)[:, None]
        pace = np.log((usage + 1e-9) / (usual + 1e-9), dtype=np.float32)
        column = np.clip((pace / _WIDEST_PACE + 1) * (_PACES / 2), 0, _PACES - 1)
        return column.astype(np.int16) + (row * _PACES).astype(np.int16)[:, None]

    def matrix(self, wander: Wander) -> Floats:
        """The terms' columns at the centre of each cell."""
        row, column = np.indices((_AGES, _PACES)).reshape(2, -1) + 0.5
        age = np.expm1(row / _AGES * np.log1p(self.oldest))
        pace = (2 * column / _PACES - 1) * _WIDEST_PACE
        aged = _faded(age, self.age_seen)
        blocks = [hats(aged, _knots(self.age_seen)).toarray()]
        if self.usage_seen is not None:
            used = _faded(np.exp(pace) * wander.clock(age), self.usage_seen)
            blocks += [
                hats(used, _knots(self.usage_seen)).toarray(),
                hats(pace, _PACE_KNOTS).toarray(),
                ((aged - np.log1p(self.age_seen / 2)) * pace)[:, None],
            ]
        return np.hstack(blocks)


def _faded(years: Floats, seen: float) -> Floats:
    beyond = np.maximum(np.log1p(years) - np.log1p(seen), 0)
    return np.log1p(years) - beyond + _REACH * np.tanh(beyond / _REACH)


def _knots(seen: float) -> Floats:
    last = np.log1p(seen) + _REACH
    return np.linspace(0, last, round(last / _KNOT_GAP) + 1)
