"""Fit the cost of a service: a penalised gamma GLM on the basis's price trend."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from onrisk.arrays import Flags, Floats, Ints, evenly
from onrisk.basis.assumptions import assumption_rows
from onrisk.basis.calendar_effects import CalendarEffects
from onrisk.basis.declared import stated_factors
from onrisk.basis.pooled_products import credibility_offsets, product_rows
from onrisk.basis.price_trend import TREND, PriceTrend, price_blocks
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.methods.service_schedule.costs import NUMBERS, Costs
from onrisk.methods.service_schedule.history import ServiceHistory
from onrisk.methods.service_schedule.plans import Plans
from onrisk.methods.service_schedule.price_list import listed_prices
from onrisk.settings.basis import BasisSettings
from onrisk.settings.root import Settings
from onrisk.stats.regression.design import FactorDesign
from onrisk.stats.regression.glm import block, fit_glm, split_errors, stack
from onrisk.stats.regression.penalised import Fit
from onrisk.stats.regression.priors import Term
from onrisk.stats.sparse_rows import indicators

_MOST_SERVICES = 100_000
_FEW = 30  # services, which cannot show their own spread
_ASSUMED_SPREAD = 0.15  # of so few bills about their mean: menu prices vary little
_NONE = 1e-4  # the spread of bills, and the error of their trend, when prices are fixed

#: First guesses at the spread of each effect on log cost, all judged. The data adjust them.
_PRODUCT_SD, _PRODUCT_BY_KIND_SD = 0.3, 0.1
_FACTOR_SD, _FACTOR_BY_KIND_SD = 0.2, 0.03
_NUMBER_SD = 0.02
_SEGMENT_SD = 0.05  # of the own level of a segment that may have shifted


def fit_costs(book: Book, history: ServiceHistory, settings: Settings) -> Costs:
    plans, services = history.plans, history.services
    listed = listed_prices(book, plans, settings.service_schedule.prices)
    costs = _assumed(book, history, settings)
    if services["amount"].sum() > 0:
        costs = _from_services(book, history, costs, settings.basis)
    elif np.isnan(listed).any():
        raise CannotFitError(
            f"No service was paid for by {book.valuation_date}, so the cost of "
            f"{np.isnan(listed[:, 0]).sum():,} plans is unknown. Give a price list: "
            "[[service_schedule.prices]] with minor and major."
        )
    # A list holds today's prices, so an event under way is in them already.
    for event in book.events:
        if event.affects == "severity" and event.start < 0 <= event.end:
            factor = costs.prices.event_factors.get(str(event.number), 1.0)
            listed[event.contracts[plans.contract]] /= factor
    return costs.with_list(listed, plans)


def _assumed(book: Book, history: ServiceHistory, settings: Settings) -> Costs:
    """No costs yet, but the order of the kinds and the prior trend."""
    services, count, products = history.services, len(history.plans), len(book.products)
    every, basis = settings.service_schedule.major_every, settings.basis
    # The last service named as major or minor says where in the cycle a vehicle is.
    named = _named(services, "major") | (_named(services, "minor") & (every == 2))
    last = services[named].drop_duplicates("plan", keep="last")
    phase = np.zeros(count, dtype=int)
    phase[last["plan"]] = (_named(last, "minor") - last["number"].to_numpy()) % every
    return Costs(
        by_kind=np.zeros((count, 2)),
        phase=phase,
        listed=np.zeros(count, dtype=bool),
        major_every=every,
        by_number=np.ones(NUMBERS),
        prices=PriceTrend(
            basis.prior_trend, basis.prior_trend_sd, event_factors=stated_factors(book)
        ),
        residuals=np.ones(1),
        trend_loadings=np.zeros(products),
        loadings=np.zeros((products, len(book.rating_classes))),
        explanations=np.ones((1, products)),
    )


def _named(services: pd.DataFrame, kind: str) -> Flags:
    names = services["component"].astype("str")
    return names.str.contains(kind, case=False, na=False).to_numpy(bool)


@dataclass(frozen=True)
class _CostDesign:
    """The price trend, the kind of service, and shrunk effects. With no `calendar`, no trend."""

    book: Book
    factors: FactorDesign
    calendar: CalendarEffects | None
    settings: BasisSettings

    def matrix(
        self, contract: Ints, major: Flags, number: Ints, years: Floats
    ) -> tuple[sparse.csr_array, list[Term]]:
        """A `number` of 0 leaves its effect out."""
        book, kind = self.book, major[:, None] - 0.5
        product = indicators(book.rating_classes.of_contract[contract], len(book.rating_classes))
        numbers = indicators(np.minimum(number, NUMBERS), NUMBERS + 1)
        blocks = [
            block("major", kind, sd=1.0),
            block("product", product, sd=_PRODUCT_SD, learn=True),
            block("product by kind", product * kind, sd=_PRODUCT_BY_KIND_SD, learn=True),
            block("service", numbers[:, 1:], sd=_NUMBER_SD, learn=True),
        ]
        for factor in self.factors.factors:
            levels, name = factor.matrix(book.factors[factor.name])[contract], factor.name
            blocks += [
                block(f"factor {name}", levels, sd=_FACTOR_SD, learn=True),
                block(f"kind by factor {name}", levels * kind, sd=_FACTOR_BY_KIND_SD, learn=True),
            ]
        if self.calendar is None:
            return stack(block(TREND, years[:, None] * 0, sd=_NONE), *blocks)
        for name, members in zip(self.calendar.segments, self.calendar.members.T, strict=True):
            blocks.append(block(f"level of {name}", members[contract, None], sd=_SEGMENT_SD))
        return stack(*price_blocks(self.calendar, contract, years, self.settings), *blocks)


def _from_services(
    book: Book, history: ServiceHistory, costs: Costs, settings: BasisSettings
) -> Costs:
    """The trend is fitted together with the kinds, since a young book has had few majors."""
    plans = history.plans
    services = history.services.iloc[evenly(np.arange(len(history.services)), _MOST_SERVICES)]
    plan, number = services["plan"].to_numpy(), services["number"].to_numpy()
    contract, amount = plans.contract[plan], services["amount"].to_numpy(float)
    years = np.minimum(services["age"].to_numpy() - plans.valuation_age[plan], -1e-6)
    in_turn = (number + costs.phase[plan]) % costs.major_every == 0
    major = _named(services, "major") | (in_turn & ~_named(services, "minor"))

    calendar = CalendarEffects.of(book, "severity", years.min(), plans.contract)
    fixed = not calendar.events and _fixed_prices(amount, plans.product[plan], major)
    design = _CostDesign(book, FactorDesign.of(book.factors), None if fixed else calendar, settings)
    spread = _NONE if fixed else None if len(amount) > _FEW else _ASSUMED_SPREAD

    def fitted_to(design: _CostDesign, rare: Floats) -> tuple[Fit, Floats]:
        matrix, terms = design.matrix(contract, major, number, years)
        offset, dispersion = rare[contract], spread and spread**2
        fit = fit_glm(matrix, amount.clip(0), terms, power=2, offset=offset, dispersion=dispersion)
        if not fit.converged:
            raise CannotFitError(
                "The cost of services did not converge. Check the amounts, or give a price list."
            )
        return fit, np.exp(offset + matrix @ fit.values)

    fit, means = fitted_to(design, np.zeros(len(book.contracts)))
    ratios, noise = amount.clip(0) / means, np.full(len(means), fit.dispersion)
    rare, rare_levels = credibility_offsets(
        book, design.factors, book.factors, contract, ratios, np.ones(len(means)), noise
    )
    if not fixed:
        calendar = calendar.screened(book, contract, years, (ratios - 1) / noise, 1 / noise)
        design = replace(design, calendar=calendar)
    if calendar.segments or rare.any():
        fit, means = fitted_to(design, rare)
    notes = ["Services of a kind have always cost the same, so no trend is fitted."]
    prices = replace(costs.prices, rate=0.0, sd=_NONE)
    if not fixed:
        fit = calendar.mean_of_explanations(fit)
        prices = PriceTrend.fitted(calendar, fit)
        notes = calendar.notes(book, fit, "The cost of a service")
    notes += fit.notes("the cost of a service")

    none = np.zeros(len(plans), dtype=int)
    kinds = [design.matrix(plans.contract, none == kind, none, none * 1.0)[0] for kind in (1, 0)]
    by_kind = np.exp(np.column_stack([kind @ fit.values + rare[plans.contract] for kind in kinds]))
    by_kind *= amount.sum() / means.sum()
    limit = book.contracts["claim_limit"].to_numpy(float, na_value=np.inf)[plans.contract]
    if len(amount) <= _FEW:
        notes.append(f"Costs rest on {len(amount)} services.")
    if not major.any():
        notes.append("No major service has been claimed yet, so one is costed like a minor one.")
        by_kind[:, 1] = by_kind[:, 0]
    costs = replace(
        costs,
        by_kind=np.minimum(by_kind, limit[:, None]),
        by_number=np.exp(fit["service"]),
        prices=prices,
        residuals=_residuals(amount.clip(0) / means),
        effects=pd.concat([*_effects(design, fit), rare_levels.assign(part="severity")]),
        notes=tuple(notes),
    )
    return _with_errors(costs, design, plans, fit)


def _fixed_prices(amount: Floats, product: Ints, major: Flags) -> bool:
    groups = pd.Series(amount).groupby([product, major])
    repeated = len(amount) > min(groups.ngroups, len(np.unique(amount)))
    return bool(repeated and (groups.nunique() == 1).all() and amount.min() > 0)


def _residuals(ratios: Floats) -> Floats:
    """At most 500 equally likely ratios with a mean of 1, which keep the tail's weight."""
    parts = np.array_split(np.sort(ratios), min(len(ratios), 500))
    means = np.array([part.mean() for part in parts])
    return means / means.mean()


