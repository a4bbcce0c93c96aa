"""How many flawed extracts the controls catch, and how many sound books they trouble.

`python -m benchmarks.controls [SEED] [FOLDER]` prints the tables of docs/controls.md. FOLDER holds
a folder for each real book. A flaw is material if it moves the reserve, the unearned premium or
the claims liability by 5%, and it is caught only by a finding that names its cause.
"""

import sys
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import second_generator
from benchmarks.flaws import FLAWS, HELD_OUT, MONEY, Files
from onrisk.accounts.claims import ClaimCosts
from onrisk.accounts.earning import Earning
from onrisk.basis.bundle import Basis
from onrisk.book.history import early_claims
from onrisk.book.known import Book, to_frame
from onrisk.book.loading import cleaned_tables
from onrisk.book.settings_file import load_settings
from onrisk.book.sql import sql_limits
from onrisk.controls.extract import from_tables
from onrisk.controls.review import review
from onrisk.errors import OnriskError
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.registry import method_class
from onrisk.methods.selection import selected_methods
from onrisk.quarters import DECEMBER, Quarter
from onrisk.settings.root import Settings
from onrisk.streams import stream
from onrisk.synthetic.book import simulate_book
from onrisk.synthetic.designs import DESIGNS
from onrisk.synthetic.ledger import simulate_ledger
from onrisk.valuation.amounts import inflated, inflation_of

MATERIAL = 0.05
SPOILT_DESIGNS = ("stable", "fast_growth", "moving_level", "mixed")
SPOILT_SECOND_DESIGNS = ("still",)
MOST_SPOILT = 8000  # contracts of a real book, since each flaw needs a fit
LAST_QUARTER = Quarter(2023, 4)


@dataclass(frozen=True)
class Sample:
    group: str
    name: str
    tables: dict[str, pd.DataFrame]
    settings: Settings
    quarter: Quarter = LAST_QUARTER

    def cleaned(self):
        """Its tables of cleaning, read from files as a close reads them."""
        with tempfile.TemporaryDirectory() as folder:
            for name, rows in self.tables.items():
                Path(folder, name).mkdir()
                for file, part in rows.groupby("file") if "file" in rows else [(name, rows)]:
                    part = part.drop(columns="file", errors="ignore")
                    part.to_parquet(Path(folder, name, f"{file}.parquet"), index=False)
            return cleaned_tables(Path(folder), self.quarter, self.settings)


def simulated(design, contracts, seed, **options):
    book = simulate_book(contracts, seed, design, futures=0, **options)
    return Sample("simulated", design, book.tables, Settings(**book.settings))


def second(design, contracts, seed):
    book = second_generator.simulate(design, contracts, seed)
    return Sample("second generator", design, book.frames, Settings(**book.settings))


def real(folder):
    ids = dict.fromkeys(["contract_id", "vehicle_id", "claim_id"], str)
    tables = {path.stem: pd.read_csv(path, dtype=ids) for path in folder.glob("*.csv")}
    for rows in tables.values():
        for name in rows.filter(like="date"):
            rows[name] = pd.to_datetime(rows[name])
    settings = load_settings(folder)
    through = settings.data_through or tables["claims"]["loss_date"].max().date()
    return Sample("real", folder.name, tables, settings, Quarter.latest_complete(through, DECEMBER))


