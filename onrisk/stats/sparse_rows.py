"""Building and adding up the rows of sparse designs. SciPy does each in several passes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from onrisk.arrays import Flags, Floats, Ints
from onrisk.jit import compiled


def indicators(codes: Ints, size: int, where: Flags | None = None) -> sparse.csr_array:
    """A row a code, with a 1 in that column. Rows outside `where` are left empty."""
    if where is None:
        starts = np.arange(len(codes) + 1)
    else:
        starts, codes = np.r_[0, where.cumsum()], codes[where]
    if len(codes) and not 0 <= codes.min() <= codes.max() < size:
        raise IndexError(f"a code is not one of the {size} columns")
    return _matrix(starts, codes.astype(np.int32), np.ones(len(codes)), size)


def side_by_side(*blocks: Floats | Flags | sparse.csr_array) -> sparse.csr_array:
    """As `sparse.hstack`, of dense blocks too. A vector is one column."""
    parts = [_compressed(block) for block in blocks]
    if len({part.shape[0] for part in parts}) > 1:
        raise ValueError("the blocks have different numbers of rows")
    starts = sum((part.indptr for part in parts[1:]), parts[0].indptr.astype(np.int64))
    filled = starts[:-1].copy()
    data, indices, width = np.empty(starts[-1]), np.empty(starts[-1], np.int32), 0
    for part in parts:
        _append(*entries(part), width, filled, indices, data)
        width += part.shape[1]
    return _matrix(starts, indices, data, width)


class CompactRows(NamedTuple):
    """A sparse matrix in half of SciPy's memory, for a design that a fit passes over many times.

    Its `values` are in single precision, and its sums in double. Compiled loops can take it whole.
    """

    starts: Ints
    columns: Ints
    values: Floats
    width: int

    @classmethod
    def of(cls, matrix: Floats | sparse.csr_array) -> "CompactRows":
        rows = _compressed(matrix)
        if rows.shape[1] > np.iinfo(np.uint16).max:
            raise ValueError("the design has too many columns")
        starts, columns = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint16)
        return cls(starts, columns, rows.data.astype(np.float32), int(rows.shape[1]))

    def times(self, vector: Floats) -> Floats:
        """`matrix @ vector`."""
        return _times(self, np.ascontiguousarray(vector))

    def total(self, weights: Floats) -> Floats:
        """`weights @ matrix`."""
        return _total(self, weights)

    def dense_sums(self, rows: Ints, weights: Floats, groups: Ints, count: int) -> Floats:
        """Row i of `count` adds up `weights[j] · matrix[rows[j]]`, where `groups[j]` is i."""
        return _dense_sums(self, rows.astype(np.int64), weights, groups.astype(np.int64), count)

    def sparse_sums(self, weights: Floats, groups: Ints, count: int) -> sparse.csr_array:
        """The same for every row once, where the `groups` are in order (Gustavson's algorithm)."""
        ends = np.cumsum(np.bincount(groups, minlength=count))
        return _matrix(*_gustavson(self, weights, ends), self.width)


def entries(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Always of the same types, so that each loop is compiled once."""
    starts, indices = (np.asarray(each, np.int32) for each in (matrix.indptr, matrix.indices))
    return starts, indices, np.asarray(matrix.data, float)


def _matrix(starts: Ints, indices: Ints, data: Floats, width: int) -> sparse.csr_array:
    return sparse.csr_array((data, indices, starts.astype(np.int32)), (len(starts) - 1, width))


def _compressed(block: Floats | Flags | sparse.csr_array) -> sparse.csr_array:
    if sparse.issparse(block):
        return sparse.csr_array(block)
    dense = np.ascontiguousarray(block[:, None] if block.ndim == 1 else block, float)
    return _matrix(*_non_zeros(dense), dense.shape[1])


@compiled
def _non_zeros(dense: Floats) -> tuple[Ints, Ints, Floats]:
    starts, count = np.zeros(len(dense) + 1, np.int32), 0
    indices, data = np.empty(dense.size, np.int32), np.empty(dense.size)
    for row in range(len(dense)):
        for column in range(dense.shape[1]):
            indices[count], data[count] = column, dense[row, column]
            count += dense[row, column] != 0
        starts[row + 1] = count
    return starts, indices[:count], data[:count]


@compiled
def _append(
    starts: Ints, columns: Ints, values: Floats, offset: int, filled: Ints, to: Ints, data: Floats
) -> None:
    for row in range(len(filled)):
        place = np.uint64(filled[row])  # an unsigned index is not tested for wrapping round
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            to[place], data[place] = columns[entry] + offset, values[entry]
            place += np.uint64(1)
        filled[row] = place


@compiled
def _times(matrix: CompactRows, vector: Floats) -> Floats:
    starts, columns, values, _ = matrix
    products = np.empty(len(starts) - 1)
    for row in range(len(products)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * vector[columns[entry]]
        products[row] = total
    return products


@compiled
def _total(matrix: CompactRows, weights: Floats) -> Floats:
    starts, columns, values, width = matrix
    sums = np.zeros(width)
    for row, weight in enumerate(weights):
        for entry in range(starts[row], starts[row + 1]):
            sums[columns[entry]] += weight * values[entry]
    return sums


@compiled
def _dense_sums(
    matrix: CompactRows, rows: Ints, weights: Floats, groups: Ints, count: int
) -> Floats:
    starts, columns, values, width = matrix
    sums = np.zeros((count, width))
    for place, row in enumerate(rows):
        own, weight = sums[groups[place]], weights[place]
        for entry in range(starts[row], starts[row + 1]):
            own[columns[entry]] += weight * values[entry]
    return sums


@compiled
def _gustavson(matrix: CompactRows, weights: Floats, ends: Ints) -> tuple[Ints, Ints, Floats]:
    first, columns, values, width = matrix
    starts, indices = np.zeros(len(ends) + 1, np.int32), np.empty(len(values) + 1, np.int32)
    data, sums, last_seen, count = np.empty(len(indices)), np.zeros(width), np.full(width, -1), 0
    for group in range(len(ends)):
        for row in range(ends[group - 1] if group else 0, ends[group]):
            weight = weights[row]
            for entry in range(first[row], first[row + 1]):
                column = columns[entry]
                sums[column] += weight * values[entry]
                indices[count] = column
                count += last_seen[column] != group
                last_seen[column] = group
        for place in range(starts[group], count):
            data[place], sums[indices[place]] = sums[indices[place]], 0.0
        starts[group + 1] = count
    return starts, indices[:count], data[:count]
