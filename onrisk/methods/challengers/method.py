"""The base class of the four methods on the exposure panel. Each adds a model of the rates."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from onrisk.arrays import Floats, Ints, sum_by
from onrisk.basis.bundle import Basis
from onrisk.basis.declared import claim_scale, with_factors
from onrisk.basis.panel import build_panel
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.forecast.shape import Forecast
from onrisk.methods.base import SAMPLED, Method
from onrisk.methods.challengers.calibration import Calibration, Rates
from onrisk.methods.challengers.features import Features, PanelProfiles, Rows
from onrisk.methods.challengers.forecast import ForecastBuilder
from onrisk.settings.challengers import ChallengerSettings
from onrisk.settings.root import Settings
from onrisk.stats.regression.design import MOST_LEVELS
from onrisk.streams import stream

_FEWEST_CLAIMS = 10
_LONG_AGO = -1000  # quarters


@dataclass(frozen=True)
class Window:
    """The part of the past that a method learns from: all contracts, or those of a `sample`."""

    first_quarter: int
    most_contracts: int
    sample: Ints | None = None

    def take(self, panel: pd.DataFrame) -> tuple[pd.DataFrame, int]:
        """Its rows of the panel, and how many contracts they were drawn from."""
        in_window = panel["quarter"].between(self.first_quarter, 0)
        inside = (in_window & (panel["exposure"] > 0)).to_numpy()
        contract = panel["contract"].to_numpy()
        chosen = np.zeros(contract.max(initial=0) + 1, bool)
        chosen[contract[inside]] = True
        seen = np.flatnonzero(chosen)
        if self.sample is not None:
            chosen &= np.isin(np.arange(len(chosen)), self.sample)
        # A fixed stream, since the valuation's seed must move no best estimate.
        shuffled = stream(0, "panel sample").permutation(np.flatnonzero(chosen))
        chosen[shuffled[self.most_contracts :]] = False
        return panel[inside & chosen[contract]], len(seen)


@dataclass(frozen=True)
class TrainingSet:
    """The rows to learn from. Each claim has a row, and an amount at valuation-date prices."""

    rows: Rows
    features: Features
    claim_row: Ints
    amounts: Floats

    @classmethod
    def of(cls, profiles: PanelProfiles, basis: Basis, sample: pd.DataFrame) -> Self:
        book, rows = profiles.book, profiles.rows(sample)
        keys = pd.Index(rows.contract * -_LONG_AGO + rows.quarter)
        row = keys.get_indexer(
            book.claims["contract"].to_numpy(int) * -_LONG_AGO + book.loss_quarters
        )
        amounts = book.claims["amount"].to_numpy(float) / claim_scale(book)
        amounts, row = amounts[row >= 0], row[row >= 0]
        restated = amounts / basis.severity.price_level(rows.years[row])
        return cls(rows, Features.of(profiles, rows), row, restated)

    @property
    def cost(self) -> Floats:
        """Each row's cost, at valuation-date prices."""
        return sum_by(self.claim_row, self.amounts, len(self.rows.cell))


