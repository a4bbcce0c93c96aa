"""The panel's rows with their predictors.

Rows that share every predictor share a cell, and models predict once a cell. The usage rate is no
predictor: it is mostly read at claims, so knowing it would give away who claimed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Flags, Floats, Ints, sum_by
from onrisk.book.known import Book
from onrisk.stats.regression.design import Factor, FactorDesign
from onrisk.stats.sparse_rows import side_by_side

INTERCEPT, AGE, WITHIN_BASE = "intercept", "years_since_new", "within_base_months"
PRODUCT, VINTAGE, COUNT = "product", "vintage", "claims_in_year"
AGE_KNOTS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30])

_BANDS = 16  # of a numeric factor
_SHARD = 80_000  # contracts predicted at a time, which bounds memory
_AGE_QUARTERS = 1024


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of the panel, in its order. Each has a `cell`, which is a row of `cells`."""

    contract: Ints
    quarter: Ints
    years: Floats
    on_risk: Floats
    exposure: Floats
    weight: Floats
    claims: Floats
    cost: Floats
    product: Ints
    age: Floats
    term_run: Floats  # years since the date that the term counts from
    cell: Ints
    cells: pd.DataFrame

    def take(self, chosen: Flags) -> Self:
        """Some of the rows, with only their own cells."""
        columns = {each.name: getattr(self, each.name)[chosen] for each in fields(self)[:-1]}
        columns["cell"], used = pd.factorize(columns["cell"])
        return type(self)(**columns, cells=self.cells.take(used).reset_index(drop=True))

    def by_cell(self, values: Floats) -> Floats:
        return sum_by(self.cell, values, len(self.cells))

    @cached_property
    def holder(self) -> Ints:
        """Each row's contract, numbered from 0 among these rows."""
        return np.cumsum(np.diff(self.contract, prepend=-1) > 0) - 1

    @cached_property
    def year(self) -> Ints:
        """Each row's contract-year, numbered from 0; years turn on the valuation's anniversary."""
        turned = np.diff((self.quarter - 1) // 4, prepend=0) != 0
        return np.cumsum(turned | (np.diff(self.contract, prepend=-1) > 0)) - 1

    def spread(self, groups: Ints, values: Floats) -> sparse.csr_array:
        """The sum of `values` in each group and cell."""
        shape = (int(groups.max(initial=-1)) + 1, len(self.cells))
        return sparse.csr_array((values, (groups.astype(np.int32), self.cell)), shape=shape)


class PanelProfiles:
    """What is fixed for a contract: product, vintage, rating factors, and any own deductible."""

    def __init__(self, book: Book) -> None:
        contracts = book.contracts
        columns = {PRODUCT: contracts["product"], VINTAGE: contracts["in_service_date"].dt.year}
        if contracts.groupby("product_index")["deductible"].nunique(dropna=False).max() > 1:
            columns["deductible"] = _banded(contracts["deductible"].fillna(0))
        taken = {INTERCEPT, AGE, WITHIN_BASE, PRODUCT, VINTAGE, COUNT}
        for name, values in book.factors.items():
            columns[f"{name} (factor)" if name in taken else str(name)] = _banded(values)
        frame = pd.DataFrame(columns)
        self.book, self._origin = book, book.term_origin
        self.index, first = distinct_rows(
            (columns | {PRODUCT: contracts["product_index"]}).values()
        )
        frame = frame.iloc[first].astype({VINTAGE: "str"}).reset_index(drop=True)
        self.frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "category"))

    def rows(self, panel: pd.DataFrame) -> Rows:
        contract, quarter = (panel[name].to_numpy(int) for name in ("contract", "quarter"))
        values = {
            name: panel[name].to_numpy(float)
            for name in ("years", "on_risk", "exposure", "weight", "claims", "cost")
        }
        contracts = self.book.contracts
        age = contracts["valuation_age"].to_numpy()[contract] + values["years"]
        within_base = age < self.book.cover.base_age[contract]
        step = np.clip(4 * age, 0, _AGE_QUARTERS - 1).astype(int)
        cell, keys = pd.factorize((self.index[contract] * _AGE_QUARTERS + step) * 2 + within_base)
        profile, step, within_base = np.unravel_index(keys, (len(self.frame), _AGE_QUARTERS, 2))
        cells = self.frame.take(profile).reset_index(drop=True)
        cells[AGE], cells[WITHIN_BASE] = (step + 0.5) / 4, within_base.astype(float)
        product = contracts["product_index"].to_numpy()[contract]
        return Rows(
            contract,
            quarter,
            **values,
            product=product,
            age=age,
            term_run=age - self._origin[contract],
            cell=cell.astype(np.int32),
            cells=cells,
        )

    def shards(
        self, panel: pd.DataFrame, first: float = -np.inf, last: float = np.inf
    ) -> Iterator[Rows]:
        """The panel from one quarter to another, some whole contracts at a time."""
        bounds = np.arange(0, len(self.index) + _SHARD, _SHARD, dtype=panel["contract"].dtype)
        for start, stop in pairwise(np.searchsorted(panel["contract"].to_numpy(), bounds)):
            shard = panel.iloc[start:stop]
            shard = shard[shard["quarter"].between(first, last)]
            if len(shard):
                yield self.rows(shard)


