"""The default method for warranties: usage and claims in one likelihood."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from onrisk.arrays import FOUR_DIGITS, SIX_DIGITS, Floats, divide, rounded, sum_by
from onrisk.basis.bundle import Basis
from onrisk.basis.calendar_effects import LevelHistory
from onrisk.basis.declared import event_scale, with_factors
from onrisk.basis.usage import usage_notes
from onrisk.basis.vehicles import Vehicles
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.forecast.shape import Forecast, Risk
from onrisk.methods.base import Method
from onrisk.methods.usage_frailty import likelihood
from onrisk.methods.usage_frailty.baseline import fleet_baseline
from onrisk.methods.usage_frailty.experience import fleet_experience, with_segments
from onrisk.methods.usage_frailty.fleet import fleets
from onrisk.methods.usage_frailty.forecast import FleetForecast, Outlook, forecast_fleet
from onrisk.methods.usage_frailty.model import ClaimModel
from onrisk.methods.usage_frailty.reporting import cautions, fitted_assumptions, odd_vintages
from onrisk.methods.usage_frailty.spells import Calendar
from onrisk.settings.root import Settings
from onrisk.stats.regression.penalised import Fit, maximise
from onrisk.stats.regression.priors import centre_of, spans

_MOST_IMBALANCE = 4.0  # Poisson standard errors
_ROUGH, _FINE = 3.0, 0.1  # tolerances
_FOLLOWED = 1500, 20_000  # the fewest and most vehicles to which the wander is fitted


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
        """Fit roughly, on paths from the readings alone. Then lay the paths afresh, give terms to
        the segments that the rough fit missed, and fit again.
        """
        nodes, vehicles = settings.usage_frailty.nodes, Vehicles.of(book)
        model = ClaimModel.of(book, basis.usage, basis.severity)
        rough, experience = _fit(book, basis, model, vehicles, nodes, None, _ROUGH)
        usage = model.usage.with_values(model.layout().parameters(rough.values).pace)
        followed = int(np.clip(len(vehicles.age) // 10, *_FOLLOWED))
        usage, settled = usage.with_wander(book, vehicles, followed)
        model, rare = with_segments(replace(model, usage=usage), book, experience, rough)
        del experience  # it is larger than the book
        fit, experience = _fit(book, basis, model, vehicles, nodes, rough, _FINE)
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
        notes = usage_notes(book, usage, vehicles) + cautions(book, experience, fit)
        notes += calendar.notes(book, fit, "The claim rate") + odd_vintages(book, model, fit)
        notes += fit.notes("the claim rate")
        if not settled:
            notes.append("The fit of how usage wanders did not converge.")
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
        parts = basis.pool.map(forecast_fleet, fleets(book, self.model, Vehicles.of(book)), outlook)
        cells = _in_order([part.cells for part in parts])
        fitted = pd.concat([part.fitted for part in parts])
        return Forecast(
            cells,
            self._risk(book, basis, cells, parts),
            basis.severity.trend,
            basis.severity.trend_sd,
            past=_in_order([part.past for part in parts]),
            fitted=fitted.groupby(["product_index", "quarter"], as_index=False).sum(),
            event_factors=self.event_factors | basis.severity.event_factors,
        )

    def baseline(self, book: Book, basis: Basis) -> pd.DataFrame:
        shards = fleets(book, self.model, Vehicles.of(book))
        plain = self.model.layout().parameters(self.model.without_segments(self.values))
        outlook = self._outlook(book, basis, 1.0)
        cells = _in_order(basis.pool.map(fleet_baseline, shards, outlook, plain))
        balance = cells["fitted_claims"].sum() / cells["claims"].sum()
        cells[["claims", "cost"]] *= balance
        figures = cells.drop(columns=["contract", "quarter"]).items()
        return cells.assign(**{str(name): rounded(values, SIX_DIGITS) for name, values in figures})

    def _outlook(self, book: Book, basis: Basis, usage_scale: float) -> Outlook:
        return Outlook(
            self.model,
            self.model.layout().parameters(self.values),
            2 * self.nodes + 5,
            usage_scale,
            float(np.exp(self.calendar_sd**2 / 2)),
            Calendar.past(book, self.model),
            Calendar.future(book),
            basis.delay,
            basis.cancellation,
            basis.severity,
        )

    def _risk(
        self, book: Book, basis: Basis, cells: pd.DataFrame, parts: list[FleetForecast]
    ) -> Risk:
        """By the delta method, from the slopes in the values of cost by product and quarter."""
        dispersion = np.zeros(len(book.contracts))
        slopes = np.zeros((len(book.rating_classes), book.future_quarters, len(self.values) - 1))
        for part in parts:
            dispersion[part.past["contract"]] = part.dispersion
            slopes[part.products] += part.slopes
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
        loadings = divide(slopes, costs[..., None]) @ self.errors[:-1]
        factors = np.exp(
            divide(self.alternatives[:, :-1] @ slopes.sum(axis=1).T, costs.sum(axis=1))
        )
        risk = Risk.with_severity(basis.severity, book, loadings, dispersion, self.calendar_sd)
        explanations = (factors / factors.mean(axis=0))[:, book.rating_classes.of_product]
        return replace(risk, explanations=explanations, level=self.level)


def _fit(
    book: Book,
    basis: Basis,
    model: ClaimModel,
    vehicles: Vehicles,
    nodes: int,
    start: Fit | None,
    tolerance: float,
) -> tuple[Fit, pd.DataFrame]:
    """The fit, and the book's experience against it."""
    layout, terms, shards = model.layout(), model.terms(), fleets(book, model, vehicles)
    guess, places = centre_of(terms), spans(terms)
    guess[: len(model.usage.values)] = model.usage.values
    by_quarter = np.r_[*(places[term.name] for term in model.time.calendar.terms())]
    past = Calendar.past(book, model)
    with basis.pool.hold(
        shards, likelihood.History.for_fit, model, past, basis.delay, nodes
    ) as over:

        def objective(values: Floats) -> tuple[float, Floats]:
            parts = over(likelihood.log_likelihood, layout.parameters(values))
            return sum(value for value, _ in parts), np.sum([slope for _, slope in parts], axis=0)

        def information(values: Floats) -> Floats:
            outer, gradient = np.zeros((len(values), len(values))), np.zeros(len(values))
            for used, own, scores in over(likelihood.information, layout.parameters(values)):
                outer[np.ix_(used, used)] += own
                gradient[used] += scores
            # Scores count a quarter's actual claims. In one with hardly any, count the expected.
            outer[by_quarter, by_quarter] += np.maximum(-gradient[by_quarter], 0)
            return outer + _silent_groups(gradient, places) if model.time.two_groups else outer

        fit = maximise(objective, information, terms, start or guess, tolerance)
        return fit, pd.concat(over(fleet_experience, layout.parameters(fit.values)))


def _silent_groups(gradient: Floats, places: dict[str, slice]) -> Floats:
    """The information in each product's group of components that has fewer claims than expected.

    A plan that covers only the powertrain has none on the rest, and its scores hardly show that.
    """
    product, by_group = places["product"], places["powertrain by product"]
    information = np.zeros((len(gradient), len(gradient)))
    for side in (-0.5, 0.5):
        columns = np.zeros((product.stop - product.start, len(gradient)))
        columns[:, places["level"]], columns[:, places["powertrain"]] = 1, side
        columns[:, product] = np.eye(len(columns))
        columns[:, by_group] = side * np.eye(len(columns))
        shortfall = np.maximum(-gradient[product] / 2 - 2 * side * gradient[by_group], 0)
        information += columns.T * shortfall @ columns
    return information


def _is_balanced(experience: pd.DataFrame) -> bool:
    """At the maximum, fitted claims add up to the actual, but for a slight pull of the prior."""
    actual, fitted = experience[["actual", "expected_own"]].astype(float).sum()
    return bool(abs(fitted - actual) < _MOST_IMBALANCE * np.sqrt(actual))


def _in_order(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames).sort_values("contract", kind="stable", ignore_index=True)
