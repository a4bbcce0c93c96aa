import numpy as np
import pytest
from scipy import stats

from onrisk.stats.counts.diagnostics import (
    chi_square,
    count_table,
    cramers_v,
    select_backward,
    variance_inflation,
)
from onrisk.stats.counts.negative_binomial import count_probabilities, fit_negative_binomial


def test_chi_square_gives_manathunga_and_zhu_table_5():
    observed = [1569, 357, 156, 60, 23, 25, 10, 6, 4, 3, 1, 3, 1]
    expected = [1605.97, 355.67, 132.35, 58.66, 28.76, 15.12, 8.38, 4.85, 2.9, 1.79, 1.14, 0.74]
    statistic, degrees, p_value = chi_square(observed, [*expected, 0.49])
    assert (statistic, degrees) == (pytest.approx(22.02, abs=0.05), 12)
    assert p_value == pytest.approx(0.03729, abs=5e-4)  # the table's cells are rounded


def test_count_table_pools_the_tail_and_tells_a_wrong_model():
    counts = np.random.default_rng(3).negative_binomial(2, 2 / 2.6, 5000)
    mean = np.full(5000, 0.6)
    observed, expected = count_table(counts, count_probabilities(mean, 0.5))
    assert observed.sum() == 5000 == pytest.approx(expected.sum())
    assert expected.min() >= 5
    assert chi_square(observed, expected)[2] > 0.05
    assert chi_square(*count_table(counts, count_probabilities(mean, 0)))[2] < 1e-6


def test_variance_inflation_is_the_ratio_of_determinants():
    random = np.random.default_rng(0)
    design = random.normal(size=(200, 4)) @ random.normal(size=(4, 4)) + 3
    terms = {"pair": np.array([0, 1]), "third": np.array([2]), "fourth": np.array([3])}
    correlation, det = np.corrcoef(design.T), np.linalg.det
    inflation = variance_inflation(design, terms)
    assert inflation["third"][0] == pytest.approx(np.linalg.inv(correlation)[2, 2])
    assert inflation["pair"][0] == pytest.approx(
        det(correlation[:2, :2]) * det(correlation[2:, 2:]) / det(correlation)
    )


def test_a_model_nested_in_its_make_is_perfectly_collinear():
    random = np.random.default_rng(0)
    model = random.integers(4, size=400)
    design = np.column_stack([np.eye(4)[model][:, 1:], model // 2, random.normal(size=400)])
    terms = {"model": np.arange(3), "make": np.array([3]), "age": np.array([4])}
    inflation = variance_inflation(design, terms)
    assert inflation["model"][0] == inflation["make"][0] == np.inf
    assert inflation["age"][0] < 1.1
    assert cramers_v(model, model // 2) == pytest.approx(1)


def test_cramers_v_matches_scipy():
    first, second = np.random.default_rng(0).integers([3, 5], size=(300, 2)).T
    table = stats.contingency.crosstab(first, second).count
    assert cramers_v(first, second) == pytest.approx(stats.contingency.association(table))


def test_backward_selection_finds_the_subset_of_least_aic():
    random = np.random.default_rng(5)
    design = np.column_stack([np.ones(2000), random.normal(size=(2000, 4))])
    counts = random.poisson(np.exp(design @ [0, 0.3, 0, 0.07, 0]) * random.gamma(2, 0.5, 2000))
    terms = {name: np.array([place]) for place, name in enumerate("1abcd")}

    def fit(columns, start=None):
        return fit_negative_binomial(design[:, columns], counts, start=start)

    kept, best, path = select_backward(fit, terms, optional="abcd")
    subsets = [[0, *(1 + bit for bit in range(4) if mask >> bit & 1)] for mask in range(16)]
    winner = min(subsets, key=lambda columns: fit(columns).aic)
    assert kept == ["1abcd"[column] for column in winner] != list(terms)
    assert best.aic == pytest.approx(min(step.aic for step in path))
