"""Each contract's part in the accounts, before any test of a group."""

from itertools import pairwise

import numpy as np
import pandas as pd

from onrisk.accounts.earning import Earning
from onrisk.accounts.refunds import Refunds
from onrisk.arrays import Floats
from onrisk.basis.bundle import Basis
from onrisk.book.known import Book
from onrisk.valuation.amounts import Discount

_LONG_MONTHS = 12.9  # thirteen calendar months can be two days short of thirteen average ones


def contract_positions(
    earning: Earning, discount: Discount, booked: Floats | float = 1.0
) -> pd.DataFrame:
    """The rows of `contract_liabilities`. A figure that needs a missing premium is NaN.

    `booked` is what an override multiplies each contract's future claims by.
    """
    costs, settings = earning.costs, earning.settings
    book, basis, cells = costs.book, costs.basis, costs.uncancelled
    contracts, cover = book.contracts, book.cover
    age, premium = contracts["valuation_age"].to_numpy(), contracts["premium"].to_numpy(float)

    terms = Refunds.of(book, basis, costs.paid(book.claims) + costs.unobserved, settings)
    refund_now, stated = terms.due(0), contracts["refund"].to_numpy(float)
    refunds = np.where(np.isnan(stated), terms.on_past_cancellations(), stated)
    net_written = premium - refunds
    share = earning.unearned()
    in_force = (cover.term_age > age) & np.isinf(cover.cancel_age)
    unearned = np.where(in_force, net_written * share, 0)
    commission = contracts["commission"].fillna(settings.commission_rate * pd.Series(net_written))
    commission = commission.fillna(0).to_numpy(float)

    own_rate = settings.test_discount_rate
    test_factor = (discount if own_rate is None else Discount((own_rate,))).factor
    edges = book.quarter_edges(0, book.future_quarters)
    middles = (edges[:-1] + edges[1:]) / 2
    factors = np.array([np.ones(len(middles)), discount.factor(middles), test_factor(middles)])
    ends = _end_of_cover(book, basis) if settings.maintenance else cover.latest_end[:, None]
    future_refunds, years_kept = _run_off(book, basis, terms, ends - age[:, None], factors)
    future_refunds[:, np.isnan(refund_now)] = np.nan
    years_past = np.maximum(np.minimum(age[:, None], ends).mean(axis=1) - cover.sale_age, 0)
    years_left = np.maximum(ends.mean(axis=1) - cover.sale_age - years_past, 0)

    def future(amounts: pd.Series) -> Floats:
        return booked * costs.total(cells, amounts)

    present_value = future(cells["present_value"])
    at_test_rate = future(cells["expected_cost"] * test_factor(cells["years"].to_numpy(float)))
    owed = np.nan_to_num(costs.outstanding) + costs.ibnr
    # Goodwill that is forecast is outgo in the past as well, or test 2 would lean to the future.
    goodwill = contracts["goodwill_cost"].to_numpy(float, na_value=0)
    covered = costs.reported(book.claims) + goodwill + costs.ibnr + costs.unobserved
    handling, maintenance = settings.claim_handling, settings.maintenance
    return pd.DataFrame(
        {
            "contract_id": contracts["contract_id"],
            "product": contracts["product"],
            "policy_year": book.policy_years,
            "in_force": in_force,
            "long_duration": 12 * (cover.term_age - cover.sale_age) >= _LONG_MONTHS,
            "premium": premium,
            "outstanding": costs.outstanding,
            "ibnr": costs.ibnr,
            "claim_expenses": handling * owed,
            "future_claims": present_value,
            "future_expenses": handling * present_value + maintenance * years_kept[1],
            "expected_refunds": future_refunds[1],
            "unearned_premium": unearned,
            "refund_now": refund_now,
            "outgo_past": (1 + handling) * covered + maintenance * years_past,
            "outgo_future": (1 + handling) * future(cells["uncancelled_cost"])
            + maintenance * years_left,
            "outgo_discounted": (1 + handling) * at_test_rate + maintenance * years_kept[2],
            "refunds": refunds,
            "estimated_refunds": np.where(np.isnan(stated), refunds, 0),
            "net_written": net_written,
            "earned_premium": net_written - unearned,
            "unearned_current": np.where(
                in_force, unearned - net_written * earning.unearned(book.quarter_edges(4, 4)[0]), 0
            ),
            "paid": costs.paid(costs.lines),
            "goodwill": costs.reported(costs.goodwill),
            "unobserved_claims": costs.unobserved,
            "incurred_in_quarter": costs.incurred_in_quarter,
            "future_cost": future(cells["expected_cost"]),
            "future_refunds": future_refunds[0],
            "commission": commission,
            "admin_fee": contracts["admin_fee"].fillna(0).to_numpy(float),
            "unamortised_commission": commission * share * settings.defer_commission,
        }
    )


def _end_of_cover(book: Book, basis: Basis) -> Floats:
    """The age at which time or usage runs out, by contract and usage path."""
    return book.cover.window(basis.usage.paths(book))[1]


def _run_off(
    book: Book, basis: Basis, refunds: Refunds, years_left: Floats, factors: Floats
) -> tuple[Floats, Floats]:
    """The refunds expected of each contract, and the years that its cover will stay in force.

    `years_left` is by usage path. There is a row of each for each row of quarterly `factors`.
    """
    durations = book.contracts["product_index"].to_numpy(), book.years_since_sale
    staying: Floats = np.ones(len(years_left))
    expected_refunds, years_kept = np.zeros((2, len(factors), len(years_left)))
    quarters = pairwise(book.quarter_edges(0, book.future_quarters))
    for (start, end), factor in zip(quarters, factors.T[:, :, None], strict=True):
        before, staying = staying, basis.cancellation.staying(*durations, end)
        covered = np.clip(years_left - start, 0, end - start).mean(axis=1)
        years_kept += factor * (before + staying) / 2 * covered
        if (staying < before).any():
            expected_refunds += factor * (before - staying) * refunds.due((start + end) / 2)
    return expected_refunds, years_kept
