"""Rating factors as numbers, coded the same way at every use of a fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Floats, Ints
from onrisk.stats.gram import scale_rows
from onrisk.stats.regression.splines import linear_spline_basis
from onrisk.stats.sparse_rows import indicators, side_by_side

MOST_LEVELS = 60  # with a column each, which bounds a fit's size; see `rare_levels` for the rest
MOST_KNOTS = 5


@dataclass(frozen=True)
class Factor:
    """A text factor has `levels`. A numeric one has `knots`, and is linear between them."""

    name: str
    levels: tuple[str, ...] = ()
    knots: tuple[float, ...] = ()

    @classmethod
    def of(cls, values: pd.Series) -> Self:
        name, seen = str(values.name), values.dropna()
        if pd.api.types.is_numeric_dtype(values) and len(seen):
            knots = np.quantile(seen, np.linspace(0.01, 0.99, MOST_KNOTS), method="nearest")
            return cls(name, knots=tuple(map(float, np.unique(knots))))
        commonest = seen.astype("str").value_counts().sort_index().nlargest(MOST_LEVELS)
        return cls(name, levels=tuple(sorted(map(str, commonest.index))))

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}={at}" for at in self.levels or (f"{knot:g}" for knot in self.knots)]

    def codes(self, values: pd.Series) -> Ints:
        """Each value's position in `levels`; −1 for a blank, rare or unseen one."""
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes, distinct = values.array.codes, values.dtype.categories
        else:
            codes, distinct = pd.factorize(values)
        known = pd.Index(self.levels, dtype="str").get_indexer(distinct.astype("str"))
        return np.append(known, -1)[codes]

    def matrix(self, values: pd.Series) -> sparse.csr_array:
        """Weights on the levels or knots, summing to 1 in a row; to 0 where nothing is known."""
        if self.knots:
            numbers = values.to_numpy(float)
            weights = linear_spline_basis(np.nan_to_num(numbers), np.array(self.knots))
            weights = scale_rows(weights, ~np.isnan(numbers))
            weights.eliminate_zeros()
            return weights
        codes = self.codes(values)
        return indicators(codes, len(self.levels), where=codes >= 0)


@dataclass(frozen=True)
class FactorDesign:
    """No level is dropped and there is no intercept, so a fit needs a ridge penalty.

    The penalty shrinks each level toward the book's average, which is also what a blank, rare or
    unseen level gets. Numeric factors are flat beyond their outer knots.
    """

    factors: tuple[Factor, ...]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        return cls(tuple(Factor.of(frame[name]) for name in frame))

    @property
    def labels(self) -> list[str]:
        return [label for factor in self.factors for label in factor.labels]

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        blocks = [factor.matrix(frame[factor.name]) for factor in self.factors]
        return side_by_side(np.zeros((len(frame), 0)), *blocks)

    def features(self, frame: pd.DataFrame) -> Floats:
        """A column a factor, for trees: the number or the level's code, and NaN if unknown."""
        features = np.empty((len(frame), len(self.factors)))
        for column, factor in zip(features.T, self.factors, strict=True):
            values = frame[factor.name]
            if factor.knots:
                column[:] = values.to_numpy(float)
            else:
                codes = factor.codes(values)
                column[:] = np.where(codes >= 0, codes, np.nan)
        return features
