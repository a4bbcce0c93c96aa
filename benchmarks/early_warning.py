"""How true the loss ratios are, and what the alerts find, on simulated ledgers.

`python -m benchmarks.early_warning [FIRST_SEED LAST_SEED]` prints the figures of
docs/loss-ratios.md. Each ledger is closed by the pipeline, with default settings. The peer is a
threshold on the pro rata loss ratio.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from assets.catalogue import all_steps
from benchmarks._shared import across_cores
from onrisk.book.known import Book
from onrisk.monitoring.alerts import screen
from onrisk.monitoring.segments import PastClaims, labels
from onrisk.quarters import DAYS_A_YEAR, Quarter
from onrisk.report.underwriting import alert_names
from onrisk.synthetic.designs import DESIGNS, FIRST_SALE, Change
from onrisk.synthetic.fleet import DEALER_SIZE_SPREAD, MAKES
from onrisk.synthetic.ledger import LedgerTruth, simulate_ledger
from onrisk.synthetic.repairs import COMPONENTS
from resources.engine.inputs import Inputs
from resources.open_book import open_book
from resources.store.objects import store_of

CONTRACTS, DEALERS, SEEDS = 80_000, 600, (8, 14)
VALUED = Quarter(2023, 4)
DEALER_CONTRACTS, BAD_DEALERS, DEFECTS = 500, 6, 4
TURNS_BAD = date(2021, 1, 1)
#: By seed: whether anything is planted, and the ordinary spread between dealers.
WORLDS = ((False, 0.2), (True, 0.1), (True, 0.1), (False, 0.1), (True, 0.2))
#: The peer flags a segment of this many contracts at a pro rata loss ratio above 100%, or, in its
#: keener form, above this multiple of the whole book's.
PEER_CONTRACTS, PEER_MULTIPLE = 100, 1.5
RULES = ["alert", "over 100%", "over the book"]
#: Earlier closes are replayed at every second quarter from this one.
FIRST_REPLAY = Quarter(2016, 4)


def planted(seed: int) -> dict[str, Change]:
    """By the name of the alert that each should raise. Half the dealers are always bad."""
    rng = np.random.default_rng(seed)
    size = np.exp(-DEALER_SIZE_SPREAD * ndtri((np.arange(DEALERS) + 0.5) / DEALERS))
    nearest = np.argsort(np.abs(CONTRACTS * size / size.sum() - DEALER_CONTRACTS))[:BAD_DEALERS]
    changes = {}
    for at, number in enumerate(nearest):
        dealer = f"D{number + 1:04d}"
        changes[f"dealer={dealer}"] = Change(TURNS_BAD if at % 2 else FIRST_SALE, 2, dealer=dealer)
    for year in rng.choice(np.arange(2015, 2021), DEFECTS, replace=False):
        make, part = rng.choice(MAKES.index), rng.choice(COMPONENTS["name"])
        changes[f"{part} on make={make}, model_year={year}"] = Change(
            FIRST_SALE, 4, make=make, model_year=int(year), component=part
        )
    return changes


def ratio_errors(ratios: pd.DataFrame, truth: LedgerTruth) -> pd.Series:
    """Points by year of sale. Both sides have the claims reported, and the same premium."""
    years = ratios.query("by == 'product' and segment == 'ALL' and sale_year != 'ALL'")
    years = years.set_index(years["sale_year"].astype(int))
    sale_year = truth.contracts.set_index("contract_id")["sale_year"]
    late = truth.unreported_claims
    unknown = truth.contracts.groupby("sale_year")["expected_cost"].sum()
    unknown = unknown.add(
        late["amount"].groupby(late["contract_id"].map(sale_year)).sum(), fill_value=0
    )
    true = (years["paid"] + years["outstanding"] + unknown) / (
        years["net_written"] - years["future_refunds"]
    )
    return 100 * (years["ultimate_loss_ratio"] - true)


def replayed_alerts(inputs: Inputs, baseline: pd.DataFrame, quarter: Quarter) -> list[str]:
    """On the claims reported by an earlier quarter, against today's baseline cut back to it."""
    book, back, delay = inputs.book(), VALUED.since(quarter), inputs.model("fit_delay")
    cells = baseline[baseline["quarter"] <= -back]
    lag = -cells["quarter"].to_numpy() / 4
    then, now = (delay.mean_reported(each, each + 0.25) for each in (lag - back / 4, lag))
    expected = cells[["claims", "cost", "fitted_claims"]].mul(then / now, axis=0)
    known = book.claims[book.claims["report_date"] <= pd.Timestamp(quarter.last_day)]
    past = PastClaims.of(
        replace(book, quarter=quarter, claims=known),
        cells.assign(quarter=cells["quarter"] + back, **expected),
    )
    return alert_names(screen(past, np.zeros(len(book.contracts)), inputs.settings).alerts)


