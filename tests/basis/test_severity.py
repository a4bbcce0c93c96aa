from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from onrisk.basis.severity import fit_severity
from onrisk.book.loading import book_from_frames
from onrisk.errors import CannotFitError
from onrisk.settings.root import Settings

SETTINGS = Settings(factors=["make", "power"])
TERMS = {"FULL": (0, np.inf), "CAPPED": (200, 1500), "UNTRIED": (0, 300)}
VALUED = pd.Timestamp("2023-12-31")


def median_bill(contracts, age, years):
    return 500 * np.where(contracts["make"] == "A", 1.3, 1) * 1.06**age * 1.08**years


def book_with(size, bills):
    """One bill a contract, on vehicles of any age at any date. UNTRIED has had no claim."""
    random = np.random.default_rng(size)
    years, age = -random.uniform(0.01, 5, size), random.uniform(0.1, 6, size)
    loss = VALUED + pd.to_timedelta((365.25 * years).round(), "D")
    new = loss - pd.to_timedelta((365.25 * age).round(), "D")
    contracts = pd.DataFrame(
        {
            "contract_id": [f"{row:06}" for row in range(size)],
            "product": ["UNTRIED", *np.resize(["FULL", "CAPPED"], size - 1)],
            "in_service_date": new,
            "sale_date": new,
            "make": random.choice(["A", "B"], size),
            "power": random.integers(50, 150, size),
        }
    )
    deductible, limit = np.array([TERMS[name] for name in contracts["product"]]).T
    amount = np.minimum(bills(contracts, age, years, random) - deductible, limit).round(2)
    claims = contracts[["contract_id"]].assign(claim_id="1", loss_date=loss, amount=amount)
    products = pd.DataFrame(TERMS, ["deductible", "claim_limit"]).T.replace(np.inf, np.nan)
    products = products.reset_index(names="product").assign(kind="warranty", term_months=96)
    tables = {
        "products": products,
        "contracts": contracts,
        "claims": claims[1:].query("amount > 0"),
    }
    return book_from_frames("2023Q4", SETTINGS, **tables)


def pareto_tailed(contracts, age, years, random):
    return median_bill(contracts, age, years) * stats.fisk(3).rvs(len(age), random)


def true_mean(book, contract, age, years=0):
    deductible, limit = TERMS[book.contracts["product"][contract]]
    bill = stats.fisk(3, scale=median_bill(book.factors.iloc[contract], age, years))
    return bill.expect(lambda x: min(x - deductible, limit), lb=deductible, conditional=True)


@pytest.fixture(scope="module")
def fitted():
    book = book_with(20_000, pareto_tailed)
    return book, fit_severity(book, SETTINGS)


@pytest.mark.slow
def test_the_mean_is_the_true_one_under_each_product_s_terms(fitted):
    book, severity = fitted
    for contract in range(7):
        for age in (1.5, 5.0):
            truth = true_mean(book, contract, age)
            assert severity.mean_cost(contract, age) == pytest.approx(truth, rel=0.05)
    assert severity.model == "glm"
    assert "UNTRIED takes the cost of other products" in severity.notes[1]


def test_the_trend_is_told_from_age(fitted):
    book, severity = fitted
    now, before = (sum(true_mean(book, row, 3, years) for row in (1, 2)) for years in (-2, -3))
    assert severity.trend == pytest.approx(now / before - 1, abs=2.5 * severity.trend_sd)
    assert 0.002 < severity.trend_sd < 0.006
    assert severity.price_level(np.array([0, 2])) == pytest.approx([1, (1 + severity.trend) ** 2])


def test_fitted_costs_sum_to_those_paid_and_leave_the_real_tail(fitted):
    book, severity = fitted
    contract, age = book.claims["contract"].to_numpy(), book.claims["age"].to_numpy()
    prices = severity.price_level(age - book.contracts["valuation_age"].to_numpy()[contract])
    assert severity.mean_cost(contract, age) @ prices == pytest.approx(book.claims["amount"].sum())
    assert severity.residuals.mean() == pytest.approx(1)
    assert severity.residuals.max() > 10


def test_xgboost_wins_where_factors_interact():
    def interacting(contracts, age, years, random):
        dear = (contracts["make"] == "A") & (contracts["power"] > 100)
        return np.where(dear, 1200, 400) * random.gamma(6, 1 / 6, len(age))

    book = book_with(5000, interacting)
    severity = fit_severity(book, SETTINGS)
    rows = book.factors[book.contracts["product"] == "FULL"].query("make == 'B' and power > 110")
    assert severity.model == "xgboost"
    assert severity.mean_cost(rows.index.to_numpy(), 3.0).mean() == pytest.approx(400, rel=0.08)
    glm_only = SETTINGS.model_validate({"basis": {"severity_model": "glm"}})
    assert fit_severity(book, glm_only).mean_cost(rows.index.to_numpy(), 3.0).mean() > 480


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3, 6, 100])
def test_a_thin_book_leans_on_the_prior_and_owns_up_to_its_error(size, fitted):
    book = book_with(size, pareto_tailed)
    severity = fit_severity(book, SETTINGS)
    error = np.log(severity.mean_cost(1, 3.0) / true_mean(book, 1, 3.0))
    level_sd = np.linalg.norm(severity.loadings, axis=1)[book.contracts["product_index"][1]]
    assert abs(error) < 3 * level_sd
    assert level_sd > 0.5 / np.sqrt(size)
    assert 0.01 < severity.trend < 0.07
    assert severity.trend_sd > 3 * fitted[1].trend_sd
    assert severity.residuals.std() > 0.4


def test_claims_that_all_cost_the_same():
    book = book_with(100, lambda contracts, *_: 800 + 200 * (contracts["product"] == "CAPPED"))
    severity = fit_severity(book, SETTINGS)
    assert list(severity.mean_cost(np.arange(3), 40.0)) == [300, 800, 800]
    assert (severity.trend, severity.trend_sd, severity.residuals.std()) == (0, 0, 0)


def test_a_fixed_benefit_for_each_product():
    severity = fit_severity(book_with(100, lambda *_: 900), SETTINGS)
    assert severity.mean_cost(np.array([1, 2]), 7.0) == pytest.approx([900, 700], rel=0.002)
    assert abs(severity.trend) < 0.001


def test_a_book_with_no_claim_has_no_severity():
    with pytest.raises(CannotFitError, match="No warranty claim"):
        fit_severity(book_with(10, lambda *_: 0), SETTINGS)


@pytest.mark.slow
def test_the_cost_of_a_claim_follows_the_odometer():
    book = book_with(4000, lambda contracts, age, years, random: random.gamma(8, 125, len(age)))
    claims = book.claims[book.contracts["product"].to_numpy()[book.claims["contract"]] == "FULL"]
    odometer = 15_000 * claims["age"] * np.random.default_rng(1).lognormal(0, 0.5, len(claims))
    amount = claims["amount"] * (1 + odometer / 15_000) ** 0.5
    severity = fit_severity(
        replace(book, claims=claims.assign(odometer=odometer, amount=amount)), SETTINGS
    )
    readings = np.array([30_000, 120_000])
    costs = severity.unworn_cost(
        claims["contract"].to_numpy(), 4.0
    ).mean() * severity.by_usage.factor(readings)
    assert costs == pytest.approx(1000 * np.sqrt([3, 9]), rel=0.06)
