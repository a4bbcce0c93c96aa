from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import steady_fleet as fleet

from onrisk.basis.bundle import Basis
from onrisk.basis.cancellation import Cancellation
from onrisk.errors import BookError, UsageError
from onrisk.pricing.premium import quote
from onrisk.pricing.terms import Sales, Terms

SOLD = Terms(60, 100_000, "in_service", 24, 40_000, fleet.DEDUCTIBLE, fleet.CLAIM_LIMIT)
USED = Terms(24, 30_000, "sale", deductible=fleet.DEDUCTIBLE)
SETTINGS = fleet.settings(recency=1.0)


@cache
def basis():
    return Basis(fleet.book(), SETTINGS)


def priced(terms, sales=None, book=None, **options):
    return quote(book or fleet.book(), basis(), SETTINGS, terms, sales, **options)


def premium(terms, sales=None, **options):
    return priced(terms, sales, **options).summary["risk_premium"]


def truth(terms):
    limits = (terms.term_months, terms.term_usage or 1e12, terms.base_months, terms.base_usage)
    months = fleet.on_risk(np.arange(0.05, 120, 0.1), *limits).sum() / 10
    return months * fleet.FAILURES_A_MONTH * fleet.paid(terms.deductible, terms.claim_limit or 1e9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "caution"),
    [
        ({}, None),
        ({"term_months": 48, "term_usage": 77_000, "base_months": 12}, None),
        ({"term_months": 36, "base_months": 36, "base_usage": 55_000}, None),
        ({"term_usage": None}, None),
        ({"deductible": 600, "claim_limit": None}, None),
        ({"deductible": 0}, "deductible is below any seen"),
        ({"term_months": 110, "term_usage": 200_000}, "ages with no exposure"),
    ],
)
def test_terms_never_sold_are_priced_at_their_truth(change, caution):
    terms = replace(SOLD, **change)
    result = priced(terms)
    assert result.summary["risk_premium"] == pytest.approx(truth(terms), rel=0.06)
    assert result.by_month["risk_premium"].sum() == pytest.approx(result.summary["risk_premium"])
    assert (caution in " ".join(result.notes)) if caution else result.notes == ()


def test_a_lower_deductible_brings_the_claims_that_were_hidden():
    seen, every = (priced(replace(SOLD, deductible=d)).summary for d in (fleet.DEDUCTIBLE, 0))
    share = seen["expected_claims"] / every["expected_claims"]
    assert share == pytest.approx(fleet.BILLS.sf(fleet.DEDUCTIBLE), abs=0.02)


def test_without_invoices_the_tail_above_the_limit_is_extrapolated():
    book = replace(fleet.book(), claims=fleet.book().claims.assign(invoiced=np.nan))
    unlimited = replace(SOLD, claim_limit=None)
    result = priced(unlimited, book=book)
    assert result.summary["risk_premium"] == pytest.approx(premium(unlimited), rel=0.03)
    assert "above the limit" in " ".join(result.notes)
    assert premium(SOLD, book=book) == pytest.approx(premium(SOLD), rel=0.01)


def test_component_limits():
    whole = premium(SOLD)
    no_engine = premium(replace(SOLD, component_limits={"Engine": 0}))
    both = premium(replace(SOLD, component_limits={"engine": 300, "gearbox": 300}))
    assert no_engine / whole == pytest.approx(0.75, abs=0.03)
    assert both == pytest.approx(premium(replace(SOLD, claim_limit=300)))
    with pytest.raises(UsageError, match="nearest is engine"):
        premium(replace(SOLD, component_limits={"enigne": 0}))


def test_a_vehicle_driven_hard_before_its_sale_uses_its_cover_up_sooner():
    months = priced(USED, Sales.of(36, [36_000, 108_000])).by_sale["months_on_risk"]
    assert months.tolist() == pytest.approx([24, 10], rel=0.1)


def test_the_distribution_over_a_products_own_sales():
    result = priced(USED, Sales.of_product(fleet.book(), "USED"), like=["USED"])
    months = np.minimum(24, 30_000 / fleet.RATES.ppf(np.linspace(0.0005, 0.9995, 1000)))
    each = months * fleet.FAILURES_A_MONTH * fleet.paid(fleet.DEDUCTIBLE, 1e9)
    summary = result.summary
    assert summary["risk_premium"] == pytest.approx(each.mean(), rel=0.06)
    assert summary["sd"] == pytest.approx(each.std(), rel=0.2)
    assert summary["p05"] == pytest.approx(np.quantile(each, 0.05), rel=0.15)


def test_weights_and_sales_that_get_no_cover():
    result = priced(SOLD, Sales.of([0, 30, 70], [0, 120_000, 90_000], [2, 1, 1]))
    assert result.summary["risk_premium"] == pytest.approx(premium(SOLD) / 2)
    assert result.notes == ("50.0% of the sales would never be on risk under these terms.",)


def test_inflation_discounting_and_cancellation():
    assumed = {"inflation": 0.05, "discount_rate": 0.05}
    settings = SETTINGS.model_copy(
        update={"valuation": SETTINGS.valuation.model_copy(update=assumed)}
    )
    lapsing = Basis(fleet.book(), settings)
    lapsing.cancellation = Cancellation(np.full((4, 1), 0.1))
    result = quote(fleet.book(), lapsing, settings, SOLD, cancellations=True).summary
    plain = priced(SOLD).by_month
    years = (plain["month"] - 0.5) / 12
    kept = plain["risk_premium"] * np.exp(-0.1 * years)
    assert result["risk_premium"] == pytest.approx(kept.sum(), rel=1e-4)
    assert result["expected_cost"] == pytest.approx(kept @ 1.05**years, rel=1e-4)
    assert result["present_value"] == pytest.approx(result["risk_premium"])


def test_with_no_odometers_it_says_that_limits_are_left_out():
    result = priced(SOLD, book=fleet.book_without_odometers(), like=["BOTH"])
    assert result.summary["risk_premium"] == pytest.approx(truth(SOLD), rel=0.06)
    assert "usage limits are left out" in " ".join(result.notes)
    unlimited = priced(Terms(term_months=36), book=fleet.book_without_odometers(), like=["BOTH"])
    assert "only for limits like those of the book" in " ".join(unlimited.notes)
    assert "no odometer" not in " ".join(priced(Terms(term_months=36)).notes)


@pytest.mark.parametrize(
    "terms", [{}, {"term_months": 0}, {"term_usage": -1}, {"term_months": 9, "deductible": np.nan}]
)
def test_impossible_terms_are_refused(terms):
    with pytest.raises(UsageError):
        Terms(**terms)


@pytest.mark.parametrize("line", ["soon,5", ",5", "3,-5", "999,5"])
def test_a_bad_sale_is_named_by_file_and_row(tmp_path, line):
    path = tmp_path / "mix.csv"
    path.write_text(f"age_months,odometer\n12,20000\n{line}\n")
    with pytest.raises(BookError, match=r"mix\.csv, row 3: .*(age_months|odometer)"):
        Sales.read(path, SETTINGS)
