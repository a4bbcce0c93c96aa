"""The weighted cross-product X′WX, on which every fit spends much of its time."""

import numpy as np
from scipy import sparse

from onrisk.arrays import Floats, Ints
from onrisk.jit import compiled
from onrisk.stats.sparse_rows import entries

_BLOCK = 2048  # rows made dense at a time, to copy little and stay in cache
_FILLED = 0.04  # the share of a column's entries from which BLAS beats a sparse product


def gram(design: Floats | sparse.csr_array, weights: Floats | None = None) -> Floats:
    """X′ diag(weights) X.

    A design has a few well-filled columns, such as curves, and many that are nearly empty, such as
    the levels of a factor. Only the first kind is made dense.
    """
    weights = np.ones(design.shape[0]) if weights is None else np.asarray(weights, float)
    if weights.shape != design.shape[:1]:
        raise ValueError("a design needs a weight for each row")
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(weights), _BLOCK)]
    product = np.zeros((design.shape[1], design.shape[1]))
    if not sparse.issparse(design):
        return sum((_dense_gram(design[rows], weights[rows]) for rows in blocks), product)

    starts, columns, values = entries(sparse.csr_array(design))
    is_filled = np.bincount(columns, minlength=len(product)) > _FILLED * len(weights)
    order, filled = np.argsort(~is_filled, kind="stable"), int(is_filled.sum())
    places = np.argsort(order)
    for rows in blocks:
        own = starts[rows.start : rows.stop + 1]
        dense = _split(own, columns, values, np.array(weights[rows]), places, filled, product)
        product[:filled, :filled] += _dense_gram(dense, weights[rows])
    product[:filled, filled:] = product[filled:, :filled].T
    return product[np.ix_(places, places)]


def scale_rows(design: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    data = design.data * np.repeat(weights, np.diff(design.indptr))
    return sparse.csr_array((data, design.indices, design.indptr), shape=design.shape)


def used_columns(design: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    """The columns that have an entry, and the design with no others."""
    is_used = np.bincount(design.indices, minlength=design.shape[1]) > 0
    kept = design.data, (np.cumsum(is_used, dtype=np.int32) - 1)[design.indices], design.indptr
    return np.flatnonzero(is_used), sparse.csr_array(kept, (design.shape[0], is_used.sum()))


def _dense_gram(block: Floats, weights: Floats) -> Floats:
    """BLAS takes half the time over a matrix times its own transpose."""
    if not weights.min() >= 0:
        return block.T @ (block * weights[:, None])
    rooted = block * np.sqrt(weights)[:, None]
    return rooted.T @ rooted


@compiled
def _split(
    starts: Ints,
    columns: Ints,
    values: Floats,
    weights: Floats,
    places: Ints,
    filled: int,
    product: Floats,
) -> Floats:
    """Some rows' filled columns, which have the first `places`. The others add to `product`."""
    dense = np.zeros((len(weights), filled))
    for row, weight in enumerate(weights):
        for entry in range(starts[row], starts[row + 1]):
            place = places[columns[entry]]
            if place < filled:
                dense[row, place] += values[entry]
                continue
            for other in range(starts[row], starts[row + 1]):
                product[place, places[columns[other]]] += weight * values[entry] * values[other]
    return dense
