"""The liabilities that are booked: by contract, by policy year and by product."""

import pandas as pd

from assets.book.signed import read_signed
from assets.columns import PRODUCT_OR_ALL, WHY_BLANK
from assets.reads import selected
from assets.valuation.valued import VALUATION_TABLES, valuation_of
from onrisk.accounts.booking import by_policy_year, by_product, carried_write_offs
from onrisk.accounts.claims import ClaimCosts
from onrisk.accounts.contracts import contract_positions
from onrisk.accounts.earning import Earning
from onrisk.errors import did_you_mean
from onrisk.settings.liabilities import LiabilitySettings
from onrisk.tables import Column, Table
from onrisk.valuation.amounts import Discount
from resources.engine.inputs import Inputs
from resources.engine.steps import Deps, Read, step
from resources.store.releases import PRIOR_RELEASE

_AMOUNTS = (
    Column("premium", "money", "Premium written, before any refund."),
    Column("outstanding", "money", "Claims reported and unpaid; blank with no `paid_date`."),
    Column("ibnr", "money", "Claims that have happened and are not yet reported."),
    Column("claim_expenses", "money", "The expense of handling those two."),
    Column("future_claims", "money", "The present value of future claims, as booked."),
    Column("future_expenses", "money", "The present value of their handling, and of maintenance."),
    Column("expected_refunds", "money", "The present value of refunds on future cancellations."),
    Column("unearned_premium", "money", "Premium not yet earned, by the chosen rule."),
)
_TO_DATE = (
    Column("refunds", "money", "Refunded to date: the ledger's `refund`, or else by the terms."),
    Column("estimated_refunds", "money", "The part of that which is by the terms."),
    Column("net_written", "money", "`premium` less `refunds`."),
    Column("earned_premium", "money", "`net_written` less `unearned_premium`: earned to date."),
    Column("unearned_current", "money", "The unearned premium that the next 12 months will earn."),
    Column("paid", "money", "Claims paid to date; all that are reported, with no `paid_date`."),
    Column("goodwill", "money", "The goodwill and campaigns within `paid` and `outstanding`."),
    Column(
        "unobserved_claims",
        "money",
        "The estimated cost of losses before `claims_from`. It is in neither `paid` nor `ibnr`, so "
        "add it to them before dividing by `earned_premium`.",
    ),
    Column("incurred_in_quarter", "money", "The losses of the latest quarter, reported or not."),
    Column("future_cost", "money", "`future_claims` undiscounted, allowing for cancellations."),
    Column("future_refunds", "money", "`expected_refunds` undiscounted."),
    Column("commission", "money", "To date, net of clawbacks; or else by `commission_rate`."),
    Column("admin_fee", "money", "To date; nil if the ledger has none."),
    Column("unamortised_commission", "money", "Commission × the share unearned, if deferred."),
)
_TESTS = (
    Column("test_refund", "money", "Test 1: refunds if every long contract were cancelled now."),
    Column(
        "test_proportion",
        "money",
        "Test 2: their premium × future outgo over all outgo, with acquisition.",
    ),
    Column("test_present_value", "money", "Test 3: their future claims and expenses, discounted."),
    Column(
        "binding_test",
        "text",
        "The largest test, or `unearned_premium` if larger; in a sum, each that binds in a part.",
    ),
    Column("upr", "money", "Unearned premium reserve: for long contracts, at least that test."),
)

CONTRACT_LIABILITIES = Table(
    "contract_liabilities",
    "One contract's part in the accounts, at the valuation date and since its sale.",
    (
        Column("contract_id", "id", "The contract."),
        Column("product", "id", "Its product."),
        Column("policy_year", "integer", "The financial year of its sale."),
        Column("in_force", "boolean", "Whether it is uncancelled and has time left."),
        Column("long_duration", "boolean", "Whether it runs 13 months or more from its sale."),
        *_AMOUNTS,
        Column("refund_now", "money", "The refund if it were cancelled on the valuation date."),
        Column("outgo_past", "money", "Claims and expenses so far, reported or not."),
        Column("outgo_future", "money", "Those to come if it is never cancelled, undiscounted."),
        Column("outgo_discounted", "money", "Those to come, discounted as test 3 is."),
        *_TO_DATE,
    ),
)

LIABILITIES_BY_POLICY_YEAR = Table(
    "liabilities_by_policy_year",
    "One product's contracts sold in one of the latest three years, or in all earlier ones.",
    (
        PRODUCT_OR_ALL,
        Column("policy_year", "text", "Such as `2023`, or `2020 and earlier`."),
        *_AMOUNTS,
        *_TESTS,
        *_TO_DATE,
    ),
)

LIABILITIES = Table(
    "liabilities",
    "One product's liabilities. To book: `outstanding`, `ibnr`, `claim_expenses`, `upr` and "
    "`premium_deficiency`; the last two provide for future claims, expenses and refunds.",
    (
        PRODUCT_OR_ALL,
        *_AMOUNTS,
        *_TESTS,
        Column("premium_deficiency", "money", "Future claims, expenses and refunds beyond `upr`."),
        Column("var_across_policies", "money", "A quantile of one policy's expected deficiency."),
        Column("cte_across_policies", "money", "The mean of the policies from that one upward."),
        WHY_BLANK,
        *_TO_DATE,
        Column("commission_written_off", "money", "The part of that which `upr` cannot cover."),
        Column("deferred_commission", "money", "The rest, which is the asset to book."),
        Column(
            "earlier_write_offs",
            "money",
            "The part of `commission_written_off` that stands from earlier quarters, under "
            "`reverse_write_offs = false`.",
        ),
        Column("priced_contracts", "integer", "Contracts with a premium above nothing."),
    ),
)

