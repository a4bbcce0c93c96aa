"""XGBoost on top of the severity GLM, to find the interactions and steps that it misses.

The trees never see the date. They could not carry a trend forward, so that stays with the GLM.
"""

from dataclasses import dataclass

import numpy as np
import xgboost

from onrisk.arrays import Floats, Ints
from onrisk.basis.severity_design import Losses, Profiles
from onrisk.basis.severity_glm import SeverityGlm

_HELD_OUT = 0.25
_PARAMETERS = {
    "objective": "reg:gamma",
    "eval_metric": "gamma-deviance",
    "base_score": 1.0,
    "max_depth": 3,
    "eta": 0.1,
    "min_child_weight": 100,
    "nthread": 1,  # sums in one order, whatever the machine
}


@dataclass(frozen=True)
class HoldOutTrial:
    """`advantage` is XGBoost's fall in held-out deviance, in standard errors."""

    advantage: float
    rounds: int


def hold_out_trial(whole: SeverityGlm, losses: Losses) -> HoldOutTrial:
    """Fit both models to the earlier claims, and score them on the latest quarter of them."""
    order = np.argsort(losses.years, kind="stable")
    is_late = np.argsort(order) >= (1 - _HELD_OUT) * len(order)
    early, late = losses.take(~is_late), losses.take(is_late)
    glm, profiles = SeverityGlm.fit(whole.design, early, start=whole), whole.design.profiles
    # Both are balanced in the end, so neither is credited for the level.
    known, ratio = (_unit_mean(part.amount / glm.mean(part)) for part in (early, late))
    held_out = _matrix(profiles, late.contract, late.age, ratio)
    booster = xgboost.train(
        _PARAMETERS,
        _matrix(profiles, early.contract, early.age, known),
        num_boost_round=200,
        evals=[(held_out, "late")],
        early_stopping_rounds=10,
        verbose_eval=False,
    )
    rounds = booster.best_iteration + 1
    boosted = _unit_mean(ratio / booster.predict(held_out, iteration_range=(0, rounds)))
    gain = (ratio - np.log(ratio)) - (boosted - np.log(boosted))
    return HoldOutTrial(float(gain.mean() / max(gain.std(), 1e-6) * np.sqrt(len(gain))), rounds)


def boosted_ratios(glm: SeverityGlm, losses: Losses, rounds: int, ages: Floats) -> Floats:
    """What the trees multiply the GLM's mean by, for each profile and age."""
    profiles = glm.design.profiles
    known = _matrix(profiles, losses.contract, losses.age, losses.amount / glm.mean(losses))
    booster = xgboost.train(_PARAMETERS, known, rounds)
    every = profiles.example
    at_ages = (_matrix(profiles, every, np.full(len(every), age)) for age in ages)
    return np.column_stack([booster.predict(matrix) for matrix in at_ages])


def _unit_mean(ratios: Floats) -> Floats:
    return ratios / ratios.mean()


def _matrix(
    profiles: Profiles, contract: Ints, age: Floats, label: Floats | None = None
) -> xgboost.DMatrix:
    own = np.column_stack([profiles.product, profiles.design.features(profiles.factors)])
    types = ["c", *("q" if factor.knots else "c" for factor in profiles.design.factors), "q"]
    features = np.column_stack([own[profiles.of_contract[contract]], age])
    return xgboost.DMatrix(features, label, feature_types=types, enable_categorical=True, nthread=1)
