"""Musakwa's Kaplan-Meier curve of the time to cover the service distance, and tests of change."""

import numpy as np
import pandas as pd

from onrisk.book.known import Book
from onrisk.book.settings.service import ServiceSettings
from onrisk.methods.service_schedule.history import DAY, History
from onrisk.stats.kaplan_meier import SurvivalCurve, Weighting, kaplan_meier, rank_test
from onrisk.tables import WHOLE_BOOK

_QUARTILES = {"lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}
_TESTS: tuple[Weighting, ...] = ("log-rank", "wilcoxon")
_FEWEST_TO_TEST = 20


def intervals(book: Book, history: History, years_ago: float = 0.0) -> pd.DataFrame:
    """A row a gap between services, as known some years before the valuation date.

    `years_per_usage` is time over distance: times a distance, it is equation 2. An open gap has not
    `ended`, and gives a lower bound: its vehicle has yet to cover the service distance. That cannot
    be said of a vehicle past its service time, so those are left out. `started` is in years from
    the valuation date.
    """
    plans, services = history.plans, history.services
    unseen = (pd.Timestamp(book.valuation_date) - services["report_date"]).dt.days * DAY < years_ago
    services = services[~unseen]
    closed = services[services["whole"] & (services["usage"] > services["start_usage"])]
    plan, start = closed["plan"].to_numpy(), closed["start_age"].to_numpy()
    pace = (closed["age"] - start) / (closed["usage"] - closed["start_usage"])

    cover, last = book.cover.take(plans.contract), services.drop_duplicates("plan", keep="last")
    anchor, usage = plans.origin_age.copy(), np.nan_to_num(cover.usage_origin)
    anchor[last["plan"]], usage[last["plan"]] = last["age"], last["usage"]
    waited = np.minimum(plans.valuation_age - years_ago, cover.latest_end) - anchor
    # Silence says nothing if the service would have fallen outside cover.
    from_origin = (cover.base_age == 0) & ~plans.adrift & (cover.sale_age <= plans.origin_age)
    watched = from_origin | (anchor > plans.origin_age)
    past_limit = usage + plans.every_usage > cover.usage_origin + cover.term_usage
    telling = watched & ~past_limit & np.isfinite(plans.every_usage)
    waiting = np.flatnonzero(telling & (waited > 0) & (waited < plans.every_years))

    plan = np.r_[plan, waiting]
    return pd.DataFrame(
        {
            "plan": plan,
            "started": np.r_[start, anchor[waiting]] - plans.valuation_age[plan],
            "years_per_usage": np.r_[pace, (waited / plans.every_usage)[waiting]],
            "ended": np.arange(len(plan)) < len(closed),
        }
    )


def usual_distance(history: History, plan: pd.Series) -> float:
    """The commonest service distance of these plans; NaN if they have none."""
    distances = pd.Series(history.plans.every_usage[plan])
    return float(distances[distances < np.inf].mode().min())


def months_to_cover(gaps: pd.DataFrame, distance: float) -> SurvivalCurve:
    """To the day, which is all that the dates allow."""
    days = np.rint(gaps["years_per_usage"] * distance / DAY)
    return kaplan_meier(days * DAY * 12, gaps["ended"])


def curve_tables(
    book: Book, history: History, settings: ServiceSettings
) -> tuple[list[pd.DataFrame], list[dict[str, object]]]:
    """For each product and the whole book: the curve with its band; and its quartiles and mean."""
    gaps = intervals(book, history)
    names = book.products["product"].to_numpy()[history.plans.product[gaps["plan"]]]
    curves, summaries = [], []
    for product, own in [*gaps.groupby(names), (WHOLE_BOOK, gaps)]:
        distance = usual_distance(history, own["plan"])
        if np.isnan(distance) or not own["ended"].any():
            continue
        curve, key = months_to_cover(own, distance), {"product": product, "usage": distance}
        lower, upper = curve.band(settings.band, settings.confidence)
        counts = {"at_risk": curve.at_risk.astype(int), "ended": curve.events.astype(int)}
        band = {"survival": curve.survival, "lower": lower, "upper": upper}
        curves.append(pd.DataFrame({**key, "months": curve.times, **counts, **band}))
        figures = {
            name: curve.quantile(share, settings.band, settings.confidence)
            for name, share in _QUARTILES.items()
        } | {"mean": curve.mean(level=settings.confidence)}
        sizes = {"closed_gaps": own["ended"].sum(), "open_gaps": (~own["ended"]).sum()}
        summaries += [
            {**key, "statistic": name, "months": months, "lower": low, "upper": high, **sizes}
            for name, (months, low, high) in figures.items()
        ]
    return curves, summaries


def period_tests(
    book: Book, history: History, settings: ServiceSettings
) -> list[dict[str, object]]:
    """The gaps opened in the latest period against those of the period before; none if too few.

    Each period is taken as it was known at its own end, so that both are cut short alike. A plan
    gives one gap to each, since a vehicle's gaps resemble one another.
    """
    length, periods = settings.test_months / 12, []
    for years_ago in (length, 0.0):
        gaps = intervals(book, history, years_ago).sort_values(["plan", "started"])
        periods.append(gaps[gaps["started"] >= -years_ago - length].drop_duplicates("plan"))
    if min(period["ended"].sum() for period in periods) < _FEWEST_TO_TEST:
        return []
    both, is_latest = pd.concat(periods), np.repeat([False, True], [len(each) for each in periods])
    results: list[dict[str, object]] = []
    for name in _TESTS:
        test = rank_test(both["years_per_usage"], both["ended"], is_latest, name)
        results.append(
            {
                "test": name,
                "earlier_gaps": len(periods[0]),
                "latest_gaps": len(periods[1]),
                "latest_over_expected": test.observed[1] / test.expected[1],
                "chi_squared": test.chi_squared,
                "p_value": test.p_value,
            }
        )
    return results
