import json

import numpy as np
import pandas as pd
import pytest

from onrisk.stats.mcf import hu_lawless, mean_cumulative_function, share_at_risk


@pytest.fixture(scope="module")
def valve_seats(shared):
    rows = pd.read_csv(shared / "oracles/mcf/valveSeat.csv")
    rows["unit"] = pd.factorize(rows["id"])[0]
    events = rows[rows["event"] == 1]
    last_day = rows.groupby("unit")["time"].max().to_numpy(float)
    return mean_cumulative_function(events["unit"].to_numpy(), events["time"].to_numpy(), last_day)


def test_valve_seats_match_reda(shared, valve_seats):
    peer = json.loads((shared / "oracles/mcf/valveSeat_reda.json").read_text())["table"]
    np.testing.assert_array_equal(valve_seats.edges[1:], peer["time"])
    np.testing.assert_array_equal(valve_seats.at_risk, peer["numRisk"])
    ours = [valve_seats.mean, valve_seats.standard_error, *valve_seats.band()]
    theirs = [peer[name] for name in ("MCF", "se", "lower", "upper")]
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_valve_seats_match_survival(shared, valve_seats):
    peer = json.loads((shared / "oracles/mcf/valveSeat_survival.json").read_text())["table"]
    ours = [valve_seats.mean, valve_seats.standard_error]
    np.testing.assert_allclose(ours, [peer["mcf"], peer["se"]], atol=1e-12)


def test_with_everyone_watched_it_is_the_mean_cost_and_its_standard_error():
    random = np.random.default_rng(1)
    units = 5000  # more than one block
    unit = np.repeat(np.arange(units), random.negative_binomial(1, 0.5, units))
    cost = random.lognormal(size=len(unit))
    time = random.integers(1, 10, len(unit))
    function = mean_cumulative_function(unit, time, np.full(units, 9.0), cost=cost)
    totals = np.bincount(unit, cost, units)
    assert function.mean[-1] == pytest.approx(totals.mean())
    assert function.standard_error[-1] == pytest.approx(totals.std() / np.sqrt(units))


def test_a_unit_is_not_at_risk_before_it_enters():
    function = mean_cumulative_function(
        np.array([0, 1]), np.array([1.0, 3.0]), np.array([4.0, 4.0]), np.array([0.0, 2.0])
    )
    assert function.mean.tolist() == [1.0, 1.5]


def test_an_event_outside_its_window_is_refused():
    with pytest.raises(ValueError, match="event 1 is outside"):
        mean_cumulative_function(np.array([0, 0]), np.array([1.0, 5.0]), np.array([4.0]))


def test_the_share_at_risk_is_the_mean_overlap_of_the_windows():
    random = np.random.default_rng(2)
    edges = np.array([0.0, 1, 2, 5, 6])
    entry, leave = np.sort(random.uniform(-1, 8, (2, 50, 3, 1)), axis=0)
    overlap = np.maximum(np.minimum(leave, edges[1:]) - np.maximum(entry, edges[:-1]), 0)
    found = share_at_risk(edges, entry[..., 0], leave[..., 0])
    np.testing.assert_allclose(found, overlap.mean(axis=1) / np.diff(edges), atol=1e-12)


def test_a_bin_with_too_few_at_risk_adds_nothing_and_says_so():
    shares = np.array([[1, 0.01], [1, 0]])
    events = np.array([0, 0]), np.array([0.5, 1.5])
    (function,) = hu_lawless(np.arange(3.0), 2, shares.__getitem__, *events, [np.ones(2)], 1.0)
    assert function.mean.tolist() == [0.5, 0.5]
    assert function.observed.tolist() == [True, False]
