"""Actual against expected claims, by contract and quarter, and what a first fit learns from it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from onrisk.arrays import sum_by
from onrisk.basis.pooled_products import credibility_offsets
from onrisk.book.known import Book
from onrisk.methods.usage_frailty.contract_effects import rating_factors
from onrisk.methods.usage_frailty.likelihood import History
from onrisk.methods.usage_frailty.model import ClaimModel, Parameters
from onrisk.stats.regression.penalised import Fit


def fleet_experience(history: History, parameters: Parameters) -> pd.DataFrame:
    """A row a spell: `contract`, `when` (years after the valuation), and `actual` claims.

    `expected` is at a frailty of 1, and `expected_own` at the vehicle's. Like the `years` on risk,
    they count only what would be in the file by now.
    """
    posterior, spells, rates = history.posterior(parameters), history.spells, parameters.cell_rates
    exposure, due = spells.exposure, posterior.spell_rates * history.reported
    years = history.reported * exposure.by_row(posterior.weights, np.ones(len(rates)))
    columns = {
        "when": (spells.opens + spells.closes) / 2,
        "years": years * ~history.powertrain[spells.contract],
        "actual": np.bincount(history.claim_spell, minlength=len(due)),
        "expected": due * exposure.by_row(posterior.weights, rates),
        "expected_own": due * exposure.by_row(posterior.weighted_frailty, rates),
    }
    contract = history.contracts[spells.contract].astype(np.int32)
    return pd.DataFrame(columns, dtype=np.float32).assign(contract=contract)


def with_segments(
    model: ClaimModel, book: Book, experience: pd.DataFrame, fit: Fit
) -> tuple[ClaimModel, pd.DataFrame]:
    """The model with offsets for rare levels, and series for segments that may have shifted.

    The table of the rare levels' relativities comes with it.
    """
    contract, rows = experience["contract"].to_numpy(), np.arange(len(book.contracts))
    actual, expected = (
        sum_by(contract, experience[name], len(rows)) for name in ("actual", "expected")
    )
    frailty = np.exp(fit["frailty"][0])
    noise, design = expected + frailty * expected**2, model.contract.factors
    offsets, table = credibility_offsets(
        book, design, rating_factors(book), rows, actual, expected, noise
    )
    own = experience["expected_own"].to_numpy(float)
    calendar = model.time.calendar.screened(
        book, contract, experience["when"].to_numpy(), experience["actual"].to_numpy() - own, own
    )
    contract_effects = replace(model.contract, rare_levels=offsets)
    years = (f"{year:.0f}" for year in model.contract.vintages)
    odd = dict(zip(years, fit.terms["vintage"].probabilities.tolist(), strict=True))
    slopes = replace(model.time.slopes, odd_vintages=odd)
    time_effects = replace(model.time, calendar=calendar, slopes=slopes)
    return replace(model, contract=contract_effects, time=time_effects), table
