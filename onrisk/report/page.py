"""`report.html`: one file that fetches nothing, and reads without its script."""

import base64
import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from onrisk.errors import CannotFitError
from onrisk.report import (
    accounts,
    booking,
    challenge,
    drivers,
    fitted,
    palette,
    provenance,
    reserve,
    summary,
    underwriting,
    wording,
)
from onrisk.report.exhibit import Exhibit
from onrisk.report.pack import Pack

_TEMPLATES = Path(__file__).with_name("templates")

_EXHIBITS: dict[str, Callable[[Pack], Exhibit]] = {
    "Distribution": reserve.distribution,
    "Run-off": reserve.run_off,
    "Movement": reserve.movement,
    "Loss ratios": underwriting.loss_ratios,
    "Alerts": underwriting.alerts,
    "Segments and prices": underwriting.prices,
    "Usage": drivers.usage,
    "Time on risk": drivers.on_risk,
    "Claims by age and usage": drivers.claims_build_up,
    "Fitted assumptions": fitted.fitted_assumptions,
    "Fit to the past": fitted.fit_to_the_past,
    "Methods": challenge.methods,
    "Actual against expected": challenge.actual_against_expected,
    "Sensitivities": challenge.sensitivities,
    "Liabilities": booking.liabilities,
    "Accounts": accounts.accounts,
    "Earned premium": accounts.earned_premium,
    "Reconciliation": provenance.reconciliation,
    "Assumptions": provenance.assumptions,
}


@dataclass(frozen=True)
class _Section:
    title: str
    exhibit: Exhibit
    is_available: bool = True
    fault: str = ""

    @property
    def faults(self) -> list[str]:
        broken = [
            f"{tie.what}: {wording.number(tie.found, 2)}, where reserves gives "
            f"{wording.number(tie.in_reserves, 2)}. Do not rely on {self.title}."
            for tie in self.exhibit.ties
            if not tie.holds
        ]
        return [self.fault] if self.fault else broken

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")


def write_page(pack: Pack) -> bytes:
    sections = [_section(pack, title) for title in _EXHIBITS]
    items = summary.attention(pack, [fault for each in sections for fault in each.faults])
    shown = summary.first_screen(items)
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": wording.number, "counted": wording.counted}
    script = (_TEMPLATES / "tables.js").read_text(encoding="utf-8")
    page = environment.get_template("report.html").render(
        pack=pack,
        palette=palette,
        blank=wording.BLANK,
        valued_at=wording.quarter_end(pack.quarter.last_day),
        headlines=summary.headlines(pack),
        by_product=summary.by_product(pack, len(palette.PRODUCTS)),
        first_items=items[:shown],
        later_items=items[shown:],
        other_notes=summary.other_notes(pack),
        passed=(pack.table("findings")["level"] == "passed").sum(),
        sections=sections,
        has_long_table=any(grid.is_sortable for each in sections for grid in each.exhibit.grids),
        script=script,
        # The page's security policy lets this script run, and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return page.encode()


def _section(pack: Pack, title: str) -> _Section:
    try:
        return _Section(title, _EXHIBITS[title](pack))
    except CannotFitError as reason:
        return _Section(title, Exhibit(str(reason)), is_available=False)
    except (ArithmeticError, LookupError, ValueError) as error:
        # A chart that cannot be drawn is no reason to lose the close.
        fault = f"The exhibit {title} failed unexpectedly: {error!r}."
        logging.getLogger("onrisk").warning("warning: %s", fault, exc_info=True)
        return _Section(title, Exhibit(fault), is_available=False, fault=fault)
