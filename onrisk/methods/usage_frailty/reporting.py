"""What the fit assumed, as a table and in words."""

import numpy as np
import pandas as pd

from onrisk.basis.assumptions import assumption_rows
from onrisk.basis.pooled_products import product_rows
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.errors import listed
from onrisk.methods.usage_frailty.model import ClaimModel
from onrisk.methods.usage_frailty.surface import PACE_KNOTS, Wear
from onrisk.methods.usage_frailty.time_effects import SINCE_SALE_KNOTS, SURGES
from onrisk.quarters import month_end, season_name
from onrisk.stats.regression.design import FactorDesign
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.regression.splines import linear_spline_basis

_FEW_CLAIMS = 300
_FEW_OF_A_PRODUCT = 30
_MOST_NAMED = 3
_CURVE_POINTS = 13
_LIKELY = 0.8


def fitted_assumptions(book: Book, model: ClaimModel, fit: Fit) -> pd.DataFrame:
    """The rows of `Method.assumptions`."""
    time = model.time
    seasons = [season_name(month_end(book.valuation_date, 3 * step)) for step in range(4)]
    frames = [
        product_rows("frequency", "product", book, fit),
        *_factors("frequency", "claims", model.contract.factors, fit),
        assumption_rows("frequency", "vintage", list(model.contract.vintages), fit),
        _curve("age", time.ageing, 1.0, fit),
        assumption_rows("frequency", "time since sale", list(SINCE_SALE_KNOTS), fit),
        assumption_rows("frequency", "surge", SURGES, fit, centred=False),
        assumption_rows("frequency", "season", seasons, fit).sort_values("level"),
        time.calendar.assumptions(book, fit),
        assumption_rows("frequency", "frailty", ["log of its variance"], fit),
    ]
    for term, levels in time.slopes.labelled_terms():
        frames.append(assumption_rows("frequency", term.name, levels, fit, centred=False))
    if time.two_groups:
        frames.append(assumption_rows("frequency", "powertrain", ["against the rest"], fit))
    if model.surface.wear is not None:
        typical = model.surface.typical
        paces = list(np.round(typical * np.exp(PACE_KNOTS)))
        frames += [
            _curve("usage", model.surface.wear, typical, fit),
            assumption_rows("frequency", "hard driving", paces, fit, shown_as="usage a year"),
            assumption_rows("usage", "pace", ["log of usage a year when new"], fit),
            assumption_rows("usage", "spread of pace", ["log of its scale"], fit),
            product_rows("usage", "pace by product", book, fit, shown_as="product"),
            *_factors("usage", "pace", model.usage.design.factors, fit),
        ]
    return pd.concat(frames, ignore_index=True)


def _factors(part: str, subject: str, design: FactorDesign, fit: Fit) -> list[pd.DataFrame]:
    return [
        assumption_rows(
            part, f"{subject} by factor {each.name}", each.levels or each.knots, fit, each.name
        )
        for each in design.factors
    ]


def _curve(term: str, wear: Wear, unit: float, fit: Fit) -> pd.DataFrame:
    """At round levels, to a little past those seen."""
    levels = np.array(
        [float(f"{at:.2g}") for at in np.linspace(0, 1.2 * wear.seen * unit, _CURVE_POINTS)]
    )
    matrix = np.zeros((len(levels), len(fit.values)))
    basis = linear_spline_basis(wear.position(levels / unit), wear.knots)
    matrix[:, fit.terms[term].span] = basis.toarray()
    return assumption_rows("frequency", term, list(levels), fit.mapped(term, matrix))


def odd_vintages(book: Book, model: ClaimModel, fit: Fit) -> list[str]:
    """Each vintage that is far from its neighbours, and has much of its cover at ages not seen."""
    slopes, notes = model.time.slopes, []
    year = book.contracts["in_service_date"].dt.year.to_numpy()
    chances, effects = fit.terms["vintage"].probabilities, fit["vintage"]
    for vintage, chance, effect in zip(model.contract.vintages, chances, effects, strict=True):
        own = book.warranties[year[book.warranties] == vintage]
        if chance < _LIKELY or not len(own) or (segment := slopes.of_vintage(vintage)) is None:
            continue
        seen, last = slopes.oldest[segment], np.quantile(book.cover.latest_end[own], 0.9)
        if last > seen + 1:
            growth = slopes.log_growth(segment, last, fit)
            notes.append(
                f"Vehicles new in {vintage:.0f} claim {np.exp(effect):.1f} times as often as their "
                f"neighbours, and have been seen only to {seen:.1f} years old. The reserve takes "
                f"that to be {np.exp(effect + growth):.1f} times at {last:.0f} years, which is "
                "mostly extrapolated. If you know of a defect that grows, declare an event."
            )
    return notes


def cautions(book: Book, experience: pd.DataFrame, fit: Fit) -> list[str]:
    """Where claims are too few for the fit to rest on. `experience` is by contract."""
    classes = book.rating_classes
    product, kinds = classes.of_contract[experience["contract"]], book.products["kind"].to_numpy()
    totals = experience[["years", "actual", "expected"]].astype(float).groupby(product).sum()
    totals = totals.reindex(np.flatnonzero(kinds[classes.leaders] == WARRANTY), fill_value=0)
    claims, notes = round(totals["actual"].sum()), classes.notes()
    if claims < _FEW_CLAIMS:
        notes.append(
            f"Claims are few ({claims}), so how their rate varies with age and usage is "
            "mostly assumed."
        )
    thin = totals[totals["actual"] < _FEW_OF_A_PRODUCT]
    if len(thin) == len(totals):
        return notes
    others = totals.drop(thin.index).sum()
    usual = others["expected"] / max(others["years"], 1e-9)
    relativities = np.exp(
        fit["product"] - fit["product"][totals.index.difference(thin.index)].mean()
    )
    thin = thin.sort_values("years", ascending=False, kind="stable")
    for row, own in thin[:_MOST_NAMED].iterrows():
        rate = own["expected"] / own["years"] if own["years"] > 0.5 else usual * relativities[row]
        notes.append(
            f"{classes.labels[row]} has had {own['actual']:.0f} claims in "
            f"{own['years']:,.0f} contract-years, so its rate is a blend of its own and other "
            f"products': {rate:.2f} a year, against their {usual:.2f}."
        )
    if rest := [classes.labels[row] for row in thin.index[_MOST_NAMED:]]:
        notes.append(
            f"The rates of {listed(rest)} are blends too, each having under {_FEW_OF_A_PRODUCT} "
            "claims. See `assumptions`."
        )
    return notes
