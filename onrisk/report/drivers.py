"""Exhibits of what drives the claims: usage, time on risk, and how claims build up with each."""

import pandas as pd

from onrisk.errors import CannotFitError
from onrisk.report import charts
from onrisk.report.charts import Curve
from onrisk.report.exhibit import Exhibit, Grid, Row
from onrisk.report.pack import Pack
from onrisk.report.palette import PRODUCTS
from onrisk.report.wording import capital, counted, number, percent, signed
from onrisk.tables import WHOLE_BOOK

_MOST_CURVES = 6
_MOST_FAMILIES = 5
_FAMILIES = {
    "amh": "Ali–Mikhail–Haq",
    "fgm": "Farlie–Gumbel–Morgenstern",
    "student_t": "Student t",
    "product": "independence",
}


def usage(pack: Pack) -> Exhibit:
    """From new; or, in a book with none of those curves, from the sale of a used vehicle."""
    from_sale = pack.table("usage_curves").empty and not pack.table("usage_curves_from_sale").empty
    table = pack.require("usage_curves_from_sale" if from_sale else "usage_curves")
    table, unit = table[table["segment"] == WHOLE_BOOK], pack.settings.usage_unit
    curves = {
        f"{number(limit)} {unit}": _curve(table[table["usage"] == limit], "month", "survival")
        for limit in _well_apart(table["usage"])
    }
    since = "from the sale" if from_sale else "in service"
    return Exhibit(
        _usage_in_words(curves, since),
        charts.falling_curves(curves, f"Months {since}", "Vehicles still below each reading"),
        remarks=[
            f"From the odometers of up to {counted(table['vehicles'].max(), 'vehicle')}, "
            "with no assumed distribution. Bands are bootstrap intervals. The workbook has every "
            "limit and segment."
        ],
    )


def _curve(rows: pd.DataFrame, across: str, up: str) -> Curve:
    return Curve(*(rows.sort_values(across)[name] for name in (across, up, "lower", "upper")))


def _well_apart(limits: pd.Series) -> list[float]:
    """Curves of limits that are close together would hide one another."""
    step = max(1.2, (limits.max() / limits.min()) ** (1 / _MOST_CURVES))
    kept = [limits.min()]
    for limit in sorted(set(limits)):
        if limit >= step * kept[-1]:
            kept.append(limit)
    return kept


def _usage_in_words(curves: dict[str, Curve], since: str) -> str:
    halfway = {
        limit: curve.at[curve.mean <= 0.5].min()
        for limit, curve in curves.items()
        if curve.mean.min() <= 0.5
    }
    if not halfway:
        limit, curve = next(iter(curves.items()))
        return (
            f"After {counted(curve.at.iloc[-1], 'month')} {since}, "
            f"{percent(curve.mean.iloc[-1])} of vehicles are still below {limit}."
        )
    (lowest, soonest), *others = halfway.items()
    rest = "".join(f", and {limit} within {number(months)}" for limit, months in others[-1:])
    return f"Half of vehicles pass {lowest} within {counted(soonest, 'month')} {since}{rest}."


def on_risk(pack: Pack) -> Exhibit:
    table = pack.require("on_risk")
    shares = table.pivot(index="month", columns="product", values="after_cancellation").fillna(0)
    products = [product for product in pack.products if product in shares]
    shown = shares[products[: len(PRODUCTS)]]
    if not shown.to_numpy().any():
        raise CannotFitError("No warranty is ever on risk.")
    largest = shown.iloc[:, 0]
    # A few very old vehicles would squeeze all the rest into a corner.
    last_month = (shown.cumsum() >= 0.998 * shown.sum()).idxmax().max()
    left_out = len(products) - len(shown.columns)
    return Exhibit(
        f"{largest.name}{', the largest warranty reserve,' * (len(products) > 1)} is on risk for "
        f"{number(largest.sum(), 1)} months per contract; the chance peaks at "
        f"{percent(largest.max())} in the vehicle's month {largest.idxmax()}.",
        charts.ridges(
            shown.loc[: last_month + 6], [pack.colour(name) for name in shown], "Months in service"
        ),
        remarks=[
            "The chance that a warranty is on risk: sold, past the manufacturer's cover, within "
            "its own limits and not cancelled.",
            *(
                [f"The workbook has the {counted(left_out, 'smaller product')} too."]
                if left_out
                else []
            ),
        ],
    )


def claims_build_up(pack: Pack) -> Exhibit:
    table, unit = pack.require("mean_cumulative_functions"), pack.settings.usage_unit
    corrected = (table["correction"] != "none").any()
    correction = pack.settings.copula.correction if corrected else "none"
    table = table[(table["measure"] == "claims") & (table["correction"] == correction)]
    names = {"age": "Months in service", "usage": f"Odometer, {unit}"}
    observed = {
        axis: _curve(own, "at", "mean")
        for axis in names
        if len(own := table[table["axis"] == axis])
    }
    if "age" not in observed:
        raise CannotFitError("Too few contracts have been on risk to draw a curve.")
    fitted = _copula_curves(pack)
    panels = {names[axis]: (curve, fitted.get(axis)) for axis, curve in observed.items()}
    fits = pack.table("copula_fits")
    remarks = [
        "Mean cumulative functions of reported warranty claims, with 95% bands. They count "
        "from the first age or reading at which contracts are on risk."
    ]
    if not corrected:
        remarks.append("With too few odometers, a vehicle counts as on risk whatever its usage.")
    if fits.empty:
        remarks.append(f"There is no copula fit. {pack.results['copula_fits'].why_empty}")
    return Exhibit(
        f"{_build_up_in_words(table[table['axis'] == 'age'])}{_copula_in_words(fits)}.",
        charts.rising_curves(panels, "Claims per vehicle"),
        [_families(fits)],
        remarks,
    )


def _build_up_in_words(by_age: pd.DataFrame) -> str:
    """Up to the last age that is still well observed, since the tail is mostly noise."""
    last = by_age[by_age["at_risk"] >= by_age["at_risk"].max() / 4].iloc[-1]
    return (
        f"A vehicle that stays on risk has made {number(last['mean'], 2)} claims on average "
        f"by month {number(last['at'])}"
    )


def _copula_curves(pack: Pack) -> dict[str, pd.Series]:
    fits, curves = pack.table("copula_fits"), pack.table("copula_curves")
    chosen = curves["family"].isin(fits["family"][fits["selected"]]) & (curves["test"] == "fitted")
    drawn = curves[chosen].dropna(subset="simulated")
    return {str(axis): own.set_index("at")["simulated"] for axis, own in drawn.groupby("axis")}


def _copula_in_words(fits: pd.DataFrame) -> str:
    chosen = fits["family"][fits["selected"]]
    return "".join(f"; the {_family(name)} copula fits age and usage best" for name in chosen)


def _family(name: str) -> str:
    return _FAMILIES.get(name, name.replace("_", "–").title())


def _families(fits: pd.DataFrame) -> Grid:
    best = fits["aic"][fits["selected"]].min()
    rows = [
        Row(
            capital(_family(fit.family)) + ("" if fit.converged else " (did not converge)"),
            [
                number(fit.kendall_tau, 2),
                number(fit.log_likelihood, 1),
                number(fit.aic, 1),
                signed(fit.aic - best, 1),
            ],
            "chosen" if fit.selected else "",
        )
        for fit in fits.head(_MOST_FAMILIES).itertuples()
    ]
    title = f"Copula, best {len(rows)} of {len(fits)}" if len(fits) > len(rows) else "Copula"
    return Grid([title, "Kendall's τ", "Log-likelihood", "AIC", "Against the best"], rows)
