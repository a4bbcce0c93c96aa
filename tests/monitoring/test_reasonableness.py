"""A forecast against recent claims, and the search for columns known only at a claim."""

import numpy as np
import pandas as pd
import pytest
from poisson_book import COST, RATE, Valued, event, simulate, years_left

from onrisk.book.leakage import leaks
from onrisk.monitoring.reasonableness import describe, review

TABLES = simulate(1200)


@pytest.fixture(scope="module")
def still():
    case = Valued(TABLES, factors=["make"])
    return case, case.forecast("development").cells


def judged(case, cells, claims=1.0, cost=1.0):
    scaled = cells.assign(claims=cells["claims"] * claims, cost=cells["cost"] * claims * cost)
    return review(case.book, case.basis, scaled).set_index("measure")


def thinned(first, last, **settings):
    """One claim in six is left between two days."""
    claims = TABLES["claims"]
    kept = claims[~claims["loss_date"].between(first, last) | (claims.index % 6 == 0)]
    return Valued(TABLES | {"claims": kept}, **settings)


def test_the_figures_are_the_books_own_rates(still):
    rows = judged(*still)
    assert rows["last_year_rate"].tolist() == pytest.approx([RATE, RATE * COST], rel=0.07)
    assert rows["forecast"]["claims"] == pytest.approx(RATE * years_left(TABLES).sum(), rel=0.05)
    assert rows["independent_estimate"].tolist() == pytest.approx(
        rows["compared_forecast"].tolist(), rel=0.07
    )


@pytest.mark.parametrize(
    ("factor", "departs"), [(0.0, True), (0.35, True), (0.6, False), (1.7, False), (3, True)]
)
def test_only_a_gross_gap_departs(still, factor, departs):
    assert judged(*still, claims=factor)["departs"].tolist() == [departs, departs]
    assert judged(*still, cost=factor)["departs"].tolist() == [False, departs]


@pytest.mark.slow
def test_a_shock_that_has_passed_is_no_departure_and_one_under_way_is_until_declared(still):
    cells = still[1]
    assert not judged(thinned("2022-07-01", "2023-09-30"), cells)["departs"].any()
    assert judged(thinned("2022-07-01", "2023-12-31"), cells)["departs"].all()
    for size in ({"factor": 1 / 6}, {}):
        declared = [event("2022-07-01", to="2023-12-31", **size)]
        assert not judged(thinned("2022-07-01", "2023-12-31", events=declared), cells)[
            "departs"
        ].any()


def test_a_book_of_one_age_may_not_collapse():
    case = Valued(simulate(3000, years=0.2))
    cells = case.forecast("development").cells
    assert not judged(case, cells)["departs"].any()
    assert judged(case, cells, claims=0.1)["departs"].all()


def test_a_handful_of_claims_stops_nothing():
    case = Valued(simulate(40, rate=0.2))
    cells = case.forecast("development").cells
    assert not any(judged(case, cells, claims=each)["departs"].any() for each in (0.4, 1, 2.5))


def test_a_date_or_a_factor_known_only_from_claims_is_found(still):
    assert list(leaks(still[0].book)) == []
    tables = simulate(1200, rate=0.1)
    contracts = tables["contracts"]
    claimed = contracts["contract_id"].isin(tables["claims"]["contract_id"])
    contracts = contracts.assign(
        in_service_date=contracts["sale_date"] - pd.to_timedelta(30 * claimed, "D"),
        make=contracts["make"].where(claimed),
        engine=np.where(claimed, contracts["make"], "unknown"),
        trim=np.where(contracts.index % 9 == 0, "sport", None),
    )
    book = Valued(tables | {"contracts": contracts}, factors=["make", "engine", "trim"]).book
    columns = [leak.split(":")[0].split()[-1] for leak in leaks(book)]
    assert columns == ["in_service_date", "make", "engine"]


def test_a_departure_names_the_test_that_failed(still):
    row = judged(*still, claims=0.1).reset_index().iloc[0].to_dict()
    assert "fails the test by age: it is too low" in describe(row)
    sliver = describe(row | {"compared_forecast": 0.0, "independent_estimate": 0.003})
    assert "fails the test by age" in sliver and "give 0" not in sliver
    assert "test for a collapse" in describe(row | {"failed_test": "collapse"})
