"""What a simulated book sells, and how its world behaves."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

FIRST_SALE = date(2015, 1, 1)
DATA_THROUGH = date(2023, 12, 31)


@dataclass(frozen=True)
class Product:
    """A row of `products`, with its weight in sales and its price at `DATA_THROUGH`."""

    product: str
    kind: Literal["warranty", "service_plan"]
    term_months: int
    term_usage: float | None = None
    term_from: Literal["in_service", "sale"] = "in_service"
    base_months: int | None = None
    base_usage: float | None = None
    deductible: float | None = None
    claim_limit: float | None = None
    service_months: int | None = None
    service_usage: float | None = None
    weight: float = 1.0
    price: float = 1000.0
    launched: date = FIRST_SALE


def _extension(name: str, term: tuple[int, float], base: tuple[int, float]) -> Product:
    return Product(name, "warranty", *term, "in_service", *base, deductible=100, claim_limit=8000)


def _used(name: str, months: int, usage: float | None) -> Product:
    return Product(name, "warranty", months, usage, "sale", deductible=150, claim_limit=4000)


def _plan(name: str, months: int, usage: float | None, interval: float) -> Product:
    return Product(name, "service_plan", months, usage, service_months=12, service_usage=interval)


WARRANTIES = (
    replace(_extension("EXT_TIME", (60, 100_000), (24, 100_000)), weight=2.5, price=650),
    replace(_extension("EXT_USAGE", (36, 150_000), (36, 40_000)), weight=1.5, price=230),
    replace(_extension("EXT_BOTH", (72, 160_000), (36, 100_000)), weight=3.5, price=1000),
    replace(_used("USED_24", 24, 40_000), weight=2.5, price=550),
)
LONG_WARRANTY = replace(
    _extension("EXT_LONG", (96, 200_000), (36, 100_000)),
    weight=2.0,
    price=1900,
    launched=date(2020, 1, 1),
)
SERVICE_PLANS = (
    replace(_plan("PLAN_60", 60, 100_000, 15_000), weight=1.5, price=2000),
    replace(_plan("PLAN_42", 42, None, 20_000), weight=1.0, price=1600),
)


@dataclass(frozen=True)
class Design:
    """One world. Rates are a year; vary one with `dataclasses.replace`."""

    products: tuple[Product, ...] = WARRANTIES
    sales_growth: float = 0.03
    #: Multiplies every driver's pace, which averages about 20,000 km a year when new.
    pace: float = 1.0
    #: Rise in pace from one year's buyers to the next, which no rating factor shows.
    pace_drift: float = 0.0
    #: From that date on, every vehicle's pace is multiplied by that number.
    pace_shift: tuple[date, float] = (FIRST_SALE, 1.0)
    #: Vehicles put in service in that year fail that many times as often.
    bad_year: tuple[int, float] = (2020, 1.0)
    #: Vehicles that leave the road while their contracts stay on the books.
    scrap_rate: float = 0.0
    cancel_rate: float = 0.03
    #: Share of contracts cancelled in their first two months, on top of `cancel_rate`.
    early_cancel_share: float = 0.02
    #: Share of vehicles whose odometer is read about once a year, claim or no claim.
    inspected_share: float = 0.4
    #: Share of extensions sold during the base warranty, with a reading, and not on delivery.
    late_sale_share: float = 0.2
    #: Mean share of services that are skipped.
    skip_share: float = 0.1
    inflation: float = 0.04
    #: Standard deviation of a quarter's shock to the frequency of failures; it does not persist.
    frequency_shock: float = 0.025
    #: Standard deviation of a quarter's shock to the level of prices; it persists.
    price_shock: float = 0.004


DESIGNS = {
    "demo": Design(products=WARRANTIES + SERVICE_PLANS, sales_growth=0.06),
    "stable": Design(),
    "claims_only": Design(inspected_share=0.0, late_sale_share=0.0),
    "high_usage": Design(pace=2.1),
    "fast_growth": Design(sales_growth=0.45),
    "harder_drivers": Design(pace_drift=0.06),
    "new_product": Design(products=(*WARRANTIES, LONG_WARRANTY)),
    "bad_model_year": Design(bad_year=(2020, 2.5)),
    "scrapped": Design(scrap_rate=0.06),
    "service_light": Design(products=SERVICE_PLANS, pace=0.55),
    "service_heavy": Design(products=SERVICE_PLANS, pace=1.8),
    "service_shifting": Design(products=SERVICE_PLANS, pace_shift=(date(2022, 1, 1), 1.3)),
}
