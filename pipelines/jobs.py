"""The one job, which the command line, the UI, the schedule and the sensor all launch."""

import dagster as dg

close_quarter = dg.define_asset_job(
    "close_quarter",
    description="From the book's files to the published reserves of one valuation quarter.",
    # A process a step would spend longer importing libraries than working.
    executor_def=dg.in_process_executor,
)
