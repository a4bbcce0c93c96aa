"""The quarterly pack: a page for the board, and a workbook for whoever checks it."""

import pandas as pd

from assets.book.signed import read_signed
from assets.catalogue import all_steps
from onrisk import __version__
from onrisk.report.pack import Pack, Result
from onrisk.tables import WHOLE_BOOK, Table
from resources.book_files import SOURCES
from resources.engine.graph import Graph
from resources.engine.inputs import Inputs
from resources.engine.steps import STAGES, Deps, Read, step
from resources.engine.versions import ROOT
from resources.store.releases import PRIOR_RELEASE

PAGE, WORKBOOK = "report.html", "reserves.xlsx"

# In the order of the workbook's sheets.
TABLES = (
    "reserves",
    "findings",
    "overrides",
    "events",
    "movement",
    "cash_flows",
    "risk_measures",
    "liabilities",
    "liabilities_by_policy_year",
    "roll_forward",
    "roll_forward_to_date",
    "restated_totals",
    "journal",
    "journal_adjustment",
    "ledger_tie",
    "premium_run_off",
    "earning_curves",
    "earning_comparison",
    "payment_lags",
    "bonus_reserve",
    "experience_premiums",
    "loss_ratios",
    "rate_indications",
    "alerts",
    "alert_history",
    "component_experience",
    "assumptions",
    "actual_against_fitted",
    "reasonableness",
    "sensitivities",
    "extrapolation",
    "method_comparison",
    "method_ranking",
    "backtest",
    "backtest_scores",
    "backtest_periods",
    "backtest_segments",
    "triangle",
    "usage_curves",
    "usage_curves_from_sale",
    "usage_rate_fits",
    "usage_rate_tests",
    "usage_hazard_ratios",
    "usage_shift",
    "on_risk",
    "service_curves",
    "service_curve_summary",
    "service_curve_tests",
    "service_take_up",
    "mean_cumulative_functions",
    "copula_fits",
    "copula_curves",
    "copula_margins",
    "copula_time_cuts",
    "claim_usage_rates",
    "coefficients",
    "term_selection",
    "collinearity",
    "count_fit",
    "feature_importance",
    "shap_contributions",
    "known_products",
    "product_methods",
    "reconciliation",
    "rejected_rows",
    "contract_reserves",
)
_SNAPSHOTS = [f"snapshot_{source}" for source in SOURCES]
_TEMPLATES = sorted((ROOT / "onrisk" / "report" / "templates").glob("*.*"))
_READS: Deps = [
    *(Read(name, if_planned=True) for name in TABLES),
    "scenarios",
    PRIOR_RELEASE,
    *_SNAPSHOTS,
]
# The pack describes every table of the close, so its code includes all that declares one.
_SCHEMAS = [
    *(path for stage in STAGES for path in (ROOT / "assets" / stage).glob("*.py")),
    *(ROOT / "dbt_like_sql").rglob("*.yml"),
]


@step(deps=_READS, code=[*_TEMPLATES, *_SCHEMAS])
def report(inputs: Inputs) -> dict[str, bytes]:
    """The quarter's `report.html` and `reserves.xlsx`."""
    from onrisk.report.page import write_page
    from onrisk.report.workbook import write_workbook

    pack = gather(inputs)
    return {PAGE: write_page(pack), WORKBOOK: write_workbook(pack)}


def gather(inputs: Inputs) -> Pack:
    steps, scenarios = all_steps(), inputs.table("scenarios")
    planned = Graph(steps, inputs.settings).plan()
    schemas = {
        name: each.table
        for name, each in steps.items()
        if each.table and (name in TABLES or each.is_output)
    }
    files = [inputs.manifest(name).files for name in _SNAPSHOTS]
    return Pack(
        inputs.quarter,
        inputs.settings.model_copy(),
        {name: _result(inputs, schemas[name], name in planned) for name in TABLES},
        scenarios["present_value"][scenarios["product"] == WHOLE_BOOK].to_numpy(),
        files={name: sha256 for each in files for name, sha256 in each.items()},
        versions={
            "onrisk": __version__,
            **dict(sorted(inputs.manifest("reserves").libraries.items())),
        },
        other_tables=[schemas[name] for name in sorted(set(schemas) & set(planned) - set(TABLES))],
        opens_from=signed.quarter if (signed := read_signed(inputs)) else None,
    )


def _result(inputs: Inputs, schema: Table, is_planned: bool) -> Result:
    empty = pd.DataFrame(columns=schema.names)
    if not is_planned:
        # Reading it would fit a method that the settings leave out.
        return Result(schema, empty, ["Its method is not in the setting methods.compare."])
    manifest = inputs.manifest(schema.name)
    if manifest.is_fault:
        return Result(schema, empty, [str(manifest.refusal)])
    return Result(schema, inputs.table(schema.name), manifest.notes, manifest.content)
