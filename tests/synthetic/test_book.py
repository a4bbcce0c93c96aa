import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from onrisk.errors import UsageError
from onrisk.synthetic import repairs
from onrisk.synthetic.book import simulate_book
from onrisk.synthetic.designs import DESIGNS, Design, Product

END = pd.Timestamp("2023-12-31")


@pytest.fixture(scope="module")
def book():
    return simulate_book(6000, seed=3)


def every_claim(book):
    claims = pd.concat([book.claims, book.truth.unreported_claims, book.truth.future_claims])
    return claims.drop(columns="product").merge(book.contracts).merge(book.products)


def months_after(dates, months):
    pairs = zip(dates, months.fillna(0), strict=True)
    return pd.Series([day + pd.DateOffset(months=int(count)) for day, count in pairs], dates.index)


def test_the_files_hold_only_what_was_known(book):
    for table in book.tables.values():
        assert not (table.select_dtypes("datetime") > END).any(axis=None)
    unreported, future = book.truth.unreported_claims, book.truth.future_claims
    assert len(unreported) > 0
    assert ((unreported.loss_date <= END) & (unreported.report_date > END)).all()
    assert (future.loss_date > END).all()
    assert book.claims.paid_date.isna().any()
    assert every_claim(book).claim_id.is_unique


def test_every_claim_is_within_its_terms(book):
    claims = every_claim(book)
    from_sale = claims.term_from == "sale"
    origin = claims.sale_date.where(from_sale, claims.in_service_date)
    assert (claims.loss_date >= claims.sale_date).all()
    assert (claims.loss_date < months_after(origin, claims.term_months)).all()
    assert not (claims.loss_date >= claims.cancel_date).any()
    assert not (claims.odometer > claims.term_usage + from_sale * claims.sale_odometer).any()
    young = claims.loss_date < months_after(claims.in_service_date, claims.base_months)
    assert young.any()
    assert not (young & (claims.odometer < claims.base_usage)).any()
    net = (claims.invoiced - claims.deductible.fillna(0)).clip(upper=claims.claim_limit)
    np.testing.assert_allclose(claims.amount, net, atol=1e-6)
    assert (claims.amount > 0).all()
    assert (claims.amount == claims.claim_limit).any()


def test_odometers_never_run_backwards(book):
    at_claims = every_claim(book).rename(columns={"loss_date": "date"})
    at_sale = book.contracts.rename(columns={"sale_date": "date", "sale_odometer": "odometer"})
    readings = pd.concat([at_claims, at_sale, book.odometer])[book.odometer.columns].dropna()
    steps = readings.sort_values("date").groupby("vehicle_id").diff().dropna()
    assert (np.sign(steps.odometer) == np.sign(steps.date.dt.days)).all()


def test_the_realised_future_scatters_about_the_expected_one():
    calm = replace(DESIGNS["demo"], frequency_shock=0, price_shock=0, scrap_rate=0.05)
    truth = simulate_book(100_000, seed=5, design=calm, futures=2).truth
    for product, claims in truth.future_claims.groupby("product"):
        expected = truth.expected.loc[product]
        assert abs(len(claims) - expected.expected_claims) < 3.5 * np.sqrt(len(claims))
        spread = np.sqrt((claims.amount**2).sum())
        assert abs(claims.amount.sum() - expected.expected_cost) < 3.5 * spread


def test_the_mean_cost_of_a_failure_matches_quadrature():
    chance, mean = repairs.claims_per_failure(1.1, np.array(100.0), np.array(8000.0))
    bill = stats.fisk(2.6, scale=1.1 * 1500)
    assert chance[0] == pytest.approx(bill.sf(100))
    assert mean[0] == pytest.approx(integrate.quad(bill.sf, 100, 8100)[0])
    _, unlimited = repairs.claims_per_failure(1.1, np.array(0.0), np.array(np.inf))
    assert unlimited[0] == pytest.approx(bill.mean())


def test_a_plan_due_by_time_alone_gives_its_services_in_turn():
    plan = Product("PLAN", "service_plan", 42, service_months=12)
    design = Design(products=(plan,), cancel_rate=0, early_cancel_share=0, skip_share=0)
    book = simulate_book(300, design=design)
    services = every_claim(book).sort_values("loss_date").groupby("contract_id").component
    assert services.agg(tuple).tolist() == [("minor", "major", "minor")] * 300
    assert book.truth.expected.expected_claims["ALL"] == len(book.truth.future_claims)


def test_a_seed_gives_one_book_with_or_without_its_truth(book):
    again = simulate_book(6000, seed=3, futures=0)
    assert again.truth is None
    for name, table in book.tables.items():
        pd.testing.assert_frame_equal(table, again.tables[name])
    assert not simulate_book(6000, seed=4, futures=0).claims.equals(book.claims)


def test_dirt_is_rare_and_hides_the_clean_book(book):
    dirty = simulate_book(6000, seed=3, dirty=True)
    pd.testing.assert_frame_equal(dirty.truth.cash_flows, book.truth.cash_flows)
    changed = ~dirty.claims.merge(book.claims, how="left", indicator=True)._merge.eq("both")
    assert 0 < (changed | dirty.claims.duplicated()).mean() < 0.02
    assert (dirty.claims.amount < 0).any()
    lines = dirty.claims.drop_duplicates().merge(dirty.contracts)
    net = lines[lines.loss_date >= lines.sale_date].groupby("claim_id").amount.sum()
    pd.testing.assert_series_equal(net, book.claims.set_index("claim_id").amount)


def test_a_written_book_reads_back(book, tmp_path):
    book.write(tmp_path)
    assert tomllib.loads((tmp_path / "onrisk.toml").read_text()) == book.settings
    claims = pd.read_csv(tmp_path / "claims.csv")
    assert claims.amount.equals(book.claims.amount)
    assert claims.loss_date.equals(book.claims.loss_date.dt.strftime("%Y-%m-%d"))


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_differs_from_the_stable_one_even_when_tiny(design):
    tiny, stable = (simulate_book(60, design=name, futures=1) for name in (design, "stable"))
    assert tiny.truth.expected.equals(stable.truth.expected) == (design == "stable")


def test_an_unknown_design_lists_the_known_ones():
    with pytest.raises(UsageError, match="fast_growth"):
        simulate_book(10, design="fast")
