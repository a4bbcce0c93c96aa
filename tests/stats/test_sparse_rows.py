import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from onrisk.stats.sparse_rows import indicators, side_by_side, sums_of_rows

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
def test_sums_of_rows_are_a_product_of_matrices(seed, groups, columns):
    random = np.random.default_rng(seed)
    matrix = with_zeros(random, 6, columns)
    starts = np.r_[0, np.cumsum(random.integers(8, size=groups))]
    rows, weights = random.integers(6, size=starts[-1]), random.normal(size=starts[-1])
    expected = sparse.csr_array((weights, rows, starts), (groups, 6)) @ matrix
    sums = sums_of_rows(sparse.csr_array(matrix), starts, rows, weights)
    assert sums.toarray() == pytest.approx(expected)
