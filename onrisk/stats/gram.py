"""The weighted cross-product X′WX, on which every fit spends much of its time."""

import numpy as np
from scipy import sparse

from onrisk.arrays import Floats

_BLOCK = 8192  # rows made dense at a time, to copy little and stay in cache
_FILLED = 0.04  # the share of a column's entries from which BLAS beats a sparse product


def gram(design: Floats | sparse.csr_array, weights: Floats | None = None) -> Floats:
    """X′ diag(weights) X.

    A design has a few well-filled columns, such as curves, and many that are nearly empty, such as
    the levels of a factor. Only the first kind is made dense.
    """
    rows, columns = design.shape
    if not sparse.issparse(design):
        return _dense_blocks(design, sparse.csr_array((rows, 0)), weights)[0]
    design = sparse.csr_array(design)
    entries = np.bincount(design.indices, minlength=columns)
    filled = np.flatnonzero(entries > _FILLED * rows)
    thin = np.flatnonzero((entries > 0) & (entries <= _FILLED * rows))
    rest = design[:, thin]
    product = np.zeros((columns, columns))
    product[np.ix_(filled, filled)], cross = _dense_blocks(design[:, filled], rest, weights)
    product[np.ix_(thin, filled)], product[np.ix_(filled, thin)] = cross, cross.T
    weighted = rest if weights is None else scale_rows(rest, weights)
    product[np.ix_(thin, thin)] = (rest.T @ weighted).toarray()
    return product


def scale_rows(design: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    data = design.data * np.repeat(weights, np.diff(design.indptr))
    return sparse.csr_array((data, design.indices, design.indptr), shape=design.shape)


def used_columns(design: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    """The columns that have an entry, and the design with no others."""
    is_used = np.bincount(design.indices, minlength=design.shape[1]) > 0
    entries = design.data, (np.cumsum(is_used) - 1)[design.indices], design.indptr
    return np.flatnonzero(is_used), sparse.csr_array(entries, (design.shape[0], is_used.sum()))


def _dense_blocks(
    filled: Floats | sparse.csr_array, thin: sparse.csr_array, weights: Floats | None
) -> tuple[Floats, Floats]:
    """The products of the filled columns with themselves, and of the thin ones with them."""
    own, cross = (np.zeros((part.shape[1], filled.shape[1])) for part in (filled, thin))
    for start in range(0, filled.shape[0], _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = filled[rows].toarray() if isinstance(filled, sparse.csr_array) else filled[rows]
        weighted = block if weights is None else block * weights[rows, None]
        own += block.T @ weighted
        cross += thin[rows].T @ weighted
    return own, cross
