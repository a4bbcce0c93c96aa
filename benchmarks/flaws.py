"""Ways to spoil an extract at random, for `benchmarks.controls`.

A flaw takes a `Files` and changes it in place. It names the findings that count as its cause: a
control with its table, or one of the checks of cleaning, `rejected` and `late start`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FLAWS, HELD_OUT = {}, {}
MONEY = {"claims": ["amount", "invoiced"], "contracts": ["premium"]}


@dataclass
class Files:
    """A book's tables. The contracts and the claims name their file in the column `file`."""

    tables: dict[str, pd.DataFrame]
    today: pd.Timestamp
    random: np.random.Generator

    def __getitem__(self, table):
        return self.tables[table]

    def dates(self, table):
        rows = self[table]
        return rows[next(c for c in ("report_date", "loss_date", "sale_date") if c in rows)]

    def months(self, table, lengths=(1, 1, 2, 3, 6, 12), latest=False):
        """Flag the rows of a run of months: the latest, or one within the last five years."""
        back = (self.today.to_period("M") - self.dates(table).dt.to_period("M")).map(lambda d: d.n)
        length = self.random.choice(lengths)
        end = 0 if latest else self.random.integers(1, max(min(back.max() - length, 60), 2))
        return back.between(end, end + length - 1)

    def product(self, table):
        """Flag the rows of one product, chosen in proportion to its contracts."""
        contracts = self["contracts"]
        own = contracts["contract_id"][contracts["product"] == self.pick(contracts["product"])]
        return self[table]["contract_id"].isin(own)

    def part(self, table):
        """Flag a run of months, or one file, or one product's months."""
        rows, way = self[table], self.random.integers(3)
        if way == 0 and rows["file"].nunique() > 1:
            return rows["file"] == self.pick(rows["file"])
        if way == 1:
            return self.months(table, (6, 12, 24), self.chance(0.5)) & self.product(table)
        return self.months(table, latest=self.chance(0.3))

    def pick(self, values):
        return self.random.choice(np.asarray(values))

    def chance(self, share, table=None):
        return self.random.random(table and len(self[table])) < share

    def drop_claims(self, flagged):
        self.tables["claims"] = self["claims"][~flagged]

    def drop_contracts(self, flagged, with_claims=None):
        """Their claims go too if the export joins the two tables, which half of them do."""
        if with_claims or (with_claims is None and self.chance(0.5)):
            self.drop_claims(
                self["claims"]["contract_id"].isin(self["contracts"]["contract_id"][flagged])
            )
        self.tables["contracts"] = self["contracts"][~flagged]

    def scale(self, table, flagged, factors=(100, 100, 0.01, 0.001, 7.5, 25)):
        rows, factor = self[table], self.pick(factors)
        scaled = {
            c: rows[c].mask(flagged, (factor * rows[c]).round(2)) for c in MONEY[table] if c in rows
        }
        self.tables[table] = rows.assign(**scaled)

    def repeat(self, table, flagged):
        """Add the rows again under new ids, in a file of their own or in the same ones."""
        key, copies = f"{table[:-1]}_id", self[table][flagged]
        copies = copies.assign(**{key: "R" + copies[key].astype(str)})
        copies = copies.assign(file="resent") if self.chance(0.5) else copies
        self.tables[table] = pd.concat([self[table], copies], ignore_index=True)


def flaw(*causes, among=FLAWS):
    def register(spoil):
        among[spoil.__name__.replace("_", " ")] = spoil, set(causes)
        return spoil

    return register


@flaw("volume claims", "late start")
def months_of_claims_missing(files):
    files.drop_claims(files.months("claims"))


@flaw("volume claims")
def latest_claims_missing(files):
    days = files.pick([15, 31, 31, 61, 92, 365])
    files.drop_claims(files.dates("claims") > files.today - pd.Timedelta(days=days))


@flaw("volume contracts", "rejected")
def months_of_sales_missing(files):
    files.drop_contracts(files.months("contracts", (1, 3, 6, 12)))


@flaw("volume contracts", "rejected")
def sales_end_before_claims(files):
    files.drop_contracts(files.months("contracts", (1, 2, 3, 6, 12), latest=True))


@flaw("volume claims", "volume contracts", "selection claims", "rejected", "late start")
def export_truncated(files):
    table = files.pick(["claims", "contracts"])
    place = files.dates(table).rank(method="first", pct=True, ascending=files.chance(0.7))
    cut = place > files.random.uniform(0.6, 0.95)
    files.drop_claims(cut) if table == "claims" else files.drop_contracts(cut, with_claims=False)


@flaw("selection claims", "volume claims")
def claims_of_a_product_missing(files):
    recent = files.months("claims", (6, 12, 24), latest=True)
    files.drop_claims(files.product("claims") & (recent | files.chance(0.6)))


