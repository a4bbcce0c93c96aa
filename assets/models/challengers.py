"""The exposure panel, and the diagnostics of the methods that stand on it."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from assets.columns import METHOD
from assets.reads import compared, is_compared
from onrisk.basis.panel import build_panel
from onrisk.book.sql import MACROS, models
from onrisk.errors import CannotFitError
from onrisk.methods.base import SAMPLED
from onrisk.methods.sampling import panel_sample
from onrisk.methods.selection import compared_methods
from onrisk.tables import Column, Table
from resources.engine.inputs import BASIS_ASSETS, Inputs
from resources.engine.steps import Deps, Step, step

REGRESSIONS = ("random_effect", "two_part")
TREES = ("xgboost", "random_forest")

PANEL_MODEL = models()["exposure_panel"]
EXPOSURE = Column(
    "exposure",
    "number",
    "The years on risk that count: in the past, those whose claims would be in the file by now, "
    "times the factors of stated events; in the future, those not lost to cancellation.",
)
WEIGHT = Column(
    "weight",
    "number",
    "The contracts that the row stands for. It is 1 unless the book is large and no panel method "
    "is selected, when the table holds a sample of the warranties.",
)
PANEL = replace(PANEL_MODEL.table, columns=(*PANEL_MODEL.table.columns, EXPOSURE, WEIGHT))

PART = Column("part", "text", "`frequency`, `severity`, or `cost` in a year on risk.")

COEFFICIENTS = Table(
    "coefficients",
    "One coefficient of a regression, on the log scale. A factor's levels are measured from their "
    "average; those of `years_since_new` are the growth over each span of age.",
    (
        METHOD,
        PART,
        Column("term", "text", "The predictor, or the name of the model's dispersion."),
        Column("level", "text", "A text factor's level, or a numeric one's knot."),
        Column("estimate", "number", "The coefficient."),
        Column("standard_error", "number", "Blank for a dispersion of zero."),
        Column("p_value", "number", "Wald's two-sided test of zero, blind to the selection."),
        Column("relativity", "number", "exp(estimate)."),
    ),
)
TERM_SELECTION = Table(
    "term_selection",
    "One model tried in backward selection by AIC. The last one accepted is used.",
    (
        METHOD,
        PART,
        Column("step", "integer", "0 is the model with every term."),
        Column("dropped", "text", "The term left out at this step."),
        Column("degrees", "number", "Parameters; one that a prior holds counts as less than 1."),
        Column("log_likelihood", "number", "ln L; for severity, of the log amounts."),
        Column("aic", "number", "2 × degrees − 2 ln L."),
        Column("accepted", "boolean", "Whether AIC was no higher than before."),
    ),
)
COLLINEARITY = Table(
    "collinearity",
    "One candidate term of the regressions, and how far the others repeat it.",
    (
        METHOD,
        Column("term", "text", "The predictor."),
        Column("degrees", "integer", "Its independent columns."),
        Column("gvif", "number", "Generalised variance inflation; blank if infinite (aliased)."),
        Column("aliased", "boolean", "Whether others repeat it, so only the prior parts them."),
        Column("error_inflation", "number", "gvif^(1 / (2 × degrees)), comparable across terms."),
        Column("closest_term", "text", "The other term most associated with it."),
        Column("cramers_v", "number", "That association, from 0 to 1."),
    ),
)
COUNT_FIT = Table(
    "count_fit",
    "One number of claims, with the contract-years fitted that had it and that a model expects to.",
    (
        METHOD,
        Column("claims", "integer", "Claims in a contract-year."),
        Column("or_more", "boolean", "Whether the row takes in all higher counts."),
        Column("observed", "integer", "Contract-years with that many."),
        Column("expected", "number", "The same as fitted, before balancing."),
        Column("chi_square", "number", "Pearson's statistic over the method's rows."),
        Column("degrees", "integer", "The method's rows, less one."),
        Column("p_value", "number", "Lenient, since the model was fitted to these same years."),
    ),
)
FEATURE_IMPORTANCE = Table(
    "feature_importance",
    "One predictor of a tree model, the most useful first.",
    (
        METHOD,
        PART,
        Column("feature", "text", "The predictor."),
        Column("gain", "share", "Its share of the loss that splits removed."),
        Column("cover", "share", "Its share of the weight of data that was split."),
        Column("splits", "share", "Its share of the splits."),
    ),
)
SHAP_CONTRIBUTIONS = Table(
    "shap_contributions",
    "One value of one predictor, with its mean SHAP contribution to a tree model before balancing. "
    "It is taken over 400 draws from the exposure fitted.",
    (
        METHOD,
        PART,
        Column("feature", "text", "The predictor, or `baseline`, to which the others add."),
        Column("value", "text", "Its value."),
        Column("share", "share", "The share of the exposure with that value."),
        Column("contribution", "number", "What that value adds to the prediction, on average."),
        Column("scale", "text", "`log` if it adds to the prediction's log, or else `linear`."),
    ),
)


@step(
    PANEL,
    deps=["book", *(BASIS_ASSETS[part] for part in ("usage", "delay", "cancellation"))],
    optional=True,
    code=[PANEL_MODEL.path, PANEL_MODEL.path.with_suffix(".yml"), MACROS],
)
def exposure_panel(inputs: Inputs) -> pa.Table:
    book = inputs.book()
    sample = panel_sample(book, inputs.settings)
    panel = build_panel(book, inputs.basis(), sample=sample)
    if sample is not None:
        inputs.note(sample.note)
    # As Arrow, it is stored in its own narrow types.
    return pa.Table.from_pandas(panel, preserve_index=False)


def _diagnostic(table: Table, methods: Sequence[str], *, reads_panel: bool = False) -> Step:
    """The function of the table's name in `diagnostics`, for each method that is compared."""

    def compute(inputs: Inputs) -> pd.DataFrame:
        from onrisk.methods.challengers import diagnostics

        book, frames = inputs.book(), []
        context = (book, inputs.basis()) if reads_panel else ()
        for name in compared_methods(book.products, inputs.settings):
            if name not in methods:
                continue
            try:
                method = inputs.model(f"fit_{name}")
            except CannotFitError as error:
                inputs.note(f"{name} is left out. {error}")
            else:
                frame = getattr(diagnostics, table.name)(method, *context)
                frames.append(frame.assign(method=name))
                inputs.note(*(f"{name}: {note}" for note in method.notes if SAMPLED in note))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    deps: Deps = ["book", *compared("fit", among=methods), *([PANEL.name] if reads_panel else [])]
    return step(table, deps=deps, optional=True, when=is_compared(*methods))(compute)


diagnostic_steps = [
    _diagnostic(COEFFICIENTS, REGRESSIONS),
    _diagnostic(TERM_SELECTION, REGRESSIONS),
    _diagnostic(COLLINEARITY, REGRESSIONS, reads_panel=True),
    _diagnostic(COUNT_FIT, REGRESSIONS, reads_panel=True),
    _diagnostic(FEATURE_IMPORTANCE, TREES),
    _diagnostic(SHAP_CONTRIBUTIONS, TREES, reads_panel=True),
]
