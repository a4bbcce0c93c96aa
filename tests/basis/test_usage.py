from functools import cache

import numpy as np
import pandas as pd
import pytest
import wandering_fleet
from wandering_fleet import SETTINGS

from onrisk.basis.usage import fit_usage
from onrisk.book.loading import load_book
from onrisk.book.settings_file import load_settings
from onrisk.settings.root import Settings


@cache
def serviced():
    world = wandering_fleet.simulate(4000, readings="services")
    book = world.load()
    return world, book, fit_usage(book, SETTINGS)


def usage_today(book, model, **options):
    return model.paths(book, **options).usage_at(book.contracts[["valuation_age"]].to_numpy())


@pytest.mark.slow
def test_paths_are_equally_likely_guesses_at_the_true_odometer():
    world, book, model = serviced()
    usage = usage_today(book, model, count=9)
    assert usage.mean() == pytest.approx(world.odometer.mean(), rel=0.01)
    assert (world.odometer[:, None] < usage[:, [1, 4, 7]]).mean(axis=0) == pytest.approx(
        [1.5 / 9, 0.5, 7.5 / 9], abs=0.05
    )
    assert not model.notes


def test_hard_drivers_who_come_early_for_service_do_not_speak_for_their_year():
    world, book, model = serviced()
    young = book.contracts["valuation_age"].to_numpy() < 1
    assert usage_today(book, model)[young].mean() == pytest.approx(
        world.odometer[young].mean(), rel=0.06
    )


def test_readings_mostly_from_claims_are_flagged():
    book = wandering_fleet.simulate(1500).load()
    assert "come from claims" in " ".join(fit_usage(book, SETTINGS).notes)


def test_with_no_readings_the_pace_is_assumed_and_says_so():
    world = wandering_fleet.simulate(1500)
    book = world.load(
        claims=world.tables["claims"].drop(columns="odometer"),
        contracts=world.tables["contracts"].drop(columns="sale_odometer"),
    )
    model = fit_usage(book, Settings(usage_frailty={"typical_usage": 12_000}))
    assert model.paths(book).usage_at(np.ones((1, 1)))[:, 2] == pytest.approx(12_000, rel=0.04)
    assert "assumed 12,000 km" in model.notes[0]


def test_a_later_contract_that_dates_the_vehicle_differently_shares_its_odometer():
    world = wandering_fleet.simulate(1500)
    contracts = world.tables["contracts"].assign(vehicle_id=lambda rows: rows["contract_id"])
    twin = contracts.query("product == 'USED'").head(1).assign(contract_id="TWIN")
    twin["in_service_date"] += pd.Timedelta(days=200)
    book = world.load(contracts=pd.concat([contracts, twin]))
    usage = usage_today(book, fit_usage(book, SETTINGS))
    assert usage[-1] == pytest.approx(usage[twin.index[0]])


@pytest.mark.filterwarnings("ignore::onrisk.book.loading.RejectedRowsWarning")
def test_madisons_buses_go_about_as_far_as_forecast(shared):
    folder = shared / "books" / "madison-buses"
    book, later = load_book(folder, "1982Q4"), load_book(folder, "1985Q1")
    model = fit_usage(book, load_settings(folder))
    last = later.readings.groupby("vehicle").last()
    last = last.loc[
        later.contracts.set_index("contract_id")["vehicle"][book.contracts["contract_id"]]
    ]
    so_far = usage_today(book, model).mean(axis=1).sum()
    forecast = model.paths(book).usage_at(last[["age"]].to_numpy()).mean(axis=1).sum()
    assert forecast - so_far == pytest.approx(last["odometer"].sum() - so_far, rel=0.15)
