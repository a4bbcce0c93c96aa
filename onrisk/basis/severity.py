"""The mean cost of a warranty claim, its trend, and how far both may be wrong."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from onrisk.arrays import SIX_DIGITS, Floats, Ints, evenly, rounded
from onrisk.basis.assumptions import assumption_rows
from onrisk.basis.calendar_effects import CalendarEffects
from onrisk.basis.pooled_products import credibility_offsets, product_rows
from onrisk.basis.price_trend import TREND, PriceTrend
from onrisk.basis.severity_design import AGE_KNOTS, Losses, Profiles, SeverityDesign
from onrisk.basis.severity_glm import FEW_CLAIMS, SeverityGlm
from onrisk.book.known import Book
from onrisk.book.schemas import WARRANTY
from onrisk.errors import CannotFitError, listed
from onrisk.settings.basis import BasisSettings
from onrisk.settings.root import Settings
from onrisk.stats.regression.glm import split_errors
from onrisk.stats.regression.penalised import UNSETTLED

COMPONENT_GROUPS = ("other components", "powertrain")
#: Equally likely ratios of a claim to its mean, where claims cannot show them: lognormal, σ = 1.
ASSUMED_SIZES = np.exp(ndtri((np.arange(200) + 0.5) / 200) - 0.5)

_SUBJECT = "the cost of a claim"
_FEWEST_FLAT = 3  # equal amounts that show a fixed benefit, rather than chance
_FEWEST_FOR_TREES = 2000  # claims; with fewer, those held out could hardly show a clear win
_MOST_TRIED = 100_000  # claims; a win that needs more to show is too slight to matter
_CLEAR_WIN = 2.0  # standard errors


@dataclass(frozen=True)
class UsageEffect:
    """Cost is `unworn[profile, k]` · (1 + odometer / `typical`)^`elasticity`, at `ages[k]`."""

    unworn: Floats
    typical: float = 1.0
    elasticity: float = 0.0

    def factor(self, odometer: Floats) -> Floats:
        return (1 + odometer / self.typical) ** self.elasticity


@dataclass(frozen=True)
class Severity:
    """Whichever model was fitted, as a table: `costs[profile[contract], k]` at `ages[k]`.

    The error in the log of each product's mean is `trend_loadings` times the trend's standardised
    error, plus `loadings` times independent standard normals. In a book with two manufacturer's
    warranties, `groups` has a fit for each of `COMPONENT_GROUPS`.
    """

    model: str
    profile: Ints
    ages: Floats
    costs: Floats
    by_usage: UsageEffect
    prices: PriceTrend
    trend_loadings: Floats
    loadings: Floats
    residuals: Floats
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    groups: tuple["Severity", ...] = ()

    @property
    def trend(self) -> float:
        """The effective yearly growth of the mean paid."""
        return self.prices.rate

    @property
    def trend_sd(self) -> float:
        return self.prices.sd

    @property
    def event_factors(self) -> dict[str, float]:
        """The declared events that `mean_cost` is free of, as in `Forecast.event_factors`."""
        return self.prices.event_factors

    def mean_cost(self, contract: Ints, age: Floats | float) -> Floats:
        """After deductible and limit, at valuation-date prices, for rows of `book.contracts`."""
        return self._interpolate(self.costs, contract, age)

    def unworn_cost(self, contract: Ints, age: Floats | float) -> Floats:
        """The same, to be multiplied by `by_usage.factor` of the odometer at the loss."""
        return self._interpolate(self.by_usage.unworn, contract, age)

    def price_level(self, years: Floats | float, contract: Ints | None = None) -> Floats:
        """As `PriceTrend.price_level`."""
        return self.prices.price_level(years, contract)

    def assumptions(self) -> pd.DataFrame:
        """The fitted effects, in the columns of `Method.assumptions`."""
        return self.effects

    def _interpolate(self, table: Floats, contract: Ints, age: Floats | float) -> Floats:
        position = np.interp(age, self.ages, np.arange(len(self.ages)))
        knot = np.minimum(position, len(self.ages) - 2).astype(int)
        cell = self.profile[contract] * len(self.ages) + knot
        younger = table.take(cell)
        return younger + (position - knot) * (table.take(cell + 1) - younger)


def fit_severity(book: Book, settings: Settings) -> Severity:
    """Fit to the warranty claims reported. Raises `CannotFitError` if there are none."""
    claims = book.claims[book.claims["kind"] == WARRANTY]
    if claims.empty:
        raise CannotFitError(
            f"No warranty claim was reported by {book.valuation_date}, so a claim's cost is "
            "unknown. Give a prior under [expected_loss], and select expected_loss or "
            "bornhuetter_ferguson under [methods]."
        )
    profiles = Profiles.of(book)
    whole = _fit(book, claims, profiles, settings.basis, settings.basis.severity_model)
    whole = replace(whole, notes=(*whole.notes, *_cautions(book, claims, profiles)))
    if book.powertrain_cover is None:
        return whole

    groups, notes, effects = [], list(whole.notes), [whole.effects]
    for is_powertrain, name in enumerate(COMPONENT_GROUPS):
        own = claims[claims["powertrain"] == bool(is_powertrain)]
        group = _fit(book, own, profiles, settings.basis, "glm") if len(own) else whole
        groups.append(replace(group, effects=pd.DataFrame(), notes=()))
        if len(own) and UNSETTLED.format(_SUBJECT) in group.notes:
            notes.append(UNSETTLED.format(f"{_SUBJECT} on {name}"))
        if len(own) and len(group.effects):
            effects.append(group.effects.assign(term=f"{name}: " + group.effects["term"]))
        if len(own) < FEW_CLAIMS:
            basis = f"rests on {len(own)} claims" if len(own) else "is taken to be that of the rest"
            notes.append(f"The cost of a claim on {name} {basis}.")
    return replace(whole, groups=tuple(groups), notes=tuple(notes), effects=pd.concat(effects))


def _fit(
    book: Book, claims: pd.DataFrame, profiles: Profiles, settings: BasisSettings, choice: str
) -> Severity:
    losses, typical = _losses(book, claims)
    if len(claims) >= _FEWEST_FLAT and np.ptp(losses.amount) == 0:
        return _flat(book, profiles, losses.amount[0])

    calendar = CalendarEffects.of(book, "severity", losses.years.min(), book.warranties)
    glm = SeverityGlm.fit(SeverityDesign(profiles, calendar, settings, losses.age.max()), losses)
    glm = _with_shifted_segments(book, glm, losses)
    ages = AGE_KNOTS[: max(np.searchsorted(AGE_KNOTS, book.cover.term_age.max()), 1) + 1]
    model, boosted, notes = _choose_model(glm, losses, ages, choice)
    rare, rare_table = _rare_levels(book, glm, losses)
    costs = glm.table(ages) * boosted * np.exp(rare)[:, None]

    fit, calendar = glm.paid, glm.design.calendar
    notes += calendar.notes(book, fit, "The cost of a claim") + fit.notes(_SUBJECT)
    elasticity = float(fit["usage"][0]) if np.isfinite(losses.wear).any() else 0.0
    unworn = costs * np.exp(-elasticity * glm.design.by_age(glm.usual_wear, ages))
    severity = Severity(
        model,
        profiles.of_contract,
        ages,
        costs,
        UsageEffect(unworn, typical, elasticity),
        PriceTrend.fitted(calendar, fit),
        *_errors(book, glm),
        residuals=np.ones(1),
        effects=pd.concat([*_effects(book, glm, ages), rare_table]).assign(part="severity"),
        notes=tuple(notes),
    )
    return _balanced(severity, losses, claims["odometer"].to_numpy(float), profiles)


def _losses(book: Book, claims: pd.DataFrame) -> tuple[Losses, float]:
    """The claims, and the typical usage a year that their `wear` is counted in."""
    contract, age = claims["contract"].to_numpy(), claims["age"].to_numpy()
    years = np.minimum(age - book.contracts["valuation_age"].to_numpy()[contract], -1e-6)
    odometer = claims["odometer"].to_numpy(float)
    paces = (odometer / np.maximum(age, 0.1))[odometer > 0]
    typical = float(np.median(paces)) if len(paces) >= FEW_CLAIMS else np.nan
    wear = np.log1p(odometer / typical)
    wear -= np.nanmean(wear) if len(paces) >= FEW_CLAIMS else 0
    losses = Losses(contract, age, years, claims["amount"].to_numpy(float), wear)
    return losses, 1.0 if np.isnan(typical) else typical


def _flat(book: Book, profiles: Profiles, amount: float) -> Severity:
    costs = np.repeat(np.minimum(amount, profiles.limit)[:, None], 2, axis=1)
    note = f"Every warranty claim cost {amount:,.2f}, so future ones do too, with no fitted trend."
    exact = np.zeros(len(book.products))
    return Severity(
        "flat",
        profiles.of_contract,
        AGE_KNOTS[:2],
        costs,
        UsageEffect(costs),
        PriceTrend(0.0, 0.0),
        trend_loadings=exact,
        loadings=exact[:, None],
        residuals=np.ones(1),
        notes=(note,),
    )


def _with_shifted_segments(book: Book, glm: SeverityGlm, losses: Losses) -> SeverityGlm:
    """Refitted with a calendar series for each segment whose costs may have shifted."""
    residuals = np.log(np.maximum(losses.amount / glm.mean(losses), 0.05))
    residuals -= residuals.mean()
    information = np.full(len(residuals), 1 / max(residuals.var(), 1e-4))
    calendar = glm.design.calendar.screened(
        book, losses.contract, losses.years, residuals * information, information
    )
    if not calendar.segments:
        return glm
    return SeverityGlm.fit(replace(glm.design, calendar=calendar), losses, glm)


def _rare_levels(book: Book, glm: SeverityGlm, losses: Losses) -> tuple[Floats, pd.DataFrame]:
    """The `credibility_offsets` of each profile, and their table."""
    profiles, ratios = glm.design.profiles, losses.amount / glm.mean(losses)
    ones = np.ones(len(ratios))
    offsets, table = credibility_offsets(
        book, profiles.design, book.factors, losses.contract, ratios, ones, ones * ratios.var()
    )
    return offsets[profiles.example], table


def _choose_model(
    glm: SeverityGlm, losses: Losses, ages: Floats, choice: str
) -> tuple[str, Floats | float, list[str]]:
    """The model's name, what it multiplies the GLM by, and why it was chosen."""
    if choice == "glm":
        return "glm", 1.0, []
    if len(losses.amount) < _FEWEST_FOR_TREES:
        note = f"Severity is a gamma GLM: XGBoost needs {_FEWEST_FOR_TREES:,} claims."
        return "glm", 1.0, [note]
    from onrisk.basis.severity_trees import boosted_ratios, hold_out_trial

    trial = hold_out_trial(glm, losses.take(evenly(np.arange(len(losses.age)), _MOST_TRIED)))
    evidence = f"on held-out claims XGBoost's lead was {trial.advantage:+.1f} standard errors."
    if choice == "best" and trial.advantage < _CLEAR_WIN:
        return "glm", 1.0, [f"Severity is a gamma GLM: {evidence}"]
    ratios = boosted_ratios(glm, losses, trial.rounds, ages)
    return "xgboost", ratios, [f"Severity is XGBoost: {evidence}"]


