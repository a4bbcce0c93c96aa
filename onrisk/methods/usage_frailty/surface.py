"""The claim rate as a smooth function of usage and pace, tabulated on cells."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints
from onrisk.jit import compiled
from onrisk.stats.regression.priors import Prior, Term
from onrisk.stats.regression.splines import levelled_off, linear_spline_basis

_USAGES, _MOST_USAGE = 64, 4.0  # log(1 + years of typical driving)
_PACES, _WIDEST_PACE = 48, 3.0  # log(pace / typical)
PACE_KNOTS = np.array([-3, -2, -1.4, -0.9, -0.45, 0, 0.45, 0.9, 1.4, 2, 3])
_KNOT_GAP = 0.2
#: Past the claims seen, a trend in log(1 + years) fades out over this much: about a doubling.
_REACH = 0.7
#: The prior exponent of pace: midway between failures by time alone (0) and by distance alone (1).
_PACE_EXPONENT = 0.5


@dataclass(frozen=True)
class Wear:
    """A curve in years, shrunk toward a power of 1 + years, that levels off past those `seen`."""

    seen: float

    @classmethod
    def of(cls, years: pd.Series) -> Self:
        return cls(max(float(years.quantile(0.995)), 0.25))

    @property
    def knots(self) -> Floats:
        last = np.log1p(self.seen) + _REACH
        return np.linspace(0, last, round(last / _KNOT_GAP) + 1)

    def position(self, years: Floats) -> Floats:
        return levelled_off(np.log1p(years), np.log1p(self.seen), _REACH)

    def term(self, name: str) -> Term:
        return Term(
            name, (Prior.line(self.knots, sd=0.6), Prior.second_order_walk(self.knots, sd=0.3))
        )


@dataclass(frozen=True)
class Surface:
    """g(usage) + h(pace) + β · pace · the age at which that pace gives that usage.

    Usage is counted in years of `typical` driving. Pace is the present owner's usage over the
    slowing clock. The last term also takes up any error in the slowing. With no `wear`, which is
    for want of readings, the surface is flat. With `two_groups` of components, each has cells of
    its own, and the powertrain's surface tilts against the rest's: it fails more by distance.
    """

    typical: float
    wear: Wear | None
    two_groups: bool = False

    @classmethod
    def of(cls, claims: pd.DataFrame, typical: float, any_readings: bool, two_groups: bool) -> Self:
        usage = (claims["odometer"] / typical).fillna(claims["age"])
        return cls(typical, Wear.of(usage) if any_readings else None, two_groups)

    def terms(self) -> list[Term]:
        if self.wear is None:
            return []
        priors = Prior.line(PACE_KNOTS, sd=0.5), Prior.second_order_walk(PACE_KNOTS, sd=0.2)
        tilts = [Term("powertrain by usage and pace", (Prior.fixed(2, sd=0.4),))]
        return [
            self.wear.term("usage"),
            Term("hard driving", priors, _PACE_EXPONENT * PACE_KNOTS),
            Term("hard driving by age", (Prior.fixed(sd=0.2),)),
            *(tilts if self.two_groups else ()),
        ]

    def cells(self, usage: Floats, pace: Floats, powertrain: Flags) -> Ints:
        """By spell and path; `powertrain` is by spell."""
        scale = np.float32(1 / self.typical)
        # NumPy takes logarithms several at a time, which a compiled loop would not.
        worn, fast = np.log(usage * scale + 1), np.log(pace * scale + 1e-9)
        return _cells(worn, fast, powertrain)

    def odometers(self) -> Floats:
        """The usage at the centre of each cell."""
        rows = self._places()[1] + 0.5
        return self.typical * np.expm1(rows / _USAGES * _MOST_USAGE)

    def matrix(self) -> Floats:
        """The terms' columns at the centre of each cell."""
        group, _, column = self._places()
        if self.wear is None:
            return np.zeros((len(group), 0))
        usage = self.odometers() / self.typical
        pace = (2 * (column + 0.5) / _PACES - 1) * _WIDEST_PACE
        age = self.wear.position(usage / np.exp(pace)) - np.log1p(self.wear.seen / 3)
        curves = (
            linear_spline_basis(self.wear.position(usage), self.wear.knots),
            linear_spline_basis(pace, PACE_KNOTS),
        )
        columns = [*(curve.toarray() for curve in curves), age * pace]
        if self.two_groups:
            worn = self.wear.position(usage) - np.log1p(self.wear.seen / 2)
            columns += [(group - 0.5) * worn, (group - 0.5) * pace]
        return np.column_stack(columns)

    def _places(self) -> Ints:
        """Each cell's group, row of usage and column of pace."""
        return np.indices((1 + self.two_groups, _USAGES, _PACES)).reshape(3, -1)


@compiled
def _cells(worn: Floats, fast: Floats, powertrain: Flags) -> Ints:
    """From log(1 + years of typical driving) and log(pace / typical)."""
    cells = np.empty(worn.shape, np.uint16)
    for spell, group in enumerate(powertrain):
        for path in range(worn.shape[1]):
            row = np.int32(min(max(0.0, worn[spell, path] * (_USAGES / _MOST_USAGE)), _USAGES - 1))
            column = fast[spell, path] * (_PACES / 2 / _WIDEST_PACE) + _PACES / 2
            within = np.int32(min(max(0.0, column), _PACES - 1))
            cells[spell, path] = (row + _USAGES * group) * _PACES + within
    return cells
