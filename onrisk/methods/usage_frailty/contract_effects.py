"""The terms of the log claim rate that stay the same over a contract's life."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Floats, Ints
from onrisk.basis.groupings import vintage_knots
from onrisk.basis.pace import factor_terms
from onrisk.book.known import Book
from onrisk.stats.regression.design import FactorDesign
from onrisk.stats.regression.priors import Prior, SpikeAndSlab, Term
from onrisk.stats.regression.splines import linear_spline_basis
from onrisk.stats.sparse_rows import indicators, side_by_side

#: About one model year in thirty fails far more or less often than its neighbours.
_ODD_VINTAGE_ODDS, _ODD_VINTAGE_SD = 0.03, 0.6


@dataclass(frozen=True)
class ContractEffects:
    """Level, product, rating factors and vintage: the year in which the vehicle was new.

    Products with one deductible and one start of term are a family, and borrow most from it.
    `rare_levels` is an offset by contract, for the products and levels that have no column.
    """

    families: Ints
    factors: FactorDesign
    vintages: Floats
    rare_levels: Floats

    @classmethod
    def of(cls, book: Book, rows: Ints) -> Self:
        years = book.contracts["in_service_date"].dt.year.to_numpy()[rows]
        vintages = vintage_knots(years)
        leaders = book.products.iloc[book.rating_classes.leaders]
        families = leaders.groupby(["term_from", "deductible"], dropna=False).ngroup()
        design = FactorDesign.of(rating_factors(book).iloc[rows])
        return cls(families.to_numpy(), design, vintages, np.zeros(len(book.contracts)))

    def terms(self, level: float) -> list[Term]:
        """All but the first tell one segment from another."""
        family = np.eye(self.families.max() + 1)[self.families]
        by_product = Prior.random_effect(len(family), sd=0.07, weight=0.5), Prior(family, sd=0.1)
        years = len(self.vintages)
        by_vintage = (
            Prior.random_effect(years, sd=0.02, weight=2.0),
            Prior.line(self.vintages, sd=0.002, weight=2.0),
        )
        odd_vintage = SpikeAndSlab.outliers(years, sd=_ODD_VINTAGE_SD, odds=_ODD_VINTAGE_ODDS)
        return [
            Term("level", (Prior.fixed(sd=3.0),), level),
            Term("product", by_product),
            *factor_terms(self.factors, "claims"),
            Term("vintage", by_vintage, departures=odd_vintage),
            Term("rare levels", (Prior.fixed(sd=1e-6),), 1.0),
        ]

    def matrix(self, book: Book, rows: Ints) -> sparse.csr_array:
        """A row for each of some of the book's contracts."""
        vintage = book.contracts["in_service_date"].iloc[rows].dt.year.to_numpy(float)
        return side_by_side(
            np.ones(len(rows)),
            indicators(book.rating_classes.of_contract[rows], len(self.families)),
            self.factors.matrix(rating_factors(book).iloc[rows]),
            linear_spline_basis(vintage, self.vintages),
            self.rare_levels[rows],
        )


def rating_factors(book: Book) -> pd.DataFrame:
    """Bills under a deductible are never seen, so one that varies in a product is a factor."""
    deductible = book.contracts["deductible"].astype(float).fillna(0)
    classes = book.rating_classes
    some = np.zeros(len(classes))
    some[classes.of_contract] = deductible
    varies = (deductible != some[classes.of_contract]).any()
    return book.factors.assign(deductible=deductible) if varies else book.factors
