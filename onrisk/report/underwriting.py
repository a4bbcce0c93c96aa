"""Exhibits for the underwriter: loss ratios by year of sale and by segment, and alerts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from onrisk.errors import CannotFitError
from onrisk.report import underwriting_charts as charts
from onrisk.report.exhibit import Exhibit, Grid, Row, Span
from onrisk.report.pack import Pack
from onrisk.report.palette import INK, TINT, heat
from onrisk.report.wording import counted, listed, number, percent, rate, signed_percent
from onrisk.stats.credibility import credible_ratio
from onrisk.tables import WHOLE_BOOK

_EXTREMES = 5
#: Smaller segments differ mostly by the few products that they happened to sell.
_FEWEST_CONTRACTS = 100
_MOST_CHARTS = 24
_MOST_SEGMENTS = 10_000
_MOST_YEARS, _MOST_COMPONENTS = 14, 30
#: A cell of the heat map gets half its colour when it expects this many claims.
_HALF_COLOUR = 10.0


@dataclass(frozen=True)
class _Measure:
    """What segments are compared by, and its columns in `loss_ratios`."""

    name: str
    ultimate: str
    underlying: tuple[str, str, str]
    show: Callable[[float], str]


_LOSS_RATIO = _Measure(
    "loss ratio",
    "ultimate_loss_ratio",
    ("underlying_loss_ratio", "underlying_p05", "underlying_p95"),
    percent,
)
_COST = _Measure(
    "cost per vehicle",
    "cost_per_vehicle",
    ("underlying_per_vehicle", "per_vehicle_p05", "per_vehicle_p95"),
    number,
)


def loss_ratios(pack: Pack) -> Exhibit:
    table = pack.require("loss_ratios")
    years = table[(table["by"] == "product") & (table["segment"] == WHOLE_BOOK)]
    years = years.set_index("sale_year").assign(
        incurred=lambda rows: rows[["paid", "outstanding", "ibnr", "unobserved_claims"]].sum(axis=1)
    )
    measure = _measure(pack)
    ultimate = years[measure.ultimate].drop(WHOLE_BOOK).dropna()
    whole = years.loc[WHOLE_BOOK, measure.ultimate]
    so_far = ultimate * (years["incurred"] / (years["incurred"] + years["future_claims"]))
    sentence = f"The ultimate {measure.name} is {measure.show(whole)}"
    if len(ultimate) > 1:
        sentence += (
            f", from {measure.show(ultimate.min())} on the sales of {ultimate.idxmin()} to "
            f"{measure.show(ultimate.max())} on those of {ultimate.idxmax()}"
        )
    is_ratio = measure is _LOSS_RATIO
    unit = f"Ultimate {measure.name} by year of sale"
    remarks = [
        "Amounts are undiscounted, and allow for cancellations and refunds.",
        f"The underlying {measure.name} weighs a segment's own claims by their credibility, past "
        "claims too. Thin lines run from 5% to 95%, and the dashed line is the whole book. The "
        "worst are those whose 5% is highest, and the best those whose 95% is lowest.",
    ]
    if is_ratio and pack.settings.liabilities.earning == "model":
        remarks.append(
            "Premium is earned on the model's own curve, so the earned and ultimate ratios "
            "nearly agree by construction, and their gap warns of nothing."
        )
    elif is_ratio:
        remarks.append(
            "The earned ratio of a young year misleads when claims come late in the term."
        )
    if pack.year_end:
        remarks.append(
            f"A year of sale is a financial year: {pack.quarter.year} is the twelve months to "
            f"{pack.year_end} {pack.quarter.year}."
        )
    if is_ratio and (unpriced := years.loc[WHOLE_BOOK, "unpriced_contracts"]):
        remarks.append(f"The ratios leave out {counted(unpriced, 'contract')} with no premium.")
    return Exhibit(
        f"{sentence}.",
        charts.by_year_of_sale(
            so_far[ultimate.index].fillna(0),
            ultimate,
            unit if is_ratio else pack.in_currency(unit),
            measure.show,
        ),
        [_by_year(pack, years, is_ratio), _best_and_worst(pack, measure, whole)],
        [*remarks, *pack.notes_of("contract_segments")],
    )


def _measure(pack: Pack) -> _Measure:
    return _LOSS_RATIO if pack.table("loss_ratios")[_LOSS_RATIO.ultimate].notna().any() else _COST


def _by_year(pack: Pack, years: pd.DataFrame, has_premium: bool) -> Grid:
    amounts = {"contracts": "Contracts", "net_written": "Net written", "earned_premium": "Earned"}
    amounts = amounts if has_premium else {"contracts": "Contracts"}
    amounts |= {
        "incurred": "Incurred",
        "future_claims": "Future claims",
        "cost_per_vehicle": "Cost per vehicle",
    }
    ratios = {"earned_loss_ratio": "Earned ratio", "ultimate_loss_ratio": "Ultimate ratio"}
    ratios = ratios if has_premium else {}
    if (years["net_ultimate_loss_ratio"] > years["ultimate_loss_ratio"] + 1e-6).any():
        ratios["net_ultimate_loss_ratio"] = "On net premium"
    rows = [
        Row(
            "All years" if year == WHOLE_BOOK else str(year),
            [*map(number, own[list(amounts)]), *map(percent, own[list(ratios)])],
            "total" if year == WHOLE_BOOK else "",
        )
        for year, own in years.iterrows()
    ]
    return Grid([pack.in_currency("Year of sale"), *amounts.values(), *ratios.values()], rows)


def _segments(pack: Pack) -> pd.DataFrame:
    table = pack.require("loss_ratios")
    return table[(table["sale_year"] == WHOLE_BOOK) & (table["segment"] != WHOLE_BOOK)]


def _best_and_worst(pack: Pack, measure: _Measure, whole: float) -> Grid:
    middle, low, high = measure.underlying
    rows = []
    for title, chosen in _extremes(_segments(pack).dropna(subset=middle), low, high):
        rows.append(Row(title, style="heading"))
        for _, own in chosen.sort_values(middle, ascending=False, kind="stable").iterrows():
            figures = map(measure.show, own[[middle, low, high, measure.ultimate]])
            spans = [Span(0, own[middle], TINT)]
            if pd.notna(own[low]):
                spans.append(Span(own[low], own[high], INK, is_thin=True))
            cells = [*figures, number(own["contracts"])]
            rows.append(Row(own["segment"], cells, spans=spans, mark=whole))
    headers = ["Segment", "Underlying", "5%", "95%", "Ultimate", "Contracts"]
    return Grid(headers, rows, caption=f"The best and worst segments, by {measure.name}")


def _extremes(segments: pd.DataFrame, low: str, high: str) -> Iterator[tuple[str, pd.DataFrame]]:
    for column, own in segments.groupby("by", sort=False):
        if len(own) > 2 * _EXTREMES:
            count = max((own["contracts"] >= _FEWEST_CONTRACTS).sum(), 2 * _EXTREMES)
            large = own.nlargest(count, "contracts")
            worst = large.nlargest(_EXTREMES, low)
            yield f"By {column}: the worst of the largest {count:,}", worst
            yield (
                f"By {column}: the best of them",
                large.drop(worst.index).nsmallest(_EXTREMES, high),
            )
        elif len(own) > 1:
            yield f"By {column}", own


def alert_names(alerts: pd.DataFrame) -> list[str]:
    return [
        segment if pd.isna(component) else f"{component} on {segment}"
        for segment, component in zip(alerts["segment"], alerts["component"], strict=True)
    ]


def alerts(pack: Pack) -> Exhibit:
    result, limits = pack.results["alerts"], pack.settings.reporting
    found = result.rows
    if found.empty and result.notes:
        raise CannotFitError(result.why_empty)
    remarks = [
        "Expected claims allow for each warranty's age, usage, cover and rating factors, and for "
        f"late reports. An alert needs an excess of {rate(limits.least_excess)} that stands out "
        "from the ordinary spread between segments, at a false discovery rate of "
        f"{rate(limits.false_discovery_rate)}. The cost to come is on contracts already sold, if "
        "the excess lasts.",
        *pack.notes_of("claims_baseline", "segment_screening"),
    ]
    if found.empty:
        sentence = "No segment or component has claims clearly above those expected."
        return Exhibit(sentence, grids=[_heat_map(pack)], remarks=remarks)
    if len(found) > _MOST_CHARTS:
        remarks.append(f"The largest {_MOST_CHARTS} are drawn; the workbook has every history.")
    rows = [
        Row(
            f"{own.rank}. {name}",
            [
                own.since,
                *map(number, (own.actual_claims, own.expected_claims)),
                number(own.ratio, 1),
                *map(number, (own.excess_so_far, own.excess_to_come, own.excess_cost)),
                number(own.q_value, 3) if own.q_value >= 0.001 else "<0.001",
            ],
        )
        for name, own in zip(alert_names(found), found.itertuples(), strict=True)
    ]
    headers = ["Since", "Claims", "Expected", "Ratio", "Excess so far", "To come", "In all", "q"]
    drawn = found.head(_MOST_CHARTS)
    history = pack.table("alert_history").set_index("loss_quarter")
    panels = [
        charts.AlertPanel(
            f"{own.rank}. {own.component if pd.notna(own.component) else 'All components'}",
            own.segment,
            history[history["rank"] == own.rank],
            own.since,
        )
        for own in drawn.itertuples()
    ]
    return Exhibit(
        alerts_in_words(pack),
        charts.alert_histories(panels),
        [Grid([pack.in_currency("Alert"), *headers], rows), _heat_map(pack)],
        remarks,
    )


def alerts_in_words(pack: Pack) -> str:
    found = pack.table("alerts")
    first = alert_names(found)[0]
    return (
        f"{counted(len(found), 'alert')} {'has' if len(found) == 1 else 'have'} cost "
        f"{pack.money(found['excess_so_far'].sum())} more than expected, with "
        f"{pack.money(found['excess_to_come'].sum())} to come"
        f"{f': {first}' if len(found) == 1 else f'; the largest is {first}'}."
    )


def _heat_map(pack: Pack) -> Grid:
    """Actual over expected by component and model year: of the book, then of makes with alerts."""
    table = pack.table("component_experience")
    flagged = table[table["alert"]]
    by_year = table.groupby("model_year")["expected_claims"].sum()
    years = sorted({*by_year[by_year >= 1].nlargest(_MOST_YEARS).index, *flagged["model_year"]})
    by_component = table.groupby("component")["actual_claims"].sum()
    shown = sorted({*by_component.nlargest(_MOST_COMPONENTS).index, *flagged["component"]})
    makes = list(flagged["make"].dropna().unique()) if table["make"].nunique() > 1 else []
    rows = [Row("All makes", style="heading")] if makes else []
    rows += _heat_rows(table, shown, years)
    for make in makes:
        own = sorted(set(flagged["component"][flagged["make"] == make]))
        rows += [Row(make, style="heading"), *_heat_rows(table[table["make"] == make], own, years)]
    caption = "Actual over expected claims, by component and model year"
    hint = "Red is above and blue below, paler where claims are few. A star marks an alert."
    if len(shown) < len(by_component) or len(years) < len(by_year):
        hint += " Rarer components and years are in the workbook."
    return Grid(["Component", *years], rows, caption=caption, hint=hint)


def _heat_rows(table: pd.DataFrame, components: list[str], years: list[str]) -> Iterator[Row]:
    sums = table.groupby(["component", "model_year"])[["actual_claims", "expected_claims", "alert"]]
    sums = sums.sum().reindex(pd.MultiIndex.from_product([components, years]), fill_value=0)
    for component in components:
        actual, expected, starred = sums.loc[component].to_numpy(float).T
        cells = [
            f"{'★ ' * bool(star)}{number(seen / due, 1)}" if due >= 1 or star else ""
            for seen, due, star in zip(actual, expected, starred, strict=True)
        ]
        shades = map(heat, credible_ratio(actual, expected, _HALF_COLOUR, np.ones(1)))
        yield Row(component, cells, shades=list(shades))


def prices(pack: Pack) -> Exhibit:
    """Every segment, with its indicated change of price where the book has premiums."""
    indications = pack.table("rate_indications")[
        ["by", "segment", "loss_ratio", "credibility", "indicated_change"]
    ]
    every = _segments(pack).merge(indications, how="left", on=["by", "segment"])
    measure = _measure(pack)
    shown = every.sort_values("contracts", ascending=False, kind="stable").head(_MOST_SEGMENTS)
    middle, low, high = measure.underlying
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "Contracts": ("contracts", number),
        f"Ultimate {measure.name}": (measure.ultimate, measure.show),
        "Underlying": (middle, measure.show),
        "5%": (low, measure.show),
        "95%": (high, measure.show),
    }
    sentence = f"The book has {counted(len(every), 'segment')}, by {listed(every['by'].unique())}."
    remarks = [f"The largest {_MOST_SEGMENTS:,} segments are listed."] * (len(shown) < len(every))
    whole = indications[indications["segment"] == WHOLE_BOOK].dropna().head(1)
    for own in whole.itertuples():
        columns |= {
            "Next year": ("loss_ratio", percent),
            "Credibility": ("credibility", percent),
            "Change of price": ("indicated_change", lambda share: signed_percent(share, 0)),
        }
        sentence = (
            f"Sold again a year later, the latest year's business would run at "
            f"{percent(own.loss_ratio)}; a change in price of "
            f"{signed_percent(own.indicated_change, 0)} would bring it to the target of "
            f"{rate(pack.settings.reporting.target_loss_ratio)}."
        )
        remarks.append(
            "The last three columns are of sales in the last twelve months, with a year's "
            "inflation. Each kind of segment covers the whole book, so their changes do not add up."
        )
    cells = [shown["by"], *(shown[name].map(show) for name, show in columns.values())]
    rows = [Row(segment, own) for segment, *own in zip(shown["segment"], *cells, strict=True)]
    grid = Grid(["Segment", "By", *columns], rows, text=[1], filter_by=1)
    return Exhibit(sentence, grids=[grid], remarks=remarks)
