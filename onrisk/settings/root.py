"""The whole of `onrisk.toml`."""

from datetime import date
from typing import Literal

from pydantic import Field

from onrisk.settings.accounts import AccountSettings
from onrisk.settings.backtest import BacktestSettings
from onrisk.settings.basis import BasisSettings, SimulationSettings
from onrisk.settings.challengers import ChallengerSettings
from onrisk.settings.close import (
    CalendarSettings,
    CheckSettings,
    CleaningSettings,
    ComputeSettings,
    MethodSettings,
    Override,
    ValuationSettings,
    Words,
)
from onrisk.settings.copula import CopulaSettings
from onrisk.settings.expected_loss import ExpectedLossSettings
from onrisk.settings.experience import Change, ComponentSettings, Departure, EventSettings, Waiver
from onrisk.settings.exposure import ExposureSettings
from onrisk.settings.liabilities import BonusSettings, LiabilitySettings
from onrisk.settings.reading import ReadingSettings, SourceSettings
from onrisk.settings.reporting import ReportingSettings
from onrisk.settings.section import Section
from onrisk.settings.service import ServiceSettings
from onrisk.settings.usage_frailty import UsageFrailtySettings

REASONABLENESS = "reserve_is_reasonable"


class Settings(Section):
    """A book's settings. Each keyword is a key of `onrisk.toml`, and each section a dictionary.

    docs/settings.md lists them. Rates are fractions a year, usage is in `usage_unit`, and money is
    in the book's currency. An unknown key or a bad value raises a `ValueError`.

    >>> from onrisk.api import Settings
    >>> settings = Settings(factors=["make"], valuation={"discount_rate": 0.03})
    >>> settings.valuation.discount_rate, settings.usage_unit
    (0.03, 'km')
    """

    currency: str = Field("", description="A label for amounts.")
    usage_unit: Literal["km", "mi", "h"] = Field("km", description="What odometers count.")
    factors: list[str] = Field(
        [], description="Rating factors: columns of contracts, text or numeric."
    )
    data_through: date | None = Field(
        None,
        description="The last day that the extracts cover. "
        "Unset: the end of the quarter of the latest reported claim, unless reports stop well "
        "short of it.",
    )
    claims_from: date | None = Field(
        None, description="Losses before this day are not in the claims file. Unset: all are."
    )
    in_force_only: bool = Field(
        False,
        description="The contracts file leaves out those that have expired or been cancelled. "
        "They are then not counted as lost since the last release, and a warning says what the "
        "figures lack.",
    )
    sources: dict[str, SourceSettings] = Field(
        {},
        description="Where a table is, if not in a file of its name: a `[sources.NAME]` each, with "
        "`file`, or with `query`, `url_env` and perhaps `watch_query`. Each file in its "
        "`undecided` draws a warning.",
    )
    columns: dict[str, dict[str, str | list[str]]] = Field(
        {},
        description='Your own headers, by table: `[columns.claims] loss_date = "Failure Date"`. '
        "A list of money columns is added up.",
    )
    values: dict[str, dict[str, dict[str, Words]]] = Field(
        {}, description='Your own words, by column: `[values.claims.status] denied = ["DNY"]`.'
    )
    overrides: list[Override] = Field(
        [],
        description="Reserves booked in place of the indicated ones: an `[[overrides]]` block "
        "each, with `quarter`, `product`, `present_value`, `owner` and `reason`.",
    )
    events: list[EventSettings] = Field(
        [],
        description="What the actuary knows and the data cannot say: an `[[events]]` block each, "
        "with `from`, `to`, `affects`, `where`, `factor`, `known_from`, `owner` and `reason`.",
    )
    changes: list[Change] = Field(
        [],
        description="Settings that hold from a quarter on: a `[[changes]]` block each, with "
        "`from`, `owner`, `reason` and the new values, such as `valuation.discount_rate = 0.04`. "
        "Its `unset` lists keys that go back to their defaults.",
    )
    waivers: list[Waiver] = Field(
        [],
        description="Blocking checks that may fail in one quarter: a `[[waivers]]` block each, "
        "with `quarter`, `check`, `owner` and `reason`.",
    )
    departures: list[Departure] = Field(
        [],
        description="Waivers of the check `reserve_is_reasonable`: a `[[departures]]` "
        "block each, with `quarter`, `owner` and `reason`.",
    )

    calendar: CalendarSettings = CalendarSettings()
    valuation: ValuationSettings = ValuationSettings()
    methods: MethodSettings = MethodSettings()
    reading: ReadingSettings = ReadingSettings()
    cleaning: CleaningSettings = CleaningSettings()
    checks: CheckSettings = CheckSettings()
    components: ComponentSettings = ComponentSettings()
    reporting: ReportingSettings = ReportingSettings()
    basis: BasisSettings = BasisSettings()
    usage_frailty: UsageFrailtySettings = UsageFrailtySettings()
    service_schedule: ServiceSettings = ServiceSettings()
    exposure: ExposureSettings = ExposureSettings()
    copula: CopulaSettings = CopulaSettings()
    challengers: ChallengerSettings = ChallengerSettings()
    expected_loss: ExpectedLossSettings = ExpectedLossSettings()
    simulation: SimulationSettings = SimulationSettings()
    liabilities: LiabilitySettings = LiabilitySettings()
    accounts: AccountSettings = AccountSettings()
    bonus: BonusSettings = BonusSettings()
    backtest: BacktestSettings = BacktestSettings()
    compute: ComputeSettings = ComputeSettings()


def all_waivers(settings: Settings) -> list[Waiver]:
    """The `[[waivers]]`, and each of the `[[departures]]` as the waiver that it stands for."""
    departures = (each.model_dump() for each in settings.departures)
    return [*settings.waivers, *(Waiver(check=REASONABLENESS, **each) for each in departures)]


def waivers_at(settings: Settings, quarter: object) -> dict[str, Waiver]:
    """The waivers of one quarter, by the name of the check."""
    return {each.check: each for each in all_waivers(settings) if each.quarter == str(quarter)}


def carried_columns(settings: Settings) -> list[str]:
    """The user's own columns of contracts: rating factors first, then those that name segments."""
    named = [*settings.reporting.by, *(name for event in settings.events for name in event.where)]
    others = [name for name in dict.fromkeys(named) if name not in (*settings.factors, "product")]
    return [*settings.factors, *others]
