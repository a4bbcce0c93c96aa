"""Service plans: speed against peers, scale, and accuracy on books whose future is known.

python -m benchmarks.service_schedule [speed|scale|accuracy|coverage|changes]
"""

import resource
import sys
from dataclasses import replace
from datetime import date

import numpy as np
from scipy import stats

from benchmarks._shared import across_cores, known_book, timed
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.service_schedule.method import ServiceSchedule
from onrisk.settings.root import Settings
from onrisk.stats.kaplan_meier import kaplan_meier
from onrisk.synthetic.book import simulate_book
from onrisk.synthetic.designs import DESIGNS, Change
from onrisk.valuation.amounts import inflated
from onrisk.valuation.simulation import simulate

USAGES = ("service_light", "service_heavy", "service_shifting")
VARIANTS = {
    "default": {},
    "paper's projection": {"projection": "paper"},
    "and its take-up": {"projection": "paper", "take_up": "paper"},
}
_A_YEAR_AGO, _HALF_A_YEAR_AGO = date(2023, 1, 1), date(2023, 7, 1)
CHANGES = {
    "none": (),
    "take-up x0.6, 4 quarters": (Change(_A_YEAR_AGO, 0.6, "take_up"),),
    "take-up x0.6, 8 quarters, a make": (Change(date(2022, 1, 1), 0.6, "take_up", make="Corvid"),),
    "take-up x0.6, 4 quarters, a product": (
        Change(_A_YEAR_AGO, 0.6, "take_up", product="PLAN_42"),
    ),
    "take-up x0.6, 2 quarters": (Change(_HALF_A_YEAR_AGO, 0.6, "take_up"),),
    "take-up x0.2, half of 2022": (Change(date(2022, 4, 1), 0.2, "take_up", date(2022, 9, 30)),),
    "cost x1.5, 4 quarters": (Change(_A_YEAR_AGO, 1.5, "cost"),),
    "cost x0.6, 4 quarters, a make": (Change(_A_YEAR_AGO, 0.6, "cost", make="Corvid"),),
    "cost x3, 4 quarters, a product": (Change(_A_YEAR_AGO, 3.0, "cost", product="PLAN_42"),),
    "cost x1.5, 2 quarters": (Change(_HALF_A_YEAR_AGO, 1.5, "cost"),),
    "cost x1.5, half of 2022": (Change(date(2022, 4, 1), 1.5, "cost", date(2022, 9, 30)),),
}


def speed(size=1_000_000):
    random = np.random.default_rng(1)
    durations, ended = random.weibull(2, size), random.random(size) < 0.7
    ours, curve = timed(lambda: kaplan_meier(durations, ended))
    theirs, peer = timed(lambda: stats.ecdf(stats.CensoredData.right_censored(durations, ~ended)))
    gap = np.abs(curve.survival - peer.sf.evaluate(curve.times)).max()
    print(f"Kaplan-Meier of {size:,}: ours {ours:.2f} s, SciPy {theirs:.2f} s")
    print(f"ratio {ours / theirs:.2f}; the curves differ by {gap:.0e}")


def scale(size=300_000):
    book, basis, settings = known_book(simulate_book(size, design="service_heavy", futures=0))
    fitting, method = timed(lambda: ServiceSchedule.fit(book, basis, settings))
    forecasting, forecast = timed(lambda: method.forecast(book, basis))
    simulating, _ = timed(lambda: method.scenarios(book, forecast, "PLAN_60", 10_000, 1))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{size:,} plans, {forecast.cells['contract'].nunique():,} in force: fit {fitting:.1f} s,"
    )
    print(f"forecast {forecasting:.1f} s, 10,000 scenarios {simulating:.1f} s; peak {peak:.1f} GB")


def accuracy(size=20_000, seed=11):
    for design in USAGES:
        simulated = simulate_book(size, seed=seed, design=design, futures=8)
        (book, basis, _), truth = known_book(simulated), simulated.truth.expected.loc["ALL"]
        for name, chosen in VARIANTS.items():
            settings = Settings(**simulated.settings, service_schedule=chosen)
            cells = ServiceSchedule.fit(book, basis, settings).forecast(book, basis).cells
            count = cells["claims"].sum() / truth["expected_claims"] - 1
            cost = inflated(cells, settings.valuation.inflation).sum() / truth["expected_cost"] - 1
            print(f"{design:17} {name:19} count {count:+.1%}, cost {cost:+.1%}")


def coverage(books=24, size=1500):
    """How often the 5% to 95% range holds the outcome, alone and under the shared shocks."""
    ranks = []
    for seed in range(books):
        design = replace(DESIGNS[USAGES[seed % len(USAGES)]], scrap_rate=0.03 * (seed % 2))
        simulated = simulate_book(size, seed=100 + seed, design=design, futures=1)
        book, basis, settings = known_book(simulated)
        method = ServiceSchedule.fit(book, basis, settings)
        forecast = method.forecast(book, basis)
        quiet = Settings(
            **simulated.settings,
            simulation={"inflation_sd": 0, "calendar_sd": 0, "level_sd": 0, "jumps_a_year": 0},
        )
        outcomes = simulated.truth.future_claims.groupby("product")["amount"].sum()
        for product, outcome in outcomes.items():
            draws = (simulate(method, book, forecast, product, s, 1000) for s in (quiet, settings))
            ranks.append([(each.sum(axis=1) < outcome).mean() for each in draws])
    for name, rank in zip(("alone", "with shared shocks"), np.transpose(ranks), strict=True):
        below, above = (rank < 0.05).mean(), (rank > 0.95).mean()
        print(
            f"{name}: {1 - below - above:.0%} of {len(rank)}; {below:.0%} below, {above:.0%} above"
        )


def changes(seeds=5, size=4000):
    """The error in the cost of the plans that a change reached, and the truth's percentile."""
    trials = [(changed, size, seed) for changed in CHANGES.values() for seed in range(seeds)]
    results = np.reshape(across_cores(_error_and_rank, trials), (len(CHANGES), seeds, 2))
    for name, (errors, ranks) in zip(CHANGES, results.transpose(0, 2, 1), strict=True):
        print(
            f"{name:36} mean {errors.mean():+.1%}, worst {errors[np.abs(errors).argmax()]:+.1%}; "
            f"percentiles {ranks.min():.0%} to {ranks.max():.0%}"
        )


def _error_and_rank(changed, size, seed):
    design = replace(DESIGNS["service_light"], pace=1.0, changes=changed)
    simulated = simulate_book(size, seed=seed, design=design, futures=2)
    book, basis, settings = known_book(simulated)
    method = ServiceSchedule.fit(book, basis, settings)
    forecast = forecast_of(method, book, basis)
    reached = np.ones(len(book.contracts), bool)
    for change in changed:
        for column in ("make", "product"):
            if level := getattr(change, column):
                reached &= (book.segments[column] == level).to_numpy()
    cells = forecast.cells[reached[forecast.cells["contract"]]]
    truth = simulated.truth.contracts.set_index("contract_id")["expected_cost"]
    cost = inflated(cells, settings.valuation.inflation).sum()
    totals = sum(
        simulate(method, book, forecast, product, settings, 1000).sum(axis=1)
        for product in book.products["product"]
    )
    error = cost / truth[book.contracts["contract_id"][reached]].sum() - 1
    return error, (totals < truth.sum()).mean()


def main():
    studies = {study.__name__: study for study in (speed, scale, accuracy, coverage, changes)}
    for name in sys.argv[1:] or studies:
        studies[name]()


if __name__ == "__main__":
    main()
