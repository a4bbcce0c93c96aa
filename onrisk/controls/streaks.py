"""Unbroken runs of months in which every row has some trait that is rare in the other months.

The test is exact, so it needs only a few rows where a scan of rates needs dozens.
"""

import numpy as np

from onrisk.arrays import Flags, Ints, sum_by

_FEWEST_ROWS = 3
_RARELY = 1e-3  # the chance of such a streak anywhere in a sound book


def streak(month: Ints, has_trait: Flags) -> Flags:
    """Flag the rows of the longest streak, or none if chance could well have given it.

    Months without a row do not break a streak. The trait's usual share comes from the other rows
    by Laplace's rule of succession, so it is a half if the streak is the whole book.
    """
    position = np.unique(month, return_inverse=True)[1]
    is_broken = sum_by(position, ~has_trait) > 0
    number = np.where(is_broken, 0, 1 + np.cumsum(is_broken))[position]
    lengths = np.bincount(number, minlength=2)[1:]
    inside = number == 1 + np.argmax(lengths)
    usual = (has_trait[~inside].sum() + 1) / (np.sum(~inside) + 2)
    # A streak can start in the first month, or after any month that breaks one.
    chance = (1 + is_broken.sum()) * usual ** inside.sum()
    return np.asarray(inside & (inside.sum() >= _FEWEST_ROWS and chance < _RARELY))
