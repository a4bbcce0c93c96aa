"""Settings of the close itself: cleaning, checks, methods, assumptions and where it runs."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from onrisk.settings.registry import METHODS, known_method
from onrisk.settings.section import Section

MethodName = Annotated[str, AfterValidator(known_method)]
YieldCurve = list[tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(gt=-0.5, lt=1)]]]


def _in_order_of_term(curve: YieldCurve) -> YieldCurve:
    if len(dict(curve)) < len(curve):
        raise ValueError("a term has two rates. Keep one")
    return sorted(curve)


def _as_words(given: object) -> list[str]:
    """One word needs no list, and a numeric code no quotation marks."""
    return [str(word) for word in (given if isinstance(given, list) else [given])]


Words = Annotated[list[str], BeforeValidator(_as_words)]


class CalendarSettings(Section):
    year_end_month: int = Field(
        12,
        ge=1,
        le=12,
        strict=True,
        description="The month in which the financial year ends. A quarter is named by the year of "
        "that end: with 1, `2024Q4` ends on 31 January 2024.",
    )


class CleaningSettings(Section):
    min_daily_usage: float | None = Field(
        None,
        ge=0,
        description="A reading that implies less usage a day since new is dropped. "
        "Unset: 1 km, 0.6 mi or 0.02 h.",
    )
    max_daily_usage: float | None = Field(
        None,
        gt=0,
        description="A reading that implies more usage a day is dropped. "
        "Unset: 1,600 km, 1,000 mi or 24 h.",
    )
    identical_claim_lines: Literal["reject", "keep"] = Field(
        "reject", description="What to do with a claim line that repeats another in every column."
    )
    claim_rows: Literal["lines", "versions"] = Field(
        "lines",
        description="Whether a claim's rows in one file add up, or those of a later `entry_date` "
        "(failing that, a later payment or report) replace the earlier ones.",
    )
    forecast_claim_types: list[Literal["goodwill", "campaign"]] = Field(
        [], description="Forecast these too, at their past ratio to the cost of covered claims."
    )


class CheckSettings(Section):
    max_rejected_share: float = Field(
        0.05,
        ge=0,
        le=1,
        description="The close stops when more of a table's rows or money is rejected.",
    )


class MethodSettings(Section):
    warranty: MethodName = Field("usage_frailty", description="The method for warranties.")
    service_plan: MethodName = Field("service_schedule", description="The method for plans.")
    products: dict[str, MethodName] = Field(
        {}, description="The method for a named product, overriding the two above."
    )
    compare: list[MethodName] = Field(
        list(METHODS), description="The methods to compare and backtest beside the selected ones."
    )


class ValuationSettings(Section):
    discount_rate: float = Field(0.0, gt=-0.5, lt=1, description="Effective, a year: 0.03 is 3%.")
    yield_curve: Annotated[YieldCurve, AfterValidator(_in_order_of_term)] = Field(
        [],
        description="Spot rates in place of `discount_rate`, as pairs of years and effective "
        "rate: `[[1, 0.03], [5, 0.035]]`. Linear between them, and level beyond.",
    )
    payment_days: float = Field(
        0.0,
        ge=0,
        le=3650,
        description="Future claims are discounted from this long after the loss. "
        "`payment_lags` measures it.",
    )
    inflation: float | None = Field(
        None,
        gt=-0.5,
        lt=1,
        description="Of future claim costs, a year. Unset: the trend fitted to the book.",
    )
    scenarios: int = Field(10_000, ge=10, le=1_000_000, description="How many to simulate.")
    seed: int = Field(1, description="Keys every random stream.")
    levels: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        [0.75, 0.95, 0.995], min_length=1, description="The levels of `risk_measures`."
    )


class Override(Section):
    quarter: str = Field(pattern=r"^[12]\d{3}Q[1-4]$", description="The quarter it applies to.")
    product: str = Field(description="The product it applies to.")
    present_value: float = Field(ge=0, description="The reserve to book.")
    owner: str = Field(pattern=r"\S", description="Who answers for it.")
    reason: str = Field(pattern=r"\S", description="Why the indicated figure is not booked.")


class ComputeSettings(Section):
    workers: int | None = Field(
        None, ge=1, le=1024, description="Cores to use on this machine. Unset: all."
    )
    sql_memory_gib: float = Field(
        3, ge=0.25, description="The GiB that DuckDB may hold before it spills to the store's disk."
    )
    scheduler: str | None = Field(
        None, description="The address of a Dask scheduler, such as `tcp://127.0.0.1:8786`."
    )
