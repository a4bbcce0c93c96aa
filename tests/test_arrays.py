import numpy as np
import pytest

from onrisk.arrays import FOUR_DIGITS, SIX_DIGITS, members, rounded


@pytest.mark.parametrize(("bits", "digits"), [(FOUR_DIGITS, 1.3e-4), (SIX_DIGITS, 5e-7)])
def test_rounding_keeps_its_digits_at_any_scale_and_leans_neither_way(bits, digits):
    random = np.random.default_rng(1)
    values = random.choice([-1, 1], 10_000) * random.lognormal(0, 50, 10_000)
    errors = rounded(values, bits) / values - 1
    assert 0 < np.abs(errors).max() < digits
    assert abs(errors.mean()) < digits / 50
    assert list(rounded([0, np.inf], bits)) == [0, np.inf]


def test_members_are_in_order_and_a_group_may_be_empty():
    groups = np.random.default_rng(1).integers(1, 300, 1000)
    expected = [list(np.flatnonzero(groups == group)) for group in range(302)]
    assert list(map(list, members(groups, 302))) == expected
