"""The schemas of the backtest's tables."""

from onrisk.tables import Column, Table

_PRODUCT = Column("product", "id", "A product, or `ALL`: those that the method values.")
_METHOD = Column("method", "text", "The method.")
_VALUED_AT = Column("valued_at", "text", "The quarter at whose end the forecast was made.")
_SELECTED = Column("selected", "boolean", "Whether this method gives the reserve.")
_NOTE = Column("note", "text", "What the fit assumed, or why the figures are blank.")
_MEASURE = Column("measure", "text", "`claims` or `cost`.")
_FIGURES = (
    Column("actual_claims", "integer", "Claims reported so far on the contracts then sold."),
    Column("expected_claims", "number", "The claims forecast, less those not reported yet."),
    Column("actual_cost", "money", "The cost of the actual claims."),
    Column("expected_cost", "money", "The cost of the expected claims, with inflation."),
)
_RATIOS = (
    Column("claims_ratio", "number", "Actual over expected claims."),
    Column("cost_ratio", "number", "Actual over expected cost."),
)

BACKTEST = Table(
    "backtest",
    "One quarter's losses on one product, against one method's forecast at an earlier quarter-end.",
    (
        _PRODUCT,
        _METHOD,
        _VALUED_AT,
        Column("loss_quarter", "text", "The quarter of the losses."),
        *_FIGURES,
        Column("forecast_claims", "number", "The claims forecast, whether reported yet or not."),
        Column("forecast_cost", "money", "Their cost, as that quarter's `cash_flows` would show."),
        Column("quarters_ahead", "integer", "From `valued_at` to `loss_quarter`."),
        _SELECTED,
        _NOTE,
    ),
)

SCORES = Table(
    "backtest_scores",
    "One method's forecast for one product at an earlier quarter-end, scored on all losses since.",
    (
        _PRODUCT,
        _METHOD,
        _VALUED_AT,
        _SELECTED,
        Column("contracts", "integer", "Contracts whose time had not run out at `valued_at`."),
        *_FIGURES,
        *_RATIOS,
        Column("p05", "money", "The 5th percentile of the simulated cost reported by now."),
        Column("p95", "money", "Its 95th percentile."),
        Column("percentile", "share", "The share of scenarios below the actual cost."),
        Column("crps", "money", "The continuous ranked probability score; lower is better."),
        Column("mse", "number", "The mean squared error of cost by contract."),
        Column("rmse", "money", "Its square root."),
        Column("normalised_rmse", "number", "`rmse` over the mean actual cost of a contract."),
        Column("mae", "money", "The mean absolute error of cost by contract."),
        Column("r_squared", "number", "The share of the variance between contracts explained."),
        _NOTE,
    ),
)

PERIODS = Table(
    "backtest_periods",
    "One method's claims or cost for one product, scored period by period.",
    (
        _PRODUCT,
        _METHOD,
        _VALUED_AT,
        Column("sample", "text", "`out` for an earlier forecast, `in` for today's fitted values."),
        _MEASURE,
        Column("period", "text", "`quarter`, `half_year` or `year`."),
        Column("periods", "integer", "How many whole periods were scored."),
        Column("actual_over_expected", "number", "Over those periods together."),
        Column("mape", "share", "The mean of the absolute gap over the actual; blank if one is 0."),
        Column("chi_squared", "number", "Pearson's statistic; for cost, scaled by claim size."),
        Column("p_value", "share", "On one degree of freedom fewer than `periods`."),
    ),
)

RANKING = Table(
    "method_ranking",
    "One method's place among those backtested on a product.",
    (
        Column("kind", "text", "`warranty` or `service_plan`."),
        Column("product", "id", "A product, or `ALL` of that kind."),
        _METHOD,
        _SELECTED,
        Column("rank", "integer", "By most `valuations`, then least `crps`; blank with none."),
        Column("valuations", "integer", "The earlier quarter-ends at which it could be scored."),
        Column("crps", "money", "The mean over those; for `ALL`, of the sum over products."),
        *_RATIOS,
    ),
)

SEGMENTS = Table(
    "backtest_segments",
    "One segment's recent claims or cost, against the selected method's forecasts a quarter ahead.",
    (
        Column("product", "id", "A product, or `ALL`."),
        _MEASURE,
        Column("factor", "text", "A rating factor, `in_service_year`, `sale_year`, or `ALL`."),
        Column("level", "text", "Its value, or a range of values."),
        Column("actual", "number", "Reported so far."),
        Column("expected", "number", "Forecast, less what is not reported yet."),
        Column("ratio", "number", "Actual over expected."),
        Column("errors", "number", "The gap, in standard errors."),
        Column("standout", "number", "The same, once the product's overall gap is taken out."),
        Column("drifts", "boolean", "Whether the gap passes `drift_tolerance` and `drift_errors`."),
    ),
)
