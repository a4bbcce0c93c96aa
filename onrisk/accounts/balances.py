"""What each account holds at one date, in whole cents by product.

Every flow is the change in such a figure, so the flows of successive periods add up to it exactly.
"""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from onrisk.settings.liabilities import LiabilitySettings
from onrisk.tables import WHOLE_BOOK

WARRANTY_PROVISION = "warranty_provision"
RESERVES = (
    "unearned_premium",
    "additional_reserve",
    "claims_liability",
    WARRANTY_PROVISION,
    "claim_expenses",
    "deferred_commission",
)
#: The figures since inception that are posted to the ledger's other balances.
TOTALS = ("premium", "refunds", "paid", "commission")


@dataclass(frozen=True, eq=False)
class Balances:
    """A quarter's `contract_liabilities` and `liabilities`, and the settings that gave them."""

    contracts: pd.DataFrame
    liabilities: pd.DataFrame
    settings: LiabilitySettings

    def before_any_sale(self) -> Self:
        return type(self)(self.contracts.iloc[:0], self.liabilities.iloc[:0], self.settings)

    @property
    def held(self) -> pd.DataFrame:
        return held_accounts(by_product(self.liabilities)["priced_contracts"] > 0)

    @property
    def figures(self) -> pd.DataFrame:
        """The reserves, and the totals to date."""
        return reserves_of(self.liabilities, self.held).join(totals_to_date(self.contracts))


def held_accounts(is_sold: pd.Series) -> pd.DataFrame:
    """Whether each product has each account. One sold with no premium is a manufacturer's."""
    held = pd.DataFrame(dict.fromkeys(RESERVES, is_sold))
    return held.assign(**{WARRANTY_PROVISION: ~is_sold, "claim_expenses": True})


def reserves_of(liabilities: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """Each reserve's balance. It is blank if it needs a premium that is missing."""
    own = by_product(liabilities)
    claims = own["outstanding"].fillna(0) + own["ibnr"]
    balances = {
        "unearned_premium": own["unearned_premium"],
        "additional_reserve": own["upr"] - own["unearned_premium"] + own["premium_deficiency"],
        "claims_liability": claims,
        WARRANTY_PROVISION: own["future_claims"] + claims,
        "claim_expenses": own["claim_expenses"],
        "deferred_commission": own.get("deferred_commission", 0.0),
    }
    return cents(pd.DataFrame(balances).where(held.reindex(own.index, fill_value=False), 0))


def totals_to_date(rows: pd.DataFrame) -> pd.DataFrame:
    """The `TOTALS`, from rows of contracts or of products. A blank premium counts as nothing.

    A product with no premium has no account for commission, so it is given none.
    """
    own = rows[rows["product"] != WHOLE_BOOK].reindex(columns=["product", *TOTALS])
    totals = cents(own.groupby("product").sum(min_count=0).astype(float))
    return totals.assign(commission=totals["commission"].where(totals["premium"] > 0, 0))


def by_product(liabilities: pd.DataFrame) -> pd.DataFrame:
    own = liabilities[liabilities["product"] != WHOLE_BOOK]
    return own.set_index("product").select_dtypes("number")


def cents(amounts: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Rounded twice, so that half a cent goes the same way in whatever order it was summed."""
    return amounts.mul(100).round(3).round()
