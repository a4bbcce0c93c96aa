import numpy as np
import pytest

from assets.models import challengers as assets
from onrisk.methods.challengers import diagnostics


@pytest.fixture(scope="module")
def regressions(plain):
    return {name: plain.run(name)[0] for name in assets.REGRESSIONS}


@pytest.fixture(scope="module", params=assets.TREES)
def trees(plain, request):
    return plain.run(request.param)


def has_columns(frame, table):
    return {"method", *frame.columns} == set(table.names)


@pytest.mark.parametrize("name", assets.REGRESSIONS)
def test_coefficients_hold_the_true_relativities(regressions, name):
    table = diagnostics.coefficients(regressions[name])
    assert has_columns(table, assets.COEFFICIENTS)
    makes = table.query("part == 'frequency' and term == 'make'").set_index("level")
    assert list(makes.index) == ["audi", "bmw", "seat"]
    assert (abs(makes["estimate"] - np.log([1, 2, 0.5])) < 3 * makes["standard_error"]).all()
    assert makes["standard_error"].between(0.02, 0.05).all()
    assert makes.loc["bmw", "p_value"] < 1e-9


def test_selection_drops_the_factor_that_does_not_matter(plain, regressions):
    table = diagnostics.term_selection(regressions["two_part"])
    assert has_columns(table, assets.TERM_SELECTION)
    accepted = table.query("part == 'frequency' and accepted")
    assert "colour" in set(accepted["dropped"]) and "make" not in set(accepted["dropped"])
    assert accepted["aic"].is_monotonic_decreasing
    assert "colour" in plain.run("two_part", select_terms=False)[0].frequency.terms


def test_collinearity_finds_a_factor_that_repeats_another(plain, valued):
    contracts = plain.tables["contracts"].assign(colour=lambda rows: rows["make"] + " paint")
    case = valued(plain.settings, **plain.tables | {"contracts": contracts})
    table = diagnostics.collinearity(case.run("two_part")[0], case.book, case.basis)
    assert has_columns(table, assets.COLLINEARITY)
    table = table.set_index("term")
    assert list(table.index[table["aliased"]]) == ["make", "colour"]
    assert table.loc["make", ["closest_term", "degrees"]].tolist() == ["colour", 2]
    assert table.loc["make", "cramers_v"] == pytest.approx(1)


@pytest.mark.parametrize("name", assets.REGRESSIONS)
def test_count_table_accepts_a_model_near_the_truth(plain, regressions, name):
    table = diagnostics.count_fit(regressions[name], plain.book, plain.basis)
    assert has_columns(table, assets.COUNT_FIT)
    losses = plain.book.claims
    counts = losses.groupby(["contract", losses["loss_date"].dt.year]).size()
    assert table["observed"][1:3].tolist() == [(counts == 1).sum(), (counts == 2).sum()]
    assert table["expected"].sum() == pytest.approx(table["observed"].sum())
    assert table["p_value"][0] > 0.001


def test_importance_puts_the_make_first(trees):
    table = diagnostics.feature_importance(trees[0])
    assert has_columns(table, assets.FEATURE_IMPORTANCE)
    frequency = table.query("part == 'frequency'")
    assert frequency["feature"].iloc[0] == "make"
    assert frequency[["gain", "cover", "splits"]].sum().to_numpy() == pytest.approx(1)


def test_shap_values_add_up_to_the_claim_rate(plain, trees):
    table = diagnostics.shap_contributions(trees[0], plain.book, plain.basis)
    assert has_columns(table, assets.SHAP_CONTRIBUTIONS)
    table = table.query("part == 'frequency'")
    makes = table.query("feature == 'make'").set_index("value")["contribution"]
    rates = table.query("feature == 'baseline'")["contribution"].item() + makes
    rates = np.exp(rates) if table["scale"].iloc[0] == "log" else rates
    assert rates[["audi", "bmw", "seat"]].to_numpy() == pytest.approx([0.4, 0.8, 0.2], rel=0.2)
