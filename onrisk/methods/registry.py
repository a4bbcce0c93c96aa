"""The methods by name. Adding one is a module and a line here."""

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

from onrisk.book.schemas import SERVICE_PLAN, WARRANTY
from onrisk.errors import did_you_mean

if TYPE_CHECKING:
    from onrisk.methods.base import Method


@dataclass(frozen=True)
class Entry:
    """Where a method lives, the parts of the basis that it uses, and the kinds that it values.

    The class is imported only when it is needed, so that listing the methods costs nothing.
    """

    module: str
    class_name: str
    uses: tuple[str, ...]
    kinds: tuple[str, ...] = (WARRANTY,)

    def load(self) -> "type[Method]":
        return getattr(importlib.import_module(self.module), self.class_name)


_COUNTS = ("delay", "cancellation")
_PRICED = (*_COUNTS, "usage", "severity")
_PANEL = (*_COUNTS, "usage", "severity", "panel")

METHODS = {
    "usage_frailty": Entry("onrisk.methods.usage_frailty.method", "UsageFrailty", _PRICED),
    "service_schedule": Entry(
        "onrisk.methods.service_schedule.method", "ServiceSchedule", _COUNTS, (SERVICE_PLAN,)
    ),
    "exposure": Entry("onrisk.methods.exposure.method", "Exposure", (*_COUNTS, "severity")),
    "copula": Entry("onrisk.methods.copula.method", "Copula", (*_COUNTS, "severity")),
    "random_effect": Entry("onrisk.methods.random_effect", "RandomEffect", _PANEL),
    "two_part": Entry("onrisk.methods.two_part", "TwoPart", _PANEL),
    "xgboost": Entry("onrisk.methods.xgboost", "Xgboost", _PANEL),
    "random_forest": Entry("onrisk.methods.random_forest", "RandomForest", _PANEL),
    "development": Entry(
        "onrisk.methods.development.method", "Development", _COUNTS, (WARRANTY, SERVICE_PLAN)
    ),
}


def known_method(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"no such method. {did_you_mean(name, METHODS)}")
    return name
