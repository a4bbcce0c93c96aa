from itertools import combinations, pairwise

from hypothesis import assume, given
from hypothesis import strategies as st

from onrisk.book.odometers import KEPT, REPLACED, odometer_verdicts

FASTEST = 300
readings = st.lists(
    st.tuples(st.integers(1, 2000), st.integers(0, 200_000)), min_size=1, max_size=8, unique=True
).map(sorted)


def is_consistent(run):
    return all(0 <= b[1] - a[1] <= FASTEST * (b[0] - a[0] + 1) for a, b in pairwise(run))


@given(readings)
def test_the_run_kept_is_as_long_as_any_found_by_brute_force(history):
    verdicts = odometer_verdicts(*zip(*history, strict=True), 50, FASTEST)
    assume(REPLACED not in verdicts)
    kept = [each for each, verdict in zip(history, verdicts, strict=True) if verdict == KEPT]
    assert is_consistent(kept)
    assert not any(map(is_consistent, combinations(history, len(kept) + 1)))


def test_of_two_that_conflict_the_more_ordinary_is_kept():
    assert odometer_verdicts([365, 730], [18_000, 3_600], 50, FASTEST)[0] == KEPT
    assert odometer_verdicts([365, 730], [90_000, 36_000], 50, FASTEST)[1] == KEPT
