"""`bornhuetter_ferguson` and `expected_loss`, whose prior the actuary states."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, divide, sum_by
from onrisk.basis.bundle import Basis
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.methods.prior.base import (
    PriorMethod,
    developed,
    fit_notes,
    mean_claims,
    premiums,
    restated_amounts,
    undated,
)
from onrisk.methods.prior.pattern import Pattern
from onrisk.settings.expected_loss import LossPrior, has_prior
from onrisk.settings.root import Settings

_REMEDY = "Give `loss_ratio` or `cost_per_contract` under [expected_loss] in onrisk.toml."


@dataclass(frozen=True, kw_only=True)
class BornhuetterFerguson(PriorMethod):
    """The prior's share of what is still to come, whatever has been reported.

    The prior is in the money of the day. So, alone among the methods, this one reads the assumed
    inflation: it takes out what the close will put back.
    """

    @classmethod
    def fit(cls, book: Book, basis: Basis, settings: Settings) -> Self:
        stated = settings.expected_loss
        if not has_prior(stated):
            raise CannotFitError(f"It has no prior. {_REMEDY}")
        names, product = book.products["product"], book.contracts["product_index"].to_numpy()
        own = [stated.products.get(name, LossPrior()) for name in names]
        priors = [each if each.loss_ratio or each.cost_per_contract else stated for each in own]
        on_premium = np.array([prior.loss_ratio is not None for prior in priors])
        levels = np.array([prior.loss_ratio or prior.cost_per_contract or 0.0 for prior in priors])
        premium, is_priced = premiums(book)
        pattern = Pattern.of(book, developed(book, basis, settings), settings.liabilities.curves)

        unvalued = dict(undated(book, pattern))
        for name in names[on_premium & ~is_priced]:
            unvalued[name] = (
                f"{name} has no premium to apply a loss_ratio to. Add the column `premium` to the "
                "contracts, or give a cost_per_contract."
            )
        unvalued |= {name: f"{name} has no prior. {_REMEDY}" for name in names[levels == 0]}
        valued = ~names.isin(unvalued).to_numpy()
        sizes = np.array([each.claim_size or stated.claim_size or np.nan for each in own])
        sizes = np.where(np.isnan(sizes), mean_claims(book, restated_amounts(book, {})), sizes)
        return cls(
            ultimate=(valued * levels)[product] * np.where(on_premium[product], premium, 1),
            pattern=pattern,
            measures=tuple("loss_ratio" if each else "cost_per_contract" for each in on_premium),
            levels=levels,
            level_errors=np.full(len(names), stated.sd),
            claim_size=sizes,
            trends={},
            inflation=settings.valuation.inflation or 0.0,
            unvalued=unvalued,
            notes=fit_notes(book, pattern, unvalued, on_premium, sizes),
        )


@dataclass(frozen=True, kw_only=True)
class ExpectedLoss(BornhuetterFerguson):
    """The prior less the claims reported, by product and year of sale, and never less than nothing.

    It is spread over the unreported and the future as the prior is. A year with neither holds nil.
    """

    def _scale(self, book: Book, past: pd.DataFrame) -> Floats:
        contracts = book.contracts
        keys = [contracts["product_index"], book.policy_years]
        cohort = contracts.groupby(keys).ngroup().to_numpy()
        left = past["unreported_cost"].to_numpy(copy=True)
        for earned in self.pattern.quarters(book, 1, book.future_quarters):
            left[earned.contract] += self.ultimate[earned.contract] * earned.share
        reported = sum_by(book.claims["contract"], book.claims["amount"], len(cohort))
        shortfall = sum_by(cohort, past["cost"] - reported)
        return np.maximum(1 + divide(shortfall, sum_by(cohort, left)), 0)[cohort]
