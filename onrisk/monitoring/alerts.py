"""Early warning: segments and components whose claims run above the baseline.

After Wu and Meeker (2002), with a fitted baseline in place of their base rate. Each segment is
tested on its whole past against the ordinary spread of its family, and on its latest quarters
against its own earlier ones. A weighted Benjamini-Hochberg procedure runs over all segments.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import xlogy

from onrisk.arrays import Floats, Ints, divide
from onrisk.monitoring.component_mix import FEWEST_CLAIMS, ComponentMix
from onrisk.monitoring.families import Family, component_family, segment_family
from onrisk.monitoring.segments import MODEL_YEAR, PastClaims, reporting_columns
from onrisk.settings.root import Settings
from onrisk.stats.poisson_lognormal import fit_relativities

#: The latest quarters that are tested apart, and the share of a segment's false alarms that each
#: such window may spend. The whole past has the rest.
WINDOWS, WINDOW_SHARE = (2, 4, 6, 8, 10, 12, 16, 20), 0.05
#: The prior median of how far ordinary segments stray from their own past, on the log scale.
USUAL_DRIFT = 0.04
#: Tests are weighted by E / (E + this), so that thousands of tiny segments do not blunt the rest.
HALF_WEIGHT_CLAIMS = 20.0
FEWEST_EXCESS_CLAIMS = 5
#: An excess is dated after a segment's first quarter only on this gain in log likelihood.
CHANGE_POINT_PENALTY = 4.0
#: An alert is dropped when stronger ones explain more than this share of its excess claims.
MOST_EXPLAINED = 0.5


@dataclass(frozen=True)
class Screening:
    """The rows of `alerts`, `alert_history` and `component_experience`."""

    alerts: pd.DataFrame
    history: pd.DataFrame
    components: pd.DataFrame
    notes: tuple[str, ...]


def screen(past: PastClaims, future_cost: Floats, settings: Settings) -> Screening:
    """Test every segment. `future_cost` is by contract, and free of its own frailty."""
    from scipy.stats import false_discovery_control  # which is slow to import

    families, notes = _families(past, future_cost, settings)
    tests = pd.concat(dict(enumerate(_tests(past, family) for family in families)))
    weight = tests["all_expected"] / (tests["all_expected"] + HALF_WEIGHT_CLAIMS)
    weighted = divide(tests["p_value"].to_numpy(), (weight / weight.mean()).to_numpy(), 1.0)
    tests["q_value"] = false_discovery_control(np.minimum(weighted, 1))

    limits, excess = settings.reporting, tests["actual_claims"] - tests["expected_claims"]
    material = excess >= np.maximum(
        limits.least_excess * tests["expected_claims"], FEWEST_EXCESS_CLAIMS
    )
    found = tests[
        material & (tests["excess_so_far"] > 0) & (tests["q_value"] <= limits.false_discovery_rate)
    ]
    alerts = found.loc[list(_unexplained(past, families, found))]
    alerts = alerts.sort_values("excess_cost", ascending=False, kind="stable")
    quarters = np.array([str(past.book.quarter.shift(at)) for at in range(1 - past.periods, 1)])
    alerts = alerts.assign(rank=np.arange(len(alerts)) + 1, since=quarters[alerts["onset"]])
    components = tests[tests["component"].notna() & (tests["all_expected"] > 0)]
    return Screening(
        alerts.reset_index(drop=True),
        _history(families, alerts, quarters),
        _component_rows(components, alerts),
        tuple(notes),
    )


def _families(
    past: PastClaims, future_cost: Floats, settings: Settings
) -> tuple[list[Family], list[str]]:
    columns, notes = reporting_columns(past.book, settings)
    make = settings.reporting.make
    has_make = make in past.book.segments and make != MODEL_YEAR
    vehicles = (make, MODEL_YEAR) if has_make else (MODEL_YEAR,)
    groupings = dict.fromkeys([*((name,) for name in (*columns, *vehicles)), vehicles])
    families = [segment_family(past, each, future_cost) for each in groupings]
    if past.claims["component"].notna().any() and (mix := ComponentMix.of(past)).names:
        families.append(component_family(past, mix, vehicles, future_cost))
        if rare := int(past.claims["component"][mix.component == len(mix.names)].count()):
            notes.append(f"{rare:,} claims are on components too rare to be tested for alerts.")
        if not has_make:
            notes.append(
                f"No rating factor or reporting column is called {make}, so components are tested "
                "by model year alone. Name the column in [reporting] make and by."
            )
    else:
        notes.append(f"No component is named by {FEWEST_CLAIMS} claims, so none is tested.")
    if past.unplaced:
        notes.append(
            "The tests for alerts leave out claims that fall where no time on risk is expected: "
            f"{past.unplaced:,}."
        )
    return families, notes


def _tests(past: PastClaims, family: Family) -> pd.DataFrame:
    """A row a segment, with its figures from the `onset` of any excess."""
    period = past.cells["period"].to_numpy()
    actual, expected = family.actual.sum(axis=1), family.expected.sum(axis=1)
    whole = fit_relativities(actual, expected, family.noise(period >= 0))
    starts = [past.periods - window for window in WINDOWS if window < past.periods]
    p_values = [whole.p_value / (1 - WINDOW_SHARE * len(starts))]
    p_values += [_recent_p_value(family, start, period) / WINDOW_SHARE for start in starts]

    onset = change_points(family.actual, whole.centre * family.expected)
    counted = np.arange(past.periods) >= onset[:, None]
    seen, paid = (np.sum(each * counted, axis=1) for each in (family.actual, family.actual_cost))
    due, usual = (
        whole.centre * np.sum(each * counted, axis=1)
        for each in (family.expected, family.expected_cost)
    )
    ratio = divide(seen, due, 1.0)
    to_come = whole.centre * family.future_cost * (ratio - 1)
    return family.keys.assign(
        onset=onset,
        actual_claims=seen,
        expected_claims=due,
        ratio=ratio,
        excess_so_far=paid - usual,
        excess_to_come=to_come,
        excess_cost=paid - usual + to_come,
        p_value=np.min(p_values, axis=0),
        all_actual=actual,
        all_expected=whole.centre * expected,
        centre=whole.centre,
    )


def _recent_p_value(family: Family, start: int, period: Ints) -> Floats:
    """Of the claims from a period on, given the relativity that the earlier ones showed."""
    actual, expected = family.actual, family.expected
    before = fit_relativities(
        actual[:, :start].sum(axis=1), expected[:, :start].sum(axis=1), family.noise(period < start)
    )
    return fit_relativities(
        actual[:, start:].sum(axis=1),
        expected[:, start:].sum(axis=1) * before.mean,
        family.noise(period >= start) + before.log_variance,
        USUAL_DRIFT,
    ).p_value


def change_points(actual: Floats, expected: Floats) -> Ints:
    """For each row, the most likely period of a lasting rise in actual over expected.

    It is the row's first period with a claim, unless a later one is clearly better, and the ratio
    before it is nearer to 1 than to the ratio after.
    """
    seen, due = (np.cumsum(each[:, ::-1], axis=1)[:, ::-1] for each in (actual, expected))
    earlier = seen[:, :1] - seen
    after = divide(seen, due, negligible=1e-9)
    before = divide(earlier, due[:, :1] - due, negligible=1e-9)
    fit = xlogy(seen, np.maximum(after, 1e-9)) + xlogy(earlier, np.maximum(before, 1e-9))
    gain = np.where((after > before) & (after > before**2), fit - fit[:, :1], 0)
    first = (actual > 0).argmax(axis=1)
    return np.where(gain.max(axis=1) > CHANGE_POINT_PENALTY, gain.argmax(axis=1), first)


def _unexplained(
    past: PastClaims, families: list[Family], found: pd.DataFrame
) -> Iterator[tuple[int, int]]:
    """Strongest first by Poisson deviance. Each alert kept discounts its claims for the rest.

    So a defect is not reported again as its make, nor a bad model year as each of its components.
    """
    weight, period = np.ones(len(past.claims)), past.claims["period"].to_numpy()
    seen, due = found["actual_claims"], found["expected_claims"]
    deviance = xlogy(seen, found["ratio"]) - seen + due
    for row in found.loc[deviance.sort_values(ascending=False, kind="stable").index].itertuples():
        family, segment = row.Index
        own = (families[family].claim_segment == segment) & (period >= row.onset)
        left = weight[own].sum()
        if row.actual_claims - left <= MOST_EXPLAINED * (row.actual_claims - row.expected_claims):
            weight[own] *= row.expected_claims / left
            yield row.Index


def _history(families: list[Family], alerts: pd.DataFrame, quarters: np.ndarray) -> pd.DataFrame:
    rows = [
        (alert.rank, alert.segment, alert.component, quarter, seen, alert.centre * due)
        for alert, (family, segment) in zip(alerts.itertuples(), alerts.index, strict=True)
        for quarter, seen, due in zip(
            quarters,
            families[family].actual[segment],
            families[family].expected[segment],
            strict=True,
        )
        if due > 0
    ]
    names = ["rank", "segment", "component", "loss_quarter", "actual_claims", "expected_claims"]
    return pd.DataFrame(rows, columns=names)


def _component_rows(tests: pd.DataFrame, alerts: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "make": tests["within"],
            "model_year": tests["level"],
            "component": tests["component"],
            "actual_claims": tests["all_actual"],
            "expected_claims": tests["all_expected"],
            "q_value": tests["q_value"],
            "alert": tests.index.isin(alerts.index),
        }
    ).reset_index(drop=True)
