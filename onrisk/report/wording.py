"""Figures as they are printed. A figure that is not known is never printed as zero."""

from datetime import date

import pandas as pd

from onrisk.errors import listed as listed
from onrisk.quarters import month_name
from onrisk.settings.close import ValuationSettings

BLANK = "n/a"

_SCALES = ((1e9, "bn"), (1e6, "m"))


def number(value: float, decimals: int = 0) -> str:
    return BLANK if pd.isna(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def signed(value: float, decimals: int = 0) -> str:
    is_rise = pd.notna(value) and round(value, decimals) > 0
    return "+" * bool(is_rise) + number(value, decimals)


def percent(share: float, decimals: int = 0) -> str:
    return BLANK if pd.isna(share) else f"{number(100 * share, decimals)}%"


def signed_percent(share: float, decimals: int = 1) -> str:
    return BLANK if pd.isna(share) else f"{signed(100 * share, decimals)}%"


def rate(share: float) -> str:
    """A level or a setting, with the decimals that it was given: 99.5%."""
    return f"{100 * share:z.6g}%".replace("-", "−")


def discounting(valuation: ValuationSettings) -> str:
    """`at 3%` or `on a yield curve`; nothing where claims are not discounted."""
    if valuation.yield_curve:
        return "on a yield curve"
    return f"at {rate(valuation.discount_rate)}" if valuation.discount_rate else ""


def rounded(value: float) -> str:
    """To three significant figures: 1.23m, 456,000."""
    if pd.isna(value):
        return BLANK
    value = float(f"{value:.3g}")
    for size, suffix in _SCALES:
        if abs(value) >= size:
            digits = len(str(int(abs(value) / size)))
            return number(value / size, max(3 - digits, 0)) + suffix
    return number(value)


def ratio(part: float, whole: float) -> float:
    """Blank where there is nothing to divide by."""
    return part / whole if whole else float("nan")


def above_or_below(share: float, decimals: int = 0) -> str:
    """A gap, to stand before what it is measured from: `3% above`, `level with`."""
    if round(100 * share, decimals) == 0:
        return "level with"
    return f"{percent(abs(share), decimals)} {'above' if share > 0 else 'below'}"


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'s' * (round(count) != 1)}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def quarter_end(day: date) -> str:
    return f"{day.day} {month_name(day.month)} {day.year}"
