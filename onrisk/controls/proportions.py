"""A whole product or table in another unit, which shows only against the rest of the book."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from onrisk.controls.anomaly import Anomaly, files_of, times
from onrisk.controls.extract import Extract

NOUNS = {"claims": "claim", "contracts": "premium"}
CHECK_THE_UNIT = "Check the unit and the currency: cents, thousands or a lost decimal mark do this."

# Products differ in price and in the size of their claims, but then their loss ratios still agree.
# The factors are those by which both must be out, by which the size alone must be, and by which
# both are out in no real book.
_OUT_OF_PROPORTION, _FAR_APART, _IMPOSSIBLE = 4.0, 24.0, 20.0
_LARGE_PRODUCT, _FEWEST_ROWS = 0.03, 5
# Loss ratios outside the first range are warned of, and outside the second are impossible.
_USUAL_LOSS_RATIOS, _POSSIBLE_LOSS_RATIOS = (0.05, 4.0), (0.003, 20.0)
_FEWEST_FOR_A_RATIO = 30  # claims


def proportion_anomalies(extract: Extract) -> Iterator[Anomaly]:
    claims = extract.claims[extract.claims["amount"] > 0]
    priced = extract.contracts[extract.contracts["amount"] > 0]
    earned = priced["amount"] * extract.share_run[priced["contract"]]
    covered = claims[claims["contract"].isin(priced["contract"])]
    money = extract.products.assign(
        claims=covered.groupby("product").size(),
        cost=covered.groupby("product")["amount"].sum(),
        written=priced.groupby("product")["amount"].sum(),
        earned=earned.groupby(priced["product"]).sum(),
    ).fillna(0)
    unlike = [
        *_unlike_products("claims", claims, money),
        *_unlike_products("contracts", priced, money),
    ]
    yield from unlike or _loss_ratio(extract, money)


def _unlike_products(table: str, rows: pd.DataFrame, money: pd.DataFrame) -> Iterator[Anomaly]:
    """Each large product against the nearest in typical size, and the others' loss ratio."""
    sizes = rows.groupby("product")["amount"].agg(["median", "size", "sum"])
    sizes = sizes[sizes["size"] >= _FEWEST_ROWS]
    shares = sizes[["size", "sum"]] / sizes[["size", "sum"]].sum()
    for product in sizes.index[shares.max(axis=1) >= _LARGE_PRODUCT]:
        own, others = sizes.loc[product], sizes.drop(product)
        # Of two products that are far apart, the smaller is the one in doubt.
        if others.empty or (len(others) == 1 and own["size"] > others["size"].sum()):
            continue
        yardsticks = others["median"][others["size"] >= min(0.01 * len(rows), others["size"].max())]
        apart = min(np.log(own["median"] / yardsticks), key=abs)
        moved = _log_relative_loss_ratio(money, product) * np.sign(apart)
        moved *= 1 if table == "claims" else -1
        if min(abs(apart), moved) < np.log(_OUT_OF_PROPORTION) and abs(apart) < np.log(_FAR_APART):
            continue
        message = (
            f"{files_of(rows[rows['product'] == product])}, product {money['product'][product]}: "
            f"the typical {NOUNS[table]} is {own['median']:,.2f}, which is {times(np.exp(apart))} "
            f"that of the nearest other product. Its {own['size']:,.0f} {table} hold "
            f"{own['sum']:,.0f}. {CHECK_THE_UNIT}"
        )
        # A premium may rightly be far too small for its claims, if it is one month's bill.
        is_impossible = min(apart, moved) > np.log(_IMPOSSIBLE) and money["claims"][product] >= 10
        amount = own["sum"] * abs(1 - np.exp(-apart))
        yield Anomaly("scale", table, amount, message, not is_impossible)


def _log_relative_loss_ratio(money: pd.DataFrame, product: int) -> float:
    """Of one product against the others; 0 if either lacks claims or premium."""
    own = money.loc[product, ["cost", "earned"]].to_numpy(float)
    others = money[["cost", "earned"]].sum().to_numpy() - own
    if min(*own, *others) <= 0.005:
        return 0.0
    return float(np.log(own[0] / own[1] * others[1] / others[0]))


def _loss_ratio(extract: Extract, money: pd.DataFrame) -> Iterator[Anomaly]:
    claims, cost, written, earned = money[["claims", "cost", "written", "earned"]].sum()
    if claims < _FEWEST_FOR_A_RATIO or earned <= 0:
        return
    if _USUAL_LOSS_RATIOS[0] <= cost / earned <= _USUAL_LOSS_RATIOS[1]:
        return
    message = (
        f"{files_of(extract.claims)} against {files_of(extract.contracts)}: claims of {cost:,.0f} "
        f"are {cost / earned:,.1%} of the premium for the cover given so far, {earned:,.0f}. "
        f"{CHECK_THE_UNIT}"
    )
    least, most = _POSSIBLE_LOSS_RATIOS
    table, amount = ("claims", cost) if cost > earned else ("contracts", written)
    yield Anomaly("scale", table, amount, message, least * earned <= cost <= most * written)