@dataclass(frozen=True, kw_only=True)
class PanelMethod(Method):
    """A subclass learns claims and cost a year on risk; the panel gives the years."""

    features: Features
    window: Window = Window(_LONG_AGO, 0)
    calibration: Calibration = field(default_factory=Calibration)
    notes: tuple[str, ...] = ()
    stops_at_horizon = True
    fallback: ClassVar[str]  # what becomes of an unknown level, for the notes
    reads_own_claims: ClassVar[bool] = False  # whether a contract's past moves its own future
    ignored: ClassVar[tuple[str, ...]] = ()  # factors that the model is not shown

    @classmethod
    @abstractmethod
    def learn(cls, training: TrainingSet, options: ChallengerSettings) -> Self: ...

    @abstractmethod
    def rates(self, rows: Rows) -> Rates:
        """For the rows of whole contracts, past ones included."""

    @property
    def predicts_mean(self) -> bool:
        return True

    @classmethod
    def fit(cls, book: Book, basis: Basis, settings: Settings) -> Self:
        return cls._fit(book, basis, settings.challengers, None)

    @classmethod
    def fit_to_sample(cls, book: Book, basis: Basis, settings: Settings, sample: Ints) -> Self:
        """The model learns from the sample, and is balanced to the claims of the whole book."""
        return cls._fit(book, basis, settings.challengers, sample)

    @classmethod
    def _fit(
        cls, book: Book, basis: Basis, options: ChallengerSettings, among: Ints | None
    ) -> Self:
        first = 1 - 4 * options.history_years if options.history_years else _LONG_AGO
        window = Window(first, options.most_contracts, among)
        # A panel that could not be built is stored empty. Building it again gives the reason.
        sample, contracts = window.take(
            basis.panel if len(basis.panel) else build_panel(book, basis)
        )
        if (claims := sample["claims"].sum()) < _FEWEST_CLAIMS:
            raise CannotFitError(
                f"It needs {_FEWEST_CLAIMS} warranty claims to learn from, and has {claims}."
            )
        book = with_factors(book, basis.severity.event_factors)
        profiles = PanelProfiles(book)
        training = TrainingSet.of(profiles, basis, sample)
        method = replace(cls.learn(training, options), window=window)

        learnt_from = sample["contract"].nunique()
        is_sample = learnt_from < contracts
        learnt = training.rows, method.rates(training.rows)
        shards = ((rows, method.rates(rows)) for rows in profiles.shards(basis.panel, first, 0))
        calibration = Calibration.of(
            book,
            basis.severity,
            method.features,
            shards if is_sample else [learnt],
            learnt,
            first_quarter=first,
            balance_claims=options.balance,
            balance_cost=method.predicts_mean,
        )
        notes = [*method.notes, *_pooled_levels(profiles, method.features)]
        if (basis.panel["weight"] != 1).any():
            notes.append(
                f"{SAMPLED} {learnt_from:,} warranties. It forecasts a sample too, which is scaled "
                "to the whole book's time on risk (challengers.sample_contracts)."
            )
        elif is_sample:
            setting = "most" if learnt_from == window.most_contracts else "sample"
            notes.append(
                f"{SAMPLED} {learnt_from:,} of the {contracts:,} warranties "
                f"that have been on risk (challengers.{setting}_contracts)."
            )
        return replace(method, calibration=calibration, notes=tuple(notes))

    def forecast(self, book: Book, basis: Basis, usage_scale: float = 1.0) -> Forecast:
        book = with_factors(book, basis.severity.event_factors)
        panel = basis.panel if usage_scale == 1 else build_panel(book, basis, usage_scale)
        if book.horizon:
            needed = self._bears_on_first(book.horizon, panel)
            panel = panel[needed] if needed.any() else panel[panel["quarter"] <= 0]
        builder = ForecastBuilder(book, basis.severity, self.features, self.calibration)
        for rows in PanelProfiles(book).shards(panel):
            builder.add(rows, self.rates(rows))
        notes = builder.notes(self.fallback, self.ignored)
        if usage_scale != 1:
            notes.append("Usage moves the ends of cover, but not the claims in a year on risk.")
        forecast = builder.forecast(notes)
        return replace(forecast, past=None, fitted=None) if book.horizon else forecast

    def _bears_on_first(self, quarters: int, panel: pd.DataFrame) -> pd.Series:
        """The rows that it takes to forecast so many quarters."""
        ahead = panel["quarter"].between(1, quarters)
        if not self.reads_own_claims:
            return ahead
        return (panel["quarter"] <= quarters) & panel["contract"].isin(panel["contract"][ahead])


def _pooled_levels(profiles: PanelProfiles, features: Features) -> Iterator[str]:
    for factor in features.design.factors:
        levels = profiles.frame[factor.name].nunique()
        if len(factor.levels) == MOST_LEVELS < levels:
            yield (
                f"{factor.name} has {levels:,} levels. Only the {MOST_LEVELS} commonest have an "
                "effect of their own, and the rest are pooled."
            )
