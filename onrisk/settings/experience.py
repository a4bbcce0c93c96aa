"""Settings for what the actuary knows of a book and its files cannot say."""

from datetime import date
from typing import Literal, Self

from pydantic import ConfigDict, Field, model_validator

from onrisk.settings.section import Section

Level = str | int | float


class EventSettings(Section):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    start: date = Field(alias="from", description="The first day of loss that it affects.")
    to: date | None = Field(None, description="The last day. Unset: it lasts.")
    affects: Literal["frequency", "severity"] = Field(
        "frequency", description="The number of claims, or the cost of each."
    )
    where: dict[str, Level | list[Level]] = Field(
        {}, description="Columns of contracts, each with the values affected. Empty: all."
    )
    factor: float | None = Field(
        None, gt=0, le=1000, description="What it multiplies by. Unset: fitted to the claims."
    )
    known_from: date | None = Field(
        None, description="A valuation before this day knows nothing of it. Unset: all do."
    )
    owner: str = Field(pattern=r"\S", description="Who answers for it.")
    reason: str = Field(pattern=r"\S", description="What happened, or will.")

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.to is not None and self.to < self.start:
            raise ValueError(f"it ends on {self.to}, before it starts on {self.start}")
        return self


class Change(Section):
    """Its other keys are settings, nested as they are in the file."""

    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True, extra="allow")

    start: str = Field(
        alias="from", pattern=r"^[12]\d{3}Q[1-4]$", description="The first quarter it applies to."
    )
    owner: str = Field(pattern=r"\S", description="Who answers for it.")
    reason: str = Field(pattern=r"\S", description="Why the estimate changed.")
    unset: list[str] = Field([], description="Dotted keys that go back to their defaults.")


class Departure(Section):
    quarter: str = Field(pattern=r"^[12]\d{3}Q[1-4]$", description="The quarter it applies to.")
    owner: str = Field(pattern=r"\S", description="Who answers for it.")
    reason: str = Field(pattern=r"\S", description="Why the forecast is right all the same.")


class Waiver(Departure):
    check: str = Field(description="The name of the check, which its stop prints.")
    reason: str = Field(pattern=r"\S", description="Why the figures are right all the same.")

    def __str__(self) -> str:
        return f"The check {self.check} is waived by {self.owner}: {self.reason}"


class ComponentSettings(Section):
    powertrain: list[str] = Field(
        [],
        description="The values of `component` under the manufacturer's powertrain warranty.",
    )
