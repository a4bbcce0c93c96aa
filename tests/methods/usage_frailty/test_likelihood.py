from functools import cache

import numpy as np
import pytest
import steady_fleet
import wandering_fleet
from scipy import stats
from wandering_fleet import SETTINGS

from onrisk.basis.bundle import Basis
from onrisk.methods.usage_frailty.fleet import fleets
from onrisk.methods.usage_frailty.likelihood import History, log_likelihood
from onrisk.methods.usage_frailty.model import ClaimModel
from onrisk.methods.usage_frailty.spells import Calendar
from onrisk.stats.regression.priors import centre_of, spans


def histories(book):
    basis = Basis(book, SETTINGS)
    model = ClaimModel.of(book, basis.usage, basis.severity)
    shards, past = fleets(book, model), Calendar.past(book, model)
    return model, basis, [History.for_fit(cut(), model, past, basis.delay, 13) for cut in shards]


@cache
def with_some_odometers():
    world = wandering_fleet.simulate(1500)
    claims = world.tables["claims"]
    return histories(
        world.load(claims=claims.assign(odometer=claims["odometer"].where(claims["row"] % 3 > 0)))
    )


@pytest.mark.parametrize("shard", [0, 1], ids=["read", "unread"])
def test_every_terms_gradient_matches_finite_differences(shard):
    model, _, shards = with_some_odometers()
    history, layout, rng = shards[shard], model.layout(), np.random.default_rng(1)
    values = centre_of(model.terms())
    values += rng.normal(0, 0.05, len(values))
    parameters = layout.parameters(values)
    gradient = log_likelihood(history, parameters)[1]
    by_vehicle = history.scores(parameters, history.posterior(parameters)).toarray()
    assert by_vehicle.sum(axis=0) == pytest.approx(gradient, abs=1e-8)
    for name, span in spans(model.terms()).items():
        step = np.zeros(len(values))
        step[span] = 1e-5 * rng.normal(size=len(step[span]))
        up, down = (
            log_likelihood(history, layout.parameters(values + s))[0] for s in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx(gradient @ step, rel=1e-4, abs=1e-9), name


def test_with_time_alone_and_a_flat_rate_the_counts_are_negative_binomial():
    world = wandering_fleet.simulate(1500)
    contracts = world.tables["contracts"].query("product == 'TIME'").drop(columns="sale_odometer")
    claims = world.tables["claims"].drop(columns=["odometer", "report_date"])
    claims = claims[claims["contract_id"].isin(contracts["contract_id"])]
    book = world.load(contracts=contracts, claims=claims[claims["loss_date"] < "2024"])
    model, _, (history,) = histories(book)
    value, _ = log_likelihood(history, model.layout().parameters(centre_of(model.terms())))

    cover, size = book.cover, 1 / 0.4
    years = np.minimum(cover.latest_end, book.contracts["valuation_age"]) - cover.earliest_start
    counts = np.bincount(book.claims["contract"], minlength=len(years))[years > 0]
    years = years[years > 0].to_numpy()
    chance = stats.nbinom(size, size / (size + np.exp(model.level) * years)).logpmf(counts)
    times = np.log([np.prod(np.arange(1, count + 1)) for count in counts]) - counts * np.log(years)
    assert value == pytest.approx((chance + times).sum(), rel=1e-6)


@pytest.mark.slow
def test_a_deductibles_elasticity_is_the_density_of_the_log_bill_there():
    book = steady_fleet.book()
    bills, deductible = steady_fleet.BILLS, steady_fleet.DEDUCTIBLE
    expected = deductible * bills.pdf(deductible) / bills.sf(deductible)
    basis = Basis(book, steady_fleet.settings())
    model = ClaimModel.of(book, basis.usage, basis.severity)
    assert model.time.elasticities == pytest.approx(expected, abs=0.07)
    assert not with_some_odometers()[0].time.elasticities.any()
