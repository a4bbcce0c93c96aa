"""Every control of the extract against itself, and which of their findings stop a close."""

from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from onrisk.book.expectations import are_within
from onrisk.controls.anomaly import Anomaly
from onrisk.controls.copies import copy_anomalies
from onrisk.controls.dates import date_anomalies
from onrisk.controls.extract import Extract
from onrisk.controls.scale import scale_anomalies
from onrisk.controls.selection import selection_anomalies
from onrisk.controls.volumes import volume_anomalies

#: Shares of a year's claims or premium. A month is 8%.
MATERIAL, NEGLIGIBLE = 0.04, 0.01

_CONTROLS = volume_anomalies, selection_anomalies, copy_anomalies, scale_anomalies, date_anomalies


def review(extract: Extract) -> pd.DataFrame:
    """A row for each anomaly, with its money's `share` of a year's, and whether it `stops`."""
    found = (
        [each for control in _CONTROLS for each in control(extract)] if len(extract.terms) else []
    )
    rows = pd.DataFrame(map(asdict, found), columns=[each.name for each in fields(Anomaly)])
    rows = rows.astype({"amount": float, "is_possible": bool})
    money = {table: extract.a_years_money(table) for table in set(rows["table"])}
    # With no premiums there is no money to measure by, and every anomaly counts.
    rows["share"] = (rows["amount"] / rows["table"].map(money).astype(float)).fillna(1)
    impossible = rows[~rows["is_possible"]]
    limits = {f"anomaly {at}": (share, MATERIAL) for at, share in impossible["share"].items()}
    rows["stops"] = rows.index.isin(impossible.index[~np.array(are_within(limits), bool)])
    return rows[rows["share"] >= NEGLIGIBLE].reset_index(drop=True)
