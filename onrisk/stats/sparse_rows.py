"""Building and adding up the rows of sparse designs. SciPy does each in several passes."""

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


def sums_of_rows(
    matrix: sparse.csr_array, starts: Ints, rows: Ints, weights: Floats
) -> sparse.csr_array:
    """Row i adds up `weights[j] · matrix[rows[j]]`, for j from `starts[i]` to `starts[i + 1]`."""
    width, by_sum = matrix.shape[1], (starts.astype(np.int64), rows.astype(np.int64), weights)
    return _matrix(*_gustavson(*entries(matrix), width, *by_sum), width)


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
        place = filled[row]
        for entry in range(starts[row], starts[row + 1]):
            to[place], data[place] = columns[entry] + offset, values[entry]
            place += 1
        filled[row] = place


@compiled
def _gustavson(
    first: Ints,
    columns: Ints,
    values: Floats,
    width: int,
    starts: Ints,
    rows: Ints,
    weights: Floats,
) -> tuple[Ints, Ints, Floats]:
    most = min((first[rows + 1] - first[rows]).sum(), width * (len(starts) - 1)) + 1
    ends, indices, data = np.zeros(len(starts), np.int32), np.empty(most, np.int32), np.empty(most)
    sums, last_seen, count = np.zeros(width), np.full(width, -1), 0
    for group in range(len(starts) - 1):
        for member in range(starts[group], starts[group + 1]):
            row, weight = rows[member], weights[member]
            for entry in range(first[row], first[row + 1]):
                column = columns[entry]
                sums[column] += weight * values[entry]
                indices[count] = column
                count += last_seen[column] != group
                last_seen[column] = group
        for entry in range(ends[group], count):
            data[entry], sums[indices[entry]] = sums[indices[entry]], 0.0
        ends[group + 1] = count
    return ends, indices[:count], data[:count]
