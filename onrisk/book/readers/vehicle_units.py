"""Readings that name no unit are in the unit that their vehicle's contract gives its odometer."""

from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from onrisk.book.readers.cells import count
from onrisk.book.readers.table import Extract
from onrisk.book.readers.units import USAGE_UNITS, conversion


def in_vehicles_units(
    extracts: Mapping[str, Extract], contracts: pa.Table, target: str
) -> dict[str, Extract]:
    """Convert the files' readings to the book's `target` unit, as their contracts' limits were."""
    converted = dict(extracts)
    for unit in (unit for unit in USAGE_UNITS if unit != target and conversion(unit, target)):
        ids = contracts.select(["contract_id", "vehicle_id"])
        ids = ids.filter(pc.equal(contracts["odometer_unit"], unit))
        for name, each in converted.items() if len(ids) else ():
            if "odometer" in each.rows.column_names and not each.names_its_unit:
                converted[name] = _converted(each, name, ids, unit, target)
    return converted


def _converted(extract: Extract, name: str, ids: pa.Table, unit: str, target: str) -> Extract:
    rows, is_theirs = extract.rows, pa.repeat(False, len(extract.rows))
    theirs = {
        "contract_id": ids["contract_id"],
        "vehicle_id": pc.coalesce(ids["vehicle_id"], ids["contract_id"]),
    }
    for column in theirs.keys() & rows.column_names:
        is_theirs = pc.or_(is_theirs, pc.is_in(rows[column], theirs[column].drop_null()))
    usage = pc.multiply(rows["odometer"].cast(pa.float64()), float(conversion(unit, target) or 1))
    readings = pc.if_else(is_theirs, pc.round(usage, 3).cast(pa.string()), rows["odometer"])
    if not (changed := pc.count(readings.filter(is_theirs)).as_py()):
        return extract
    note = (
        f"{name}, column odometer: {count(changed, 'cell')} converted from {unit} to {target}, "
        f"since odometer_unit gives their contracts in {unit}. If the file is all in one unit, "
        "set usage_unit under its [reading.TABLE]."
    )
    rows = rows.set_column(rows.column_names.index("odometer"), "odometer", readings)
    return replace(extract, rows=rows, notes=(*extract.notes, note))
