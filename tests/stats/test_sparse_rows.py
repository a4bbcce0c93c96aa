import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from onrisk.stats.sparse_rows import CompactRows, indicators, side_by_side

seeds, sizes = st.integers(0, 2**32), st.integers(0, 9)


def with_zeros(random, rows, columns):
    return random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.5)


@given(seeds, sizes, sizes)
def test_blocks_of_any_form_stand_side_by_side_as_in_numpy(seed, rows, columns):
    random = np.random.default_rng(seed)
    first, second = (with_zeros(random, rows, columns) for _ in range(2))
    flags, codes = random.random(rows) < 0.5, random.integers(3, size=rows)
    joined = side_by_side(first, sparse.csr_array(second), flags, indicators(codes, 3))
    expected = np.column_stack([first, second, flags, np.eye(3)[codes]])
    assert np.array_equal(joined.toarray(), expected)
    assert joined.nnz == np.count_nonzero(expected)


def test_indicators_leave_rows_empty_only_where_told():
    codes = np.array([2, -1, 0])
    matrix = indicators(codes, 3, where=codes >= 0)
    assert matrix.toarray().tolist() == [[0, 0, 1], [0, 0, 0], [1, 0, 0]]
    with pytest.raises(IndexError):
        indicators(codes, 3)


@given(seeds, sizes, sizes)
def test_compact_rows_multiply_and_add_up_as_dense_ones_do(seed, rows, columns):
    random = np.random.default_rng(seed)
    matrix = with_zeros(random, rows, columns).astype(np.float32).astype(float)
    compact, weights = CompactRows.of(matrix), random.normal(size=rows)
    vector, groups = random.normal(size=columns), np.sort(random.integers(5, size=rows))
    assert compact.times(vector) == pytest.approx(matrix @ vector)
    assert compact.total(weights) == pytest.approx(weights @ matrix)
    by_group, shuffled = np.eye(5)[groups].T * weights, random.permutation(rows)
    assert compact.sparse_sums(weights, groups, 5).toarray() == pytest.approx(by_group @ matrix)
    sums = compact.dense_sums(shuffled, weights, groups, 5)
    assert sums == pytest.approx(by_group @ matrix[shuffled])
