"""Money that is out of scale in a file, a run of months or a few rows.

Sizes are compared as logarithms, less each product's median, so a change in the mix of products is
not a change of scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints, divide, sum_by
from onrisk.book.schemas import WARRANTY
from onrisk.controls.anomaly import Anomaly, files_of, place, span, times
from onrisk.controls.explanations import is_declared
from onrisk.controls.extract import ROW_COLUMNS, Extract
from onrisk.controls.proportions import CHECK_THE_UNIT, NOUNS, proportion_anomalies
from onrisk.controls.runs import runs_of

# Prices move by less than this, so a part of the extract must be clearly beyond it.
_UNUSUAL = {"claims": 1.5, "contracts": 1.3}
_IMPOSSIBLE = 5.0
_EVIDENCE, _CLEARLY = 5.5, 2.0  # standard errors from no change, and from the bound
_FEWEST_ROWS = 3  # of a part, and of what it is compared with
_FEWEST_FOR_A_MEDIAN = 15  # rows of a product; one with fewer takes the median of its kind
_LEAST_SPREAD = 0.1  # of the logarithms, for a book of flat prices
_LARGE_PRODUCT = 0.03  # of the rows
_REACH = 12  # months
_MOST_FINDINGS = 5
# Amounts are flat if nine in ten are within this factor of their product's median.
_FLAT, _FEWEST_FLAT = 1.25, 30


@dataclass(frozen=True)
class _Part:
    """Some rows whose typical amount is exp(`shift`) times that of those they are compared with."""

    rows: Flags
    shift: float
    error: float
    where: str
    against: str

    @property
    def evidence(self) -> float:
        return abs(self.shift) / self.error

    @property
    def ratios(self) -> tuple[float, float]:
        low, high = np.exp(self.shift + _CLEARLY * self.error * np.array([-1, 1]))
        return low, high


def scale_anomalies(extract: Extract) -> Iterator[Anomaly]:
    """Each table's parts, the clearest first; then its other rows; then claims against premiums."""
    has_one_unit = True
    for table, whole in (("claims", extract.claims), ("contracts", extract.contracts)):
        rows = whole.loc[whole["amount"] > 0, list(ROW_COLUMNS)]
        for _ in range(_MOST_FINDINGS):
            parts = _parts(extract, table, rows, _relative_sizes(extract, rows))
            if (part := max(parts, key=attrgetter("evidence"), default=None)) is None:
                break
            yield from _describe(extract, table, rows, part)
            rows = rows[~part.rows]
            has_one_unit &= abs(part.shift) < np.log(_IMPOSSIBLE)
        yield from list(_outliers(extract, table, rows)) or _off_the_tariff(extract, table, rows)
    if has_one_unit:
        yield from proportion_anomalies(extract)


def _relative_sizes(extract: Extract, rows: pd.DataFrame) -> Floats:
    logs = np.log(rows["amount"])
    of_product = logs.groupby(rows["product"]).agg(["median", "size"])
    kinds = pd.factorize(extract.products["kind"])[0]
    typical = logs.groupby(kinds[rows["product"]]).median().reindex(kinds).to_numpy(copy=True)
    known = of_product["median"][of_product["size"] >= _FEWEST_FOR_A_MEDIAN]
    typical[known.index] = known
    return np.asarray(logs.to_numpy() - typical[rows["product"]])


