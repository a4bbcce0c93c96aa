"""`onrisk price`: the risk premium of terms not sold yet."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from onrisk.errors import UsageError
from onrisk.quarters import Quarter
from pipelines.commands.options import BookArgument, QuarterOption, StoreOption
from pipelines.terminal import say

if TYPE_CHECKING:
    from onrisk.pricing.premium import Quote


def _number(text: str) -> Any:
    return typer.Option(metavar="N", help=text)


def price(
    book: BookArgument,
    term_months: Annotated[float | None, _number("Months at which cover ends.")] = None,
    term_usage: Annotated[float | None, _number("Usage at which cover ends.")] = None,
    term_from: Annotated[
        Literal["in_service", "sale"], typer.Option(help="What those two count from.")
    ] = "in_service",
    base_months: Annotated[float | None, _number("Months of the manufacturer's warranty.")] = None,
    base_usage: Annotated[float | None, _number("Usage of the manufacturer's warranty.")] = None,
    deductible: Annotated[float, _number("What the customer pays of each claim.")] = 0.0,
    claim_limit: Annotated[float | None, _number("The most paid on one claim.")] = None,
    component_limit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=N", help="The most paid on a component; 0 excludes it."),
    ] = None,
    sale_age: Annotated[float | None, _number("Months in service at sale. Default: new.")] = None,
    sale_odometer: Annotated[float | None, _number("The odometer at sale.")] = None,
    sales: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A mix of sales, with columns age_months, odometer and weight.",
            exists=True,
            dir_okay=False,
        ),
    ] = None,
    sales_of: Annotated[
        str | None, typer.Option(metavar="PRODUCT", help="The mix that a product was sold on.")
    ] = None,
    like: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PRODUCT", help="Whose claims to price from. Default: all warranties."
        ),
    ] = None,
    cancellations: Annotated[
        bool, typer.Option("--cancellations", help="Allow for contracts being cancelled.")
    ] = False,
    by: Annotated[
        Literal["month", "sale"] | None, typer.Option(help="Print CSV by month or by sale instead.")
    ] = None,
    quarter: QuarterOption = None,
    store: StoreOption = None,
) -> None:
    """Work out the risk premium of warranty terms from the book's claims and odometers."""
    from onrisk.pricing.premium import quote
    from onrisk.pricing.terms import Sales, Terms
    from pipelines.opening import valuation_quarter, working_on

    terms = Terms(
        term_months,
        term_usage,
        term_from,
        base_months,
        base_usage,
        deductible,
        claim_limit,
        dict(map(_component_limit, component_limit or [])),
    )
    if sum(given is not None for given in (sale_age, sales, sales_of)) > 1:
        raise UsageError("Give only one of --sale-age, --sales and --sales-of.")
    if sale_odometer is not None and sale_age is None:
        raise UsageError("--sale-odometer needs --sale-age.")
    mix = Sales.of(sale_age or 0, float("nan") if sale_odometer is None else sale_odometer)
    wanted = Quarter.parse(quarter) if quarter else None

    with working_on(book, store) as opened:
        close, valued = opened.close, valuation_quarter(opened, wanted)
        opened.require_all(valued, ["book"])
        with close.reading(valued, ["fit_delay", "fit_severity", "fit_cancellation"]) as inputs:
            known, basis = inputs.book(), inputs.basis()
            if sales is not None:
                mix = Sales.read(sales, close.settings)
            elif sales_of is not None:
                mix = Sales.of_product(known, sales_of)
            result = quote(
                known,
                basis,
                close.settings,
                terms,
                mix,
                like=like or (),
                cancellations=cancellations,
            )
    say(*(f"note: {note}" for note in result.notes))
    if by:
        table = result.by_month if by == "month" else result.by_sale
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        _print_summary(result, valued, close.settings.currency)


def _component_limit(text: str) -> tuple[str, float]:
    name, _, amount = text.rpartition("=")
    try:
        if name.strip():
            return name.strip(), float(amount)
    except ValueError:
        pass
    raise UsageError(f"--component-limit takes NAME=AMOUNT, such as engine=5000, not {text!r}.")


def _print_summary(result: "Quote", quarter: Quarter, currency: str) -> None:
    print(f"A contract's price at {quarter}" + (f", in {currency}" if currency else ""))
    for name, value in result.summary.items():
        print(f"{name:<16}{value:>12.{4 if name == 'expected_claims' else 2}f}")
