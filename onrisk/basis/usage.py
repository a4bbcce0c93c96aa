"""How far each vehicle has gone and will go, judged from odometer readings alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from onrisk.arrays import Floats
from onrisk.basis.pace import PaceDesign, PaceSample, split_pace
from onrisk.basis.vehicles import Vehicles
from onrisk.book.known import Book
from onrisk.settings.root import Settings
from onrisk.stats.gram import gram
from onrisk.stats.paths import Paths
from onrisk.stats.regression.penalised import Fit, maximise
from onrisk.stats.regression.priors import centre_of
from onrisk.stats.tilted_t import TILTS, TiltedT
from onrisk.stats.wander import Wander, fit_wander

#: A year, for a book with no reading and no limit to judge by.
_USUAL_PACE = {"km": 18_000.0, "mi": 11_000.0, "h": 1_000.0}
#: Limits are set with some room above the usual driver.
_SHARE_OF_LIMIT = 0.75
_MOST_VEHICLES = 100_000  # whose first readings are fitted
_MOST_FOLLOWED = 1500  # whose later readings are
_FEW = 30  # vehicles, below which a note says that usage is assumed


@dataclass(frozen=True)
class UsageModel:
    """The distribution of pace between vehicles (`design`, `values`) and within one (`wander`)."""

    design: PaceDesign
    values: Floats
    wander: Wander
    vehicles_read: int
    notes: tuple[str, ...] = ()

    def paths(self, book: Book, count: int = 5, usage_scale: float = 1.0) -> Paths:
        """Equally likely paths for each contract, slowest first, given its vehicle's readings.

        Usage after the valuation date is multiplied by `usage_scale`.
        """
        vehicles = Vehicles.of(book)
        scores = np.where(
            vehicles.trips.counts[:, None] > 0,
            TiltedT(np.zeros(TILTS)).bands(count),
            split_pace(self.values)[2].bands(count),
        )
        means = self.means(self.design.matrix(book, vehicles))
        paths = Paths.through(vehicles.trips, means, self.wander, vehicles.age, scores, usage_scale)
        vehicle = book.contracts["vehicle"].to_numpy()
        head_start = vehicles.age[vehicle] - book.contracts["valuation_age"].to_numpy()
        return replace(paths.take(vehicle), head_start=head_start[:, None])

    def means(self, matrix: sparse.csr_array) -> Floats:
        """The mean log pace, when new, of the vehicles with those rows of `design.matrix`."""
        effects, spread, shape = split_pace(self.values)
        return matrix @ effects + spread * shape.moments()[0]

    def with_values(self, values: Floats) -> Self:
        _, spread, shape = split_pace(values)
        wander = replace(self.wander, spread=spread * shape.moments()[1])
        return replace(self, values=values, wander=wander)

    def with_wander(self, book: Book, vehicles: Vehicles, most: int) -> tuple[Self, bool]:
        """The model with its wander refitted to `most` vehicles, and whether that converged."""
        means = self.means(self.design.matrix(book, vehicles))
        wander, converged = fit_wander(vehicles.trips, means, self.wander, most)
        return replace(self, wander=wander), converged


def fit_usage(book: Book, settings: Settings) -> UsageModel:
    """Fit pace to each vehicle's first reading, and wander to its later ones given the first.

    Readings are taken to come regardless of pace. `usage_frailty` and `service_schedule` start
    here, and drop that.
    """
    vehicles = Vehicles.of(book)
    rows = np.flatnonzero(vehicles.trips.counts)
    read = vehicles.take(rows[:: len(rows) // _MOST_VEHICLES + 1])
    design = PaceDesign.of(book, vehicles, _typical_pace(book, read, settings))
    matrix = design.matrix(book, read)
    model, converged = UsageModel(design, centre_of(design.terms()), Wander(), len(rows)), True
    notes = usage_notes(book, model, vehicles)
    if len(rows):
        model, _ = _with_pace(model, matrix, read)
        model, wander_converged = model.with_wander(book, read, _MOST_FOLLOWED)
        model, pace = _with_pace(model, matrix, read)
        converged = pace.converged and wander_converged
        notes += pace.notes("pace")
    if (book.readings["source"] == "claim").sum() > len(book.readings) / 2:
        notes.append(
            "Most odometer readings come from claims, so the usage fitted to readings alone leans "
            "toward the vehicles that claim."
        )
    if not converged:
        notes.append("The fit of usage to the odometer readings did not converge.")
    return replace(model, notes=tuple(notes))


def usage_notes(book: Book, model: UsageModel, vehicles: Vehicles) -> list[str]:
    """What had to be assumed for want of readings."""
    if not model.vehicles_read:
        if not has_usage_limits(book):
            return ["There are no odometer readings and no usage limits: only time matters."]
        return [
            "There are no odometer readings, though cover has usage limits. Who is still on risk "
            f"rests on an assumed {model.design.typical:,.0f} {book.usage_unit} a year "
            "(`usage_frailty.typical_usage`)."
        ]
    if model.vehicles_read < _FEW:
        return [f"Few vehicles ({model.vehicles_read}) were ever read, so usage is mostly assumed."]
    if (repeats := int((vehicles.trips.counts > 1).sum())) < _FEW:
        return [
            f"Few vehicles ({repeats}) were read twice, months apart, so how usage wanders and "
            "slows with age is mostly assumed."
        ]
    return []


def has_usage_limits(book: Book) -> bool:
    limits = book.contracts.filter(["term_usage", "base_usage", "powertrain_usage", "wait_usage"])
    return bool((limits > 0).any(axis=None))


def _typical_pace(book: Book, read: Vehicles, settings: Settings) -> float:
    if len(read.age):
        return float(np.median(read.trips.odometers[:, -1] / read.trips.ages[:, -1]))
    if settings.usage_frailty.typical_usage is not None:
        return settings.usage_frailty.typical_usage
    allowed = (12 * book.contracts["term_usage"] / book.contracts["term_months"]).dropna()
    return (
        _SHARE_OF_LIMIT * float(allowed.median()) if len(allowed) else _USUAL_PACE[book.usage_unit]
    )


def _with_pace(
    model: UsageModel, matrix: sparse.csr_array, read: Vehicles
) -> tuple[UsageModel, Fit]:
    sample = PaceSample.first_readings(matrix, read, model.wander)
    ones = np.ones_like(sample.paces)

    def likelihood(values: Floats) -> tuple[float, Floats]:
        return float(sample.log_density(values).sum()), sample.gradient(values, ones)

    def information(values: Floats) -> Floats:
        return gram(sample.scores(values, ones))

    fit = maximise(likelihood, information, model.design.terms(), model.values)
    return model.with_values(fit.values), fit
