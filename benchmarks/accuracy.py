"""How near `usage_frailty` comes to the truth of simulated books, and how honest its range is.

`python -m benchmarks.accuracy [still] [moving] [shock] [calibration] [demo]` prints the tables of
docs/accuracy.md. The peer is `development`.
"""

import sys
from dataclasses import dataclass, replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks import second_generator
from benchmarks._shared import across_cores, known_book
from onrisk.basis.bundle import Basis
from onrisk.book.known import Book
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.registry import method_class
from onrisk.settings.root import Settings
from onrisk.synthetic.book import simulate_book
from onrisk.valuation.amounts import inflated, inflation_of
from onrisk.valuation.simulation import simulate

OURS, PEER = "usage_frailty", "development"
SEEDS = range(1, 6)
LARGE, DEMO, SMALL = 30_000, 20_000, 5_000
SCENARIOS = 2_000

STILL = (
    *("stable", "claims_only", "high_usage", "fast_growth"),
    *("harder_drivers", "new_product", "bad_model_year", "scrapped"),
)
MOVING = [name for name in second_generator.DESIGNS if name not in ("past_shock", "moving_level")]
#: The share of claims that a shock leaves, and its first and last quarter before the valuation.
SHOCKS = {
    "half, for a year to 2 quarters ago": (0.5, -5, -2),
    "a third, 3 years ago": (1 / 3, -14, -13),
}
#: The generator, the design and the number of books.
CALIBRATION = [
    (1, "moving_level", 50),
    (2, "moving_level", 50),
    (1, "stable", 20),
    (2, "still", 20),
]


@dataclass(frozen=True)
class Trial:
    """A simulated book at its last quarter-end, with default settings.

    `truth` is its expected future cost by product, and `outcome` the cost that came about.
    """

    book: Book
    basis: Basis
    settings: Settings
    truth: pd.Series
    outcome: float

    @classmethod
    def of(cls, generator, design, contracts, seed):
        if generator == 1:
            world = simulate_book(contracts, seed, design, futures=4)
            truth = world.truth.cash_flows.groupby("product")["expected_cost"].sum()
            return cls(*known_book(world), truth, world.truth.future_claims["amount"].sum())
        world = second_generator.simulate(design, contracts, seed)
        known = known_book(SimpleNamespace(settings=world.settings, tables=world.frames))
        truth = world.expected.groupby("product")["cost"].sum()
        return cls(*known, truth, world.realised["cost"].sum())

    def run(self, name):
        method = method_class(name).fit(self.book, self.basis, self.settings)
        return method, forecast_of(method, self.book, self.basis)

    def cost(self, forecast):
        """Inflated, by product."""
        cost = inflated(forecast.cells, inflation_of(forecast, self.settings))
        return cost.groupby(
            self.book.contracts["product"].to_numpy()[forecast.cells["contract"]]
        ).sum()

    def error(self, *forecasts):
        return 100 * (sum(self.cost(each).sum() for each in forecasts) / self.truth.sum() - 1)

    def range(self, method, forecast):
        totals = sum(
            simulate(method, self.book, forecast, name, self.settings, SCENARIOS).sum(axis=1)
            for name in self.book.products["product"]
        )
        return np.quantile(totals, [0.05, 0.95])


def accuracy_row(generator, design, seed):
    trial = Trial.of(generator, design, LARGE, seed)
    method, forecast = trial.run(OURS)
    low, high = trial.range(method, forecast)
    error = trial.error(forecast)
    return {
        "book": design,
        "mean": error,
        "mean absolute": abs(error),
        "worst": abs(error),
        "products, mean absolute": 100 * (trial.cost(forecast) / trial.truth - 1).abs().mean(),
        "truth in range": 100.0 * (low <= trial.truth.sum() <= high),
        f"{PEER}, mean absolute": abs(trial.error(trial.run(PEER)[1])),
    }


def shock_rows(seed):
    """The same book with and without the shock, which is made by thinning its claims."""
    trial = Trial.of(2, "still", LARGE, seed)
    book, usual = trial.book, trial.cost(trial.run(OURS)[1]).sum()
    chance, rows = np.random.default_rng(seed).random(len(book.claims)), []
    for name, (share, first, last) in SHOCKS.items():
        lost = (book.loss_quarters >= first) & (book.loss_quarters <= last) & (chance > share)
        vehicle = book.contracts["vehicle"].to_numpy()[book.claims["contract"][lost]]
        unread = pd.MultiIndex.from_frame(book.readings[["vehicle", "odometer"]]).isin(
            pd.MultiIndex.from_arrays([vehicle, book.claims["odometer"][lost]])
        )
        thinned = replace(
            book,
            claims=book.claims[~lost].reset_index(drop=True),
            readings=book.readings[~unread].reset_index(drop=True),
        )
        shocked = replace(trial, book=thinned, basis=Basis(thinned, trial.settings))
        move = 100 * (shocked.cost(shocked.run(OURS)[1]).sum() / usual - 1)
        rows.append({"book": name, "mean": move, "mean absolute": abs(move), "worst": abs(move)})
    return rows


def calibration_row(generator, design, seed):
    trial = Trial.of(generator, design, SMALL, seed)
    method, forecast = trial.run(OURS)
    low, high = trial.range(method, forecast)
    return {
        "book": f"{design}, generator {generator}",
        "below": 100.0 * (trial.outcome < low),
        "inside": 100.0 * (low <= trial.outcome <= high),
        "above": 100.0 * (trial.outcome > high),
        "width": 100 * (high - low) / trial.cost(forecast).sum(),
    }


def demo_row(seed):
    trial = Trial.of(1, "demo", DEMO, seed)
    error = trial.error(trial.run(OURS)[1], trial.run("service_schedule")[1])
    return {"book": "demo", "mean": error, "mean absolute": abs(error), "worst": abs(error)}


def seeded(generator, designs):
    """A seed for each book: designs that shared one would share their luck too."""
    return [
        (generator, name, 100 * seed + at)
        for (at, name), seed in product(enumerate(designs), SEEDS)
    ]


STUDIES = {
    "still": (accuracy_row, seeded(1, STILL)),
    "moving": (accuracy_row, seeded(2, MOVING)),
    "shock": (shock_rows, [(seed,) for seed in SEEDS]),
    "calibration": (
        calibration_row,
        [(which, name, 2000 + seed) for which, name, books in CALIBRATION for seed in range(books)],
    ),
    "demo": (demo_row, [(seed,) for seed in SEEDS]),
}


def main(*chosen):
    for name in chosen or STUDIES:
        results = across_cores(*STUDIES[name])
        rows = pd.concat(
            pd.DataFrame(each if isinstance(each, list) else [each]) for each in results
        )
        summary = {column: "max" if column == "worst" else "mean" for column in rows.columns[1:]}
        table = rows.groupby("book", sort=False).agg(summary)
        table.loc["all"] = rows.agg(summary)
        print(f"{name}, in per cent\n{table.round(1).to_string()}\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
