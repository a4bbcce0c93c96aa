"""Whether a service that falls due is taken: owners skip some, and some never come back.

At the n-th service due, a vehicle has lapsed for good with chance q(n); if not, it turns up with
chance p(n). So after a service, the next one taken is the j-th due with chance

    f(j) = p(j) (1 − q(j)) Π over i < j of (1 − p(i)) (1 − q(i)).

A closed gap of j dues has the likelihood f(j). An open one has 1 − Σ A(j) f(j), where A(j) is the
chance that its j-th service has fallen due under cover, and would have been reported by now.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from onrisk.arrays import Floats, Ints
from onrisk.errors import CannotFitError
from onrisk.methods.service_schedule.plans import Plans

TURNS = 10  # later services are attended like the tenth
_CENTRES = (2.0, -4.0)  # log odds of p and q, for books too thin to say
_LEVEL_SD, _FIRST_SD, _SLOPE_SD, _PRODUCT_SD = 2.0, 0.7, 0.1, 0.3


@dataclass(frozen=True)
class Attendance:
    """`log_odds` of p and q are (2, products, turns). Each of `errors` is an independent one."""

    log_odds: Floats
    errors: Floats

    @classmethod
    def perfect(cls, products: int) -> Self:
        log_odds = np.array([np.inf, -np.inf])[:, None, None] * np.ones((products, TURNS))
        return cls(log_odds, np.zeros((0, *log_odds.shape)))

    @classmethod
    def assumed(cls, products: int) -> Self:
        log_odds = np.array(_CENTRES)[:, None, None] * np.ones((products, TURNS))
        return cls(log_odds, np.zeros((0, *log_odds.shape)))

    def chances(self, product: Ints, turn: Ints) -> tuple[Floats, Floats]:
        """Take-up and lapse at the plan's `turn`-th service, from 1."""
        cell = product * TURNS + np.minimum(turn, TURNS) - 1
        take_up, lapse = expit(self.log_odds)
        return take_up.take(cell), lapse.take(cell)

    def shifted(self, error: Floats) -> Self:
        return replace(self, log_odds=self.log_odds + error)


def fit_attendance(
    plans: Plans, services: pd.DataFrame, reportable: Floats, products: int
) -> Attendance:
    """From the services of `plans`, and A(j) for each one's open gap."""
    if (services["dues"] == 1).all() and not (reportable > 0.9).any():
        return Attendance.perfect(products)
    design, centre, sds = _design(products)
    closed, waiting = closed_counts(plans, services, products), np.flatnonzero(reportable[:, 0])
    turns = np.minimum(plans.turn[waiting, None] + np.arange(reportable.shape[1]), TURNS - 1)
    cells, reportable = plans.product[waiting, None] * TURNS + turns, reportable[waiting]

    def loss(standard: Floats) -> tuple[float, Floats]:
        log_odds = (centre + sds * standard.reshape(2, -1)) @ design.T
        value, score = _log_likelihood(log_odds, closed, cells, reportable)
        return float(standard @ standard) / 2 - value, standard - (score @ design * sds).ravel()

    options = {"maxcor": 30, "ftol": 1e-11}
    best = minimize(loss, np.zeros(centre.size), jac=True, method="L-BFGS-B", options=options)
    curvature = np.array([loss(best.x + step)[1] - best.jac for step in 1e-5 * np.eye(len(best.x))])
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2e-5)
    # No direction is less certain than the prior. The symmetric root has no arbitrary signs.
    root = vectors / np.sqrt(np.maximum(values, 1)) @ vectors.T
    if np.abs(root @ best.jac).max() > 0.1:
        raise CannotFitError(
            "The take-up of services did not converge. Check service_months and service_usage."
        )
    log_odds = (centre + sds * best.x.reshape(2, -1)) @ design.T
    errors = sds * root.reshape(len(root), 2, -1) @ design.T
    return Attendance(log_odds.reshape(2, products, TURNS), errors.reshape(-1, 2, products, TURNS))


def _design(products: int) -> tuple[Floats, Floats, Floats]:
    """A level, the first service, a slope over later ones and the product; with their priors."""
    product, turn = np.indices((products, TURNS)).reshape(2, -1)
    design = np.column_stack([turn >= 0, turn == 0, turn - 2.0, np.eye(products)[product]])
    centre = np.zeros((2, design.shape[1]))
    centre[:, 0] = _CENTRES
    return design, centre, np.r_[_LEVEL_SD, _FIRST_SD, _SLOPE_SD, np.full(products, _PRODUCT_SD)]


def closed_counts(plans: Plans, services: pd.DataFrame, products: int) -> tuple[Floats, Floats]:
    """Services due and taken in closed gaps, by product and turn."""
    dues, turn = services["dues"].to_numpy(), services["turn"].to_numpy()
    product = plans.product[services["plan"]]
    back = np.arange(dues.sum()) - np.repeat(np.cumsum(dues) - dues, dues)
    cell = np.repeat(product, dues) * TURNS + np.minimum(np.repeat(turn, dues) - back, TURNS) - 1
    due, taken = (np.bincount(each, minlength=products * TURNS) for each in (cell, cell[back == 0]))
    return due.astype(float), taken.astype(float)


def _log_likelihood(
    log_odds: Floats, closed: tuple[Floats, Floats], cells: Ints, reportable: Floats
) -> tuple[float, Floats]:
    """And its derivatives in the log odds."""
    (due, taken), (take_up, lapse) = closed, expit(log_odds)
    value = taken @ log_odds[0] - (np.logaddexp(0, log_odds) @ due).sum()
    score = np.array([taken - due * take_up, -due * lapse])

    take_up, lapse = take_up[cells], lapse[cells]
    passed = np.cumprod((1 - take_up) * (1 - lapse), axis=1)
    reached = np.hstack([np.ones((len(cells), 1)), passed[:, :-1]])
    seen = reportable * reached * (1 - lapse) * take_up
    silence = np.maximum(1 - seen.sum(axis=1, keepdims=True), 1e-12)
    from_here = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1]
    for row, change in enumerate([take_up * from_here - seen, lapse * from_here]):
        score[row] += np.bincount(cells.ravel(), (change / silence).ravel(), len(due))
    return float(value + np.log(silence).sum()), score
