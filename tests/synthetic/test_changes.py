from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from onrisk.errors import UsageError
from onrisk.synthetic.book import simulate_book
from onrisk.synthetic.designs import DESIGNS, SERVICE_PLANS, Change, Design, Product
from onrisk.synthetic.world import World

NEXT_YEAR = date(2024, 1, 1)
PLAIN = Product("PLAIN", "warranty", 36)


def truth(*changes, **design):
    return simulate_book(400, design=Design(changes=changes, **design), futures=1).truth


def test_a_change_scales_the_months_and_product_that_it_names():
    change = Change(NEXT_YEAR, 3.0, end=date(2024, 6, 30), product="EXT_BOTH")
    still, changed = truth().cash_flows, truth(change).cash_flows
    hit = (still["product"] == "EXT_BOTH") & (still.loss_quarter <= "2024Q2")
    np.testing.assert_allclose(changed.expected_cost, still.expected_cost * np.where(hit, 3, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("affects", "claims", "cost"),
    [
        ("frequency", [0.5, 1], [0.5, 1]),
        ("cost", [1, 1], [0.5, 0.5]),
        ("take_up", [1, 0.5], [1, 0.5]),
    ],
)
def test_each_kind_of_change_moves_its_own_figure(affects, claims, cost):
    products = (PLAIN, SERVICE_PLANS[0])
    changed = truth(Change(NEXT_YEAR, 0.5, affects), products=products).expected
    ratio = (changed / truth(products=products).expected).loc[["PLAIN", "PLAN_60"]]
    np.testing.assert_allclose(ratio.T, [claims, cost], rtol=1e-5)


def test_a_change_reaches_only_its_dealer_make_and_model_year():
    design = Design(products=(PLAIN,), dealers=3)
    change = Change(NEXT_YEAR, 2.0, dealer="D0001", make="Aster", model_year=2022)
    still = simulate_book(600, design=design, futures=1)
    changed = simulate_book(600, design=replace(design, changes=(change,)), futures=1)
    hit = still.contracts.eval("dealer == 'D0001' and make == 'Aster' and model_year == 2022")
    assert hit.any()
    by_contract = still.truth.contracts.expected_cost
    np.testing.assert_allclose(changed.truth.contracts.expected_cost, by_contract * (1 + hit))
    assert by_contract.sum() == pytest.approx(still.truth.expected.expected_cost["ALL"])


def test_the_demo_shows_its_bad_dealer_and_its_defect():
    book = simulate_book(20_000, futures=0)
    claims = book.claims.merge(book.contracts).query("component not in ['minor', 'major']")
    recent = claims[claims.loss_date >= "2019"]
    per_contract = recent.dealer.value_counts() / book.contracts.dealer.value_counts()
    assert per_contract["D0005"] / per_contract[:"D0020"].median() == pytest.approx(2.2, rel=0.25)
    shares = (claims.component == "gearbox").groupby([claims.make, claims.model_year]).mean()
    assert shares["Aster", 2018] > 3 * shares.median()


def test_a_few_dozen_of_600_dealers_sell_500_contracts_in_80000():
    world = World(8_000, 1, Design(products=(replace(PLAIN, term_months=1),), dealers=600))
    assert 24 <= (np.bincount(world.fleet.dealer) >= 50).sum() <= 40


def test_the_realised_future_follows_changes_waits_and_limits():
    product = replace(
        PLAIN,
        term_months=60,
        base_months=12,
        deductible=200,
        powertrain_months=36,
        wait_days=500,
        aggregate_limit=1500,
    )
    changes = (Change(date(2022, 1, 1), 1.5, growth=0.2), Change(NEXT_YEAR, 1.4, "cost"))
    design = Design((product,), changes=changes, frequency_shock=0, price_shock=0)
    book = simulate_book(20_000, design=design, futures=2)
    future, expected = book.truth.future_claims, book.truth.expected.loc["ALL"]
    assert len(future) == pytest.approx(expected.expected_claims, rel=0.03)
    assert future.amount.sum() == pytest.approx(expected.expected_cost, rel=0.03)

    claims = pd.concat([book.claims, book.truth.unreported_claims, future]).merge(
        book.contracts, on="contract_id"
    )
    assert claims.groupby("contract_id").amount.sum().max() == pytest.approx(1500)
    assert (claims.loss_date - claims.sale_date).dt.days.min() == 500
    powertrain = claims[claims.component.isin(["engine", "gearbox"])]
    assert (powertrain.loss_date - powertrain.in_service_date).dt.days.min() in (1095, 1096)


def test_the_mean_future_holds_a_moving_level_where_it_stands():
    calm = Design(products=(PLAIN,), frequency_shock=0)
    moving = replace(calm, level_walk=0.15)
    books = [simulate_book(20_000, 4, design, futures=1) for design in (calm, moving)]
    last = [(book.claims.loss_date >= "2023-10-01").sum() for book in books]
    level = books[1].truth.cash_flows.expected_claims / books[0].truth.cash_flows.expected_claims
    assert abs(np.log(level[0])) > 0.3
    assert level[0] == pytest.approx(last[1] / last[0], rel=0.25)
    assert level[:6].to_numpy() == pytest.approx(level[0], rel=0.05)


def test_the_wide_design_has_171_products():
    assert len({product.product for product in DESIGNS["wide"].products}) == 171


def test_a_change_that_names_nothing_is_refused():
    with pytest.raises(UsageError, match="Borealis"):
        truth(Change(NEXT_YEAR, 2.0, make="Boreal"))
