"""The last signed release of the quarter before, which this quarter opens from."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from onrisk.book.known import to_frame
from onrisk.settings.close import ValuationSettings
from onrisk.settings.liabilities import LiabilitySettings
from resources.engine.inputs import Inputs
from resources.engine.steps import step
from resources.store.releases import PRIOR_RELEASE, SIGNED_FILE


@dataclass(frozen=True)
class Signed:
    """Its reserves by product, and the assumptions that it was valued on."""

    folder: Path
    present_values: pd.Series
    valuation: ValuationSettings
    liabilities: LiabilitySettings

    def table(self, name: str) -> pd.DataFrame | None:
        """None if the release was signed without it."""
        path = self.folder / f"{name}.parquet"
        return to_frame(pq.ParquetFile(path).read()) if path.exists() else None


@step(deps=[], optional=True)
def prior_release(inputs: Inputs) -> dict[str, bytes]:
    """The figures last signed for the quarter before. The store supplies them, if it has any."""
    return {}


def read_signed(inputs: Inputs) -> Signed | None:
    if not inputs.manifest(PRIOR_RELEASE).files:
        return None
    folder = inputs.folder(PRIOR_RELEASE)
    signed = json.loads((folder / SIGNED_FILE).read_bytes())
    # An older release recorded only these two, and is recomputed from that record.
    assumed = signed.get("valuation") or {
        key: signed[key] for key in ("discount_rate", "inflation")
    }
    return Signed(
        folder,
        pd.Series(signed["present_values"]),
        ValuationSettings(**assumed),
        LiabilitySettings(**signed.get("liabilities", {})),
    )
