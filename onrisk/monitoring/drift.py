"""Whether the selected methods have drifted from experience, and in which segments.

Each quarter is set against the forecast made just before it, so every claim counts once and a
product joins the test as soon as it has been valued. The more products or segments are tested, the
further off each must be: a Bonferroni correction.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from onrisk.arrays import Floats, divide
from onrisk.book.known import Book
from onrisk.errors import listed
from onrisk.forecast.shape import Forecast
from onrisk.methods.selection import selected_methods
from onrisk.monitoring.runoff import Trial, size_moment
from onrisk.monitoring.scores import standard_errors
from onrisk.settings.root import Settings
from onrisk.tables import WHOLE_BOOK

MEASURES = ("claims", "cost")
FIGURES = pd.MultiIndex.from_product([MEASURES, ["actual", "expected", "variance"]])
#: A numeric factor with more values than this is cut at its quartiles.
MOST_NUMERIC_LEVELS = 8
SEGMENTS_NAMED = 3
#: Beyond this many products that drift, those with the smaller gaps share one warning.
PRODUCTS_DESCRIBED = 6
#: However far off it is, a segment with less of the gap than this does not drive it.
LEAST_SHARE_OF_GAP = 0.1


def segment_rows(trials: Iterable[Trial], book: Book, settings: Settings) -> pd.DataFrame:
    """Actual against expected by product, segment and measure; factor `ALL` is the whole product.

    `errors` is the gap in standard errors. `standout` is the same once the expected has been
    scaled to the product's actual, so it shows where the gap is concentrated.
    """
    selected = selected_methods(book.products, settings)
    contracts = pd.Index(book.contracts["contract_id"])
    experience = np.zeros((len(contracts), len(FIGURES)))
    method = book.contracts["product"].map(selected).to_numpy()
    for trial in trials:
        if trial.forecast is not None:
            row = contracts.get_indexer(trial.runoff.book.contracts["contract_id"])
            valued = trial.runoff.book.contracts["product_index"].isin(trial.products.index)
            counted = (row >= 0) & (method[row] == trial.method) & valued.to_numpy()
            experience[row[counted]] += _next_quarter(trial, trial.forecast)[counted]

    live = experience.any(axis=1)
    figures = pd.DataFrame(experience, columns=FIGURES)[live]
    product = book.contracts["product"][live].rename("product")
    parts = {
        factor: _by_level(figures, product, level[live].rename("level"))
        for factor, level in _segments(book)
    }
    rows = pd.concat(parts, names=["factor"]).stack(0).rename_axis(index={None: "measure"})
    return _judged(rows.reset_index(), settings)


def drift_findings(rows: pd.DataFrame, settings: Settings) -> Iterator[tuple[bool, str]]:
    """Whether each product passes on each measure, and why, from the rows of `segment_rows`."""
    if rows["product"].nunique() == 2:  # one product, which the whole book would repeat
        rows = rows[rows["product"] != WHOLE_BOOK]
    wholes = rows[rows["factor"] == WHOLE_BOOK].set_index(["product", "measure"])
    drifting = wholes[wholes["drifts"]].drop(WHOLE_BOOK, level="product", errors="ignore")
    gaps = (drifting["actual"] - drifting["expected"]).abs().sort_values(ascending=False)
    lesser = gaps[gaps.groupby("measure").cumcount() >= PRODUCTS_DESCRIBED]
    for key, own in rows.groupby(["product", "measure"]):
        if key not in lesser.index:
            yield not wholes.loc[key, "drifts"], describe_drift(own, settings)
    for measure, own in lesser.groupby("measure"):
        products = listed(own.index.get_level_values("product"))
        yield False, f"Actual {measure} of {products} also drifted: see `backtest_segments`."


def describe_drift(rows: pd.DataFrame, settings: Settings) -> str:
    """One product's rows for one measure, in words."""
    is_whole = rows["factor"] == WHOLE_BOOK
    whole = rows[is_whole].iloc[0]
    gap = whole["actual"] - whole["expected"]
    summary = (
        f"{whole['product']}: actual {whole['measure']} of {whole['actual']:,.0f} against "
        f"{whole['expected']:,.0f} expected ({whole['errors']:+.1f} standard errors)."
    )
    if not whole["drifts"]:
        return summary
    segments = rows.assign(
        lead=np.sign(gap) * rows["standout"], share=(rows["actual"] - rows["expected"]) / gap
    )
    large = segments[~is_whole & (segments["share"] >= LEAST_SHARE_OF_GAP)]
    if large.empty:
        return f"{summary} No segment holds as much as {LEAST_SHARE_OF_GAP:.0%} of the gap."
    leading = large.nlargest(SEGMENTS_NAMED, "lead")
    marked = leading[leading["lead"] > _bonferroni(settings.backtest.drift_errors, len(large))]
    named = "; ".join(
        f"{row.factor} = {row.level} ({row.actual:,.0f} against {row.expected:,.0f}, "
        f"{row.share:.0%} of the gap)"
        for row in (marked if len(marked) else leading).itertuples()
    )
    opening = "Driven by" if len(marked) else "No segment stands out; the most unlike the rest are"
    return f"{summary} {opening} {named}."


