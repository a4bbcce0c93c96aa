"""The default method for warranties: usage and claims in one likelihood."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from onrisk.arrays import FOUR_DIGITS, Floats, divide, rounded, sum_by
from onrisk.basis.bundle import Basis
from onrisk.basis.calendar_effects import LevelHistory
from onrisk.basis.declared import event_scale, with_factors
from onrisk.basis.usage import usage_notes
from onrisk.basis.vehicles import Vehicles
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.forecast.shape import Forecast, Risk
from onrisk.methods.base import Method
from onrisk.methods.usage_frailty.baseline import fleet_baseline
from onrisk.methods.usage_frailty.fitting import fit_model
from onrisk.methods.usage_frailty.fleet import LazyFleet, fleets, live_vehicles, on_fleet
from onrisk.methods.usage_frailty.forecast import (
    FleetFuture,
    Outlook,
    cell_costs,
    forecast_fleet,
    to_six_digits,
)
from onrisk.methods.usage_frailty.model import ClaimModel
from onrisk.methods.usage_frailty.reporting import cautions, fitted_assumptions, odd_vintages
from onrisk.methods.usage_frailty.spells import Calendar
from onrisk.settings.root import Settings
from onrisk.stats.regression.priors import spans

_MOST_IMBALANCE = 4.0  # Poisson standard errors
_CELL_TYPES = {"contract": int, "quarter": int, "claims": float, "cost": float, "years": float}


@dataclass(frozen=True)
class UsageFrailty(Method):
    """`values` follow `model.terms()`; `errors` and `alternatives` are as in `penalised.Fit`."""

    fits_component_groups: ClassVar[bool] = True

    model: ClaimModel
    values: Floats
    errors: Floats
    alternatives: Floats
    calendar_sd: float
    level: LevelHistory
    event_factors: dict[str, float]
    fitted_assumptions: pd.DataFrame
    nodes: int
    notes: tuple[str, ...]
    stops_at_horizon = True

    @classmethod
    def fit(cls, book: Book, basis: Basis, settings: Settings) -> Self:
        nodes = settings.usage_frailty.nodes
        fitted = fit_model(book, basis, nodes)
        model, fit, experience = fitted.model, fitted.fit, fitted.experience
        usage, rare = model.usage, fitted.rare_levels
        if not (fit.converged and _is_balanced(experience)):
            raise CannotFitError(
                "usage_frailty did not converge. Try fewer rating factors, or select another "
                "method under [methods]."
            )
        calendar = model.time.calendar
        fit = calendar.mean_of_explanations(fit)
        model = replace(
            model,
            usage=usage.with_values(model.layout().parameters(fit.values).pace),
            time=replace(model.time, slopes=model.time.slopes.with_errors(fit)),
        )
        notes = usage_notes(book, usage, Vehicles.of(book)) + cautions(book, experience, fit)
        notes += calendar.notes(book, fit, "The claim rate") + odd_vintages(book, model, fit)
        notes += fit.notes("the claim rate")
        notes += fitted.notes
        return cls(
            model,
            fit.values,
            rounded(fit.errors, FOUR_DIGITS),
            fit.alternatives,
            calendar.noise_sd(fit),
            calendar.history(fit, int(experience["actual"].sum())),
            calendar.event_factors(fit),
            pd.concat([fitted_assumptions(book, model, fit), rare.assign(part="frequency")]),
            nodes,
            tuple(notes),
        )

    def effects(self) -> dict[str, Floats]:
        """The fitted values of each term, on the log scale."""
        return {name: self.values[span] for name, span in spans(self.model.terms()).items()}

    def assumptions(self, book: Book, basis: Basis) -> pd.DataFrame:
        return self.fitted_assumptions

    def forecast(self, book: Book, basis: Basis, usage_scale: float = 1.0) -> Forecast:
        outlook = self._outlook(book, basis, usage_scale)
        shards = self._fleets(book, with_ended=outlook.wants_past)
        parts = basis.pool.map(on_fleet, shards, forecast_fleet, outlook)
        del shards  # They hold the whole book's design.
        futures, pasts = ([part[side] for part in parts if part[side]] for side in (0, 1))
        cells = _in_order([future.cells for future in futures] or [_no_cells()])
        forecast = Forecast(
            cells,
            self._risk(book, basis, cells, futures),
            basis.severity.trend,
            basis.severity.trend_sd,
            event_factors=self.event_factors | basis.severity.event_factors,
        )
        if not pasts:
            return forecast
        fitted = pd.concat([each.fitted for each in pasts])
        return replace(
            forecast,
            past=_in_order([each.past for each in pasts]),
            fitted=fitted.groupby(["product_index", "quarter"], as_index=False).sum(),
        )

    def baseline(self, book: Book, basis: Basis) -> pd.DataFrame:
        shards = self._fleets(book, with_ended=True)
        plain = self.model.layout().parameters(self.model.without_segments(self.values))
        outlook = self._outlook(book, basis, 1.0)
        cells = _in_order(basis.pool.map(on_fleet, shards, fleet_baseline, outlook, plain))
        balance = cells["fitted_claims"].sum() / cells["claims"].sum()
        cells[["claims", "cost"]] *= balance
        return to_six_digits(cells)

    def _fleets(self, book: Book, with_ended: bool) -> list[LazyFleet]:
        """Vehicles whose cover has ended are kept apart, since they need far less work."""
        is_live = live_vehicles(book)
        ended = fleets(book, self.model, ~is_live) if with_ended else []
        return fleets(book, self.model, is_live) + ended

    def _outlook(self, book: Book, basis: Basis, usage_scale: float) -> Outlook:
        parameters = self.model.layout().parameters(self.values)
        return Outlook(
            self.model,
            parameters,
            cell_costs(self.model, parameters, basis.severity),
            self.nodes,
            usage_scale,
            float(np.exp(self.calendar_sd**2 / 2)),
            Calendar.past(book, self.model),
            Calendar.future(book),
            basis.delay,
            basis.cancellation,
            basis.severity,
            wants_past=book.horizon is None,
        )

    def _risk(
        self, book: Book, basis: Basis, cells: pd.DataFrame, parts: list[FleetFuture]
    ) -> Risk:
        """By the delta method, from the slopes in the values of cost by product and quarter."""
        dispersion = np.zeros(len(book.contracts))
        slopes = np.zeros((len(book.rating_classes), book.future_quarters, len(self.values) - 1))
        for part in parts:
            dispersion[part.contracts] = part.dispersion
            slopes[part.classes] += part.slopes
        contract, quarter, cost = (
            cells[name].to_numpy() for name in ("contract", "quarter", "cost")
        )
        cell = book.rating_classes.of_contract[contract] * slopes.shape[1] + quarter - 1

        def by_cell(amounts: Floats) -> Floats:
            return sum_by(cell, amounts, slopes[..., 0].size).reshape(slopes.shape[:2])

        # The cells are free of events, but an error counts by the cost that they will leave.
        edges, places = Calendar.future(book).edges, spans(self.model.terms())
        if fitted := self.model.time.calendar.fitted_events():
            span = contract, edges[quarter - 1], edges[quarter]
            scale = event_scale(with_factors(book, self.event_factors), "frequency", *span)
            slopes *= divide(by_cell(cost * scale), by_cell(cost))[..., None]
            cost = cost * scale
            for name, event in fitted.items():
                factor, share = self.event_factors[str(event.number)], event.share(*span)
                within = factor * share / (1 + (factor - 1) * share)
                slopes[..., places[name].start] += by_cell(cost * within)

        costs = by_cell(cost)
        loadings, spent = np.zeros((*costs.shape, self.errors.shape[1]), np.float32), costs > 0
        relative = (slopes[spent] / costs[spent, None]).astype(np.float32)
        loadings[spent] = relative @ self.errors[:-1].astype(np.float32)
        factors = np.exp(
            divide(self.alternatives[:, :-1] @ slopes.sum(axis=1).T, costs.sum(axis=1))
        )
        risk = Risk.with_severity(basis.severity, book, loadings, dispersion, self.calendar_sd)
        explanations = (factors / factors.mean(axis=0))[:, book.rating_classes.of_product]
        return replace(risk, explanations=explanations, level=self.level)


def _is_balanced(experience: pd.DataFrame) -> bool:
    """At the maximum, fitted claims add up to the actual, but for a slight pull of the prior."""
    actual, fitted = experience[["actual", "expected_own"]].astype(float).sum()
    return bool(abs(fitted - actual) < _MOST_IMBALANCE * np.sqrt(actual))


def _no_cells() -> pd.DataFrame:
    return pd.DataFrame({name: np.zeros(0, kind) for name, kind in _CELL_TYPES.items()})


def _in_order(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Sorted by contract a column at a time, which needs far less memory than a sort of a frame."""

    def joined(name: str) -> Floats:
        return np.concatenate([frame[name].to_numpy() for frame in frames])

    order = np.argsort(joined("contract"), kind="stable")
    return pd.DataFrame({name: joined(name)[order] for name in frames[0].columns}, copy=False)
