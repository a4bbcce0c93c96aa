"""From contracts to what is booked: the long-duration tests, and the premium deficiency."""

import numpy as np
import pandas as pd

from onrisk.settings.liabilities import LiabilitySettings
from onrisk.tables import WHOLE_BOOK
from onrisk.valuation.simulation import tail_measures

TESTS = {
    "test_refund": "refund",
    "test_proportion": "proportion",
    "test_present_value": "present_value",
}
_FLOORS = {**TESTS, "unearned_premium": "unearned_premium"}
_SUMMED = [
    "premium",
    "outstanding",
    "ibnr",
    "claim_expenses",
    "future_claims",
    "future_expenses",
    "expected_refunds",
    "unearned_premium",
    "refunds",
    "estimated_refunds",
    "net_written",
    "earned_premium",
    "unearned_current",
    "paid",
    "goodwill",
    "unobserved_claims",
    "incurred_in_quarter",
    "future_cost",
    "future_refunds",
    "commission",
    "admin_fee",
    "unamortised_commission",
]
_AMOUNTS = [*_SUMMED, *TESTS, "upr"]
_OF_DEFICIENCY = [
    "premium_deficiency",
    "commission_written_off",
    "deferred_commission",
    "earlier_write_offs",
]
_YEARS_APART = 3


def by_policy_year(positions: pd.DataFrame, year: int, settings: LiabilitySettings) -> pd.DataFrame:
    """Each product's latest three policy years, and the earlier ones together; then the book's."""
    earlier, keys = year - _YEARS_APART, ["product", "policy_year"]
    positions = positions.assign(policy_year=positions["policy_year"].clip(lower=earlier))
    table = positions.groupby(keys)[_SUMMED].sum(skipna=False)
    long = positions["in_force"] & positions["long_duration"] & settings.long_duration_tests
    tested = _tested(positions[long].groupby(keys).sum(skipna=False, numeric_only=True), settings)
    untested = ~table.index.isin(tested.index)
    table = table.join(tested)
    table.loc[untested & table["unearned_premium"].notna(), [*TESTS, "top_up"]] = 0.0
    table = table.assign(upr=table["unearned_premium"] + table["top_up"]).reset_index()

    whole = _added(table, "policy_year").assign(product=WHOLE_BOOK)
    table = pd.concat([table, whole], ignore_index=True)
    labels = table["policy_year"].astype("str")
    return table.assign(policy_year=labels.replace(str(earlier), f"{earlier} and earlier"))


def by_product(
    positions: pd.DataFrame,
    years: pd.DataFrame,
    scenarios: pd.DataFrame | None,
    settings: LiabilitySettings,
    earlier_write_offs: pd.Series | None = None,
) -> pd.DataFrame:
    """`years` is from `by_policy_year`. `scenarios` has present values, a column a product.

    They are needed only where the measure of deficiency is not the mean. `earlier_write_offs`
    are by product, and stay written off whatever the test finds.
    """
    table = _added(years[years["product"] != WHOLE_BOOK], "product").set_index("product")
    earlier = pd.Series(earlier_write_offs, index=table.index, dtype=float).fillna(0)
    table = table.join(_deficiency(table, scenarios, settings, earlier)).reset_index()
    whole = _added(table.assign(product=WHOLE_BOOK), "product", *_OF_DEFICIENCY)
    across = [_remarks(own, settings) for _, own in positions.groupby("product")]
    table = pd.concat([table, whole], ignore_index=True)
    return table.join(pd.DataFrame([*across, _remarks(positions, settings)]))


def carried_write_offs(
    positions: pd.DataFrame, signed: pd.DataFrame, signed_contracts: pd.Series
) -> pd.Series:
    """What remains of the commission that was written off in the `signed` liabilities.

    The share that each product lost applies to what its contracts of that time have yet to
    amortise. Contracts sold since then start with their whole commission.
    """
    held = signed.set_index("product").reindex(
        columns=["commission_written_off", "unamortised_commission"]
    )
    share = held["commission_written_off"] / held["unamortised_commission"].where(lambda x: x > 0)
    old = positions[positions["contract_id"].isin(signed_contracts)]
    return old.groupby("product")["unamortised_commission"].sum() * share