def _next_quarter(trial: Trial, forecast: Forecast) -> np.ndarray:
    """`FIGURES` by contract. A count has variance m + dispersion · m²; a cost is compound."""
    runoff = trial.runoff
    claims, cells = (rows[rows["quarter"] == 1] for rows in (runoff.claims, trial.cells))
    count, cost = (runoff.by_contract(cells, f"expected_{measure}") for measure in MEASURES)
    mean_claim = divide(cost, count)
    dispersion = np.where(count > 0, forecast.risk.dispersion, 0)
    count_variance = count + dispersion * count**2
    cost_variance = cost * mean_claim * size_moment(forecast) + dispersion * cost**2
    seen, paid = runoff.by_contract(claims), runoff.by_contract(claims, "amount")
    return np.column_stack([seen, count, count_variance, paid, cost, cost_variance])


def _segments(book: Book) -> Iterator[tuple[str, pd.Series]]:
    contracts = book.contracts
    yield WHOLE_BOOK, pd.Series(WHOLE_BOOK, contracts.index)
    yield "in_service_year", contracts["in_service_date"].dt.year.astype("str")
    yield "sale_year", book.policy_years.astype("str")
    for name, values in book.factors.items():
        yield str(name), _levels(values)


def _levels(values: pd.Series) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(values):
        return values.fillna("blank")
    band = values
    if values.nunique() > MOST_NUMERIC_LEVELS:
        band = pd.qcut(values, 4, labels=False, duplicates="drop")
    ranges = values.groupby(band).agg(["min", "max"])
    names = {
        key: f"{low:g}" if low == high else f"{low:g} to {high:g}"
        for key, low, high in ranges.itertuples()
    }
    return band.map(names).astype("str").fillna("blank")


def _by_level(figures: pd.DataFrame, product: pd.Series, level: pd.Series) -> pd.DataFrame:
    sums = figures.groupby([product, level]).sum()
    return pd.concat(
        [sums, pd.concat({WHOLE_BOOK: sums.groupby("level").sum()}, names=["product"])]
    )


def _judged(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    keys = ["product", "measure"]
    whole = rows[keys].merge(rows[rows["factor"] == WHOLE_BOOK], how="left", on=keys)
    actual, expected = rows["actual"], rows["expected"]
    # Where nothing was expected, the product's claim size stands in for the segment's.
    dispersion = (rows["variance"] / expected).fillna(whole["variance"] / whole["expected"])
    # A cost forecast with no count could be a single claim.
    dispersion = dispersion.where(dispersion > 0, expected.clip(lower=1))
    rescaled = expected * (whole["actual"] / whole["expected"].where(whole["expected"] > 0))
    errors = standard_errors(actual, expected, dispersion)
    material = (actual - expected).abs() > settings.backtest.drift_tolerance * expected
    # The whole book, its segments, the products and theirs are four families of tests.
    families = [rows["measure"], rows["product"] == WHOLE_BOOK, rows["factor"] == WHOLE_BOOK]
    tests = rows.groupby(families)["actual"].transform("size").to_numpy(float)
    return rows.assign(
        ratio=actual / expected.where(expected > 0),
        errors=errors,
        standout=standard_errors(actual, rescaled.fillna(0), dispersion),
        drifts=material & (np.abs(errors) > _bonferroni(settings.backtest.drift_errors, tests)),
    ).sort_values([*keys, "factor", "level"])


def _bonferroni(errors: float, tests: Floats | int) -> Floats:
    """The standard errors that any of some tests passes as rarely as one test passes `errors`."""
    return -ndtri_exp(log_ndtr(-errors) - np.log(tests))
