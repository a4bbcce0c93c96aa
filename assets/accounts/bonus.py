"""The bonus reserve, for the products named in `bonus.products`."""

import pandas as pd

from assets.columns import PRODUCT
from onrisk.errors import CannotFitError
from onrisk.tables import Column, Table
from resources.engine.inputs import Inputs
from resources.engine.steps import step

BONUS_RESERVE = Table(
    "bonus_reserve",
    "One experience-rated product, with the part of its latest year's profit that future bonuses "
    "will take back. After a loss it is negative.",
    (
        PRODUCT,
        Column("frequency", "number", "q: the mean claims a policy-year."),
        Column("spread", "number", "b: the variance of policies' frequencies, over q."),
        Column("yearly_variance", "number", "Of the factor that moves all of a year's claims."),
        Column("mean_years", "number", "t: the policies' mean years on risk before that year."),
        Column("risk_premium", "number", "p: the year's experience premiums, in claims."),
        Column("claims", "number", "S: the year's claims."),
        Column("profit", "number", "W = p − S, in claims."),
        Column("mean_claim", "money", "What one claim is worth."),
        Column("large_book_reserve", "money", "The reserve if the profit shows the year's factor."),
        Column("exact_reserve", "money", "The reserve under that factor's posterior."),
        Column("note", "text", "Why a figure is blank or zero."),
    ),
)

EXPERIENCE_PREMIUMS = Table(
    "experience_premiums",
    "One vehicle on an experience-rated product in the latest year. Premium and bonus are in "
    "claims a year, and add up to the product's `frequency`.",
    (
        PRODUCT,
        Column("vehicle_id", "id", "The vehicle."),
        Column("years", "number", "Its years on risk, less an allowance for late reports."),
        Column("claims", "number", "Its claims in those years."),
        Column("premium", "number", "Its next risk premium."),
        Column("bonus_frequency", "number", "The bonus due to its own frequency, so earned."),
        Column("bonus_own_luck", "number", "The bonus due to its own luck."),
        Column("bonus_shared_luck", "number", "The bonus due to good years for everyone."),
    ),
)

_DEPS = ["book", "fit_delay", "fit_usage"]


@step(BONUS_RESERVE, deps=_DEPS)
def bonus_reserve(inputs: Inputs) -> pd.DataFrame:
    from onrisk.accounts.bonus.products import product_reserve

    settings = inputs.settings.bonus
    rows = [
        product_reserve(inputs.book(), inputs.basis(), product, settings)
        for product in sorted(set(settings.products))
    ]
    inputs.note(*(f"{row['product']}: {row['note']}" for row in rows if row["note"]))
    return pd.DataFrame(rows, columns=BONUS_RESERVE.names)


@step(EXPERIENCE_PREMIUMS, deps=_DEPS)
def experience_premiums(inputs: Inputs) -> pd.DataFrame:
    from onrisk.accounts.bonus.products import product_premiums

    settings, parts = inputs.settings.bonus, []
    for product in sorted(set(settings.products)):
        try:
            parts.append(product_premiums(inputs.book(), inputs.basis(), product, settings))
        except CannotFitError as error:
            inputs.note(f"{product}: No experience premiums: {error}.")
    return pd.concat(parts) if parts else pd.DataFrame(columns=EXPERIENCE_PREMIUMS.names)
