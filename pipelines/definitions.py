"""What Dagster loads. `ONRISK_BOOK` names the book, and `ONRISK_STORE` may name its store."""

import os
import warnings
from pathlib import Path

import dagster as dg

from assets.catalogue import all_steps
from assets.graph.nodes import build_assets, build_checks
from pipelines.automation import changed_files, quarterly_close
from pipelines.jobs import close_quarter
from resources.dagster_book import BookLocation, open_book_resource

# Code links and partitioned checks are not yet stable in Dagster, whose minor version is pinned.
with warnings.catch_warnings():
    warnings.simplefilter("ignore", dg.BetaWarning)
    warnings.simplefilter("ignore", dg.PreviewWarning)
    _assets, _checks = build_assets(), build_checks()

defs = dg.Definitions(
    assets=_assets,
    asset_checks=_checks,
    jobs=[close_quarter],
    schedules=[quarterly_close],
    sensors=[changed_files],
    executor=dg.in_process_executor,
    resources={
        "location": BookLocation(
            book=str(Path(os.environ.get("ONRISK_BOOK", "demo")).absolute()),
            store=os.environ.get("ONRISK_STORE"),
        ),
        "open_book": open_book_resource(all_steps),
    },
)
