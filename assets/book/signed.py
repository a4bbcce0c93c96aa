"""The last signed release of an earlier quarter, which this quarter opens from."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from onrisk.book.known import to_frame
from onrisk.book.settings_file import validate_settings
from onrisk.quarters import Quarter
from onrisk.settings.history import estimates_at
from onrisk.settings.root import Settings
from resources.engine.inputs import Inputs
from resources.engine.steps import Step, step
from resources.store.manifest import Manifest, address
from resources.store.releases import PRIOR_RELEASE, PRIOR_SOURCES, SIGNED_FILE


@dataclass(frozen=True)
class Signed:
    """Its reserves by product, and what it was valued on.

    Attributes:
        record: What the store wrote of the release. An older close recorded only some of its
            settings and none of its files, and is recomputed from that record.
    """

    folder: Path
    quarter: Quarter
    record: dict[str, Any]

    @property
    def present_values(self) -> pd.Series:
        return pd.Series(self.record["present_values"])

    def table(self, name: str) -> pd.DataFrame | None:
        """None if the release was signed without it."""
        return read_table(self.folder, name)

    def estimates(self, today: Settings) -> Settings:
        """Its settings at its own quarter. Today's stand in for any that were not recorded."""
        record = self.record
        if "settings" in record:
            return estimates_at(validate_settings(record["settings"]), self.quarter)
        values = today.model_dump() | {"liabilities": record.get("liabilities", {})}
        values["valuation"] |= record.get("valuation") or {
            key: record[key] for key in ("discount_rate", "inflation")
        }
        return estimates_at(validate_settings(values), self.quarter)

    def sources(self, inputs: Inputs) -> dict[str, Manifest]:
        """Its snapshots, and the release that it opened from, at the addresses that they had."""
        if "settings" not in self.record:
            opening = inputs.at(self.quarter).manifest(PRIOR_RELEASE)
            return {opening.address: opening}
        places = {
            address(asset, self.quarter if asset == PRIOR_RELEASE else None): inputs.manifest(name)
            for name, asset in PRIOR_SOURCES.items()
        }
        return {at: replace(manifest, address=at) for at, manifest in places.items()}


@step(deps=[], optional=True)
def prior_release(inputs: Inputs) -> dict[str, bytes]:
    """The figures last signed for an earlier quarter. The store supplies them, if it has any."""
    return {}


prior_sources: list[Step] = [
    replace(
        prior_release,
        name=name,
        description=f"The `{asset}` of the release in `prior_release`, so that it can be valued "
        "again as it was signed.",
    )
    for name, asset in PRIOR_SOURCES.items()
]


def read_signed(inputs: Inputs) -> Signed | None:
    if not inputs.manifest(PRIOR_RELEASE).files:
        return None
    folder, quarter = inputs.folder(PRIOR_RELEASE), inputs.quarter
    record = json.loads((folder / SIGNED_FILE).read_bytes())
    return Signed(folder, quarter.shift(-record.get("quarters_back", 1)), record)


def read_table(folder: Path, name: str) -> pd.DataFrame | None:
    """A table that the store has copied out of a release, if the release had it."""
    path = folder / f"{name}.parquet"
    return to_frame(pq.ParquetFile(path).read()) if path.exists() else None