def _with_errors(costs: Costs, design: _CostDesign, plans: Plans, fit: Fit) -> Costs:
    """Each product's, over its next two services: with the trend, apart, and by explanation."""
    book, rows = design.book, evenly(np.arange(len(plans)), 5000)
    plan, ahead = np.repeat(rows, 2), np.tile([1, 2], len(rows))
    contract = plans.contract[plan]
    matrix, _ = design.matrix(contract, ahead == 2, plans.number[plan] + ahead, np.zeros(len(plan)))
    classes, weights = book.rating_classes, book.years_left[contract].clip(1e-9)
    weights = weights * (classes.of_contract[contract] == np.arange(len(classes))[:, None])
    typical = weights @ matrix / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    within = fit.errors @ fit.errors.T
    _, trend_loadings, loadings = split_errors(typical, within, fit.terms[TREND].span.start)
    explanations = np.exp(fit.alternatives @ typical.T)
    explanations /= explanations.mean(axis=0)
    return replace(
        costs,
        trend_loadings=trend_loadings[classes.of_product],
        loadings=loadings[classes.of_product],
        explanations=explanations[:, classes.of_product],
    )


def _effects(design: _CostDesign, fit: Fit) -> list[pd.DataFrame]:
    book = design.book
    frames = [
        assumption_rows("severity", TREND, ["log of growth a year"], fit),
        assumption_rows("severity", "major", ["against minor"], fit),
        product_rows("severity", "product", book, fit),
        assumption_rows("severity", "service", range(1, NUMBERS + 1), fit),
        *(
            assumption_rows(
                "severity", f"factor {each.name}", each.levels or each.knots, fit, each.name
            )
            for each in design.factors.factors
        ),
    ]
    return [*frames, design.calendar.assumptions(book, fit)] if design.calendar else frames
