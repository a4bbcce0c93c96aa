"""Settings of the liabilities and the bonus reserve."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from onrisk.settings.section import Section

EarningRule = Literal["pro_rata", "rule_of_78", "reverse_78", "model"]
Points = list[tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(ge=0, le=1)]]]


def _rises_to_one(points: Points) -> Points:
    for (month, share), (later, then) in pairwise(points):
        if later <= month:
            raise ValueError(f"month {later:g} follows month {month:g}. Give each once, in order")
        if then < share:
            raise ValueError(f"the share falls at month {later:g}. Give shares earned to date")
    if not points or points[-1][1] != 1:
        raise ValueError("the last share must be 1. Add the month by which all is earned")
    return points


class EarningCurve(Section):
    product: str = Field(description="The product that earns on it.")
    term_months: float | None = Field(None, gt=0, description="Its term. Unset: every term.")
    earned: Annotated[Points, AfterValidator(_rises_to_one)] = Field(
        description="Pairs of months since the sale and the share earned by then."
    )


def _one_each(curves: list[EarningCurve]) -> list[EarningCurve]:
    seen = set()
    for curve in curves:
        if (key := (curve.product, curve.term_months)) in seen:
            raise ValueError(f"{curve.product} has two curves for the same term. Keep one")
        seen.add(key)
    return curves


class RefundTerms(Section):
    share: Literal["lesser", "time", "none"] = Field(
        default="lesser",
        description="The share of premium refunded on cancellation: the lesser of the time and "
        "usage left, the time left, or none.",
    )
    fee: float = Field(default=0.0, ge=0, description="Taken off each refund.")
    less_claims: bool = Field(default=False, description="Whether claims paid are taken off too.")


class LiabilitySettings(Section):
    earning: EarningRule = Field(
        "pro_rata",
        description="How premium is earned. `model` earns it as the claims are expected.",
    )
    curves: Annotated[list[EarningCurve], AfterValidator(_one_each)] = Field(
        [],
        description="Your own earning curves, in place of `earning`: a `[[liabilities.curves]]` "
        "block each, with `product`, `term_months` if it is for one term only, and `earned`, as "
        "pairs of month since the sale and share: `[[12, 0.2], [24, 1]]`.",
    )
    curve_change: Literal["catch_up", "spread"] = Field(
        "catch_up",
        description="Whether a change of curve or rule is taken at once, or the unearned premium "
        "signed last quarter is spread over what is left of the new curve.",
    )
    earn_from: Literal["cover", "sale"] = Field(
        "cover",
        description="When the three rules of time start to earn: once `base_months` have run "
        "out (if that is before the term does), or at the sale.",
    )
    earn_by: Literal["days", "months"] = Field(
        "days", description="Whether those rules count days, or take calendar months as equal."
    )
    long_duration_tests: bool = Field(
        True, description="Whether the three tests set a floor for terms of 13 months or more."
    )
    tests_by: Literal["product", "policy_year"] = Field(
        "product",
        description="Whether each product's policy years are tested apart, or the whole book's.",
    )
    test_discount_rate: float | None = Field(
        None,
        gt=-0.5,
        lt=1,
        description="The third test's own rate, such as a yield less a margin of 0.015. "
        "Unset: the valuation's.",
    )
    commission_rate: float = Field(
        0.0, ge=0, le=1, description="The share of premium, for contracts with no `commission`."
    )
    defer_commission: bool = Field(
        True, description="Whether commission is an asset, amortised as the premium is earned."
    )
    reverse_write_offs: bool = Field(
        True,
        description="Whether commission that was written off is restored once the premium can "
        "cover it again.",
    )
    claim_handling: float = Field(
        0.0, ge=0, le=1, description="The expense of handling claims, as a share of their cost."
    )
    maintenance: float = Field(
        0.0, ge=0, description="The expense of keeping one contract in force for a year."
    )
    refund: RefundTerms = RefundTerms()
    product_refunds: dict[str, RefundTerms] = Field(
        {}, description="The terms of a named product, in place of `refund`."
    )
    deficiency_measure: Literal["mean", "var", "tvar"] = Field(
        "mean", description="The measure of future claims that unearned premium must cover."
    )
    deficiency_level: float = Field(0.95, gt=0, lt=1, description="The level of `var` and `tvar`.")
    deficiency_groups: dict[str, str] = Field(
        {},
        description="The group of a named product. A surplus offsets a deficiency only within a "
        "group; a product not named stands alone.",
    )


class BonusSettings(Section):
    products: list[str] = Field(
        [], description="The experience-rated products, whose renewals share a `vehicle_id`."
    )
    in_force: list[Annotated[float, Field(ge=0, le=1)]] | None = Field(
        None,
        description="The share of policies still in force 1, 2, ... years on. "
        "Unset: the book's yearly rate of renewal, for ten years.",
    )
    yearly_variance: float | None = Field(
        None,
        ge=0,
        le=0.5,
        description="The variance of the factor that moves all of a year's claims. Unset: fitted.",
    )
