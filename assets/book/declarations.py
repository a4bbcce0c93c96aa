"""The checks that `claims_from`, the declared events and the priors fit the files."""

from collections.abc import Collection, Iterator

from onrisk.book.events import event_faults
from onrisk.book.history import EarlyClaims, early_claims
from onrisk.book.known import factor_frame
from onrisk.book.lexis import LEXIS_COLUMNS
from onrisk.book.span import BookSpan
from onrisk.errors import did_you_mean, listed
from onrisk.settings.history import known_events
from onrisk.settings.root import carried_columns
from resources.engine.inputs import Inputs
from resources.engine.steps import Finding, check

_PRODUCT_TABLES = ["stg_products", "stg_contracts"]


@check("known_claims", deps=["known_contracts"], blocking=True)
def claims_go_back_to_the_first_sales(inputs: Inputs) -> list[Finding]:
    """The claims do not start long after the contracts, as an extract of recent years would."""
    stated = inputs.settings.claims_from
    if stated is not None and stated > inputs.quarter.last_day:
        message = (
            f"onrisk.toml: claims_from is {stated}, so no claim up to {inputs.quarter.last_day} is "
            "in the file. Value a later quarter, or correct claims_from."
        )
        return [Finding(False, message)]
    return [
        Finding(False, f"{message} {_remedy(inputs, early)}") if stops else Finding(True, message)
        for early, message, stops in _early_claims(inputs)
    ]


@check("known_claims", deps=["known_contracts"])
def early_claims_are_in_proportion(inputs: Inputs) -> list[Finding]:
    """The first years have not far fewer claims than the later ones imply."""
    return [
        Finding(False, f"{message} If some are missing, set claims_from = {early.before}.")
        for early, message, stops in _early_claims(inputs)
        if early.are_sparse and not stops
    ]


@check("known_claims", deps=["int_claims"])
def no_early_claim_is_unpaid(inputs: Inputs) -> list[Finding]:
    """No claim from before `claims_from` is still open, since the liabilities leave those out."""
    if inputs.settings.claims_from is None:
        return []
    lines = inputs.table("int_claims").query("verdict == 'before_claims_from'")
    if len(lines):
        inputs.note(
            f"{len(lines):,} claim lines, {lines['amount'].sum():,.2f} in all, fall before "
            "claims_from and stay out of the fits; see rejected_rows."
        )
    unpaid = lines["outstanding"].sum()
    message = f"{unpaid:,.2f} is unpaid on losses before claims_from."
    advice = " It is not in `outstanding`, so book it beside the liabilities." if unpaid > 0 else ""
    return [Finding(not unpaid > 0, message + advice)]


@check("known_contracts", deps=["stg_contracts", "book_span"], blocking=True, waivable=False)
def events_can_be_applied(inputs: Inputs) -> list[Finding]:
    """Each event names some contract in the file, and has a factor or claims to measure one by."""
    settings = inputs.settings
    if not settings.events:
        return []
    # The whole file, since an event may concern contracts sold after a backtest's date.
    staged = inputs.arrow("stg_contracts")
    columns = factor_frame(staged, carried_columns(settings))
    columns["product"] = staged["product"].to_pandas()
    [row] = inputs.arrow("book_span").to_pylist()
    span = BookSpan.of(row, settings)
    first_day = max(filter(None, (span.first_sale, settings.claims_from)), default=None)
    last_day = span.latest_complete.last_day
    faults = event_faults(settings.events, columns, first_day, last_day)
    return [Finding(False, f"onrisk.toml: {fault}") for fault in faults] or [
        Finding(True, "Every declared event can be applied.")
    ]


@check("known_products", deps=_PRODUCT_TABLES, blocking=True, waivable=False)
def methods_name_products(inputs: Inputs) -> list[Finding]:
    """Each product given a method of its own in the settings is one of the book's."""
    return _names_products(inputs, "methods.products", inputs.settings.methods.products)


@check("known_products", deps=_PRODUCT_TABLES, blocking=True, waivable=False)
def priors_name_products(inputs: Inputs) -> list[Finding]:
    """Each product given a prior of its own in the settings is one of the book's."""
    return _names_products(inputs, "expected_loss.products", inputs.settings.expected_loss.products)


BLOCKING = [
    methods_name_products,
    claims_go_back_to_the_first_sales,
    events_can_be_applied,
    priors_name_products,
]


def _names_products(inputs: Inputs, section: str, named: Collection[str]) -> list[Finding]:
    if not named:
        return []
    column = inputs.arrow("stg_products")["product"] or inputs.arrow("stg_contracts")["product"]
    products = sorted(column.unique().drop_null().to_pylist())
    return [
        Finding(
            False,
            f"onrisk.toml: [{section}] names {name}. {did_you_mean(name, products)} "
            f"Products: {listed(products)}.",
        )
        for name in sorted(set(named) - set(products))
    ] or [Finding(True, f"Every product in [{section}] is one of the book's.")]


def _early_claims(inputs: Inputs) -> Iterator[tuple[EarlyClaims, str, bool]]:
    """By kind of contract: what was found, the same in words, and whether it stops a close."""
    contracts = inputs.table("known_contracts", *LEXIS_COLUMNS, "sale_date")
    losses = inputs.table("known_claims", "kind", "contract", "loss_date")
    stated = inputs.settings.claims_from
    for kind, claims in losses.groupby("kind"):
        early = early_claims(contracts, claims, inputs.quarter.last_day, stated)
        message = (
            f"{early.actual:,} {kind} claims fell before {early.before}, where the later ones "
            f"imply {early.expected:,.0f}."
        )
        first_sale = contracts["sale_date"].min().date()
        vouched_for = stated is not None and stated <= first_sale
        # Claims of one day, with none since, show no rate that the earlier years could lack.
        days = claims["loss_date"].dt.date
        one_batch = days.min() == days.max() < inputs.quarter.first_day
        since = max(first_sale, stated or first_sale)
        events = known_events(inputs.settings, inputs.quarter).values()
        is_declared = any(early.follow_from(each, since, days) for each in events)
        is_explained = vouched_for or one_batch or is_declared
        yield early, message, early.are_missing and not is_explained


def _remedy(inputs: Inputs, early: EarlyClaims) -> str:
    first_sale = inputs.table("known_contracts", "sale_date")["sale_date"].min().date()
    return (
        "Read as free of claims, those years would put the reserve far out. Add the earlier "
        f"claims, or write claims_from = {early.before} at the top of onrisk.toml. If the file "
        f"does hold every claim, say so by setting it to the day of the first sale, {first_sale}."
    )
