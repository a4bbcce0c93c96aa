"""Sums of many claims, drawn without drawing each claim."""

import numpy as np
from numpy.typing import NDArray

_POOL = 1 << 15


def sum_of_claims(
    counts: NDArray[np.int64], sizes: NDArray[np.float64], random: np.random.Generator
) -> NDArray[np.float64]:
    """For each of `counts`, the sum of that many independent draws from `sizes`.

    A pool of single claims, added to a shuffle of itself, is a pool of sums of two claims; again,
    of four; and so on. A count takes one draw from each pool that its binary digits name. So n
    claims cost log₂ n draws, no normal or gamma curve stands in for the tail, and every pool has
    exactly the right mean.
    """
    pool = np.tile(sizes, -(-_POOL // len(sizes)))
    remaining = counts.ravel()
    totals = np.zeros(len(remaining))
    for digit in range(int(remaining.max(initial=0)).bit_length()):
        if digit:
            pool = pool + random.permutation(pool)
        cells = np.flatnonzero(remaining & (1 << digit))
        totals[cells] += pool[random.integers(len(pool), size=len(cells))]
    return totals.reshape(counts.shape)
