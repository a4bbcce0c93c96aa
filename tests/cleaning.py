"""Running the cleaning SQL on a few rows."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa

from onrisk.book.known import to_frame
from onrisk.book.raw import complete
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.sql import models
from onrisk.quarters import Quarter
from onrisk.settings.root import Settings

PRODUCTS = [
    {"product": "EXT", "kind": "warranty", "term_months": 60, "term_usage": 150000}
    | {"base_months": 24, "base_usage": 60000},
    {"product": "USED", "kind": "warranty", "term_months": 12, "term_usage": 20000}
    | {"term_from": "sale"},
]
KNOWN = ["known_products", "known_contracts", "known_claims", "known_readings"]


def contract(contract_id="A", **changes):
    dates = {"in_service_date": "2019-01-01", "sale_date": "2019-01-01"}
    return {"contract_id": contract_id, "product": "EXT", **dates, **changes}


def claim(claim_id="1", **changes):
    line = {"contract_id": "A", "loss_date": "2022-01-01", "amount": 100}
    return {"claim_id": claim_id, **line, **changes}


def reading(date, odometer, vehicle_id="A"):
    return {"vehicle_id": vehicle_id, "date": date, "odometer": odometer}


def clean(contracts=None, claims=(), odometer=(), products=PRODUCTS, at="2023Q4", **settings):
    """Runs the SQL on rows as the reader would give them, numbered from 2."""
    files = {"products": products, "claims": claims, "odometer": odometer}
    files["contracts"] = [contract()] if contracts is None else contracts
    settings = Settings(**settings)
    quarter = Quarter.parse(at).in_calendar(settings.calendar.year_end_month)

    @cache
    def table(name):
        if not name.startswith("raw_"):
            return models()[name].run(table, quarter, settings)
        rows = pd.DataFrame(files[name[4:]], dtype=object).map(str, na_action="ignore")
        columns = {key: pa.array(rows[key], pa.string(), from_pandas=True) for key in rows}
        numbered = pa.table({"row": np.arange(len(rows)) + 2, **columns})
        raw = complete(numbered, INPUT_TABLES[name[4:]], settings)
        versions = pa.array([row.get("version", 1) for row in files[name[4:]]], pa.int64())
        return raw.set_column(raw.column_names.index("version"), "version", versions)

    return Cleaned(table, settings, quarter)


class Cleaned:
    """Gives a table when called, and stands in for a check's inputs."""

    def __init__(self, source, settings, quarter):
        self.source, self.settings, self.quarter, self.notes = source, settings, quarter, []

    def arrow(self, name, *columns):
        return self.source(name).select(columns) if columns else self.source(name)

    def table(self, name, *columns):
        return to_frame(self.arrow(name, *columns))

    __call__ = table

    def note(self, sentence):
        self.notes.append(sentence)

    def manifest(self, name):
        return SimpleNamespace(files={})

    def faults(self, check):
        return [finding.message for finding in check.compute(self) if not finding.passed]


def rules(cleaned, table):
    rows = cleaned("rejected_rows").query("table == @table")
    return dict(zip(rows["row"], rows["rule"], strict=True))