def peer_flags(book: Book, quarter: Quarter) -> tuple[set[str], set[str]]:
    """The dealers, and the makes' model years, that pass each threshold."""
    contracts, day = book.contracts, pd.Timestamp(quarter.last_day)
    term = (contracts["term_age"] - contracts["sale_age"]).clip(lower=0.01)
    run = (day - contracts["sale_date"]).dt.days / DAYS_A_YEAR
    earned = (contracts["premium"] * (run / term).clip(0, 1)).mask(
        contracts["cancel_date"] <= day, contracts["premium"] - contracts["refund"].fillna(0)
    )
    known = book.claims[book.claims["report_date"] <= day]
    cost = np.bincount(known["contract"], known["amount"], len(contracts))
    figures = pd.DataFrame({"cost": cost, "earned": earned, "sold": run >= 0})
    dealer, make, year = (
        f"{name}=" + pd.Series(labels(book, name)).astype("str")
        for name in ("dealer", "make", "model_year")
    )
    sums = pd.concat(figures.groupby(key).sum() for key in (dealer, make + ", " + year))
    ratio = (sums["cost"] / sums["earned"])[sums["sold"] >= PEER_CONTRACTS]
    whole = cost.sum() / earned.sum()
    return set(ratio.index[ratio > 1]), set(ratio.index[ratio > PEER_MULTIPLE * whole])


def replay(inputs: Inputs, changes: dict[str, Change]) -> tuple[pd.DataFrame, dict[str, int]]:
    """Quarters before the valuation at which each was first flagged, blank if it never was; and
    how many sound segments each rule flagged at some time.
    """
    first = pd.DataFrame(np.nan, list(changes), RULES)
    baseline, false = inputs.table("claims_baseline"), {rule: set() for rule in RULES}
    for quarter in FIRST_REPLAY.through(VALUED)[::2] if changes else []:
        flags = set(replayed_alerts(inputs, baseline, quarter)), *peer_flags(inputs.book(), quarter)
        begun = [name for name, change in changes.items() if quarter.last_day > change.start]
        for rule, flagged in zip(RULES, flags, strict=True):
            # A loss ratio cannot name the component.
            sought = {
                name if rule == "alert" else name.rpartition(" on ")[2]: name for name in begun
            }
            found = [sought[name] for name in flagged & {*sought}]
            first.loc[found, rule] = first.loc[found, rule].fillna(VALUED.since(quarter))
            false[rule] |= flagged - {*sought}
    return first, {f"ever false: {rule}": len(names) for rule, names in false.items()}


def trial(seed: int, contracts: int = CONTRACTS) -> tuple[dict[str, object], pd.DataFrame]:
    """One ledger's figures, and a row for each thing planted in it."""
    is_planted, spread = WORLDS[seed % len(WORLDS)]
    changes = planted(seed) if is_planted else {}
    design = replace(
        DESIGNS["ledger"], dealers=DEALERS, dealer_spread=spread, changes=tuple(changes.values())
    )
    ledger = simulate_ledger(contracts, seed, design, futures=2)
    with tempfile.TemporaryDirectory() as name:
        ledger.write(folder := Path(name))
        with open_book(folder, store_of(folder, None), all_steps) as opened:
            tables = ("loss_ratios", "alerts")
            reads = ("book", "fit_delay", "claims_baseline", *tables)
            with opened.close.reading(VALUED, reads) as inputs:
                ratios, alerts = map(inputs.table, tables)
                errors = ratio_errors(ratios, ledger.truth)
                first, ever_false = replay(inputs, changes)
    found = alert_names(alerts)
    book = {
        "seed": seed,
        "planted": len(changes),
        "spread": spread,
        "alerts": len(found),
        "false": sum(name not in changes for name in found),
        **ever_false,
        "errors": errors.round(1).to_dict(),
        "not planted": [name for name in found if name not in changes],
    }
    kinds = [_kind(change) for change in changes.values()]
    return book, first.assign(seed=seed, kind=kinds, spread=spread, found=first.index.isin(found))


def _kind(change: Change) -> str:
    if change.component:
        return "defect"
    return "dealer, always bad" if change.start == FIRST_SALE else "dealer, turns bad"


def summary(books: pd.DataFrame, plants: pd.DataFrame) -> Iterator[str]:
    errors = pd.DataFrame(list(books["errors"]), index=books["seed"])
    yield f"Ultimate loss ratio less the truth, in points\n{errors.to_string()}"
    yield (
        f"Within 3 points: {(errors.abs() <= 3).sum(axis=None)} of {errors.size}. "
        f"Mean absolute error {errors.abs().mean(axis=None):.1f}."
    )
    counts = books.assign(books=1).groupby("planted")[
        ["books", *books.filter(regex="alerts|false")]
    ]
    yield f"Alerts\n{counts.sum().to_string()}"
    yield f"Found\n{plants.groupby(['kind', 'spread'])['found'].agg(['sum', 'size']).to_string()}"
    for peer in RULES[1:]:
        # One that is never flagged counts as flagged at the next replay.
        lead = plants["alert"].fillna(-2) - plants[peer].fillna(-2)
        rows = plants.assign(lead=lead, missed=plants[peer].isna()).groupby("kind")
        table = rows.agg(
            planted=("lead", "size"), missed=("missed", "sum"), median=("lead", "median")
        )
        yield f"Quarters sooner than a pro rata loss ratio {peer}\n{table.to_string()}"


def main(first: int = SEEDS[0], last: int = SEEDS[1]) -> None:
    trials = across_cores(trial, [(seed,) for seed in range(first, last + 1)])
    for book, rows in trials:
        print(book, *([rows.to_string()] if len(rows) else []), sep="\n")
    books, plants = zip(*trials, strict=True)
    print(*summary(pd.DataFrame(books), pd.concat(plants, ignore_index=True)), sep="\n\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
