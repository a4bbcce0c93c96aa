"""Tell a second amount of money from the other numbers in a file, by how it relates to the first.

Every array here has a value for each sampled row, with 0 for a blank.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from onrisk.arrays import Floats
from onrisk.book.readers.cells import quoted, shown, tidy
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.headers import Wanted
from onrisk.book.readers.shapes import Shape
from onrisk.book.readers.usual_headers import part_of_cost
from onrisk.errors import listed

# A second amount's typical size is within this factor of the first's.
_WIDEST_RATIO = 20
# A reserve is small beside all that was ever paid, but it falls on the claims that matter most.
_LEAST_SHARE = 0.005
_ROUNDING = 0.002
_MOST_TERMS = 9
# A deductible takes no more values than this.
_MOST_FLAT_VALUES = 8


def second_amounts(
    read: Sequence[Floats], unread: Mapping[str, Floats], must_be_linked: bool = False
) -> list[str]:
    """The unread columns that look like money, and that the money read does not already include.

    `read` begins with the table's main amount. With `must_be_linked`, size alone is no evidence:
    a column must also rise and fall with that amount, or be occasional as a refund is.
    """
    included = _included(read, unread)
    return [
        header
        for header, values in unread.items()
        if header not in included
        and _could_be_money(values, read[0])
        and (not must_be_linked or _correlation(values, read[0]) > 0.8 or is_occasional(values))
    ]


def rival_amounts(grid: TextGrid, parts: Sequence[str], spare: Sequence[str]) -> dict[str, bool]:
    """The spare headers that may be the cost, or belong in it, as much as these parts do.

    True marks a larger version of their sum, as gross is of net. False marks an occasional amount,
    such as an outstanding reserve.
    """
    numbers = {
        header: values
        for header, cells in zip(map(tidy, grid.header), grid.columns, strict=True)
        if header in (*parts, *spare) and (values := Shape(cells).sample.numbers) is not None
    }
    if not numbers.keys() >= set(parts):
        return {}
    amount = np.sum([numbers.pop(part) for part in parts], axis=0)
    larger = {each: is_larger(numbers[each], amount) for each in second_amounts([amount], numbers)}
    return {each: larger[each] for each in larger if larger[each] or is_occasional(numbers[each])}


def choice_of_amounts(grid: TextGrid, wanted: Wanted) -> str | None:
    """What to say where several columns may be the amount, so as not to recommend the wrong one."""
    spare = wanted.spare(grid.header)
    whole = wanted.suggest(grid.header).get("amount", [])
    parts = whole or [header for header in spare if part_of_cost(header)]
    rivals = rival_amounts(grid, parts, spare) if parts else {}
    if len(whole) < 2 and not rivals:
        return None
    options: list[str | list[str]] = [*whole] if whole else [parts]
    options += (each for each in rivals if rivals[each])
    if len(whole) < 2 and not any(rivals.values()):
        options.append([*parts, *rivals])
    return (
        f"there is no column amount, and {listed(map(shown, (*parts, *rivals)))} each hold money. "
        "The amount is a claim's whole cost, paid and outstanding, before any reinsurance, and a "
        "list of headers is added up. Under [columns.claims] in onrisk.toml, put "
        f"{' or '.join(f'amount = {quoted(option)}' for option in options)}."
    )


def is_larger(values: Floats, amount: Floats) -> bool:
    return bool(np.mean(abs(values) >= abs(amount)) > 0.95) and _correlation(values, amount) > 0.5


def is_occasional(values: Floats) -> bool:
    """Whether it is nil on many rows, and varies like money on the rest."""
    return bool(np.mean(values == 0) > 0.3) and not _is_flat(values)


def _is_flat(values: Floats) -> bool:
    filled = values[values != 0]
    return len(np.unique(filled)) <= min(_MOST_FLAT_VALUES, len(filled) / 2)


def _could_be_money(values: Floats, amount: Floats) -> bool:
    sizes, usual = abs(values[values != 0]), abs(amount[amount != 0])
    if not len(sizes) or not len(usual) or sizes.sum() < _LEAST_SHARE * usual.sum():
        return False
    # Nearly in proportion, it may be the same money in another currency, or a tax on it.
    if _correlation(values, amount) > 0.95:
        return True
    ratio = np.median(sizes) / np.median(usual)
    return bool(1 / _WIDEST_RATIO <= ratio <= _WIDEST_RATIO and not _is_year_or_id(values))


def _is_year_or_id(values: Floats) -> bool:
    """Whole numbers that hardly vary, that rise down the file, or that number the rows."""
    if len(values) < 3 or np.any(values % 1):
        return False
    numbers_rows = len(np.unique(values)) == len(values) > np.ptp(values) / 2
    return bool(
        values.max() < 1.05 * values.min() or np.mean(np.diff(values) > 0) > 0.9 or numbers_rows
    )


def _correlation(values: Floats, amount: Floats) -> float:
    """Of their logarithms, on the rows that have both. It is 0 where that says nothing."""
    both = (values != 0) & (amount != 0)
    logs = np.log(abs(np.array([values[both], amount[both]])))
    has_spread = both.sum() > 2 and np.ptp(logs, axis=1).all()
    return float(np.corrcoef(logs)[0, 1]) if has_spread else 0.0


def _included(read: Sequence[Floats], unread: Mapping[str, Floats]) -> set[str]:
    """The unread columns that add up, row by row, to an amount that is read.

    Only a flat sum, such as a deductible, may be taken off. Net is also gross less reinsurance,
    but there the user has a choice to make.
    """
    included: set[str] = set()
    for place, target in enumerate(read):
        size = abs(target).sum()
        fitting = [h for h in unread if 0 < abs(unread[h]).sum() <= 3 * size]
        headers = sorted(fitting, key=lambda h: -abs(unread[h]).sum())[:_MOST_TERMS]
        if not headers:
            continue
        terms = np.array([*(unread[h] for h in headers), *read[:place], *read[place + 1 :]])
        signs = np.array([*product(*((0, 1, -1) if _is_flat(t) else (0, 1) for t in terms))])
        # The totals must agree, which leaves few sums to try on every row.
        for each in signs[abs(signs @ terms.sum(axis=1) - target.sum()) <= _ROUNDING * size]:
            if abs(each @ terms - target).sum() <= _ROUNDING * size:
                included |= {header for header, sign in zip(headers, each, strict=False) if sign}
    return included