def _tested(long: pd.DataFrame, settings: LiabilitySettings) -> pd.DataFrame:
    """The tests of the long contracts' sums, and the `top_up` to the largest.

    Where products are tested together, the top-up falls on those short under the binding test.
    """
    levels = ["policy_year"] if settings.tests_by == "policy_year" else ["product", "policy_year"]

    def pooled(amounts: pd.DataFrame) -> pd.DataFrame:
        return amounts.groupby(level=levels).transform("sum", skipna=False)

    outgo = pooled(long[["outgo_future", "outgo_past", "commission", "admin_fee"]])
    to_come = (outgo["outgo_future"] / outgo.sum(axis="columns")).fillna(0)
    own = pd.DataFrame(
        {
            "test_refund": long["refund_now"],
            "test_proportion": long["premium"] * to_come,
            "test_present_value": long["outgo_discounted"],
            "unearned_premium": long["unearned_premium"],
        }
    )
    totals = pooled(own)
    # To the cent, so that a test which only equals the unearned premium is the one named.
    largest = totals.fillna(0).round(2).to_numpy().argmax(axis=1)
    excess = own.to_numpy()[np.arange(len(own)), largest] - own["unearned_premium"]
    short = excess.clip(lower=0).to_frame("short")
    shares = (short / pooled(short))["short"].fillna(0)
    top_up = totals.max(axis="columns", skipna=False) - totals["unearned_premium"]
    binding = pd.Series(np.array(list(_FLOORS.values()))[largest], own.index, "str")
    return own[list(TESTS)].assign(
        binding_test=binding.where(top_up.notna()), top_up=top_up * shares
    )


def _added(table: pd.DataFrame, key: str, *more: str) -> pd.DataFrame:
    """Sums that stay blank if any part is, with every test that binds in some part."""

    def named(tests: pd.Series) -> str | None:
        binding = set(tests.dropna().astype("str").str.split(", ").explode())
        return ", ".join(name for name in _FLOORS.values() if name in binding) or None

    groups = table.groupby(key)
    sums = groups[[*_AMOUNTS, *more]].sum(skipna=False)
    return sums.assign(binding_test=groups["binding_test"].agg(named)).reset_index()


def _deficiency(
    table: pd.DataFrame,
    scenarios: pd.DataFrame | None,
    settings: LiabilitySettings,
    earlier: pd.Series,
) -> pd.DataFrame:
    """Future claims, expenses, refunds and unamortised commission beyond the UPR, in each group.

    It writes off the group's commission first, and the rest is a liability. That falls on its
    products in proportion to what each would need alone.
    """
    outgo = table[["future_claims", "future_expenses", "expected_refunds"]]
    beyond_upr = outgo.sum(axis="columns", skipna=False) - table["upr"]

    def shortfall(products: list[str]) -> float:
        margin = 0.0
        if scenarios is not None and settings.deficiency_measure != "mean":
            var, tvar = tail_measures(
                scenarios[products].sum(axis=1).to_numpy(), settings.deficiency_level
            )
            measure = var if settings.deficiency_measure == "var" else tvar
            margin = (1 + settings.claim_handling) * (
                measure - table["future_claims"][products].sum()
            )
        return float(beyond_upr[products].sum(skipna=False) + margin)

    alone = pd.Series({product: shortfall([product]) for product in table.index})
    asset = table["unamortised_commission"] - earlier
    liability, written_off = alone.clip(lower=0), (alone + asset).clip(0, asset.clip(lower=0))
    named = pd.Series(settings.deficiency_groups, dtype="str").reindex(table.index)
    for _, members in named.groupby(named):
        products = list(members.index)
        together, held = shortfall(products), asset[products].sum()
        liability[products] = np.maximum(together, 0) * _shares(liability[products])
        written_off[products] = np.clip(together + held, 0, max(held, 0)) * _shares(asset[products])
    written_off = written_off.where(asset != 0, 0)
    amounts = (liability, earlier + written_off, asset - written_off, earlier)
    return pd.DataFrame(dict(zip(_OF_DEFICIENCY, amounts, strict=True)))


def _shares(amounts: pd.Series) -> pd.Series | float:
    return amounts / amounts.sum() if amounts.sum() > 0 else 1 / len(amounts)


def _remarks(positions: pd.DataFrame, settings: LiabilitySettings) -> dict[str, object]:
    """The spread of the deficiency across single policies, and what is blank or estimated."""
    in_force = positions[positions["in_force"]]
    shortfalls = (in_force["future_claims"] - in_force["unearned_premium"]).to_numpy()
    var, cte = tail_measures(shortfalls, settings.deficiency_level)
    notes = []
    if unpriced := int(positions["premium"].isna().sum()):
        notes.append(
            f"{unpriced:,} of {len(positions):,} contracts have no premium, so the figures that "
            "need theirs are blank."
        )
    if positions["outstanding"].isna().any():
        notes.append(
            "The claims have no paid_date, so what is outstanding is unknown, and all that is "
            "reported counts as paid."
        )
    if (estimated := positions["estimated_refunds"]).sum() > 0:
        notes.append(
            f"{(estimated > 0).sum():,} cancelled contracts have no refund in the ledger, so "
            f"{estimated.sum():,.0f} is estimated from the refund terms."
        )
    if (unobserved := positions["unobserved_claims"].sum()) > 0:
        notes.append(
            f"Losses before claims_from are not in paid. An estimated {unobserved:,.0f} stands for "
            "them in the earning curves and the second test."
        )
    return {
        "priced_contracts": int((positions["premium"] > 0).sum()),
        "var_across_policies": var,
        "cte_across_policies": cte,
        "note": " ".join(notes) or None,
    }
