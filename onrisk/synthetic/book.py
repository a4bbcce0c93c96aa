"""Simulate a book: the files an insurer would hold at the end of 2023, and the truth.

The world here is unlike any model that onrisk fits. Drivers are a mixture, their pace wanders
and slows, five components wear by their own laws, and bills have Pareto tails.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from onrisk.arrays import Ints
from onrisk.errors import UsageError
from onrisk.streams import stream
from onrisk.synthetic import dirt, events, repairs
from onrisk.synthetic.designs import DATA_THROUGH, DESIGNS, FIRST_SALE, Design
from onrisk.synthetic.driving import State, another_future, drive, state_at_sale
from onrisk.synthetic.fleet import (
    MAKES,
    POWERS_KW,
    USES,
    YEAR,
    Fleet,
    as_dates,
    day_number,
    draw_fleet,
    product_table,
    product_term,
)

LAST_DAY = day_number(DATA_THROUGH)
FIRST_MONTH = np.datetime64(FIRST_SALE, "M")
FIRST_FUTURE_MONTH = np.datetime64(DATA_THROUGH, "M") + 1
UNREAD_ODOMETER_SHARE = 0.03


@dataclass(frozen=True)
class Truth:
    """What the files cannot show, for the contracts sold by `data_through`.

    `future_claims` (the one future that came about) and `unreported_claims` have the columns of
    `claims`, and `product`. `cash_flows` is the mean over all futures, given each vehicle's true
    state: `product`, `loss_quarter`, `expected_claims`, `expected_cost`.
    """

    future_claims: pd.DataFrame
    unreported_claims: pd.DataFrame
    cash_flows: pd.DataFrame

    @property
    def expected(self) -> pd.DataFrame:
        """`expected_claims` and `expected_cost`, indexed by product and `ALL`."""
        totals = self.cash_flows.groupby("product")[["expected_claims", "expected_cost"]].sum()
        totals.loc["ALL"] = totals.sum()
        return totals


@dataclass(frozen=True)
class SimulatedBook:
    """The four input tables as known at `data_through`, and what `onrisk.toml` would say."""

    products: pd.DataFrame
    contracts: pd.DataFrame
    claims: pd.DataFrame
    odometer: pd.DataFrame
    settings: dict[str, Any]
    truth: Truth | None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("products", "contracts", "claims", "odometer")
        return {name: getattr(self, name) for name in names}

    def write(self, folder: Path) -> None:
        """Save as a book: `onrisk.toml` and a CSV file a table."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            if name != "odometer" or len(table):
                table.to_csv(folder / f"{name}.csv", index=False, float_format="%.12g")
            else:
                (folder / "odometer.csv").unlink(missing_ok=True)
        (folder / "onrisk.toml").write_text(_as_toml(self.settings), encoding="utf-8")


def simulate_book(
    contracts: int = 20_000,
    seed: int = 1,
    design: str | Design = "demo",
    *,
    dirty: bool = False,
    futures: int = 8,
) -> SimulatedBook:
    """Simulate a book of a design, or of the one so named in `DESIGNS`.

    The expected future averages `futures` paths of usage and departures. Claims on each path are
    integrated, not drawn, so few are needed. With `futures=0` there is no truth. Neither that
    nor `dirty` changes anything else.
    """
    if isinstance(design, str):
        if design not in DESIGNS:
            raise UsageError(f"No design is called {design!r}. Choose from: {', '.join(DESIGNS)}.")
        design = DESIGNS[design]
    if contracts < 1:
        raise UsageError(f"A book needs at least one contract, not {contracts}.")

    rng = stream(seed, "synthetic", "past")
    fleet = draw_fleet(contracts, design, rng)
    state = state_at_sale(fleet, design, rng)
    climates = _draw_climates(design, stream(seed, "synthetic", "climate"))
    claims, readings = _live(fleet, state, _past_months(), climates, design, rng)
    reported = claims["report_date"] <= pd.Timestamp(DATA_THROUGH)
    contract_table = _contract_table(fleet, state, design)

    truth = None
    if futures:
        prices = climates[FIRST_FUTURE_MONTH - 1].prices
        cash_flows = _expected_future(fleet, state, prices, design, futures, seed)
        future_rng = stream(seed, "synthetic", "future")
        future, _ = _live(fleet, state, _future_months(fleet), climates, design, future_rng)
        truth = Truth(
            _name_claims(future, contract_table, "F"),
            _name_claims(claims[~reported], contract_table, "K"),
            cash_flows,
        )

    known = _name_claims(claims[reported], contract_table, "K").drop(columns="product")
    known["paid_date"] = known["paid_date"].where(known["paid_date"] <= pd.Timestamp(DATA_THROUGH))
    if dirty:
        dirt_rng = stream(seed, "synthetic", "dirt")
        known = dirt.dirty_claims(known, contract_table, dirt_rng)
        readings = dirt.dirty_readings(readings, dirt_rng)
    products = product_table(design).drop(columns=["weight", "price", "launched"])
    limits = products.columns.difference(["product", "kind", "term_from", "term_months"])
    products[limits] = products[limits].astype(float)
    return SimulatedBook(products, contract_table, known, readings, _settings(design), truth)


