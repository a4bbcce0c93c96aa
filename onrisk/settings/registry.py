"""The methods that the settings can name. Adding one is a module and a line here."""

from dataclasses import dataclass

from onrisk.errors import did_you_mean

WARRANTY = "warranty"
SERVICE_PLAN = "service_plan"


@dataclass(frozen=True)
class Entry:
    """Where a method lives, the parts of the basis that it uses, and the kinds that it values.

    It is plain data, so listing the methods imports none of them. Set `has_baseline` if the
    method overrides `Method.baseline`.
    """

    module: str
    class_name: str
    uses: tuple[str, ...]
    kinds: tuple[str, ...] = (WARRANTY,)
    needs_prior: bool = False
    has_baseline: bool = False


_COUNTS = ("delay", "cancellation")
_PRICED = (*_COUNTS, "usage", "severity")
_PANEL = (*_COUNTS, "usage", "severity", "panel")
_BOTH = (WARRANTY, SERVICE_PLAN)
_STATED = "onrisk.methods.prior.stated"

METHODS = {
    "usage_frailty": Entry(
        "onrisk.methods.usage_frailty.method", "UsageFrailty", _PRICED, has_baseline=True
    ),
    "service_schedule": Entry(
        "onrisk.methods.service_schedule.method",
        "ServiceSchedule",
        (*_COUNTS, "usage"),
        (SERVICE_PLAN,),
    ),
    "exposure": Entry("onrisk.methods.exposure.method", "Exposure", (*_COUNTS, "severity")),
    "copula": Entry("onrisk.methods.copula.method", "Copula", (*_COUNTS, "severity")),
    "random_effect": Entry("onrisk.methods.challengers.random_effect", "RandomEffect", _PANEL),
    "two_part": Entry("onrisk.methods.challengers.two_part", "TwoPart", _PANEL),
    "xgboost": Entry("onrisk.methods.challengers.xgboost", "Xgboost", _PANEL),
    "random_forest": Entry("onrisk.methods.challengers.random_forest", "RandomForest", _PANEL),
    "development": Entry("onrisk.methods.development.method", "Development", _COUNTS, _BOTH),
    "expected_loss": Entry(_STATED, "ExpectedLoss", _COUNTS, _BOTH, needs_prior=True),
    "bornhuetter_ferguson": Entry(_STATED, "BornhuetterFerguson", _COUNTS, _BOTH, needs_prior=True),
    "cape_cod": Entry("onrisk.methods.prior.cape_cod", "CapeCod", _COUNTS, _BOTH),
}


def known_method(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"no such method. {did_you_mean(name, METHODS)}")
    return name