def _parts(extract: Extract, table: str, rows: pd.DataFrame, sizes: Floats) -> Iterator[_Part]:
    """The file, the run of months and each large product's run that is furthest out, if any is."""
    if len(rows) < 2 * _FEWEST_ROWS:
        return
    month, product = rows["month"].to_numpy(), rows["product"].to_numpy()
    file, bound = rows["file"].cat.codes.to_numpy(), np.log(_UNUSUAL[table])
    kind = extract.is_kind(WARRANTY, rows).astype(int)
    spread = _spread(sizes, month, kind)

    counts, sums = np.bincount(file).astype(float), sum_by(file, sizes)
    shift, error = _difference(sums, counts, sums.sum() - sums, len(rows) - counts, spread)
    # Files often hold different years, whose prices differ, so their bound is wider.
    found = _is_beyond(shift, error, 2 * bound) & (counts <= len(rows) / 2)
    if found.any():
        at = int(np.argmax(np.where(found, np.abs(shift) / error, 0)))
        # A file that is the whole of its months is better named as a file.
        error[at] *= 0.9
        where = rows["file"].cat.categories[at]
        yield _Part(file == at, shift[at], error[at], where, "the other files")

    shares = np.bincount(product) / len(rows)
    large = np.flatnonzero((shares >= _LARGE_PRODUCT) & (shares <= 1 - _LARGE_PRODUCT))
    for chosen in (None, *large):
        own = np.full(len(rows), True) if chosen is None else product == chosen
        own_spread = max(spread, _spread(sizes[own], month[own], kind[own]))
        own_bound = bound if chosen is None else 2 * bound
        if run := _furthest_run(sizes[own], month[own], own_spread, own_bound):
            first, last, run_shift, run_error = run
            inside = own & (month >= first) & (month <= last)
            name = "" if chosen is None else f", product {extract.products['product'][chosen]}"
            where = f"{files_of(rows[inside])}{name}"
            yield _Part(inside, run_shift, run_error, where, "the neighbouring months")


def _spread(sizes: Floats, month: Ints, kind: Ints) -> float:
    """The standard deviation within months, on the wider side of the more varied kind.

    Deductibles give the logarithms a long lower tail, and services vary far less than repairs.
    """
    counts = np.bincount(month).astype(float)[month]
    residuals = (sizes - sum_by(month, sizes)[month] / counts) * np.sqrt(divide(counts, counts - 1))
    side = (2 * kind + (residuals > 0))[counts > 1]
    squares, rows = sum_by(side, residuals[counts > 1] ** 2), np.bincount(side).astype(float)
    variances = divide(squares, rows)[rows >= 0.05 * len(side)]
    return float(np.sqrt(variances.max(initial=_LEAST_SPREAD**2)))


def _difference(
    total: Floats, count: Floats, other_total: Floats, other_count: Floats, spread: float
) -> tuple[Floats, Floats]:
    """The difference of two means, and its standard error, which is infinite on too few rows."""
    error = spread * np.sqrt(1 / np.maximum(count, 1) + 1 / np.maximum(other_count, 1))
    is_enough = np.minimum(count, other_count) >= _FEWEST_ROWS
    return divide(total, count) - divide(other_total, other_count), np.where(
        is_enough, error, np.inf
    )


def _is_beyond(shift: Floats, error: Floats, bound: float) -> Flags:
    return np.abs(shift) > np.maximum(_EVIDENCE * error, bound + _CLEARLY * error)


def _furthest_run(
    sizes: Floats, month: Ints, spread: float, bound: float
) -> tuple[int, int, float, float] | None:
    """Its first and last month, and its shift with a standard error. Empty months do not count."""
    counts = np.bincount(month)
    months = np.flatnonzero(counts)
    runs = runs_of(len(months))
    count = runs.totals(counts[months].astype(float), _REACH)
    total = runs.totals(sum_by(month, sizes)[months], _REACH)
    shift, error = _difference(total.inside, count.inside, total.around, count.around, spread)
    found = _is_beyond(shift, error, bound)
    # Of the two sides of a lasting step, the smaller is the one in doubt.
    found &= ((runs.first > 0) & ~runs.is_latest) | (count.inside <= len(sizes) / 2)
    for own, other in (("head", "before"), ("tail", "after")):
        near, beside = (divide(getattr(total, name), getattr(count, name)) for name in (own, other))
        step = near - beside
        found &= (step * shift > 0.6 * shift**2) | (getattr(count, other) == 0)
    if not found.any():
        return None
    at = int(np.argmax(np.where(found, np.abs(shift) * np.sqrt(count.inside), 0)))
    return months[runs.first[at]], months[runs.stop[at] - 1], shift[at], error[at]