_PAST = ["contract", "expected_cost", "unreported_cost"]
_BASIS = ["fit_delay", "fit_cancellation", "fit_usage"]
COST_DEPS: Deps = [
    "book",
    "product_methods",
    "future_claims",
    "known_goodwill",
    *_BASIS,
    *selected("forecast"),
]
EARNING_DEPS: Deps = [*COST_DEPS, PRIOR_RELEASE]


def claim_costs(inputs: Inputs) -> ClaimCosts:
    cells, goodwill = inputs.table("future_claims"), inputs.table("known_goodwill")
    return ClaimCosts(inputs.book(), inputs.basis(), cells, _modelled_past(inputs), goodwill)


def earning_of(inputs: Inputs, costs: ClaimCosts, settings: LiabilitySettings) -> Earning:
    earning = Earning(costs, settings)
    if settings.curve_change == "catch_up":
        return earning
    signed = read_signed(inputs)
    if signed is None or (held := signed.table("contract_liabilities")) is None:
        inputs.note(
            f"{inputs.quarter.shift(-1)} has no signed unearned premium to spread, so any change "
            "of earning curve is caught up at once."
        )
        return earning
    return earning.spreading(held, inputs.quarter.since(signed.quarter))


def _modelled_past(inputs: Inputs) -> pd.DataFrame:
    """The past of each product whose selected method models it."""
    contracts, parts = inputs.book().contracts, []
    for method, products in inputs.table("product_methods").groupby("method"):
        past = inputs.model(f"forecast_{method}").past
        if past is None:
            inputs.note(f"{method} gives no IBNR, so reported claims are grossed up for delay.")
        else:
            is_valued = contracts["product"].isin(products["product"]).to_numpy()
            parts.append(past.loc[is_valued[past["contract"]], _PAST])
    return pd.concat(parts) if parts else pd.DataFrame(columns=_PAST, dtype=float)


@step(CONTRACT_LIABILITIES, deps=[*EARNING_DEPS, "overrides"])
def contract_liabilities(inputs: Inputs) -> pd.DataFrame:
    discount, settings = Discount.of(inputs.settings.valuation), inputs.settings.liabilities
    costs = claim_costs(inputs)
    cells, product = costs.cells, costs.book.contracts["product"]
    indicated = pd.Series(costs.total(cells, cells["present_value"])).groupby(product).sum()
    booked = (
        inputs.table("overrides").set_index("product")["present_value"].reindex(indicated.index)
    )
    for name in indicated.index[(indicated == 0) & (booked > 0)]:
        inputs.note(f"{name} has no future claims to scale, so its override is left out.")
    scale = product.map((booked / indicated.where(indicated > 0)).fillna(1)).to_numpy(float)
    return contract_positions(earning_of(inputs, costs, settings), discount, scale)


def _in_tail(settings: LiabilitySettings) -> bool:
    """Whether the premium deficiency is measured on the scenarios, and not at their mean."""
    return settings.deficiency_measure != "mean"


def _scaled(inputs: Inputs, positions: pd.DataFrame, drawn: pd.DataFrame) -> pd.DataFrame:
    """The scenarios' present values by product, scaled as its future claims are by an override."""
    scenarios = drawn.pivot(index="scenario", columns="product", values="present_value")
    indicated = valuation_of(inputs).reserves
    booked = positions.groupby("product")["future_claims"].sum()
    return scenarios * (booked / indicated.where(indicated > 0)).fillna(1)


def _earlier_write_offs(inputs: Inputs, positions: pd.DataFrame) -> pd.Series | None:
    if inputs.settings.liabilities.reverse_write_offs:
        return None
    signed = read_signed(inputs)
    held, contracts = (
        signed.table(name) if signed else None for name in ("liabilities", "contract_liabilities")
    )
    if held is None or contracts is None:
        inputs.note("No earlier liabilities are signed, so no write-off of commission is carried.")
        return None
    return carried_write_offs(positions, held, contracts["contract_id"])


@step(LIABILITIES_BY_POLICY_YEAR, deps=["contract_liabilities"])
def liabilities_by_policy_year(inputs: Inputs) -> pd.DataFrame:
    positions = inputs.table("contract_liabilities")
    return by_policy_year(positions, inputs.quarter.year, inputs.settings.liabilities)


@step(
    LIABILITIES,
    deps=[
        "contract_liabilities",
        "liabilities_by_policy_year",
        Read("scenarios", lambda settings: _in_tail(settings.liabilities)),
        Read(PRIOR_RELEASE, lambda settings: not settings.liabilities.reverse_write_offs),
        *VALUATION_TABLES,
    ],
)
def liabilities(inputs: Inputs) -> pd.DataFrame:
    settings, positions = inputs.settings.liabilities, inputs.table("contract_liabilities")
    named = {*settings.product_refunds, *settings.deficiency_groups}
    named |= {curve.product for curve in settings.curves}
    sold = list(positions["product"].unique())
    # A product may not be on sale yet at an earlier quarter, so this cannot be an error.
    for product in sorted(named - {*sold}):
        hint = did_you_mean(product, sold)
        inputs.note(f"[liabilities] names {product}, of which no contract was sold. {hint}")
    years = inputs.table("liabilities_by_policy_year")
    scenarios = (
        _scaled(inputs, positions, inputs.table("scenarios")) if _in_tail(settings) else None
    )
    table = by_product(
        positions, years, scenarios, settings, _earlier_write_offs(inputs, positions)
    )
    inputs.note(*table["note"].iloc[-1:].dropna())
    return table
