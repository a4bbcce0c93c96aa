"""From a panel method's rates to its forecast, gathered a shard at a time."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from onrisk.arrays import SIX_DIGITS, Floats, rounded, sum_by
from onrisk.basis.declared import event_scale, observed_share, stated_factors
from onrisk.basis.panel import past_spans
from onrisk.basis.severity import Severity
from onrisk.book.known import Book
from onrisk.forecast.shape import Forecast, Risk
from onrisk.methods.challengers.calibration import Calibration, Rates
from onrisk.methods.challengers.features import AGE, Features, Rows, unknown

_NAMED_LEVELS = 5


class ForecastBuilder:
    """`add` each shard of the panel with its rates, then take the `notes` and the `forecast`."""

    def __init__(
        self, book: Book, severity: Severity, features: Features, calibration: Calibration
    ) -> None:
        self._book, self._severity = book, severity
        self._features, self._calibration = features, calibration
        self._cells: list[pd.DataFrame] = []
        self._fitted: list[pd.DataFrame] = []
        self._past = np.zeros((3, len(book.contracts)))
        self._dispersion = np.full(len(book.contracts), calibration.dispersion)
        # The predictors of each product and future quarter, summed with cost as the weight.
        self._mix = np.zeros(
            (len(book.products) * book.future_quarters, len(calibration.error_root))
        )
        self._weights = np.ones((len(book.products), book.future_quarters))
        self._beyond_oldest = 0.0
        self._unknown: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def add(self, rows: Rows, rates: Rates) -> None:
        if balance := self._calibration.balance:
            rates = balance.apply(rows, rates)
        if rates.dispersion is not None:
            self._dispersion[rows.contract] = rates.dispersion
        self._add_past(rows, rates)
        ahead = rows.quarter > 0
        future = rows.take(ahead)
        claims, cost = (future.exposure * rate[ahead] for rate in (rates.claims, rates.cost))
        cells = {
            "contract": future.contract.astype(np.int32),
            "quarter": future.quarter.astype(np.int16),
            "claims": rounded(claims, SIX_DIGITS),
            "cost": rounded(cost, SIX_DIGITS),
            "years": future.years,
        }
        self._cells.append(pd.DataFrame(cells))
        self._weights[future.product, future.quarter - 1] = future.weight
        self._add_predictors(future, cost * future.weight)

    def notes(self, fallback: str, ignored: tuple[str, ...]) -> list[str]:
        """Where the future lies outside what the model learnt from."""
        total, notes = self._mix[:, 0].sum(), []
        for name, costs in self._unknown.items():
            if name in ignored:
                continue
            levels = [level for level, _ in costs.most_common(_NAMED_LEVELS)]
            others = len(costs) - len(levels)
            named = ", ".join(sorted(levels)) + (f" and {others} more" if others else "")
            notes.append(
                f"For {costs.total() / total:.1%} of the cost, {name} is blank, rare or not yet on "
                f"risk ({named}): it {fallback}."
            )
        if self._beyond_oldest > 0.01 * total:
            notes.append(
                f"{self._beyond_oldest / total:.0%} of the cost falls beyond the oldest age yet on "
                f"risk, {self._features.oldest_age:.1f} years. The rate is held level there, which "
                "understates it if vehicles go on wearing out."
            )
        return notes

    def forecast(self, notes: list[str]) -> Forecast:
        book, severity, calibration = self._book, self._severity, self._calibration
        mean_predictors = self._mix / self._mix[:, :1].clip(1e-300)
        loadings = mean_predictors @ calibration.error_root
        loadings = loadings.reshape(len(book.products), book.future_quarters, -1)
        columns = ["expected_cost", "unreported_claims", "unreported_cost"]
        fitted = pd.concat(self._fitted).groupby(["product_index", "quarter"], as_index=False).sum()
        return Forecast(
            cells=pd.concat(self._cells, ignore_index=True),
            risk=Risk.with_severity(
                severity, book, loadings, self._dispersion, calibration.calendar_sd
            ),
            trend=severity.trend,
            trend_sd=severity.trend_sd,
            past=pd.DataFrame(self._past.T, columns=columns).reset_index(names="contract"),
            fitted=fitted,
            notes=tuple(notes),
            event_factors=stated_factors(book),
            weights=self._weights if (self._weights != 1).any() else None,
        )

    def _add_past(self, rows: Rows, rates: Rates) -> None:
        past = rows.quarter <= 0
        book, contract, years = self._book, rows.contract[past], rows.years[past]
        spans = past_spans(book, rows.quarter[past], years)
        prices = self._severity.price_level(years) * event_scale(book, "severity", contract, *spans)
        claims, cost = rates.claims[past], rates.cost[past] * prices
        on_risk = rows.on_risk[past] * event_scale(book, "frequency", contract, *spans)
        reported = rows.exposure[past]
        late = np.maximum(on_risk * observed_share(book, *spans) - reported, 0)
        for total, values in zip(
            self._past, (on_risk * cost, late * claims, late * cost), strict=True
        ):
            total += sum_by(contract, values, len(total))
        reported = reported * rows.weight[past]
        fitted = pd.DataFrame({"claims": reported * claims, "cost": reported * cost})
        fitted = fitted.groupby([rows.product[past], rows.quarter[past]]).sum()
        self._fitted.append(fitted.reset_index(names=["product_index", "quarter"]))

    def _add_predictors(self, rows: Rows, cost: Floats) -> None:
        group = rows.product * self._book.future_quarters + rows.quarter - 1
        mix = (rows.spread(group, cost) @ self._features.matrix(rows.cells)).toarray()
        self._mix[: len(mix)] += mix
        by_cell = pd.Series(rows.by_cell(cost))
        self._beyond_oldest += by_cell[rows.cells[AGE] > self._features.oldest_age].sum()
        for factor in self._features.design.factors:
            values = rows.cells[factor.name]
            if (strange := unknown(factor, values) & (by_cell > 0)).any():
                levels = values[strange].astype("str").fillna("blank")
                self._unknown[factor.name].update(by_cell[strange].groupby(levels).sum().to_dict())