def _describe(extract: Extract, table: str, rows: pd.DataFrame, part: _Part) -> Iterator[Anomaly]:
    own, (low, high) = rows[part.rows], part.ratios
    first, last = own["month"].min(), own["month"].max()
    if table == "claims":
        peers = rows[rows["product"].isin(own["product"].unique())]
        if is_declared(extract, "severity", peers, range(first, last + 1), part.ratios):
            return
    ratio, actual = np.exp(part.shift), own["amount"].sum()
    declare = " If costs did change, declare it in [[events]]." if table == "claims" else ""
    message = (
        f"{part.where}: the typical {NOUNS[table]} {span(extract, first, last)} is {times(ratio)} "
        f"that in {part.against}. These {len(own):,} {table} hold {actual:,.0f}, where about "
        f"{actual / ratio:,.0f} would be in scale. {CHECK_THE_UNIT}{declare}"
    )
    is_possible = low < _IMPOSSIBLE and high > 1 / _IMPOSSIBLE
    yield Anomaly("scale", table, abs(actual - actual / ratio), message, bool(is_possible))


def _outliers(extract: Extract, table: str, rows: pd.DataFrame) -> Iterator[Anomaly]:
    """Rows far beyond their product's own tail, which together hold a tenth of the money."""
    for kind in extract.products["kind"].unique():
        own = rows[extract.is_kind(kind, rows)]
        if len(own) < 10:
            continue
        sizes, amounts = _relative_sizes(extract, own), own["amount"].to_numpy()
        # A fence on the logarithms, which a heavy tail moves out.
        middle, upper = np.quantile(sizes, [0.5, 0.9])
        is_far = sizes > max(np.log(30), middle + 3.3 * (upper - middle))
        is_far |= (
            amounts
            > np.maximum(0.1, 20 * (1 - amounts / amounts.sum()) / (len(own) - 1)) * amounts.sum()
        )
        if (money := amounts[is_far].sum()) > 0.1 * amounts.sum():
            at = own["amount"][is_far].idxmax()
            name = f", {extract.claims['claim_id'][at]}," if table == "claims" else ""
            others = f" {is_far.sum():,} such rows hold {money:,.0f}." * int(is_far.sum() > 1)
            message = (
                f"{place(own.loc[at])}: the largest {kind} {NOUNS[table]}{name} "
                f"{'cost' if table == 'claims' else 'is'} {own['amount'][at]:,.2f} of "
                f"{amounts.sum():,.2f} in all.{others} Check the amounts: the figures rest on them."
            )
            yield Anomaly("outliers", table, money, message)


def _off_the_tariff(extract: Extract, table: str, rows: pd.DataFrame) -> Iterator[Anomaly]:
    """Where amounts hardly vary, even one row in another unit stands out, large or small."""
    amounts, product = rows["amount"], rows["product"]
    typical = amounts.groupby(product).transform("median")
    distance = np.log(amounts / typical).abs()
    is_near = (distance < np.log(_FLAT)).groupby(product)
    is_flat = (is_near.transform("mean") >= 0.9) & (is_near.transform("size") >= _FEWEST_FLAT)
    if (far := rows[is_flat & (distance > np.log(_IMPOSSIBLE))]).empty:
        return
    at, doubt = distance[far.index].idxmax(), (amounts - typical)[far.index].abs().sum()
    others = f" {len(far):,} such rows are out by {doubt:,.0f}." * int(len(far) > 1)
    message = (
        f"{place(far.loc[at])}: this {NOUNS[table]} is {amounts[at]:,.2f}, where nearly every "
        f"other of its product is about {typical[at]:,.2f}.{others} {CHECK_THE_UNIT}"
    )
    yield Anomaly("outliers", table, doubt, message)
