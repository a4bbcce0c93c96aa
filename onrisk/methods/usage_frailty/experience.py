"""Actual against expected claims, by contract and quarter, and what a first fit learns from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from onrisk.arrays import Ints, sum_by
from onrisk.basis.groupings import groupings
from onrisk.basis.pooled_products import credibility_offsets
from onrisk.book.known import Book
from onrisk.methods.usage_frailty.contract_effects import rating_factors
from onrisk.methods.usage_frailty.likelihood import History
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.stats.regression.penalised import Fit


class Experience(NamedTuple):
    """Actual against expected claims, counting only what would be in the file by now.

    `contracts` has the `years` on risk and the `actual` claims of each `contract`, with those
    `expected` at a frailty of 1 and `expected_own` at the vehicle's. `quarters` has `actual` and
    `expected_own` for the contracts that share all the segments of some `contract`, in the quarter
    of `when`, which is in years after the valuation.
    """

    contracts: pd.DataFrame
    quarters: pd.DataFrame


def first_alike(book: Book) -> Ints:
    """For each contract, the first that is in all the same segments."""
    codes = pd.DataFrame({name: each.cat.codes for name, each in groupings(book).items()})
    alike = codes.groupby(list(codes), sort=False).ngroup().to_numpy()
    return np.unique(alike, return_index=True)[1][alike].astype(np.int32)


def fleet_experience(history: History, parameters: Parameters, alike: Ints) -> Experience:
    """`alike` is from `first_alike`."""
    posterior, spells, rates = history.posterior(parameters), history.spells, parameters.cell_rates
    exposure, due = spells.exposure, posterior.spell_rates * history.reported
    years = history.reported * exposure.by_row(posterior.weights, np.ones(len(rates)))
    columns = {
        "years": years * ~history.powertrain[spells.contract],
        "actual": np.bincount(history.claim_spell, minlength=len(due)),
        "expected": due * exposure.by_row(posterior.weights, rates),
        "expected_own": due * exposure.by_row(posterior.weighted_frailty, rates),
    }
    rows = history.contracts
    contracts = {name: sum_by(spells.contract, each, len(rows)) for name, each in columns.items()}
    like = alike[rows][spells.contract]
    cell, cells = pd.factorize(like * np.int64(2**16) + spells.quarter)
    some = np.zeros(len(cells), int)
    some[cell] = np.arange(len(cell))
    quarters = {name: sum_by(cell, columns[name]) for name in ("actual", "expected_own")}
    when = (spells.opens[some] + spells.closes[some]) / 2
    return Experience(
        pd.DataFrame({"contract": rows, **contracts}),
        pd.DataFrame({"contract": like[some], "when": when, **quarters}),
    )


def with_segments(
    model: ClaimModel, book: Book, experience: Experience, fit: Fit
) -> tuple[ClaimModel, pd.DataFrame]:
    """The model with offsets for rare levels, and series for segments that may have shifted.

    The table of the rare levels' relativities comes with it.
    """
    (contracts, quarters), rows = experience, np.arange(len(book.contracts))
    actual, expected = (
        sum_by(contracts["contract"], contracts[name], len(rows)) for name in ("actual", "expected")
    )
    frailty = np.exp(fit["frailty"][0])
    noise, design = expected + frailty * expected**2, model.contract.factors
    offsets, table = credibility_offsets(
        book, design, rating_factors(book), rows, actual, expected, noise
    )
    contract, when, own = (
        quarters[name].to_numpy() for name in ("contract", "when", "expected_own")
    )
    excess = quarters["actual"].to_numpy() - own
    calendar = model.time.calendar.screened(book, contract, when, excess, own)
    contract_effects = replace(model.contract, rare_levels=offsets)
    years = (f"{year:.0f}" for year in model.contract.vintages)
    odd = dict(zip(years, fit.terms["vintage"].probabilities.tolist(), strict=True))
    slopes = replace(model.time.slopes, odd_vintages=odd)
    time_effects = replace(model.time, calendar=calendar, slopes=slopes)
    return replace(model, contract=contract_effects, time=time_effects), table
