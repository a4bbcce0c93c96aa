"""Simulate a book as an administrator's ledger, in the trade's own headers and words."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from onrisk.errors import UsageError
from onrisk.quarters import DECEMBER, Quarter
from onrisk.streams import stream
from onrisk.synthetic.book import (
    Truth,
    as_toml,
    book_settings,
    contract_table,
    identifiers,
    true_future,
)
from onrisk.synthetic.claim_versions import handle_claims, monthly_versions
from onrisk.synthetic.designs import DATA_THROUGH, FIRST_SALE, Design
from onrisk.synthetic.fleet import as_dates
from onrisk.synthetic.repairs import COMPONENT_NAMES
from onrisk.synthetic.transactions import book_transactions, in_miles
from onrisk.synthetic.world import World

#: The ledger's header for each of onrisk's columns, in the order of the files.
CONTRACT_HEADERS = {
    "contract_id": "Agreement No",
    "transaction": "Trans Type",
    "transaction_date": "Trans Date",
    "entry_date": "Posted Date",
    "vehicle_id": "VIN",
    "make": "Make",
    "model_year": "Model Year",
    "use": "Vehicle Use",
    "power_kw": "Engine kW",
    "dealer": "Dealer No",
    "product": "Plan Code",
    "sale_date": "Purchase Date",
    "sale_odometer": "Purchase Mileage",
    "term_months": "Term Months",
    "term_usage": "Term Miles",
    "term_from": "Term Basis",
    "usage_from": "Mileage Basis",
    "start_date": "Effective Date",
    "end_date": "Expiry Date",
    "end_odometer": "Expiry Mileage",
    "wait_days": "Wait Days",
    "wait_usage": "Wait Miles",
    "base_months": "Basic Warranty Months",
    "base_usage": "Basic Warranty Miles",
    "powertrain_months": "Powertrain Months",
    "powertrain_usage": "Powertrain Miles",
    "deductible": "Deductible",
    "claim_limit": "Per Claim Limit",
    "aggregate_limit": "Aggregate Limit",
    "premium": "Gross Premium",
    "commission": "Dealer Commission",
    "admin_fee": "Admin Fee",
    "refund": "Refund Amount",
}
CLAIM_HEADERS = {
    "claim_id": "RO Number",
    "vehicle_id": "VIN",
    "loss_date": "Repair Date",
    "report_date": "Date Reported",
    "entry_date": "Last Updated",
    "status": "Claim Status",
    "claim_type": "Claim Type",
    "component": "Component",
    "odometer": "Mileage",
    "parts": "Parts",
    "labour": "Labor",
    "paid_date": "Date Paid",
}
STATUS_WORDS = {"open": "Pending", "paid": "Paid", "denied": "Declined", "void": "Void"}
RAW_NAMES = ("Contract Register", "Claim Activity")
_MONEY = ["premium", "commission", "admin_fee", "refund"]


@dataclass(frozen=True)
class LedgerTruth(Truth):
    """`Truth` for the contracts booked by `data_through`, and the accounts that the ledger adds to.

    `accounts` is indexed by the quarter of booking. `premium` (before refunds), `commission`,
    `admin_fee`, `refund`, `claims_paid` and `goodwill_paid` are the quarter's movements.
    `outstanding` and `goodwill_outstanding` are the open lines at its end. Goodwill includes
    campaigns.
    """

    accounts: pd.DataFrame


@dataclass(frozen=True)
class SimulatedLedger:
    """Transactions and versions of claims under their own headers, and settings that read them."""

    contracts: pd.DataFrame
    claims: pd.DataFrame
    settings: dict[str, Any]
    truth: LedgerTruth | None

    def write(self, folder: Path, *, raw: bool = False, quarter: str | None = None) -> None:
        """Save `onrisk.toml`, `contracts.csv` and a folder `claims` with a file a month.

        With `raw` there are no settings, and the files have the administrator's names. With
        `quarter` it is the export that would have been taken at that quarter's end.
        """
        asked = Quarter.parse(quarter).in_calendar(DECEMBER).last_day if quarter else DATA_THROUGH
        through = min(asked, DATA_THROUGH)
        register, activity = RAW_NAMES if raw else ("contracts", "claims")
        (folder / activity).mkdir(parents=True, exist_ok=True)
        style: dict[str, Any] = {"index": False, "float_format": "%.12g", "date_format": "%m/%d/%Y"}
        booked = self.contracts[CONTRACT_HEADERS["entry_date"]] <= pd.Timestamp(through)
        self.contracts[booked].to_csv(folder / f"{register}.csv", **style)
        months = self.claims[CLAIM_HEADERS["entry_date"]].dt.to_period("M")
        for month, versions in self.claims.groupby(months):
            path = folder / activity / f"{month}.csv"
            if month.start_time <= pd.Timestamp(through):
                versions.to_csv(path, **style)
            else:
                path.unlink(missing_ok=True)
        if not raw:
            settings = as_toml(self.settings | {"data_through": through})
            (folder / "onrisk.toml").write_text(settings, encoding="utf-8")


def simulate_ledger(
    contracts: int = 20_000, seed: int = 1, design: str | Design = "ledger", *, futures: int = 8
) -> SimulatedLedger:
    """Simulate a ledger of warranties. The arguments are those of `simulate_book`."""
    world = World(contracts, seed, design)
    if any(product.kind != "warranty" for product in world.design.products):
        raise UsageError("A simulated ledger holds only warranties, and this design has plans.")
    rng = stream(seed, "synthetic", "ledger")
    rows = np.arange(contracts)
    sold = contract_table(world).assign(
        contract_id=identifiers("VSC", rows),
        vehicle_id=identifiers("5XSMB4H21K", rows),
        model_year=world.fleet.model_year,
    )
    claims = handle_claims(world, rng)
    transactions = book_transactions(world, sold, claims, rng)
    transactions = transactions[transactions["entry_date"] <= pd.Timestamp(DATA_THROUGH)]

    in_order_of_report = claims["report_day"].rank(method="first").to_numpy(np.int64) - 1
    claims = claims.assign(
        claim_id=identifiers("RO", in_order_of_report),
        vehicle_id=sold["vehicle_id"].to_numpy()[claims["row"]],
        component=np.array(COMPONENT_NAMES)[claims["component"]],
        odometer=in_miles(claims["odometer"]),
    )
    versions = monthly_versions(claims, rng)
    versions = versions[versions["entry_date"] <= pd.Timestamp(DATA_THROUGH)]

    truth = None
    if futures:
        booked = sold["contract_id"].isin(transactions["contract_id"]).to_numpy()
        future = true_future(world, sold, futures, booked)
        truth = LedgerTruth(
            _in_miles(future.future_claims),
            _in_miles(future.unreported_claims),
            future.cash_flows,
            future.contracts,
            _accounts(transactions, claims),
        )
    transactions["transaction"] = transactions["transaction"].str.upper()
    versions["status"] = versions["status"].map(STATUS_WORDS)
    versions["claim_type"] = versions["claim_type"].str.title()
    register = _under_headers(transactions, CONTRACT_HEADERS)
    settings = _settings(world.design, register)
    return SimulatedLedger(register, _under_headers(versions, CLAIM_HEADERS), settings, truth)


def _in_miles(claims: pd.DataFrame) -> pd.DataFrame:
    return claims.assign(odometer=in_miles(claims["odometer"]))


def _under_headers(table: pd.DataFrame, headers: dict[str, str]) -> pd.DataFrame:
    return table[[column for column in headers if column in table]].rename(columns=headers)


def _accounts(transactions: pd.DataFrame, claims: pd.DataFrame) -> pd.DataFrame:
    quarters = pd.period_range(FIRST_SALE, DATA_THROUGH, freq="Q")

    def by_quarter(money: pd.Series | pd.DataFrame, dates: object) -> Any:
        totals = money.groupby(pd.DatetimeIndex(dates).to_period("Q")).sum()
        return totals.reindex(quarters, fill_value=0.0)

    accounts = by_quarter(transactions[_MONEY], transactions["entry_date"])
    opened, closed = as_dates(claims["report_day"]), as_dates(claims["closed_day"])
    covered = claims["claim_type"] == "covered"
    for paid, outstanding, counted in (
        ("claims_paid", "outstanding", covered),
        ("goodwill_paid", "goodwill_outstanding", ~covered),
    ):
        accounts[paid] = by_quarter(
            claims["amount"] * counted * claims["status"].eq("paid"), closed
        )
        estimate = claims["estimate"] * counted
        accounts[outstanding] = (
            by_quarter(estimate, opened) - by_quarter(estimate, closed)
        ).cumsum()
    return accounts.round(2).set_axis(quarters.astype(str).rename("quarter"))


def _settings(design: Design, register: pd.DataFrame) -> dict[str, Any]:
    contracts = {name: header for name, header in CONTRACT_HEADERS.items() if header in register}
    claims: dict[str, Any] = dict(CLAIM_HEADERS)
    claims["amount"] = [claims.pop("parts"), claims.pop("labour")]
    return book_settings(design) | {
        "currency": "USD",
        "usage_unit": "mi",
        "reading": {"date_order": "mdy", "claims": {"repeats": "latest"}},
        "columns": {"contracts": contracts, "claims": claims},
    }