def _errors(book: Book, glm: SeverityGlm) -> tuple[Floats, Floats]:
    """Each product's error with the trend's and apart from it, over the cover left."""
    end, product = book.cover.latest_end, book.rating_classes.of_contract
    start = np.clip(book.contracts["valuation_age"].to_numpy(), book.cover.earliest_start, None)
    # Contracts that have ended speak only for a product that has no others.
    rows = np.flatnonzero((end > start) | (np.bincount(product, end > start) == 0)[product])
    start, end, product = start[rows], end[rows], product[rows]
    design, _ = glm.design.matrix(rows, (np.minimum(start, end) + end) / 2, 0)
    time_left = np.maximum(end - start, 1e-9)
    shares = time_left / np.bincount(product, time_left)[product]
    weights = sparse.csr_array((shares, (product, np.arange(len(rows)))))
    typical, terms = (weights @ design).toarray(), glm.paid.terms
    typical[:, terms["usage"].span.start] = typical @ glm.usual_wear
    _, with_trend, apart = split_errors(typical, glm.paid.covariance, terms[TREND].span.start)
    return with_trend[book.rating_classes.of_product], apart[book.rating_classes.of_product]


def _effects(book: Book, glm: SeverityGlm, ages: Floats) -> list[pd.DataFrame]:
    fit, profiles = glm.paid, glm.design.profiles
    curve = glm.design.matrix(np.zeros(len(ages), int), ages, 0)[0].toarray()
    shared = np.zeros(curve.shape[1])
    shared[fit.terms["age slope"].span.start : fit.terms["age steps"].span.stop] = 1
    frames = [
        assumption_rows("severity", TREND, ["a year"], fit),
        assumption_rows("severity", "age", list(ages), fit.mapped("age", curve * shared)),
        product_rows("severity", "product", book, fit),
        assumption_rows("severity", "vintage", list(profiles.vintages), fit),
        glm.design.calendar.assumptions(book, fit),
    ]
    for factor in profiles.design.factors:
        term, levels = f"factor {factor.name}", factor.levels or factor.knots
        frames.append(assumption_rows("severity", term, levels, fit, shown_as=factor.name))
    if glm.usual_wear.any():
        frames.append(assumption_rows("severity", "usage", ["elasticity"], fit, "odometer"))
    return frames


