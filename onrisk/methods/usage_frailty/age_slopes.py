"""How a vintage, make or product may wear faster or slower than the rest of the book."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.basis.groupings import groupings
from onrisk.book.known import Book
from onrisk.jit import compiled
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.regression.priors import Prior, SpikeAndSlab, Term

_FEWEST_CLAIMS = 15
_MOST_LEVELS = 24  # of a grouping: those with most claims
#: The odds of a steep slope of each shape: usually, and in a vintage whose level is far out too.
_STEEP_ODDS, _STEEP_ODDS_IF_ODD = 0.01, 1.5
#: The shapes of a slope: a power of age, as in a Weibull hazard, or exponential growth (Gompertz).
#: Each has the standard deviation of an ordinary slope and of a steep one, and how far past a
#: segment's oldest claim the slope fades out. All are in the shape's own units.
_SHAPES = {"log(1 + age)": (0.03, 1.0, 0.8), "age": (0.002, 0.35, 2.5)}


@dataclass(frozen=True)
class AgeSlopes:
    """Random slopes in age. `columns` has each contract's segment for each grouping, or −1.

    A slope pivots on the mean age of its segment's claims, and those reach to the `oldest`.
    `odd_vintages` has the probability that each one's level is far from the rest. Once fitted,
    `covariances` are those of each segment's slopes, by shape.
    """

    levels: dict[str, list[str]]
    columns: Ints
    mean_age: Floats
    oldest: Floats
    odd_vintages: dict[str, float] = field(default_factory=dict)
    covariances: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, book: Book, claims: pd.DataFrame) -> Self:
        age, contract = claims["age"].clip(lower=0), claims["contract"].to_numpy()
        levels, columns = {}, [np.zeros((len(book.contracts), 0), int)]
        ages = np.zeros((0, 2))
        for name, grouping in groupings(book).items():
            codes = grouping.cat.codes.to_numpy()
            own = age.groupby(codes[contract]).agg(["size", "mean", "max"])
            own = own[(own.index >= 0) & (own["size"] >= _FEWEST_CLAIMS)]
            if len(own := own.nlargest(_MOST_LEVELS, "size").sort_index()) > 1:
                column = own.index.get_indexer(codes)
                columns.append(np.where(column < 0, -1, column + len(ages))[:, None])
                levels[name] = [str(level) for level in grouping.cat.categories[own.index]]
                ages = np.vstack([ages, own[["mean", "max"]]])
        return cls(levels, np.hstack(columns).astype(np.int16), ages[:, 0], ages[:, 1])

    def labelled_terms(self) -> list[tuple[Term, list[str]]]:
        return [
            (
                Term(
                    f"slope in {shape} by {name}",
                    (Prior.random_effect(len(levels), sd=usual, weight=2.0),),
                    departures=SpikeAndSlab.outliers(len(levels), sd=steep, odds=self._odds(name)),
                ),
                levels,
            )
            for shape, (usual, steep, _) in _SHAPES.items()
            for name, levels in self.levels.items()
        ]

    def terms(self) -> list[Term]:
        return [term for term, _ in self.labelled_terms()]

    def _odds(self, grouping: str) -> Floats:
        odd = self.odd_vintages if grouping == "vintage" else {}
        chances = np.array([odd.get(level, 0.0) for level in self.levels[grouping]])
        return _STEEP_ODDS + chances * (_STEEP_ODDS_IF_ODD - _STEEP_ODDS)

    def of_vintage(self, year: float) -> int | None:
        """Its segment, if it has one."""
        segments = [(name, level) for name, levels in self.levels.items() for level in levels]
        key = "vintage", f"{year:.0f}"
        return segments.index(key) if key in segments else None

    def log_growth(self, segment: int, age: float, fit: Fit) -> float:
        """What a segment's slopes add to its log rate at an age."""
        positions = self._from_pivot(np.array([segment]), np.array([age]))
        return float(positions[0] @ fit.values[self._places(fit)[segment]])

    def with_errors(self, fit: Fit) -> Self:
        """Only an odd vintage's count. The book's curve is already a mean over the others."""
        at, chances = self._places(fit), np.zeros((len(self.oldest), 1, 1))
        for year, chance in self.odd_vintages.items():
            if (segment := self.of_vintage(float(year))) is not None:
                chances[segment] = chance
        return replace(self, covariances=chances * fit.covariance[at[:, :, None], at[:, None, :]])

    def matrix(self, contract: Ints, age: Floats) -> sparse.csr_array:
        """A column for each shape and segment, with how far an age is from the segment's mean."""
        shape = len(age), len(_SHAPES) * len(self.oldest)
        return sparse.csr_array(self._entries(self.columns[contract], age), shape)

    def mean_factor(self, contract: Ints, age: Floats) -> Floats:
        """The mean rate over the rate at the mean slopes, which is lognormal.

        A slope that is too steep adds more claims than one that is too gentle takes away. That
        counts where an uncertain slope is carried years past the ages seen.
        """
        is_uncertain = np.append(self.covariances.any(axis=(1, 2)), False)
        if not is_uncertain.any():
            return np.ones(len(age))
        columns = self.columns[contract]
        row, grouping = np.nonzero(is_uncertain[columns])
        segment = columns[row, grouping]
        positions = self._from_pivot(segment, age[row])
        variances = np.einsum("si,sij,sj->s", positions, self.covariances[segment], positions)
        return np.exp(sum_by(row, variances, len(age)) / 2)

    def _places(self, fit: Fit) -> Ints:
        """Where the slopes lie among a fit's values, by segment and shape."""
        spans = [fit.terms[term.name].span for term in self.terms()]
        return np.r_[np.zeros(0, int), *spans].reshape(len(_SHAPES), -1).T

    def _from_pivot(self, segment: Ints, age: Floats) -> Floats:
        """How far an age is from its segment's mean, on the scale of each shape."""
        segments = segment.astype(self.columns.dtype)[:, None]
        return self._entries(segments, age)[0].reshape(-1, len(_SHAPES))

    def _entries(self, segments: Ints, age: Floats) -> tuple[Floats, Ints, Ints]:
        ages, oldest, pivots = (
            np.array([np.log1p(each), each]) for each in (age, self.oldest, self.mean_age)
        )
        reaches = np.array([reach for _, _, reach in _SHAPES.values()])
        return _slope_entries(np.ascontiguousarray(segments), ages, oldest, pivots, reaches)


@compiled
def _slope_entries(
    segments: Ints, ages: Floats, oldest: Floats, pivots: Floats, reaches: Floats
) -> tuple[Floats, Ints, Ints]:
    """The values, columns and row starts of a sparse matrix. Ages are by shape, on its scale.

    Past a segment's oldest claim an age levels off, as in `splines.levelled_off`.
    """
    most, count = segments.size * len(reaches), 0
    values, columns = np.empty(most), np.empty(most, np.int32)
    starts = np.zeros(len(segments) + 1, np.int32)
    for row in range(len(segments)):
        for grouping in range(segments.shape[1]):
            segment = segments[row, grouping]
            if segment < 0:
                continue
            for shape in range(len(reaches)):
                age, last = ages[shape, row], oldest[shape, segment]
                if age > last:
                    age = last + reaches[shape] * np.tanh((age - last) / reaches[shape])
                values[count] = age - pivots[shape, segment]
                columns[count] = segment + shape * oldest.shape[1]
                count += 1
        starts[row + 1] = count
    return values[:count], columns[:count], starts