@flaw("selection contracts", "rejected")
def contracts_of_a_product_missing(files):
    files.drop_contracts(files.product("contracts"))


@flaw("copies claims", "volume claims")
def claims_doubled(files):
    files.repeat("claims", files.part("claims") | files.chance(0.15))


@flaw("copies contracts", "volume contracts")
def contracts_doubled(files):
    files.repeat("contracts", files.part("contracts") | files.chance(0.15))


@flaw("scale claims", "outliers claims")
def some_claims_out_of_scale(files):
    files.scale("claims", files.part("claims"))


@flaw("scale contracts", "outliers contracts")
def some_premiums_out_of_scale(files):
    files.scale("contracts", files.part("contracts"))


@flaw("scale claims", "scale contracts", "outliers claims", "outliers contracts")
def a_product_or_table_out_of_scale(files):
    table = files.pick(["claims", "contracts"])
    files.scale(table, files.product(table) | files.chance(0.3), (100, 0.01, 0.001))


@flaw("outliers claims", "outliers contracts", "scale claims", "scale contracts")
def a_few_decimal_marks_lost(files):
    table = files.pick(["claims", "contracts"])
    files.scale(table, files.chance(files.pick([0.002, 0.01, 0.05]), table), (100,))


@flaw("selection claims")
def only_claimants(files):
    files.drop_contracts(~files["contracts"]["contract_id"].isin(files["claims"]["contract_id"]))


@flaw("selection contracts", "rejected")
def only_contracts_in_force(files):
    contracts = files["contracts"]
    terms = (
        files["products"]
        .set_index("product")
        .reindex(contracts["product"])
        .set_axis(contracts.index)
    )
    start = contracts["in_service_date"].mask(
        terms.get("term_from", "") == pd.Series("sale", terms.index), contracts["sale_date"]
    )
    ended = start + pd.to_timedelta(terms["term_months"] * 30.44, "D") < files.today
    files.drop_contracts(ended | (contracts.get("cancel_date", files.today) < files.today))


@flaw("selection claims", "volume claims")
def only_paid_claims(files):
    files.drop_claims(~(files["claims"]["paid_date"] <= files.today))


@flaw("selection claims")
def only_large_claims(files):
    amounts = files["claims"]["amount"]
    files.drop_claims(amounts < amounts.quantile(files.random.uniform(0.3, 0.8)))


@flaw("volume contracts", "selection contracts")
def cancellations_missing(files):
    contracts = files["contracts"]
    since = files.today - pd.DateOffset(months=int(files.pick([6, 12, 24, 36, 600])))
    files.tables["contracts"] = contracts.assign(
        cancel_date=contracts["cancel_date"].where(lambda day: day < since)
    )


@flaw("volume contracts")
def premiums_nil(files):
    files.scale("contracts", files.part("contracts"), (0,))


@flaw("dates claims", "rejected", "volume claims")
def day_and_month_swapped(files):
    claims = files["claims"]
    day = claims["loss_date"]
    flagged = (files.months("claims", (12, 24), latest=True) | files.chance(0.5)) & (
        day.dt.day <= 12
    )
    parts = {"year": day.dt.year, "month": day.dt.day.clip(upper=12), "day": day.dt.month}
    files.tables["claims"] = claims.assign(loss_date=day.mask(flagged, pd.to_datetime(parts)))


# The controls were never run on the kinds below until the figures in the docs were taken.


@flaw("selection claims", "volume claims", among=HELD_OUT)
def claims_of_a_make_missing(files):
    contracts = files["contracts"]
    own = contracts["contract_id"][contracts["make"] == files.pick(contracts["make"])]
    files.drop_claims(files["claims"]["contract_id"].isin(own))


@flaw("volume claims", "rejected", among=HELD_OUT)
def signs_reversed(files):
    files.scale("claims", files.part("claims"), (-1,))


@flaw("selection claims", "volume claims", among=HELD_OUT)
def dates_of_payment_lost(files):
    claims = files["claims"]
    files.tables["claims"] = claims.assign(paid_date=claims["paid_date"].mask(files.part("claims")))


@flaw("volume contracts", "rejected", among=HELD_OUT)
def sales_dated_a_year_early(files):
    contracts, flagged = files["contracts"], files.months("contracts", (3, 6, 12), latest=True)
    dates = contracts[["sale_date", "in_service_date"]]
    earlier = {name: day.mask(flagged, day - pd.DateOffset(years=1)) for name, day in dates.items()}
    files.tables["contracts"] = contracts.assign(**earlier)


@flaw("volume claims", "selection claims", among=HELD_OUT)
def claims_lost_at_random(files):
    files.drop_claims(files.chance(files.random.uniform(0.1, 0.3), "claims"))
