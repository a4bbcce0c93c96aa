"""The stages in which the model is fitted: roughly, then on fresh paths, then with its segments."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Floats, Ints
from onrisk.basis.bundle import Basis
from onrisk.basis.vehicles import Vehicles
from onrisk.book.known import Book
from onrisk.book.sample import permanent_numbers
from onrisk.methods.usage_frailty import likelihood
from onrisk.methods.usage_frailty.experience import (
    Experience,
    first_alike,
    fleet_experience,
    with_segments,
)
from onrisk.methods.usage_frailty.fleet import fleets, on_fleet
from onrisk.methods.usage_frailty.model import ClaimModel
from onrisk.methods.usage_frailty.spells import Calendar
from onrisk.pool import Shards
from onrisk.stats.regression.penalised import Fit, maximise
from onrisk.stats.regression.priors import centre_of, spans

#: Tolerances, in squared standard errors. Those of a large book are small, so it can stop sooner.
_ROUGH, _FINE, _FINE_IF_LARGE = 3.0, 0.1, 0.5
_FOLLOWED = 1500, 20_000  # the fewest and most vehicles to which the wander is fitted
#: A book with over twice the first number of warranties starts from a sample of about that many.
#: The sample also takes about the second number from each small product.
_FIRST_SAMPLE, _OF_EACH_PRODUCT = 20_000, 100


@dataclass(frozen=True)
class FittedModel:
    """`experience` is by contract, as in `Experience`. `rare_levels` are rows of `assumptions`."""

    model: ClaimModel
    fit: Fit
    experience: pd.DataFrame
    rare_levels: pd.DataFrame
    notes: list[str]


def fit_model(book: Book, basis: Basis, nodes: int) -> FittedModel:
    """Fit roughly, on paths from the readings alone. Then lay the paths afresh, give terms to the
    segments that the rough fit missed, and fit again.

    A large book's first fit is to a sample. That leaves the whole book only a few steps to take,
    and its paths are laid just once unless a segment needs columns of its own.
    """
    model, sample = ClaimModel.of(book, basis.usage, basis.severity), _first_sample(book)
    alike, tolerance = first_alike(book), _FINE if sample is None else _FINE_IF_LARGE
    with _laid_out(book, basis, model, nodes, sample) as over:
        rough = _maximise(over, model, None, _ROUGH)
        experience = _experience(over, model, rough, alike)
    vehicles = Vehicles.of(book)
    usage = model.usage.with_values(model.layout().parameters(rough.values).pace)
    followed = int(np.clip(len(vehicles.age) // 10, *_FOLLOWED))
    usage, converged = usage.with_wander(book, vehicles, followed)
    model = replace(model, usage=usage)
    notes = [] if converged else ["The fit of how usage wanders did not converge."]

    if sample is None:
        model, rare = with_segments(model, book, experience, rough)
    else:
        notes.append(
            f"The fit of claim rates starts from a sample of {sample.sum():,} vehicles, and is "
            "finished on the whole book."
        )
        with _laid_out(book, basis, model, nodes) as over:
            rough = _maximise(over, model, rough, _ROUGH, starts_near=True)
            model, rare = with_segments(model, book, _experience(over, model, rough, alike), rough)
            if not (model.time.calendar.segments or model.contract.rare_levels.any()):
                fit = _maximise(over, model, rough, tolerance, starts_near=True)
                return FittedModel(
                    model, fit, _experience(over, model, fit, alike).contracts, rare, notes
                )
    with _laid_out(book, basis, model, nodes) as over:
        fit = _maximise(over, model, rough, tolerance, starts_near=sample is not None)
        return FittedModel(model, fit, _experience(over, model, fit, alike).contracts, rare, notes)


def _first_sample(book: Book) -> Flags | None:
    """Which vehicles the first fit is to; None for all of them."""
    if len(rows := book.warranties) <= 2 * _FIRST_SAMPLE:
        return None
    classes = book.rating_classes.of_contract
    chances = np.maximum(_FIRST_SAMPLE / len(rows), _OF_EACH_PRODUCT / np.bincount(classes))
    vehicle, numbers = book.contracts["vehicle"].to_numpy()[rows], permanent_numbers(book)
    return np.bincount(vehicle, numbers[vehicle] < chances[classes[rows]], len(numbers)) > 0


@contextmanager
def _laid_out(
    book: Book, basis: Basis, model: ClaimModel, nodes: int, chosen: Flags | None = None
) -> Iterator[Shards]:
    """The `History` of each fleet of the chosen vehicles, held by the pool."""
    shards, past = fleets(book, model, chosen), Calendar.past(book, model)
    prepare = likelihood.History.for_fit
    with basis.pool.hold(shards, on_fleet, prepare, model, past, basis.delay, nodes) as over:
        shards.clear()  # They hold the whole book's design.
        yield over


def _experience(over: Shards, model: ClaimModel, fit: Fit, alike: Ints) -> Experience:
    parts = over(fleet_experience, model.layout().parameters(fit.values), alike)
    return Experience(*(pd.concat(each, ignore_index=True) for each in zip(*parts, strict=True)))


def _maximise(
    over: Shards, model: ClaimModel, start: Fit | None, tolerance: float, starts_near: bool = False
) -> Fit:
    layout, terms = model.layout(), model.terms()
    guess, places = centre_of(terms), spans(terms)
    guess[: len(model.usage.values)] = model.usage.values
    by_quarter = np.r_[*(places[term.name] for term in model.time.calendar.terms())]

    def objective(values: Floats) -> tuple[float, Floats]:
        parts = over(likelihood.log_likelihood, layout.parameters(values))
        return sum(value for value, _ in parts), np.sum([slope for _, slope in parts], axis=0)

    def information(values: Floats) -> Floats:
        outer, gradient = np.zeros((len(values), len(values))), np.zeros(len(values))
        for used, own, scores in over(likelihood.information, layout.parameters(values)):
            outer[np.ix_(used, used)] += own
            gradient[used] += scores
        # The outer-product (BHHH) information is too low in a quarter with few claims, so add the
        # expected count.
        outer[by_quarter, by_quarter] += np.maximum(-gradient[by_quarter], 0)
        return outer + _silent_groups(gradient, places) if model.time.two_groups else outer

    return maximise(objective, information, terms, start or guess, tolerance, starts_near)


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
