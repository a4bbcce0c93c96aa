"""Whatever is skipped, corrected or re-estimated, what is posted adds up to the ledger."""

import random
from dataclasses import dataclass, field, replace

import pandas as pd
import pytest
from support import sign_as_it_stands

from assets.catalogue import all_steps
from onrisk.book.known import to_frame
from onrisk.quarters import Quarter
from onrisk.synthetic.book import simulate_book
from onrisk.synthetic.designs import DESIGNS, FIRST_SALE, Change, Product
from resources.open_book import open_book
from resources.store.objects import store_of

pytestmark = pytest.mark.slow

YEAR_END = Quarter(2021, 4)
QUARTERS = Quarter(2022, 2).through(Quarter(2023, 4))
TABLES = ["reserves", "liabilities", "movement", "roll_forward", "journal", "journal_adjustment"]
TABLES += ["roll_forward_to_date"]
OTHER_BALANCES = ["cash", "premium_receivable", "commission_payable"]
RESERVES = {
    "unearned_premium": "unearned_premium",
    "additional_reserve": "upr - unearned_premium + premium_deficiency",
    "claims_liability": "outstanding + ibnr",
    "claim_expenses": "claim_expenses",
    "deferred_commission": "-deferred_commission",
}
WHO = 'owner = "An actuary"\nreason = "Judgement"'
SETTINGS = """data_through = 2023-12-31
[valuation]
scenarios = 10
discount_rate = 0.03
[methods]
warranty = "development"
[backtest]
quarters = 1
[liabilities]
claim_handling = 0.05
[compute]
workers = 1
"""


def cents(amounts):
    return round(100 * float(amounts.sum()))


