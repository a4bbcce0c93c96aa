"""Balance factors of actual over fitted claims, and a panel method's parameter risk."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from onrisk.arrays import Floats, Ints, divide, sum_by
from onrisk.basis.declared import claim_scale, event_scale
from onrisk.basis.panel import past_spans
from onrisk.basis.panel_weights import TERM_STEPS, term_step
from onrisk.basis.severity import Severity
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.methods.challengers.features import Features, Rows
from onrisk.stats.counts.poisson import overdispersion
from onrisk.stats.counts.regression import invert
from onrisk.stats.credibility import credible_ratio
from onrisk.stats.gram import gram

_CREDIBILITY_CLAIMS = (
    30.0  # claims at which a group's own ratio of actual to fitted gets half the weight
)
_RISK_PRIOR_SD = 0.3  # of each log relativity, in the covariance that stands for parameter risk


class Rates(NamedTuple):
    """Each row's claims, and cost at valuation-date prices, in a year on risk.

    `dispersion`, from a model that has its own, is each row's contract's, as in `Risk`.
    """

    claims: Floats
    cost: Floats
    dispersion: Floats | None = None


@dataclass(frozen=True)
class Balance:
    """Multipliers of claims, by product and half-year of the term; and of cost, by product.

    As a term runs, hard-driven vehicles reach its usage limit, and those left claim less. No
    predictor shows that for a term counted from the sale.
    """

    claims: Floats
    severity: Floats

    def apply(self, rows: Rows, rates: Rates) -> Rates:
        scale = self.claims[rows.product, term_step(rows.term_run)]
        cost = rates.cost * scale * self.severity[rows.product]
        return Rates(rates.claims * scale, cost, rates.dispersion)


@dataclass(frozen=True)
class Calibration:
    """`error_root` is a square root of the covariance of a log-linear error in the claim rate."""

    balance: Balance | None = None
    error_root: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    dispersion: float = 0.0
    calendar_sd: float = 0.0

    @classmethod
    def of(
        cls,
        book: Book,
        severity: Severity,
        features: Features,
        past: Iterable[tuple[Rows, Rates]],
        learnt_from: tuple[Rows, Rates],
        *,
        first_quarter: int,
        balance_claims: bool,
        balance_cost: bool,
    ) -> Self:
        """Any model's error is taken to be that of a quasi-Poisson fit on all the predictors.

        That gives trees a parameter risk, and charges the regressions for the terms they dropped.
        Where the rows `learnt_from` are a sample of the `past`, they give each product's mix of
        predictors. Where the `past` is itself a weighted sample, what it fits is set against the
        claims of the whole book, from the `first_quarter` on.
        """
        by_step = np.zeros((4, len(book.products), TERM_STEPS))
        by_contract = np.zeros((2, len(book.contracts)))
        quarters = 4 * int(book.contracts["valuation_age"].max()) + 8
        by_quarter = np.zeros((2, quarters))
        is_weighted = False
        for rows, rates in past:
            fitted, fitted_cost = rows.exposure * rates.claims, rows.exposure * rates.cost
            is_weighted |= bool((rows.weight != 1).any())
            spans = past_spans(book, rows.quarter, rows.years)
            events = event_scale(book, "severity", rows.contract, *spans)
            restated = rows.cost / (severity.price_level(rows.years) * events)
            band = rows.product * TERM_STEPS + term_step(rows.term_run)
            figures = np.array([rows.claims, fitted, restated, fitted_cost])
            for total, values in zip(by_step, figures * rows.weight, strict=True):
                total += sum_by(band, values, total.size).reshape(total.shape)
            for counted, values in enumerate(figures[:2]):
                by_contract[counted] += sum_by(rows.contract, values, len(book.contracts))
                by_quarter[counted] += sum_by(-rows.quarter, values * rows.weight, quarters)
        if is_weighted:
            bands, amounts, quarter = _book_claims(book, severity, first_quarter)
            for total, each in ((by_step[0], np.ones(len(bands))), (by_step[2], amounts)):
                total[:] = sum_by(bands, each, total.size).reshape(total.shape)
            by_quarter[0] = np.bincount(-quarter, minlength=quarters)

        rows, rates = learnt_from
        fitted = rows.exposure * rates.claims
        in_sample = sum_by(rows.product, fitted, len(book.products))
        fitted *= divide(by_step[1].sum(axis=1), in_sample)[rows.product]
        information = gram(features.matrix(rows.cells), rows.by_cell(fitted))
        level = by_step[0].sum() / by_step[1].sum()
        counts, means = by_contract[0], by_contract[1] * by_contract[0].sum() / by_contract[1].sum()
        dispersion = overdispersion(counts, means)
        inflation = 1 + dispersion * (means @ means) / means.sum()
        covariance = invert(information / inflation + np.diag(features.precision(_RISK_PRIOR_SD)))
        return cls(
            _balance(by_step, with_cost=balance_cost) if balance_claims else None,
            np.linalg.cholesky(covariance),
            dispersion,
            float(np.sqrt(overdispersion(by_quarter[0], by_quarter[1] * level))),
        )


def _book_claims(book: Book, severity: Severity, first_quarter: int) -> tuple[Ints, Floats, Ints]:
    """Each warranty claim's band of product and term, its amount restated, and its quarter."""
    contract, quarter = book.claims["contract"].to_numpy(), book.loss_quarters
    step = term_step(book.claims["age"].to_numpy(float) - book.term_origin[contract])
    band = book.contracts["product_index"].to_numpy(int)[contract] * TERM_STEPS + step
    prices = severity.price_level(book.loss_years) * claim_scale(book)
    counted = (book.claims["kind"] == WARRANTY).to_numpy() & (quarter >= first_quarter)
    return (
        band[counted],
        (book.claims["amount"].to_numpy(float) / prices)[counted],
        quarter[counted],
    )


def _balance(by_step: Floats, *, with_cost: bool) -> Balance:
    """Credibility ratios: a half-year is shrunk toward its product, and that toward the book."""
    claims, fitted, cost, fitted_cost = by_step
    by_product = credible_ratio(claims.sum(axis=1), fitted.sum(axis=1), _CREDIBILITY_CLAIMS)
    scale = credible_ratio(claims, fitted, _CREDIBILITY_CLAIMS, by_product[:, None])
    scale *= claims.sum() / (scale * fitted).sum()
    if not with_cost:
        return Balance(scale, np.ones(len(scale)))
    due = (scale * fitted_cost).sum(axis=1)
    severity = credible_ratio(
        cost.sum(axis=1), due, _CREDIBILITY_CLAIMS * cost.sum() / claims.sum()
    )
    return Balance(scale, severity * cost.sum() / (severity @ due))
