import json

import numpy as np
import pandas as pd
import pytest

from onrisk.stats.interval_hazards import fit_proportional_hazards


def inspected(rng, size, coefficients):
    covariates = np.column_stack((rng.random(size) < 0.4, rng.normal(size=size)))
    times = 20 * (rng.exponential(size=size) / np.exp(covariates @ coefficients)) ** (1 / 3)
    first, second = np.sort(rng.integers(1, 36, (2, size)), axis=0)
    left = np.where(times > second, second, np.where(times > first, first, 0))
    right = np.where(times <= first, first, np.where(times <= second, second, np.inf))
    return left, right, covariates


@pytest.mark.parametrize("name", ["bcos", "IR_diabetes"])
def test_matches_icenreg(shared, name):
    table = pd.read_csv(shared / f"oracles/npmle/{name}.csv")
    peer = json.loads((shared / f"oracles/npmle/{name}_ic_sp.json").read_text())
    other = table[["group"]] != peer["reference_level"]
    fit = fit_proportional_hazards(table["left"], table["right"], other)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(peer["loglik"], abs=1e-6)
    assert fit.coefficients == pytest.approx(list(peer["coef"].values()), abs=1e-5)


def test_recovers_simulated_ratios_with_honest_errors():
    rng, truth = np.random.default_rng(1), np.array([0.7, -0.4])
    fits = [fit_proportional_hazards(*inspected(rng, 1500, truth)) for _ in range(60)]
    errors = np.array([(fit.coefficients - truth) / fit.standard_errors for fit in fits])
    assert all(fit.converged for fit in fits)
    assert errors.mean(axis=0) == pytest.approx([0, 0], abs=0.5)
    assert errors.std(axis=0) == pytest.approx([1, 1], abs=0.25)


def test_a_group_with_no_events_needs_a_ridge():
    left, right, covariates = inspected(np.random.default_rng(2), 300, np.array([-50.0, 0]))
    assert not fit_proportional_hazards(left, right, covariates, max_iterations=12).converged
    held = fit_proportional_hazards(left, right, covariates, ridge=0.04)
    assert held.converged
    assert -12 < held.coefficients[0] < -3


def test_refuses_what_cannot_be_estimated():
    with pytest.raises(ValueError, match="collinear"):
        fit_proportional_hazards([0, 2], [1, 3], [[1], [1]])
    with pytest.raises(ValueError, match="overlap"):
        fit_proportional_hazards([1, 2], [np.inf, np.inf], [[0], [1]])
