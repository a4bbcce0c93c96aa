"""What `xgboost` and `random_forest` share: trees on the panel's cells, grown by XGBoost."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xgboost

from onrisk.arrays import Floats, Ints
from onrisk.methods.challengers.calibration import Rates
from onrisk.methods.challengers.features import AGE, WITHIN_BASE, Rows, distinct_rows
from onrisk.methods.challengers.method import PanelMethod, TrainingSet
from onrisk.stats.regression.design import FactorDesign

# One thread, so that sums, and so splits, are the same on every machine.
COMMON = {"nthread": 1, "tree_method": "hist", "max_cat_to_onehot": 1, "seed": 0}


@dataclass(frozen=True)
class Coding:
    """Cells as the trees see them. `imputed` values replace a factor's unknown values.

    One is NaN where the trees met unknown values themselves, and learnt where to send them.
    """

    design: FactorDesign
    imputed: Floats

    @classmethod
    def of(cls, training: TrainingSet, ignored: tuple[str, ...] = ()) -> Self:
        factors, rows = training.features.design.factors, training.rows
        design = FactorDesign(tuple(factor for factor in factors if factor.name not in ignored))
        exposure = pd.Series(rows.by_cell(rows.exposure))
        imputed = [
            np.nan if np.isnan(values).any() else exposure.groupby(values).sum().idxmax()
            for values in design.features(rows.cells).T
        ]
        return cls(design, np.array(imputed))

    @property
    def names(self) -> list[str]:
        return [AGE, WITHIN_BASE, *(factor.name for factor in self.design.factors)]

    def values(self, cells: pd.DataFrame) -> Floats:
        factors = self.design.features(cells)
        factors = np.where(np.isnan(factors), self.imputed, factors)
        return np.column_stack([cells[AGE], cells[WITHIN_BASE], factors]).astype(np.float32)

    def distinct(self, rows: Rows) -> tuple[Floats, Ints]:
        """The `values` that differ, and each row's among them. Trees cannot tell the rest apart."""
        values = self.values(rows.cells)
        alike, first = distinct_rows(values.T)
        return values[first], alike[rows.cell]

    def matrix(
        self, values: Floats, label: Floats | None = None, weight: Floats | None = None
    ) -> xgboost.DMatrix:
        types = ["q", "q", *("q" if factor.knots else "c" for factor in self.design.factors)]
        return xgboost.DMatrix(
            values, label, weight=weight, feature_types=types, enable_categorical=True, nthread=1
        )


@dataclass(frozen=True)
class Ensemble:
    """Trees that predict a multiple of `mean`; on the log scale if `log_link`."""

    booster: xgboost.Booster
    mean: float
    log_link: bool

    def predict(self, matrix: xgboost.DMatrix) -> Floats:
        # Squared error can go below zero, and a cost must come from some claim.
        return self.mean * self.booster.predict(matrix).astype(float).clip(1e-6)

    def contributions(self, matrix: xgboost.DMatrix) -> Floats:
        """SHAP values, then the baseline. A row sums to the prediction, or to its log."""
        shap = self.booster.predict(matrix, pred_contribs=True).astype(float)
        if not self.log_link:
            return shap * self.mean
        shap[:, -1] += np.log(self.mean)
        return shap


@dataclass(frozen=True, kw_only=True)
class TreeMethod(PanelMethod):
    """`ensembles` has `frequency`, and either `severity` or `cost`, which is a year on risk."""

    coding: Coding
    ensembles: dict[str, Ensemble]
    fallback: ClassVar[str] = (
        "goes with the blank and rare ones that have been on risk, or else with the commonest level"
    )

    def rates(self, rows: Rows) -> Rates:
        values, cell = self.coding.distinct(rows)
        matrix = self.coding.matrix(values)
        parts = {part: trees.predict(matrix)[cell] for part, trees in self.ensembles.items()}
        claims = parts["frequency"]
        return Rates(claims, parts["cost"] if "cost" in parts else claims * parts["severity"])
