"""The exhibits of the controller's close: the statements, and how premium is earned."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, PercentFormatter

from onrisk.accounts.journal import TITLES
from onrisk.errors import CannotFitError
from onrisk.report.canvas import chart, heading, label_edge, margin_for, new_figure, panel
from onrisk.report.exhibit import Exhibit, Grid, Row, product_row
from onrisk.report.pack import Pack
from onrisk.report.palette import PRODUCTS
from onrisk.report.statements import (
    Statement,
    line_label,
    products_in_accounts,
    statement_label,
    statements,
)
from onrisk.report.wording import capital, number, percent, ratio, signed
from onrisk.tables import WHOLE_BOOK

_MOST_PRODUCTS = 6  # beside the whole book, on a printed page
_YEARS_APART = 4
_LEFT_MARGIN = 50


def accounts(pack: Pack) -> Exhibit:
    if not (shown := statements(pack)):
        raise CannotFitError("No account holds or moves anything.")
    products = products_in_accounts(pack)
    columns = [*products, WHOLE_BOOK] if 1 < len(products) <= _MOST_PRODUCTS else [WHOLE_BOOK]
    headers = [statement_label(pack, product) for product in columns]
    result, balances, *rolled = shown
    movements = [
        row for each in rolled for row in (Row(each.title, style="heading"), *_rows(each, columns))
    ]
    grids = [
        Grid([pack.in_currency(result.title), *headers], _rows(result, columns)),
        Grid([pack.in_currency(balances.title), *headers], _rows(balances, columns)),
        Grid([pack.in_currency("Roll-forwards"), *headers], movements),
    ]
    return Exhibit(
        _accounts_in_words(pack, result, balances),
        grids=[*grids, *_year_to_date(pack), *_ledger_ties(pack)],
        remarks=[
            "The result leaves out restatements, fees, overheads and any commission that is not "
            "deferred. The workbook has these statements by product, and the journal.",
            *pack.results["roll_forward"].notes,
            *pack.results["roll_forward_to_date"].notes,
        ],
    )


def earned_premium(pack: Pack) -> Exhibit:
    years = pack.require("premium_run_off")
    table = pack.table("liabilities").set_index("product")
    later = years["year"].clip(upper=_YEARS_APART + 1)
    run_off = years.groupby(["product", later])["earned_premium"].sum(skipna=False)
    run_off = run_off.unstack(fill_value=0.0)
    run_off.columns = [f"Year {year}" if year <= _YEARS_APART else "Later" for year in run_off]
    rules = pack.require("earning_comparison").set_index(["earning", "product"])
    change = rules["change_in_earned"]["model"]
    to_date = table[["net_written", "earned_premium", "unearned_premium"]]
    rows = [
        product_row(
            pack,
            product,
            [*map(number, [*to_date.loc[product], *run_off.loc[product]]), signed(change[product])],
        )
        for product in pack.lines
    ]
    headers = ["Net written", "Earned", "Unearned", *run_off.columns, "On fitted curves"]
    return Exhibit(
        _earning_in_words(pack, table.loc[WHOLE_BOOK], change[WHOLE_BOOK]),
        _curves(pack),
        [Grid([pack.in_currency("Since inception"), *headers], rows)],
        [
            "The years are when the unearned premium will be earned, if nothing is cancelled. The "
            "last column is what moving to the fitted curves would add to earned premium at once. "
            "Each curve is of its product's longest term."
        ],
    )


def _rows(statement: Statement, columns: Sequence[str]) -> list[Row]:
    total = statement.amounts.index[-1]
    return [
        Row(str(label), [*map(number, amounts)], "total" if label == total else "")
        for label, amounts in statement.amounts[list(columns)].iterrows()
    ]


def _accounts_in_words(pack: Pack, result: Statement, balances: Statement) -> str:
    total, held = (each.amounts[WHOLE_BOOK].iloc[-1] for each in (result, balances))
    if pd.isna(total):
        return "Some contracts have no premium, so the quarter's result is not known."
    outcome = f"a {'profit' if total >= 0 else 'loss'} of {pack.money(abs(total))}"
    if (earned := result.amounts[WHOLE_BOOK].get("Premium earned")) is not None:
        outcome = f"earned {pack.money(earned)} of premium, for {outcome}"
    else:
        outcome = f"{'released' if total > 0 else 'charged'} {pack.money(abs(total))}"
    return f"The quarter {outcome}; the net liability closes at {pack.money(held)}."


def _year_to_date(pack: Pack) -> list[Grid]:
    """The whole book's roll-forwards since the year began, beside last year's if it is signed."""
    table = pack.totals("roll_forward_to_date").set_index("line")
    columns = {"amount": f"To {pack.quarter}"}
    if table["last_year"].notna().any():
        columns["last_year"] = f"To {pack.quarter.shift(-4)}"
    rows = []
    for account, own in table.groupby("account", sort=False):
        if (amounts := own[list(columns)].rename(line_label)).ne(0).any(axis=None):
            statement = Statement(TITLES[str(account)], amounts)
            rows += [Row(statement.title, style="heading"), *_rows(statement, list(columns))]
    return [Grid([pack.in_currency("Year to date"), *columns.values()], rows)] if rows else []


def _ledger_ties(pack: Pack) -> list[Grid]:
    rows = []
    for (figure, period), own in pack.table("ledger_tie").groupby(["figure", "period"], sort=False):
        span = "in the quarter" if period == "quarter" else "since inception"
        rows.append(Row(f"{capital(str(figure).replace('_', ' '))} {span}", style="heading"))
        rows += [
            Row(capital(line), [number(amount, 2)], "total" if line == "accounts" else "")
            for line, amount in zip(own["line"], own["amount"], strict=True)
        ]
    return (
        [Grid([pack.in_currency("Tie to the general ledger"), "Whole book"], rows)] if rows else []
    )


def _earning_in_words(pack: Pack, whole: pd.Series, change: float) -> str:
    if pd.isna(whole["earned_premium"]):
        return "Some contracts have no premium, so the whole book's earned premium is not known."
    share = percent(ratio(whole["earned_premium"], whole["net_written"]))
    said = (
        f"{share} of net written premium is earned, and {pack.money(whole['unearned_current'])} "
        "more will be within a year"
    )
    if round(change) == 0:
        return f"{said}."
    moved = f"{pack.money(abs(change))} {'more' if change > 0 else 'less'}"
    return f"{said}; the fitted curves would have earned {moved} by now."


def _curves(pack: Pack) -> str:
    table = pack.table("earning_curves")
    longest = table[
        table["term_months"] == table.groupby("product")["term_months"].transform("max")
    ]
    shown = [name for name in pack.products[: len(PRODUCTS)] if name in set(longest["product"])]
    if not shown:
        return ""
    shares = longest.pivot(index="month", columns="product", values="earned_share")[shown]
    shares = shares.reindex([0, *shares.index])
    shares.loc[0] = 0.0
    # A term with no limit of time would squeeze all the rest into a corner.
    last_month = (shares >= 0.999).idxmax().max()
    return _rising_shares(shares.loc[:last_month], [pack.colour(name) for name in shown])


@chart
def _rising_shares(shares: pd.DataFrame, colours: Sequence[str]) -> Figure:
    """All end at the top, so they are named in the order in which they pass halfway."""
    figure, names = new_figure(280), list(shares.columns)
    axes = panel(figure, _LEFT_MARGIN, margin_for(names))
    for name, colour in zip(names, colours, strict=True):
        axes.plot(shares.index, shares[name], color=colour, clip_on=False)
    end = shares.index.max()
    axes.set(xlim=(0, end), ylim=(0, 1), xlabel="Months since the sale")
    axes.xaxis.set_major_locator(MultipleLocator(3 if end < 24 else 12 * (1 + end // 150)))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y")
    heading(axes, "Share of expected cost, as fitted", _LEFT_MARGIN)
    label_edge(axes, 1, names, list(1 - 1e-6 * (shares >= 0.5).idxmax()), colours)
    return figure