@dataclass(frozen=True)
class Features:
    """The coding of a fit's predictors. Only levels that have been on risk are levels."""

    design: FactorDesign
    age_knots: Floats
    oldest_age: float

    @classmethod
    def of(cls, profiles: PanelProfiles, training: Rows) -> Self:
        seen = profiles.frame.take(profiles.index[np.unique(training.contract)])
        factors = tuple(factor for factor in FactorDesign.of(seen).factors if factor.labels)
        knots = np.searchsorted(AGE_KNOTS, profiles.book.cover.latest_end.max() - 0.01)
        return cls(
            FactorDesign(factors),
            AGE_KNOTS[: max(knots, 1) + 1].astype(float),
            float(training.age.max()),
        )

    @property
    def levels(self) -> dict[str, list[str]]:
        """The labels of each term's columns in `matrix`."""
        ages = [f"{start:g} to {end:g}" for start, end in pairwise(self.age_knots)]
        factors = {
            factor.name: [*factor.levels, *(f"{knot:g}" for knot in factor.knots)]
            for factor in self.design.factors
        }
        return {INTERCEPT: [""], AGE: ages, WITHIN_BASE: [""], **factors}

    @property
    def terms(self) -> dict[str, Ints]:
        """Each term's columns in `matrix`."""
        edges = np.cumsum([0, *map(len, self.levels.values())])
        return {
            term: np.arange(*span) for term, span in zip(self.levels, pairwise(edges), strict=True)
        }

    def matrix(self, cells: pd.DataFrame) -> sparse.csr_array:
        """Age enters as a linear spline, with a coefficient for the growth over each span.

        Under a prior the log rate is then a random walk in age, and stays level where no contract
        has yet been.
        """
        at, ages = pd.factorize(cells[AGE].to_numpy())
        ramps = (ages[:, None] - self.age_knots[:-1]) / np.diff(self.age_knots)
        return side_by_side(
            side_by_side(np.ones(len(ages)), ramps.clip(0, 1))[at],
            cells[WITHIN_BASE].to_numpy(float),
            self.design.matrix(cells),
        )

    def precision(self, prior_sd: float) -> Floats:
        """The intercept is free. A vintage, and a year's growth with age, have half the spread."""
        spreads = {INTERCEPT: np.inf, AGE: prior_sd / 2, VINTAGE: prior_sd / 2}
        return np.concatenate(
            [
                np.full(len(at), spreads.get(term, prior_sd) ** -2.0)
                for term, at in self.terms.items()
            ]
        )


def distinct_rows(columns: Iterable[Floats | pd.Series]) -> tuple[Ints, Ints]:
    """Number the distinct rows as they appear. Return the numbers, and each one's first row."""
    key, size = np.zeros(1, np.int64), 1
    for column in columns:
        codes, values = pd.factorize(column)
        if size * (len(values) + 1) > 2**62:
            key, size = pd.factorize(key)[0], len(key)
        key, size = key * (len(values) + 1) + codes + 1, size * (len(values) + 1)
    numbers = pd.factorize(key)[0]
    return numbers, np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def unknown(factor: Factor, values: pd.Series) -> Flags:
    """Where a factor is blank, or at a level too rare or too new to have been learnt."""
    return values.isna().to_numpy() if factor.knots else factor.codes(values) < 0


def _banded(values: pd.Series) -> pd.Series:
    """A numeric factor with many values as the means of its quantile bands; any other as it is."""
    if not pd.api.types.is_numeric_dtype(values) or values.nunique() <= _BANDS:
        return values
    return values.groupby(np.ceil(values.rank(pct=True) * _BANDS)).transform("mean")
