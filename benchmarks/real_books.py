"""Year-ahead forecasts of real books, at every year-end that they allow, against what happened.

`python -m benchmarks.real_books [FOLDER] [PLOT.png]` prints the table of docs/accuracy.md. FOLDER
holds a folder for each book. The peers are `development`, and last year's claims per contract-year
times next year's contract-years. As in Meyers (2015), the outcomes' percentiles should be uniform.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from benchmarks._shared import across_cores
from onrisk.api import Basis, RejectedRowsWarning, load_book, load_settings
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.registry import method_class
from onrisk.monitoring.scores import percentile
from onrisk.valuation.simulation import simulate

FORECASTERS = ["usage_frailty", "development", "last year's rate"]


def year_ends(folder):
    """From the first year with a claim, while a whole later year is in the files."""
    losses = pd.to_datetime(pd.read_csv(folder / "claims.csv")["loss_date"])
    through = pd.Timestamp(load_settings(folder).data_through or losses.max())
    return [
        (folder, year)
        for year in range(losses.min().year, (through + pd.Timedelta(days=1)).year - 1)
    ]


def forecast_row(folder, year):
    settings = load_settings(folder)
    with warnings.catch_warnings(action="ignore", category=RejectedRowsWarning):
        book, later = (load_book(folder, f"{each}Q4", settings) for each in (year, year + 1))
    today = book.contracts["valuation_age"].to_numpy()
    starts, ends = book.cover.earliest_start - today, book.cover.latest_end - today
    last_year, next_year = (
        np.maximum(np.minimum(ends, at + 1) - np.maximum(starts, at), 0).sum() for at in (-1, 0)
    )
    if next_year < 1:
        return None
    sold = later.contracts["contract_id"].isin(book.contracts["contract_id"]).to_numpy()
    actual = later.claims[sold[later.claims["contract"]] & (later.loss_quarters > -4)]

    row, basis = {"book": folder.name, "year": year, "actual": len(actual)}, Basis(book, settings)
    row[FORECASTERS[2]] = np.sum(book.loss_quarters > -4) / last_year * next_year
    for name in reversed(FORECASTERS[:2]):
        method = method_class(name).fit(book, basis, settings)
        forecast = forecast_of(method, book, basis)
        row[name] = forecast.cells.query("quarter <= 4")["claims"].sum()
    costs = sum(
        simulate(method, book, forecast, product, settings)[:, :4].sum(axis=1)
        for product in book.products["product"]
    )
    return row | {"percentile": percentile(costs.round(2), round(actual["amount"].sum(), 2))}


def summary(rows):
    misses = rows[FORECASTERS].sub(rows["actual"], axis=0).abs()
    figures = {
        "forecasts": len(rows),
        "in the 90% range": rows["percentile"].between(0.05, 0.95).sum(),
        **(100 * misses.div(rows["actual"], axis=0).mean()),
        **(100 * misses.sum() / rows["actual"].sum()).add_suffix(", by claims"),
    }
    return pd.Series(figures)


def plot(rows, path):
    """A P-P plot, with the band in which Kolmogorov and Smirnov's test passes at 5%."""
    rows = rows.sort_values("percentile").assign(
        uniform=np.arange(1, len(rows) + 1) / (len(rows) + 1)
    )
    figure = Figure(figsize=(5.2, 4.6), layout="constrained")
    axes, band = figure.subplots(), stats.kstwo(len(rows)).ppf(0.95)
    axes.fill_between([0, 1], [-band, 1 - band], [band, 1 + band], color="0.92", label="95% band")
    axes.plot([0, 1], [0, 1], color="0.5", linewidth=1)
    for (name, own), marker in zip(rows.groupby("book"), "os^Dv<>", strict=False):
        axes.plot(own["uniform"], own["percentile"], marker, markersize=5, label=name)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="If the range were exact")
    axes.set(ylabel="The outcome's percentile", title=f"{len(rows)} year-ahead forecasts")
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main(folder=Path(__file__).parents[2] / "shared" / "books", picture=None):
    books = sorted(path.parent for path in Path(folder).glob("*/claims.csv"))
    if not books:
        print(f"Skipped: there are no books in {folder}.")
        return
    trials = [trial for book in books for trial in year_ends(book)]
    rows = pd.DataFrame(filter(None, across_cores(forecast_row, trials)))
    table = rows.groupby("book").apply(summary)
    table.loc["all"] = summary(rows)
    print(rows.round(2).to_string(), "\n\nmean absolute error, in per cent")
    print(table.round(1).T.to_string())
    print(f"Kolmogorov-Smirnov p-value: {stats.kstest(rows['percentile'], 'uniform').pvalue:.2f}")
    if picture:
        plot(rows, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
