"""The job that closes a quarter, whoever launches it; and one that only finds the quarters."""

from typing import Any

import dagster as dg

from assets.graph.nodes import working
from resources.dagster.book import Namespace

CLOSE_QUARTER, FIND_QUARTERS = "close_quarter", "find_quarters"


def close_job(names: Namespace, assets: dg.AssetsDefinition) -> Any:
    return dg.define_asset_job(
        names.name(CLOSE_QUARTER),
        [assets],
        description="From the book's files to the published reserves of one valuation quarter.",
        # The job has one op, and the engine's scheduler starts the workers.
        executor_def=dg.in_process_executor,
    )


def quarters_job(names: Namespace, resources: dict[str, Any]) -> dg.JobDefinition:
    @dg.op(name=names.name("read_files"), required_resource_keys={names.name("open_book")})
    def read_files(context: dg.OpExecutionContext) -> None:
        with working(names, context) as book:
            names.add_quarters(context.instance, book.span().quarters)

    @dg.job(
        name=names.name(FIND_QUARTERS), resource_defs=resources, executor_def=dg.in_process_executor
    )
    def find_quarters() -> None:
        """Reads the book's files, and adds each quarter that they cover as a partition."""
        read_files()

    return find_quarters
