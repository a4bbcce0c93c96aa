"""Random forests of claims, and of cost, in a year on risk."""

from dataclasses import dataclass
from typing import ClassVar, Self

import xgboost
from scipy import sparse

from onrisk.arrays import Floats, Ints
from onrisk.methods.challengers.features import VINTAGE, Rows
from onrisk.methods.challengers.method import TrainingSet
from onrisk.methods.challengers.trees import COMMON, Coding, Ensemble, TreeMethod
from onrisk.settings.challengers import ChallengerSettings
from onrisk.streams import stream

_DEEPEST = 10
_TRIED = 2 / 3  # the share of the predictors that a split may choose from


@dataclass(frozen=True, kw_only=True)
class RandomForest(TreeMethod):
    """Each tree is grown on its own bootstrap of contracts, by squared error weighted by exposure.

    A leaf's rate is its claims, or cost, over its exposure, and a forest is the mean of its trees.
    """

    # A young vintage has been seen only young. A deep tree that splits on it would keep its low
    # rate for life, where an additive model carries the wear of older vintages over.
    ignored: ClassVar[tuple[str, ...]] = (VINTAGE,)

    @classmethod
    def learn(cls, training: TrainingSet, options: ChallengerSettings) -> Self:
        rows, coding = training.rows, Coding.of(training, cls.ignored)
        values, cell = coding.distinct(rows)
        matrix = coding.matrix(values)
        ensembles = {
            part: _grow(matrix, cell, rows, totals, options)
            for part, totals in (("frequency", rows.claims), ("cost", training.cost))
        }
        return cls(features=training.features, coding=coding, ensembles=ensembles)


def _grow(
    matrix: xgboost.DMatrix, cell: Ints, rows: Rows, totals: Floats, options: ChallengerSettings
) -> Ensemble:
    """XGBoost as a grower of independent trees: it is never shown what earlier ones predicted.

    With gradient −total and curvature exposure, its leaf is their ratio and its gain is the fall in
    weighted squared error. Both are in claims, so that a leaf's least size is.
    """
    claims, trees = rows.claims.sum(), options.forest_trees
    gradient, curvature = (
        sparse.csr_array((each * claims / abs(each.sum()), (cell, rows.holder)))
        for each in (-totals, rows.exposure)
    )
    gradient.eliminate_zeros()
    given = {
        "base_score": 0.0,
        "eta": 1 / trees,
        "lambda": 0,
        "max_depth": _DEEPEST,
        "min_child_weight": min(options.leaf_claims, claims / 4),
        "colsample_bynode": _TRIED,
    }
    booster = xgboost.Booster(COMMON | given, [matrix])
    for tree in range(trees):
        # Exponential weights are Rubin's bootstrap, which leaves no tree without a claim.
        weights = stream(0, "random_forest", tree).exponential(size=gradient.shape[1])
        booster.boost(matrix, tree, grad=gradient @ weights, hess=curvature @ weights)
    return Ensemble(booster.reset(), float(totals.sum() / rows.exposure.sum()), log_link=False)
