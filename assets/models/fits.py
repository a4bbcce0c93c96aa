"""The fitted models: the shared basis, then each method and its forecast."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from assets.reads import is_compared
from onrisk.errors import CannotFitError
from onrisk.forecast.shape import Forecast
from onrisk.methods.base import Method
from onrisk.methods.forecasting import forecast_of
from onrisk.methods.sampling import as_backtested, as_compared, fit_method
from onrisk.monitoring.near_forecast import near_forecast
from onrisk.settings.registry import METHODS, Entry
from resources.engine.inputs import BASIS_ASSETS, Inputs
from resources.engine.steps import Step
from resources.engine.versions import source_file

BASIS_PARTS = {
    "delay": "How long claims take to be reported, allowing for those not reported yet.",
    "cancellation": "The rate at which contracts are cancelled, by product and time since sale.",
    "severity": "The mean cost of a warranty claim, its trend and its spread.",
    "usage": "How hard each vehicle is driven, from odometer readings alone.",
}


def _fit_part(part: str, inputs: Inputs) -> Any:
    from onrisk.basis.bundle import Basis

    return getattr(Basis(inputs.book(), inputs.settings, inputs.basis().pool), part)


def _fit(method: str, inputs: Inputs) -> Method:
    book, entry = inputs.book(), METHODS[method]
    if not book.products["kind"].isin(entry.kinds).any():
        raise CannotFitError(f"The book has no {' or '.join(entry.kinds)} contract.")
    return fit_method(method, book, inputs.basis(), inputs.settings)


def _forecast(method: str, inputs: Inputs) -> Forecast:
    book = inputs.book()
    forecast = _checked(forecast_of(inputs.model(f"fit_{method}"), book, inputs.basis()))
    return as_compared(method, forecast, book, inputs.settings)


def _near_forecast(method: str, inputs: Inputs) -> Forecast:
    fitted, quarters = inputs.model(f"fit_{method}"), inputs.settings.backtest.quarters
    book = inputs.book()
    forecast = _checked(near_forecast(fitted, book, inputs.basis(), quarters))
    return as_backtested(method, forecast, book, inputs.settings)


def _checked(forecast: Forecast) -> Forecast:
    for column in ("claims", "cost", "years"):
        values = forecast.cells[column].to_numpy()
        if not (np.isfinite(values) & (values >= 0)).all():
            raise CannotFitError(f"Its forecast has {column} that are negative or not numbers.")
    return forecast


def _model_step(name: str, description: str, compute: Any, deps: list[str], module: str) -> Step:
    code = (source_file(module), Path(__file__))
    return Step(name, "models", description, compute, ("book", *deps), code, optional=True)


def _method_steps(method: str, entry: Entry) -> list[Step]:
    basis = [BASIS_ASSETS[part] for part in entry.uses]
    fit = _model_step(
        f"fit_{method}",
        f"The {method} method, fitted to the book as known at the valuation date.",
        partial(_fit, method),
        basis,
        entry.module,
    )
    forecast = _model_step(
        f"forecast_{method}",
        f"Claims and cost that {method} expects, by contract and quarter, at today's prices. "
        "On a large book they are by product, unless the method is selected.",
        partial(_forecast, method),
        [fit.name, *basis],
        entry.module,
    )
    near = _model_step(
        f"near_forecast_{method}",
        f"What {method} expects in the next few quarters. It is built only for a later backtest.",
        partial(_near_forecast, method),
        [fit.name, *basis],
        entry.module,
    )
    return [
        replace(fit, when=is_compared(method)),
        replace(forecast, when=is_compared(method)),
        replace(near, stage="monitoring", for_later=True),
    ]


basis_steps = [
    _model_step(BASIS_ASSETS[part], text, partial(_fit_part, part), [], f"onrisk.basis.{part}")
    for part, text in BASIS_PARTS.items()
]
method_steps = [step for item in METHODS.items() for step in _method_steps(*item)]