def _past_months() -> Iterator[np.datetime64]:
    return iter(np.arange(FIRST_MONTH, FIRST_FUTURE_MONTH))


def _future_months(fleet: Fleet) -> Iterator[np.datetime64]:
    last = max(np.datetime64(int(fleet.expiry.max()), "D").astype("M8[M]"), FIRST_FUTURE_MONTH)
    return iter(np.arange(FIRST_FUTURE_MONTH, last + 1))


def _trend(design: Design, month: np.datetime64) -> float:
    """Prices in the middle of a month, as a multiple of those at `DATA_THROUGH`."""
    return (1 + design.inflation) ** ((int((month - FIRST_FUTURE_MONTH).astype(int)) + 0.5) / 12)


def _draw_climates(design: Design, rng: np.random.Generator) -> dict[np.datetime64, events.Climate]:
    """Each month's climate. Shocks come by the quarter, and have a mean of one."""
    longest = max(product.term_months for product in design.products)
    months = np.arange(FIRST_MONTH, FIRST_FUTURE_MONTH + longest + 1)
    spread = np.array([design.frequency_shock, design.price_shock])
    frequency, steps = rng.lognormal(-(spread**2) / 2, spread, (len(months) // 3 + 1, 2)).T
    prices = steps.cumprod()
    return {
        month: events.Climate(frequency[index // 3], prices[index // 3] * _trend(design, month))
        for index, month in enumerate(months)
    }


def _live(
    fleet: Fleet,
    state: State,
    months: Iterator[np.datetime64],
    climates: dict[np.datetime64, events.Climate],
    design: Design,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Move `state` through the months, and return their claims and their `odometer` table."""
    drawn, read = [], []
    for month in drive(fleet, state, months, design, rng):
        drawn.append(events.draw_claims(fleet, state, month, climates[month.month], design, rng))
        read.append(events.draw_readings(fleet, month, rng))
    # A second claim on one day would be merged in cleaning. It befalls about 1 claim in 10,000.
    claims = pd.concat(drawn).drop_duplicates(["row", "day"]).sort_values(["day", "row"])
    readings = pd.concat(read, ignore_index=True)
    odometer = {
        "vehicle_id": _identifiers("V", readings["row"].to_numpy()),
        "date": as_dates(readings["day"].to_numpy()),
        "odometer": readings["odometer"],
    }
    return _administer(claims.reset_index(drop=True), rng), pd.DataFrame(odometer)


def _administer(claims: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Report and pay the claims: most within weeks, one in ten after months."""
    size, day = len(claims), claims["day"].to_numpy()
    median_delay = np.where(rng.random(size) < 0.1, 70, 8)
    reported = day + np.floor(np.minimum(median_delay * rng.lognormal(0, 0.8, size), 540))
    return claims.assign(
        loss_date=as_dates(day),
        report_date=as_dates(reported),
        paid_date=as_dates(reported + np.floor(18 * rng.lognormal(0, 0.7, size))),
        odometer=claims["odometer"].mask(rng.random(size) < UNREAD_ODOMETER_SHARE),
    )


def _expected_future(
    fleet: Fleet, state: State, prices: float, design: Design, futures: int, seed: int
) -> pd.DataFrame:
    """Mean claims by product and quarter, with the shocks to come held at their mean."""
    months = list(_future_months(fleet))
    levels = [prices / _trend(design, months[0] - 1) * _trend(design, each) for each in months]
    per_failure = [repairs.claims_per_failure(design, level) for level in levels]
    totals = np.zeros((2, len(design.products), (len(months) + 2) // 3))
    for future in range(futures):
        rng = stream(seed, "synthetic", "expected", future)
        path = another_future(fleet, state, LAST_DAY + 1, design, rng)
        for index, month in enumerate(drive(fleet, path, iter(months), design, rng)):
            totals[:, :, index // 3] += events.expected_claims(
                fleet, path, month, per_failure[index], levels[index], rng
            )
    quarters = pd.period_range(str(FIRST_FUTURE_MONTH), periods=totals.shape[2], freq="Q")
    cells = pd.MultiIndex.from_product(
        [[each.product for each in design.products], quarters.astype(str)],
        names=["product", "loss_quarter"],
    )
    means = totals.reshape(2, -1).T / futures
    return pd.DataFrame(means, cells, ["expected_claims", "expected_cost"]).reset_index()


def _contract_table(fleet: Fleet, state: State, design: Design) -> pd.DataFrame:
    rows = np.arange(len(fleet))
    loading = (MAKES["frequency"] * MAKES["cost"]).to_numpy()[fleet.make]
    prices = (1 + design.inflation) ** ((fleet.sale - LAST_DAY) / YEAR)
    premium = product_term(design, "price", 0)[fleet.product] * prices
    return pd.DataFrame(
        {
            "contract_id": _identifiers("C", rows),
            "vehicle_id": _identifiers("V", rows),
            "product": _labels([each.product for each in design.products], fleet.product),
            "in_service_date": as_dates(fleet.in_service),
            "sale_date": as_dates(fleet.sale),
            "sale_odometer": fleet.sale_odometer,
            "premium": np.round(premium * np.where(fleet.is_plan, 1.0, loading)),
            "cancel_date": as_dates(np.where(state.cancelled <= LAST_DAY, state.cancelled, np.inf)),
            "make": _labels(list(MAKES.index), fleet.make),
            "use": _labels(list(USES), fleet.use),
            "power_kw": POWERS_KW[fleet.power],
        }
    )


def _name_claims(claims: pd.DataFrame, contracts: pd.DataFrame, prefix: str) -> pd.DataFrame:
    named = claims.reset_index(drop=True)
    owners = contracts[["contract_id", "product"]].take(named["row"]).reset_index(drop=True)
    named = named.assign(
        claim_id=_identifiers(prefix, claims.index.to_numpy()),
        component=_labels(events.COMPONENT_NAMES, named["component"].to_numpy()),
        **owners,
    )
    dates = ["loss_date", "report_date", "paid_date"]
    details = ["amount", "invoiced", "odometer", "component", "product"]
    return named[["claim_id", "contract_id", *dates, *details]]


def _identifiers(prefix: str, rows: Ints) -> pd.Series:
    return prefix + pd.Series(rows + 1, dtype="int64[pyarrow]").astype("str").str.zfill(7)


def _labels(names: list[str], codes: Ints) -> pd.Series:
    return pd.Series(names, dtype="str").take(codes).reset_index(drop=True)


def _settings(design: Design) -> dict[str, Any]:
    return {
        "currency": "EUR",
        "usage_unit": "km",
        "factors": ["make", "use", "power_kw"],
        "data_through": DATA_THROUGH,
        "valuation": {"discount_rate": 0.03, "inflation": design.inflation},
    }


def _as_toml(settings: dict[str, Any], section: str = "") -> str:
    lines = [f"[{section}]"] if section else []
    for key, value in sorted(settings.items(), key=lambda item: isinstance(item[1], dict)):
        if isinstance(value, dict):
            lines += ["", _as_toml(value, f"{section}.{key}".lstrip(".")).rstrip()]
        else:
            text = value.isoformat() if hasattr(value, "isoformat") else json.dumps(value)
            lines.append(f"{key} = {text}")
    return "\n".join(lines) + "\n"