@dataclass
class Provider:
    """A ledger, the part of it that has reached the files, and the closes that were signed."""

    folder: object
    chance: random.Random
    contracts: pd.DataFrame
    claims: pd.DataFrame
    settings: str = SETTINGS
    closes: list = field(default_factory=list)
    since_last_close: set = field(default_factory=set)

    def totals(self, quarter):
        """Each balance as a credit, straight from the rows that have arrived."""
        end = pd.Timestamp(quarter.last_day)
        sold = self.contracts[self.contracts["has_arrived"] & (self.contracts["sale_date"] <= end)]
        paid = self.claims[self.claims["has_arrived"] & (self.claims["paid_date"] <= end)]
        refunded = cents(sold["refund"][sold["cancel_date"] <= end])
        return {
            "cash": cents(paid["amount"]),
            "premium_receivable": refunded - cents(sold["premium"]),
            "commission_payable": cents(sold["commission"]),
        }

    def close(self, quarter):
        for name, rows in (("contracts", self.contracts), ("claims", self.claims)):
            arrived = rows[rows["has_arrived"]].drop(columns="has_arrived")
            arrived.to_csv(self.folder / f"{name}.csv", index=False)
        # A book this small, with rows this late, would not always pass the controls.
        waivers = "".join(
            f'[[waivers]]\nquarter = "{at}"\ncheck = "{name}"\n{WHO}\n'
            for at in QUARTERS
            for name, step in all_steps().items()
            if step.blocks and step.waivable
        )
        (self.folder / "onrisk.toml").write_text(self.settings + waivers)
        with open_book(self.folder, store_of(self.folder, None), all_steps) as book:
            book.publish(quarter, TABLES)
            tables = {name: to_frame(book.table(name, quarter)) for name in TABLES}
        sign_as_it_stands(self.folder, str(quarter))
        ledger = {at: self.totals(at) for at in (YEAR_END, QUARTERS[0].shift(-1), quarter)}
        self.closes.append(
            {"quarter": quarter, "ledger": ledger, "did": self.since_last_close, **tables}
        )
        self.since_last_close = set()

    def late_rows(self, quarter):
        for rows in (self.contracts, self.claims):
            waiting = list(rows.index[~rows["has_arrived"]])
            rows.loc[self.chance.sample(waiting, len(waiting) // 2), "has_arrived"] = True

    def correction(self, quarter):
        self.claims.loc[self.claims["paid_date"].idxmin(), "amount"] += 123.45
        sold = self.contracts[self.contracts["has_arrived"] & (self.contracts["premium"] > 0)]
        self.contracts.loc[sold["sale_date"].idxmin(), ["premium", "commission"]] += [67.89, 1.23]

    def lost_product(self, quarter):
        self.contracts = self.contracts[self.contracts["product"] != "CHEAP"].copy()
        self.claims = self.claims[
            self.claims["contract_id"].isin(self.contracts["contract_id"])
        ].copy()

    def method(self, quarter):
        self.settings += (
            f'[[changes]]\nfrom = "{quarter}"\n{WHO}\nmethods.products.MAKER = "exposure"\n'
        )

    def events(self, quarter):
        known = f"known_from = {quarter.first_day}" * self.chance.randint(0, 1)
        start = quarter.shift(1).first_day
        self.settings += f"[[events]]\nfrom = {start}\nfactor = 1.25\n{known}\n{WHO}\n"

    def assumptions(self, quarter):
        self.settings = self.settings.replace("discount_rate = 0.03", "discount_rate = 0.06")

    def liability_basis(self, quarter):
        self.settings += (
            f'[[changes]]\nfrom = "{quarter}"\n{WHO}\nliabilities.earning = "rule_of_78"\n'
        )

    def overrides(self, quarter):
        self.settings += (
            f'[[overrides]]\nquarter = "{quarter}"\nproduct = "MAKER"\npresent_value = 9e4\n{WHO}\n'
        )


def simulated_provider(folder, seed):
    """Two plans that are sold, one of them too cheaply, and a manufacturer's warranty."""
    plans = tuple(
        Product(name, "warranty", 24, None, "sale", price=price)
        for name, price in (("DEAR", 4000), ("CHEAP", 600), ("MAKER", 1))
    )
    design = replace(
        DESIGNS["stable"], products=plans, changes=(Change(FIRST_SALE, 3),), cancel_rate=0.1
    )
    book, chance = simulate_book(600, seed=seed, design=design, futures=0), random.Random(seed)
    book.products.to_csv(folder / "products.csv", index=False)
    premium = book.contracts["premium"].round(2).where(book.contracts["product"] != "MAKER", 0)
    contracts = book.contracts.assign(
        premium=premium,
        commission=(0.15 * premium).round(2),
        refund=(0.4 * premium).round(2).where(book.contracts["cancel_date"].notna()),
    )
    claims = book.claims.drop(columns="invoiced", errors="ignore").round({"amount": 2})
    is_quiet = ~contracts["contract_id"].isin(claims["contract_id"])
    contracts["has_arrived"] = [not quiet or chance.random() > 0.3 for quiet in is_quiet]
    claims["has_arrived"] = [chance.random() > 0.05 for _ in claims.index]
    return Provider(folder, chance, contracts, claims)


@pytest.fixture(scope="module", params=[2])
def closes(request, tmp_path_factory):
    """One quarter is skipped and three are signed out of turn, with happenings in between."""
    provider = simulated_provider(tmp_path_factory.mktemp("whole"), request.param)
    chance = provider.chance
    order = list(QUARTERS)
    skipped = order.pop(chance.randrange(1, len(order) - 1))
    for again in (QUARTERS[0], skipped, chance.choice(order[1:-1])):
        later = next(at for at, quarter in enumerate(order) if quarter > again)
        order.insert(chance.randrange(later + 1, len(order) + (later + 1 == len(order))), again)
    order += [QUARTERS[-1]] * (order[-1] != QUARTERS[-1])
    kinds = ["late_rows"] * 3 + ["correction"] * 2 + ["lost_product", "method", "events"]
    happenings = [(chance.randrange(1, len(order)), kind) for kind in kinds]
    happenings += [
        (chance.randrange(1, len(order)), kind)
        for kind in ("assumptions", "liability_basis", "overrides")
    ]
    for turn, quarter in enumerate(order):
        for kind in (kind for when, kind in happenings if when == turn):
            getattr(provider, kind)(quarter)
            provider.since_last_close.add(kind)
        provider.close(quarter)
    return provider.closes


def credits(rows):
    net = (100 * (rows["credit"] - rows["debit"])).round().astype(int)
    return net.groupby(rows["account"]).sum()


def posted_up_to(closes, quarter):
    rows = pd.concat(each["journal_adjustment"] for each in closes)
    return credits(rows[rows["posting_date"] <= pd.Timestamp(quarter.last_day)].reset_index())


def whole_book(rows):
    return rows[rows["product"] == "ALL"]


def test_cash_premium_and_commission_posted_are_the_ledgers_own(closes):
    first = closes[0]["ledger"][QUARTERS[0].shift(-1)]
    for turn, close in enumerate(closes, 1):
        posted, ledger = posted_up_to(closes[:turn], close["quarter"]), close["ledger"]
        expected = {name: ledger[close["quarter"]][name] - first[name] for name in OTHER_BALANCES}
        assert posted[OTHER_BALANCES].to_dict() == expected, f"close {turn}"


def test_each_reserve_posted_is_its_closing_balance_less_the_first_opening_one(closes):
    def line(close, name):
        rows = whole_book(close["roll_forward"]).query("line == @name").set_index("account")
        sign = rows.index.map(lambda account: -1 if account == "deferred_commission" else 1)
        return (100 * rows["amount"] * sign).round().astype(int)

    for turn, close in enumerate(closes, 1):
        posted, closing = posted_up_to(closes[:turn], close["quarter"]), line(close, "closing")
        assert (posted[closing.index] + line(closes[0], "opening")).to_dict() == closing.to_dict()
        held = close["liabilities"].set_index("product").drop("ALL")
        sold, maker = held.drop("MAKER"), held.loc[["MAKER"]]
        booked = {
            account: (held if account == "claim_expenses" else sold).eval(formula).sum()
            for account, formula in RESERVES.items()
        }
        booked["warranty_provision"] = maker.eval("future_claims + outstanding + ibnr").sum()
        assert (closing / 100).to_dict() == pytest.approx(booked, abs=0.02)


def test_every_entry_balances_and_is_dated_in_its_period(closes):
    for close in closes:
        for rows in (close["journal"], close["journal_adjustment"]):
            assert not (rows["debit"] - rows["credit"]).groupby(rows["entry"]).sum().round(2).any()
            ends = pd.PeriodIndex(rows["period"], freq="Q").end_time.normalize()
            assert list(rows["posting_date"]) == list(ends)
        assert set(close["journal"]["period"]) == {str(close["quarter"])}
    assert closes[0]["journal"].equals(closes[0]["journal_adjustment"])


def test_only_the_data_restate(closes):
    signed_at = {}
    for turn, close in enumerate(closes):
        if earlier := [quarter for quarter in signed_at if quarter < close["quarter"]]:
            since = closes[signed_at[max(earlier)] + 1 : turn + 1]
            did = set().union(*(each["did"] for each in since))
            is_restated = "retained_earnings" in set(close["journal"]["account"])
            assert is_restated == bool(did & {"late_rows", "correction", "lost_product"}), did
        signed_at[close["quarter"]] = turn


def test_each_change_of_estimate_has_its_line_and_the_movement_agrees(closes):
    named = set()
    for close in closes:
        provision = close["roll_forward"].query(
            "product == 'MAKER' and account == 'warranty_provision'"
        )
        lines = provision.set_index("line")["amount"]
        steps = close["movement"].query("product == 'MAKER'").set_index("step")["amount"]
        assert lines["unwinding"] == steps["unwinding of discount"]
        assert lines.get("assumptions", 0) == pytest.approx(steps["assumptions"], abs=0.021)
        named |= set(close["roll_forward"]["line"])
    assert named >= {"method", "events", "assumptions", "liability basis", "overrides"}
    assert "software" not in named


def test_the_year_to_date_adds_up_and_closes_as_the_quarter_does(closes):
    for close in closes:
        year, quarter = (
            (100 * whole_book(close[name]).set_index(["line", "account"])["amount"]).round()
            for name in ("roll_forward_to_date", "roll_forward")
        )
        added = year.drop("closing", level="line").groupby("account").sum()
        assert added.to_dict() == year["closing"].to_dict() == quarter["closing"].to_dict()
    # The first close takes the year's first quarter as valued today.
    first = closes[0]
    paid = whole_book(first["roll_forward_to_date"]).query("line == 'paid'")["amount"]
    assert -cents(paid) == first["ledger"][QUARTERS[0]]["cash"] - first["ledger"][YEAR_END]["cash"]
