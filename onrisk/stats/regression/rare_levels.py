"""Credibility for the levels of a factor that are too many for a regression (Ohlsson, 2008).

`FactorDesign` gives a column to a factor's commonest levels. Each of the others gets a Bühlmann-
Straub estimate of its actual over expected, which then joins the fit as an offset.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from onrisk.arrays import Floats, Ints, divide, sum_by
from onrisk.stats.regression.design import FactorDesign


def rare_level_effects(
    design: FactorDesign,
    factors: pd.DataFrame,
    row: Ints,
    actual: Floats,
    expected: Floats,
    noise: Floats,
) -> tuple[Floats, pd.DataFrame]:
    """The log relativity of each row of `factors`, and a table of the levels' own.

    The other arguments are by independent observation: its `row` of `factors`, its actual and
    expected value, and the variance of the actual.
    """
    effects, tables = np.zeros(len(factors)), []
    for factor in design.factors:
        values = factors[factor.name]
        if factor.knots or not (is_rare := (factor.codes(values) < 0) & values.notna()).any():
            continue
        so_far = np.exp(effects[row])
        own, table = credible_effects(
            values.where(is_rare), row, actual, expected * so_far, noise * so_far
        )
        effects += own
        tables.append(table)
    return effects, pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def credible_effects(
    values: pd.Series, row: Ints, actual: Floats, expected: Floats, noise: Floats
) -> tuple[Floats, pd.DataFrame]:
    """The same for every level of one factor. A blank gets no effect."""
    codes, levels = pd.factorize(values, sort=True)
    totals = (
        sum_by(codes[row] + 1, each, len(levels) + 1)[1:] for each in (actual, expected, noise)
    )
    ratios, errors = buhlmann_straub(*totals)
    columns = {"level": levels, "estimate": np.log(ratios), "standard_error": errors / ratios}
    return np.r_[np.log(ratios), 0][codes], pd.DataFrame({"term": values.name, **columns})


def buhlmann_straub(actual: Floats, expected: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Each group's credible ratio of actual to expected, and its standard error.

    The variance between groups is a weighted moment estimate, by fixed-point iteration. With a
    few very unequal groups that can cycle for ever, and Brent's method then finds the fixed point.
    """
    gaps, precision = divide(actual, expected, 1.0) - 1, divide(expected**2, noise)

    def updated(between: float) -> float:
        weights = (precision / (1 + between * precision)) ** 2
        excess = weights @ gaps**2 - divide(weights, precision).sum()
        return float(max(excess / max(weights.sum(), 1e-300), 0.0))

    between = 0.05
    for _ in range(50):
        between = updated(between)
    if not np.isclose(updated(between), between, rtol=0.005):
        # No weighted mean of the squared gaps exceeds the largest, so this brackets the root.
        between = brentq(lambda guess: updated(guess) - guess, 0, (gaps**2).max())
    credibility = between * precision / (1 + between * precision)
    return 1 + credibility * gaps, np.sqrt(between * (1 - credibility))
