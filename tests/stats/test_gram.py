import numpy as np
import pytest
from scipy import sparse

from onrisk.stats.gram import gram, used_columns


def design(rows):
    """Its columns run from empty to full."""
    random = np.random.default_rng(rows)
    shares = [0, 0.001, 0.5, 0.02, 1, 0, 0.1]
    return random.normal(size=(rows, 7)) * (random.random((rows, 7)) < shares)


@pytest.mark.parametrize("rows", [1, 50, 20_000])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_it_is_the_plain_product(rows, form):
    matrix, weights = design(rows), np.random.default_rng(0).random(rows)
    assert gram(form(matrix)) == pytest.approx(matrix.T @ matrix)
    assert gram(form(matrix), weights) == pytest.approx(matrix.T * weights @ matrix)


def test_empty_columns_are_left_out():
    matrix = design(20_000)
    used, narrow = used_columns(sparse.csr_array(matrix))
    assert list(used) == [1, 2, 3, 4, 6]
    assert (narrow.toarray() == matrix[:, used]).all()
