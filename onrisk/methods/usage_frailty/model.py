"""The model's terms, and where each lies in its vector of values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from onrisk.arrays import Floats, Ints
from onrisk.basis.severity import Severity
from onrisk.basis.usage import UsageModel
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.methods.usage_frailty.contract_effects import ContractEffects
from onrisk.methods.usage_frailty.surface import Surface
from onrisk.methods.usage_frailty.time_effects import TimeEffects
from onrisk.stats.regression.priors import Prior, Term, spans
from onrisk.stats.sparse_rows import CompactRows

#: The frailty's prior variance, at which a vehicle's first claim raises its rate by up to 40%.
_USUAL_FRAILTY = 0.4


@dataclass(frozen=True)
class Parameters:
    """The values by part, with the surface as a rate a cell, and the frailty's variance.

    `surface` has each cell's columns, which are the derivatives of its log rate.
    """

    pace: Floats
    contract: Floats
    time: Floats
    cell_rates: Floats
    frailty: float
    surface: CompactRows


@dataclass(frozen=True)
class ClaimModel:
    """A claim rate of frailty · exp(contract effects + time effects + surface), while on risk.

    `usage` lays out the paths on which the likelihood is integrated. `level` is a first guess at
    the log rate.
    """

    usage: UsageModel
    contract: ContractEffects
    time: TimeEffects
    surface: Surface
    level: float

    @classmethod
    def of(cls, book: Book, usage: UsageModel, severity: Severity) -> Self:
        rows = book.warranties
        cover, today = book.cover.take(rows), book.contracts["valuation_age"].to_numpy()[rows]
        years = np.maximum(np.minimum(cover.latest_end, today) - cover.earliest_start, 0).sum()
        two_groups = book.powertrain_cover is not None
        years *= 1 + two_groups
        claims = book.claims[book.claims["kind"] == WARRANTY]
        return cls(
            usage,
            ContractEffects.of(book, rows),
            TimeEffects.of(book, rows, claims, severity),
            Surface.of(claims, usage.design.typical, usage.vehicles_read > 0, two_groups),
            float(np.log(len(claims) / max(years, 0.01))),
        )

    def _parts(self) -> list[list[Term]]:
        return [
            self.usage.design.terms(),
            self.contract.terms(self.level),
            self.time.terms(),
            self.surface.terms(),
            [Term("frailty", (Prior.fixed(sd=1.5),), np.log(_USUAL_FRAILTY))],
        ]

    def terms(self) -> list[Term]:
        return [term for part in self._parts() for term in part]

    def without_segments(self, values: Floats) -> Floats:
        """The values, less all that tells one product, vintage or factor's level from another."""
        places, plain = spans(self.terms()), values.copy()
        by_contract = (term.name for term in self.contract.terms(self.level)[1:])
        for name in (*by_contract, *self.time.segment_terms):
            plain[places[name]] = 0
        return plain

    def layout(self) -> "Layout":
        sizes = [sum(term.size for term in part) for part in self._parts()]
        return Layout(np.cumsum(sizes)[:-1], CompactRows.of(self.surface.matrix()))


@dataclass(frozen=True)
class Layout:
    """Where the parts' values end, and the surface's columns by cell."""

    cuts: Ints
    surface: CompactRows

    def parameters(self, values: Floats) -> Parameters:
        pace, contract, time, surface, frailty = np.split(values, self.cuts)
        cell_rates = np.exp(self.surface.times(surface))
        return Parameters(pace, contract, time, cell_rates, np.exp(frailty[0]), self.surface)
