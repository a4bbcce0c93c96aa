"""The basis's price trend, fitted like for like: within cells of product and development."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from onrisk.arrays import Floats, Ints
from onrisk.basis.calendar_effects import CalendarEffects
from onrisk.basis.price_trend import PriceTrend, price_blocks
from onrisk.book.known import Book
from onrisk.errors import CannotFitError
from onrisk.settings.basis import BasisSettings
from onrisk.stats.regression.glm import split_errors
from onrisk.stats.regression.penalised import maximise
from onrisk.stats.regression.priors import centre_of
from onrisk.stats.sparse_rows import side_by_side


@dataclass(frozen=True)
class DevelopmentTrend(PriceTrend):
    """`loading` is how far an error in the rate moves restated claims, as `Risk.trend_loadings`."""

    loading: float = 0.0
    notes: tuple[str, ...] = ()


FLAT = DevelopmentTrend(0.0, 0.0)


def fit_trend(
    book: Book,
    contract: Ints,
    strata: Ints,
    years: Floats,
    amounts: Floats,
    settings: BasisSettings,
) -> DevelopmentTrend:
    """A gamma GLM with a level for each stratum, profiled out so that there may be thousands.

    The `amounts` are already free of stated events.
    """
    paid = amounts > 0
    contract, years, amounts = contract[paid], np.minimum(years[paid], -1e-6), amounts[paid]
    if len(amounts) > 2 and np.ptp(amounts) == 0:
        return FLAT
    _, stratum, sizes = np.unique(strata[paid], return_inverse=True, return_counts=True)
    calendar = replace(CalendarEffects.of(book, "severity", years.min(), contract), events=())
    terms, columns = zip(*price_blocks(calendar, contract, years, settings), strict=True)
    design = side_by_side(*columns)
    averaging = sparse.csr_array((1 / sizes[stratum], (stratum, np.arange(len(stratum)))))
    means = (averaging @ design).toarray()
    within = (design.T @ design).toarray() - means.T @ (means * sizes[:, None])

    def ratios(values: Floats) -> Floats:
        restated = amounts * np.exp(-(design @ values))
        return restated / (averaging @ restated)[stratum]

    # One claim's worth of unit variance keeps a few equal claims from seeming exact.
    errors = ratios(centre_of(terms)) - 1
    dispersion = (errors @ errors + 1) / (len(errors) - len(sizes) + 1)

    def likelihood(values: Floats) -> tuple[float, Floats]:
        at = ratios(values)
        return float(np.log(at).sum() / dispersion), (at - 1) @ design / dispersion

    fit = maximise(likelihood, lambda _: within / dispersion, terms, tolerance=1e-3)
    if not fit.converged:
        raise CannotFitError(
            "The trend in claim costs did not converge. Check the largest amounts."
        )
    to_today = -design.mean(axis=0)
    to_today[-1] += 1
    loading = split_errors(to_today[None], fit.covariance, trend=0)[1][0]
    trend = DevelopmentTrend.fitted(calendar, calendar.mean_of_explanations(fit))
    return replace(trend, loading=float(loading), notes=tuple(fit.notes("the trend in costs")))