def sound_books(seed, real_books):
    """Each book's group, name and extract."""
    random = stream(seed, "controls", "sound")
    samples = []
    for number, design in enumerate(DESIGNS):
        size, back = int(random.choice([1500, 4000, 8000])), int(random.integers(1, 16))
        book = simulated(design, size, seed + number, dirty=number % 4 == 0)
        young = Quarter(2015, 2).shift(int(random.integers(10)))
        samples += [book, replace(book, quarter=LAST_QUARTER.shift(-back))]
        samples += [replace(book, group="young", quarter=young)]
        samples += [replace(simulated(design, 400, seed + number), group="small")]
    for number, design in enumerate(second_generator.DESIGNS):
        book = second(design, int(random.choice([1000, 3000, 6000])), seed + number)
        samples += [book, replace(book, quarter=LAST_QUARTER.shift(-int(random.integers(1, 8))))]
    for book in real_books:
        first = Quarter.containing(book.tables["claims"]["loss_date"].min().date(), DECEMBER)
        quarters = first.through(book.quarter)
        earlier = random.choice(quarters[:-1], min(6, len(quarters) - 1), replace=False)
        samples += [replace(book, quarter=quarter) for quarter in (book.quarter, *earlier)]
    for each in samples:
        yield each.group, each.name, from_tables(each.cleaned(), each.quarter, each.settings)
    for number, quarter in enumerate(map(Quarter, [2016, 2018, 2020, 2023], [2, 3, 1, 4])):
        with tempfile.TemporaryDirectory() as folder:
            simulate_ledger(4000, seed + number, futures=0).write(
                Path(folder), quarter=str(quarter)
            )
            settings = load_settings(Path(folder))
            tables = cleaned_tables(Path(folder), quarter, settings)
        yield "ledgers", "ledger", from_tables(tables, quarter, settings)


def booked(table, sample):
    """The reserve, the unearned premium and the claims liability, by the default methods."""
    settings = sample.settings
    known = {
        name: table(f"known_{name}") for name in ("products", "contracts", "claims", "readings")
    }
    book = Book.of(sample.quarter, settings, **known)
    basis, cells, past = Basis(book, settings), [], []
    for name in sorted(set(selected_methods(book.products, settings).values())):
        forecast = forecast_of(method_class(name).fit(book, basis, settings), book, basis)
        cost = inflated(forecast.cells, inflation_of(forecast, settings))
        cells.append(forecast.cells.assign(expected_cost=cost))
        past.append(forecast.past)
    goodwill = to_frame(table("known_goodwill"))
    costs = ClaimCosts(book, basis, pd.concat(cells), pd.concat(past), goodwill)
    unearned = Earning(costs, settings.liabilities).unearned() * book.contracts["premium"]
    owed = np.nansum(costs.outstanding) + costs.ibnr.sum()
    return np.array([costs.cells["expected_cost"].sum(), unearned.sum(), owed])


def findings(table, sample):
    """What the controls and the checks of cleaning find: the cause, any stop, and the money."""
    extract = from_tables(table, sample.quarter, sample.settings)
    found = {
        (f"{row.control} {row.table}", row.stops, round(row.amount))
        for row in review(extract).itertuples()
    }
    totals = to_frame(table("reconciliation")).query("table in ('contracts', 'claims')")
    shares = totals[["rejected_row_share", "rejected_money_share"]].to_numpy()
    if shares.max() > sample.settings.checks.max_rejected_share:
        found.add(("rejected", True, 0))
    for _, claims in to_frame(table("known_claims")).groupby("kind"):
        early = early_claims(extract.terms, claims, sample.quarter.last_day)
        if early.are_sparse:
            found.add(("late start", early.are_missing, 0))
    return found


def spoil(sample, flaw, random):
    """The sample with the flaw, in one or three files a table; None if it has no such rows."""
    files = Files(dict(sample.tables), pd.Timestamp(sample.quarter.last_day), random)
    for name in ("contracts", "claims"):
        years = (
            (sample.quarter.year - files.dates(name).dt.year).clip(0, 2).map("{} years ago".format)
        )
        files.tables[name] = files[name].assign(file=years if files.chance(0.5) else name)
    before = dict(files.tables)
    try:
        flaw(files)
    except KeyError:
        return None
    if all(files[name].equals(before[name]) or files[name].empty for name in before):
        return None
    return replace(sample, tables=files.tables)


