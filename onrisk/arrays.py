"""The array types of signatures, and a few operations on them that many methods need."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

#: Significant bits for `rounded`. Each just fills a byte of a double.
FOUR_DIGITS, SIX_DIGITS = 13, 21
#: For terms that are only ever added up in their dozens, so that their errors of 0.1% cancel.
THREE_DIGITS = 8


def evenly(rows: Ints, most: int) -> Ints:
    """At most `most` of the rows, evenly spaced: a sample that needs no seed."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def members(groups: Ints, count: int) -> list[Ints]:
    """The positions of each group's rows, in order. Groups are numbered from 0."""
    order = np.argsort(groups.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(groups, minlength=count))[:-1])


def sum_by(groups: ArrayLike, values: ArrayLike, count: int = 0) -> Floats:
    """The total of each group, numbered from 0. It is floats even when there are no rows."""
    return np.bincount(np.asarray(groups), np.asarray(values), count).astype(float, copy=False)


def row_sums(values: Floats) -> Floats:
    """Several times as fast as `sum(axis=1)` on short rows."""
    return values @ np.ones(values.shape[1])


def divide(
    above: Floats, below: Floats, otherwise: Floats | float = 0.0, negligible: float = 0.0
) -> Floats:
    """above / below, or `otherwise` where `below` is no more than `negligible`."""
    defined = below > negligible
    return np.where(defined, above / np.where(defined, below, 1), otherwise)


def rounded(values: ArrayLike, bits: int) -> Floats:
    """To so many significant bits, which makes them far smaller to store. Sums stay in double."""
    dropped = 53 - bits
    whole = np.asarray(values, float).view(np.uint64) + np.uint64(1 << (dropped - 1))
    whole &= ~np.uint64((1 << dropped) - 1)
    return whole.view(float)