def _balanced(severity: Severity, losses: Losses, odometer: Floats, profiles: Profiles) -> Severity:
    """Scale the tables to the total actually paid, keep them within limits, and take residuals."""
    contract, effect = losses.contract, severity.by_usage
    prices, paid = severity.price_level(losses.years, contract), losses.amount.sum()
    usual = severity.mean_cost(contract, losses.age)
    worn = severity.unworn_cost(contract, losses.age) * effect.factor(odometer)
    read = np.isfinite(losses.wear)
    like_for_like = usual[read].sum() / worn[read].sum() if read.any() else 1.0

    costs = np.minimum(severity.costs * paid / (usual @ prices), profiles.limit[:, None])
    unworn = effect.unworn * like_for_like * costs / severity.costs
    costs, unworn = (rounded(table, SIX_DIGITS) for table in (costs, unworn))
    costs = np.minimum(costs, profiles.limit[:, None])
    severity = replace(severity, costs=costs, by_usage=replace(effect, unworn=unworn))
    residuals = losses.amount / (severity.mean_cost(contract, losses.age) * prices)
    if len(residuals) < FEW_CLAIMS:
        # Ten claims' worth of a lognormal tail, which so few are unlikely to have shown.
        residuals = np.r_[np.repeat(residuals, 20), ASSUMED_SIZES]
    return replace(severity, residuals=np.sort(residuals / residuals.mean()))


def _cautions(book: Book, claims: pd.DataFrame, profiles: Profiles) -> list[str]:
    profile, notes = profiles.of_contract[claims["contract"]], []
    if len(claims) < FEW_CLAIMS:
        notes.append(
            f"Severity rests on {len(claims)} claims: trend and spread are mostly assumed."
        )
    classes = book.rating_classes
    counts = np.bincount(profiles.product[profile], minlength=len(classes))[classes.of_product]
    silent = book.products["product"][(counts == 0) & (book.products["kind"] == WARRANTY)]
    if len(silent):
        notes.append(f"With no claim yet, {listed(silent)} takes the cost of other products.")
    if over := np.count_nonzero(claims["amount"].to_numpy(float) > profiles.limit[profile] + 0.005):
        notes.append(f"{over:,} claims were paid above their claim_limit; future means are not.")
    return notes