def books_to_spoil(seed, real_books):
    random = stream(seed, "controls", "sizes")
    for number, design in enumerate(SPOILT_DESIGNS):
        yield simulated(design, int(random.choice([2000, 3000])), seed + 100 + number)
    for number, design in enumerate(SPOILT_SECOND_DESIGNS):
        yield second(design, int(random.choice([2000, 3000])), seed + 100 + number)
    for book in real_books:
        # Half a year before its end, since every contract of one book expires on its last day.
        quarter = book.quarter.shift(-2)
        files = Files(book.tables, pd.Timestamp(quarter.last_day), random)
        known = {name: files[name][files.dates(name) <= files.today] for name in MONEY}
        if len(known["contracts"]) > MOST_SPOILT:
            sold = known["contracts"].sample(MOST_SPOILT, random_state=random)
            claims = known["claims"]
            known = {
                "contracts": sold,
                "claims": claims[claims["contract_id"].isin(sold["contract_id"])],
            }
        yield replace(book, tables=book.tables | known, quarter=quarter)


def trials(seed, real_books, flaws):
    """Each flaw on each book: how far it moves the figures, and what is newly found."""
    for book in books_to_spoil(seed, real_books):
        print(f"Spoiling {book.name} ({book.group})", file=sys.stderr)
        table = book.cleaned()
        right, known = booked(table, book), findings(table, book)
        for name, (flaw, causes) in flaws.items():
            random = stream(seed, "controls", book.group, book.name, name)
            if (spoilt := spoil(book, flaw, random)) is None:
                continue
            try:
                table = spoilt.cleaned()
                wrong = booked(table, spoilt)
            except OnriskError:
                continue  # It is refused with an error, and so publishes nothing.
            found = findings(table, spoilt) - known
            stops = [stops for cause, stops, _ in found if cause in causes]
            yield {
                "flaw": name,
                "book": f"{book.group}: {book.name}",
                "move": np.max(np.abs(wrong - right)[right > 0] / right[right > 0]),
                "stopped": any(stops),
                "warned": bool(stops) and not any(stops),
                "missed": not stops,
            }


def report_sound(seed, real_books):
    rows = []
    for group, name, extract in sound_books(seed, real_books):
        found = review(extract)
        stopped = found["stops"].any()
        rows.append(
            {
                "group": group,
                "books": 1,
                "stopped": stopped,
                "warned": len(found) > 0 and not stopped,
            }
        )
        for message in found["message"]:
            print(f"{name} ({group}) at {extract.quarter}: {message}")
    table = pd.DataFrame(rows).groupby("group", sort=False).sum()
    table.loc["all"] = table.sum()
    print(f"\nSound books\n{table.to_string()}\n")


def report_flaws(rows, title):
    material = rows[rows["move"] >= MATERIAL]
    table = material.groupby("flaw", sort=False)[["stopped", "warned", "missed"]].sum()
    table.loc["all"] = table.sum()
    print(f"\n{title}: {len(material)} of {len(rows)} are material\n{table.to_string()}")
    print(f"Caught by cause: {1 - material['missed'].mean():.1%}. Missed:")
    print(material.query("missed")[["flaw", "book", "move"]].round(2).to_string(index=False))


def main(seed=4000, folder=Path(__file__).parents[2] / "shared" / "books"):
    warnings.simplefilter("ignore", UserWarning)
    real_books = [real(path.parent) for path in sorted(Path(folder).glob("*/claims.csv"))]
    with sql_limits(threads=1, gibibytes=3):
        report_sound(int(seed), real_books)
        rows = pd.DataFrame(trials(int(seed), real_books, FLAWS | HELD_OUT))
    report_flaws(rows[rows["flaw"].isin(FLAWS)], "Kinds of flaw used in development")
    report_flaws(rows[rows["flaw"].isin(HELD_OUT)], "Kinds of flaw held out")


if __name__ == "__main__":
    main(*sys.argv[1:])
