"""The close as one subsettable Dagster multi-asset, with an asset or a check for each step."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from assets.catalogue import all_steps
from assets.graph.edges import PUBLICATION, constant_parents, upstream
from assets.graph.metadata import code_reference, code_version, definition_metadata
from assets.graph.recording import Event, Recording
from onrisk.errors import OnriskError
from onrisk.quarters import Quarter
from resources.dagster.book import Namespace
from resources.dagster.home import behind_marker
from resources.dagster.releases import RELEASE, record_releases
from resources.engine.faults import faults_explained
from resources.engine.progress import heartbeat
from resources.engine.steps import Step
from resources.open_book import OpenBook

SELECT_TAG = "onrisk/select"
LOG_SECONDS = 15

_NO_PARTITION = dg.SpecificPartitionsPartitionMapping([])


def close_assets(names: Namespace) -> dg.AssetsDefinition:
    """The engine's scheduler makes the steps, and Dagster is told of each one as it ends."""
    steps = all_steps().values()

    @dg.multi_asset(
        name=names.name("close"),
        specs=[*(_asset(names, step) for step in steps if not step.checks), _publication(names)],
        check_specs=[_check(names, step) for step in steps if step.checks],
        can_subset=True,
        required_resource_keys={names.name("open_book")},
    )
    def close(context: dg.AssetExecutionContext) -> Iterator[Event]:
        """Makes the selected assets, and whatever they need at this quarter and earlier ones."""
        quarter = Quarter.parse(context.partition_key)
        selected = {key.path[-1] for key in context.selected_asset_keys}
        selected |= {key.name for key in context.selected_asset_check_keys}
        with working(names, context.op_execution_context) as book:
            graph, publishes = book.close.graph.at(quarter), PUBLICATION in selected
            planned = graph.plan(context.run.tags.get(SELECT_TAG)) if publishes else []
            wanted = [name for name in graph.steps if name in selected or name in planned]
            if "book_span" in selected:
                names.add_quarters(context.instance, book.span().quarters)
            yield from Recording(context, names, book, quarter, selected).events(wanted)
            if publishes:
                tables = book.publish(quarter, planned).tables
                yield dg.MaterializeResult(
                    asset_key=names.key(PUBLICATION), metadata={"tables": len(tables)}
                )
                behind_marker(book.close.store, quarter).unlink(missing_ok=True)
                record_releases(context.instance, names, book.close.store)

    return close


def release_asset(names: Namespace) -> dg.AssetSpec:
    """No job makes it, since only a person can sign."""
    return dg.AssetSpec(
        names.key(RELEASE),
        description="The quarters that are signed off, each with its latest release and seal. "
        "`onrisk signoff` adds one.",
        group_name=names.name("report"),
        deps=[names.key(PUBLICATION)],
        partitions_def=names.quarters,
        metadata=code_reference(record_releases),
    )


@contextmanager
def working(names: Namespace, context: dg.OpExecutionContext) -> Iterator[OpenBook]:
    """The run's book. Progress goes to the run's log, and the user's faults fail plainly."""
    book: OpenBook = getattr(context.resources, names.name("open_book"))
    progress = book.close.progress
    if book.close.workers.in_this_process:
        # Great Expectations would import this in the steps' thread, and while it is half imported
        # Dagster's queries fail in this one.
        import sqlalchemy.orm  # noqa: F401
    try:
        with faults_explained(), heartbeat(lambda: context.log.info(progress.line()), LOG_SECONDS):
            yield book
    except Exception as error:
        book.errors.append(error)
        if isinstance(error, OnriskError):
            raise dg.Failure(str(error), allow_retries=False) from None
        raise


def _asset(names: Namespace, step: Step) -> dg.AssetSpec:
    return dg.AssetSpec(
        names.key(step.name),
        description=step.description,
        group_name=names.name(step.stage),
        deps=_edges(names, step.name),
        partitions_def=names.quarters,
        # What comes from outside is not made again when the code changes.
        code_version=code_version(step) if step.deps else None,
        kinds={"duckdb" if step.code[0].suffix == ".sql" else "python"},
        metadata=definition_metadata(names, step),
        skippable=True,
    )


def _check(names: Namespace, step: Step) -> dg.AssetCheckSpec:
    return dg.AssetCheckSpec(
        step.name,
        asset=names.key(str(step.checks)),
        description=step.description,
        additional_deps=[names.key(name) for name in upstream(step.name) if name != step.checks],
        blocking=step.blocks,
        partitions_def=names.quarters,
    )


def _publication(names: Namespace) -> dg.AssetSpec:
    return dg.AssetSpec(
        names.key(PUBLICATION),
        description="Makes the run's results the quarter's figures, all at once. Exports read "
        "only these.",
        group_name=names.name("report"),
        deps=_edges(names, PUBLICATION),
        partitions_def=names.quarters,
        metadata=code_reference(OpenBook.publish),
        skippable=True,
    )


def _edges(names: Namespace, asset: str) -> list[dg.AssetDep]:
    """Every edge is drawn. One that is not constant maps to no partition, so it is never stale."""
    return [
        dg.AssetDep(
            names.key(parent),
            partition_mapping=None if parent in constant_parents(asset) else _NO_PARTITION,
        )
        for parent in upstream(asset)
    ]
