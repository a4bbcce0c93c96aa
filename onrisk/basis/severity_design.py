"""The predictors of a claim's cost, and their priors."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Flags, Floats, Ints
from onrisk.basis.calendar_effects import CalendarEffects
from onrisk.basis.groupings import vintage_knots
from onrisk.basis.price_trend import price_blocks
from onrisk.book.known import Book
from onrisk.settings.basis import BasisSettings
from onrisk.stats.regression.design import Factor, FactorDesign
from onrisk.stats.regression.glm import Block, block, stack
from onrisk.stats.regression.priors import Prior, SpikeAndSlab, Term
from onrisk.stats.regression.splines import linear_spline_basis
from onrisk.stats.sparse_rows import indicators

AGE_KNOTS = np.array([*range(13), 15, 20, 30, 50], dtype=float)

_YEARS_EXTRAPOLATED = 3.0  # past the oldest claim; the age curve is level after that
#: About one vintage in fifty has repairs far dearer or cheaper than its neighbours'.
_DEAR_VINTAGE_ODDS, _DEAR_VINTAGE_SD = 0.02, 0.3


@dataclass(frozen=True)
class Profiles:
    """The distinct combinations of product, terms, vintage and rating factors in a book.

    `of_contract` is each contract's profile, and `example` a contract of each profile. `sale_age`
    is to the nearest quarter, for terms that count from the sale; NaN for others. `product` is the
    product's rating class.
    """

    of_contract: Ints
    example: Ints
    product: Ints
    sale_age: Floats
    deductible: Floats
    limit: Floats
    vintage: Floats
    factors: pd.DataFrame
    design: FactorDesign

    @classmethod
    def of(cls, book: Book) -> Self:
        contracts = book.contracts
        sale_age = (4 * contracts["sale_age"]).round() / 4
        terms = (
            contracts["product_index"].to_numpy(),
            np.where(contracts["term_from"] == "sale", sale_age, np.nan),
            contracts["deductible"].to_numpy(float, na_value=0),
            contracts["claim_limit"].to_numpy(float, na_value=np.inf),
            contracts["in_service_date"].dt.year.to_numpy(float),
        )
        keys = [*terms, *(values for _, values in book.factors.items())]
        profile = contracts.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
        _, first = np.unique(profile, return_index=True)
        sale_age, deductible, limit, vintage = (values[first] for values in terms[1:])
        product = book.rating_classes.of_contract[first]
        factors, design = book.factors.iloc[first], FactorDesign.of(book.factors)
        return cls(profile, first, product, sale_age, deductible, limit, vintage, factors, design)

    @cached_property
    def vintages(self) -> Floats:
        return vintage_knots(self.vintage)

    @cached_property
    def indicators(self) -> list[sparse.csr_array]:
        """Of the product, of its terms, of the vintage, and of each factor's levels."""
        _, terms = np.unique(np.c_[self.deductible, self.limit], axis=0, return_inverse=True)
        labels = pd.Series(terms, name="terms").astype("str")
        return [
            indicators(self.product, self.product.max() + 1),
            Factor.of(labels).matrix(labels),
            linear_spline_basis(self.vintage, self.vintages),
            *(factor.matrix(self.factors[factor.name]) for factor in self.design.factors),
        ]


@dataclass(frozen=True)
class Losses:
    """Claims by contract, the vehicle's age, and years from the valuation date (so negative).

    `wear` is log(1 + odometer in years of typical driving), less its mean; NaN if it was not read.
    """

    contract: Ints
    age: Floats
    years: Floats
    amount: Floats
    wear: Floats

    def take(self, rows: Flags | Ints) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))


@dataclass(frozen=True)
class SeverityDesign:
    """The columns that the model of the bills and the gamma GLM share."""

    profiles: Profiles
    calendar: CalendarEffects
    settings: BasisSettings
    oldest: float

    def matrix(
        self, contract: Ints, age: Floats, years: Floats | float, wear: Floats | float = 0.0
    ) -> tuple[sparse.csr_array, list[Term]]:
        """A row a claim. A date of 0 gives the prices of the valuation date."""
        profile = self.profiles.of_contract[contract]
        # Hard drivers leave a usage limit first, and take their dearer repairs with them.
        since_sale = np.nan_to_num(age - self.profiles.sale_age[profile] - 0.5)[:, None]
        years, wear = (np.broadcast_to(each, age.shape) for each in (years, wear))
        age = np.minimum(age, self.oldest + _YEARS_EXTRAPOLATED)[:, None]
        knots = AGE_KNOTS[: np.searchsorted(AGE_KNOTS, self.oldest) + 1]
        age_steps = np.clip((age - knots[:-1]) / np.diff(knots), 0, 1)
        product, terms, vintage, *factors = (each[profile] for each in self.profiles.indicators)
        dear_vintage = SpikeAndSlab.outliers(
            vintage.shape[1], sd=_DEAR_VINTAGE_SD, odds=_DEAR_VINTAGE_ODDS
        )
        by_vintage = Prior.random_effect(vintage.shape[1], sd=0.005, weight=2.0)
        return stack(
            *price_blocks(self.calendar, contract, years, self.settings),
            block("usage", wear[:, None], sd=0.3),
            block("age slope", age, sd=0.04),
            block("age steps", age_steps, sd=0.015, learn=True),
            block("product", product, sd=0.2, learn=True),
            block("product by age", product * (age - self.oldest / 2), sd=0.01, learn=True),
            block("product by time since sale", product * since_sale, sd=0.05, learn=True),
            block("terms", terms, sd=0.03, learn=True),
            Block(Term("vintage", (by_vintage,), departures=dear_vintage), vintage),
            *(
                block(f"factor {factor.name}", columns, sd=0.1, learn=True)
                for factor, columns in zip(self.profiles.design.factors, factors, strict=True)
            ),
        )

    def by_age(self, values: Floats, ages: Floats) -> Floats:
        """The linear predictor by profile and age, at the valuation date."""
        example, product = self.profiles.example, self.profiles.product
        new = self.matrix(example, np.zeros(len(product)), 0)[0] @ values
        ages_alike = 2 * product + np.isnan(self.profiles.sale_age)
        _, kinds, kind = np.unique(ages_alike, return_index=True, return_inverse=True)
        grid, _ = self.matrix(np.repeat(example[kinds], len(ages)), np.tile(ages, len(kinds)), 0)
        ageing = (grid @ values).reshape(len(kinds), -1) - new[kinds, None]
        return new[:, None] + ageing[kind]
