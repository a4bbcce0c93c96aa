"""How a vintage, make or product may wear faster or slower than the rest of the book."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.basis.groupings import groupings
from onrisk.book.known import Book
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.regression.priors import Prior, SpikeAndSlab, Term
from onrisk.stats.regression.splines import levelled_off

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
        row, segment, positions = self._positions(contract, age)
        columns = segment[:, None] + len(self.oldest) * np.arange(len(_SHAPES), dtype=np.int32)
        starts = len(_SHAPES) * np.r_[0, np.cumsum(np.bincount(row, minlength=len(age)))]
        entries = positions.ravel(), columns.ravel(), starts.astype(np.int32)
        return sparse.csr_array(entries, (len(age), len(_SHAPES) * len(self.oldest)))

    def mean_factor(self, contract: Ints, age: Floats) -> Floats:
        """The mean rate over the rate at the mean slopes, which is lognormal.

        A slope that is too steep adds more claims than one that is too gentle takes away. That
        counts where an uncertain slope is carried years past the ages seen.
        """
        row, segment, positions = self._positions(contract, age)
        variances = np.einsum("si,sij,sj->s", positions, self.covariances[segment], positions)
        return np.exp(sum_by(row, variances, len(age)) / 2)

    def _places(self, fit: Fit) -> Ints:
        """Where the slopes lie among a fit's values, by segment and shape."""
        spans = [fit.terms[term.name].span for term in self.terms()]
        return np.r_[np.zeros(0, int), *spans].reshape(len(_SHAPES), -1).T

    def _positions(self, contract: Ints, age: Floats) -> tuple[Ints, Ints, Floats]:
        """Each row with each of its segments, and `_from_pivot`."""
        columns = self.columns[contract]
        row, segment = np.nonzero(columns >= 0)[0], columns[columns >= 0].astype(np.int32)
        return row, segment, self._from_pivot(segment, age[row])

    def _from_pivot(self, segment: Ints, age: Floats) -> Floats:
        """How far an age is from its segment's mean, on the scale of each shape."""
        scales = zip((np.log1p, np.positive), _SHAPES.values(), strict=True)
        return np.column_stack(
            [
                levelled_off(scale(age), scale(self.oldest)[segment], reach)
                - scale(self.mean_age)[segment]
                for scale, (_, _, reach) in scales
            ]
        )
