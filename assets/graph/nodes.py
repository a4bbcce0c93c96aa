"""One Dagster asset or check for each step, and the asset that publishes a quarter."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from assets.catalogue import all_steps
from assets.graph.edges import PUBLICATION, upstream
from assets.graph.metadata import code_reference, code_version, definition_metadata, result_metadata
from assets.graph.staleness import provenance, report_unlaunched
from onrisk.errors import OnriskError
from onrisk.quarters import Quarter
from resources.dagster_book import Namespace
from resources.engine.progress import heartbeat
from resources.engine.steps import Step
from resources.faults import faults_explained
from resources.open_book import OpenBook
from resources.store.publications import read_publication

SELECT_TAG = "onrisk/select"
LOG_SECONDS = 15


def build_assets(names: Namespace) -> list[dg.AssetsDefinition]:
    steps = all_steps().values()
    return [*(_asset(names, step) for step in steps if not step.checks), _publication(names)]


def build_checks(names: Namespace) -> list[dg.AssetChecksDefinition]:
    return [_check(names, step) for step in all_steps().values() if step.checks]


@contextmanager
def working(names: Namespace, context: dg.OpExecutionContext) -> Iterator[OpenBook]:
    """The run's book. Progress goes to the run's log, and the user's faults fail plainly."""
    book: OpenBook = getattr(context.resources, names.name("open_book"))
    progress = book.close.progress
    try:
        with faults_explained(), heartbeat(lambda: context.log.info(progress.line()), LOG_SECONDS):
            if context.has_partition_key and progress.subject != context.run_id:
                quarter, close = Quarter.parse(context.partition_key), book.close
                close.expect(close.work_of(_planned(context, book), quarter))
                progress.subject = context.run_id
            yield book
    except OnriskError as error:
        raise dg.Failure(str(error), allow_retries=False) from None


def _launched(context: dg.OpExecutionContext) -> set[str]:
    return {key.path[-1] for key in context.job_def.asset_layer.selected_asset_keys}


def _planned(context: dg.OpExecutionContext, book: OpenBook) -> list[str]:
    if PUBLICATION in (launched := _launched(context)):
        return book.close.graph.plan(context.run.tags.get(SELECT_TAG))
    return book.close.graph.steps_for(launched)


def _asset(names: Namespace, step: Step) -> dg.AssetsDefinition:
    @dg.asset(
        key=names.key(step.name),
        description=step.description,
        group_name=names.name(step.stage),
        deps=[names.key(name) for name in upstream(step.name)],
        partitions_def=names.quarters,
        # What comes from outside is not made again when the code changes.
        code_version=code_version(step) if step.deps else None,
        kinds={"duckdb" if step.code[0].suffix == ".sql" else "python"},
        metadata=definition_metadata(step),
        required_resource_keys={names.name("open_book")},
    )
    def materialize(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
        with working(names, context.op_execution_context) as book:
            manifest = book.require(step.name, Quarter.parse(context.partition_key))
            if step.name == "book_span":
                names.add_quarters(context.instance, book.span().quarters)
        if manifest.notes:
            context.log.info("\n".join(manifest.notes))
        if manifest.refusal:
            context.log.warning(f"Not available. {manifest.refusal}")
        return dg.MaterializeResult(
            data_version=dg.DataVersion(manifest.content),
            metadata=result_metadata(book.close, manifest),
        )

    return materialize


def _check(names: Namespace, step: Step) -> dg.AssetChecksDefinition:
    @dg.asset_check(
        name=step.name,
        asset=names.key(str(step.checks)),
        description=step.description,
        additional_deps=[names.key(name) for name in upstream(step.name) if name != step.checks],
        blocking=not step.optional,
        partitions_def=names.quarters,
        required_resource_keys={names.name("open_book")},
    )
    def evaluate(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
        quarter = Quarter.parse(context.op_execution_context.partition_key)
        with working(names, context.op_execution_context) as book:
            findings = book.table(step.name, quarter).to_pylist()
        failures = [finding["message"] for finding in findings if not finding["passed"]]
        said = [finding["message"] for finding in findings] + book.require(step.name, quarter).notes
        if failures:
            (context.log.warning if step.optional else context.log.error)("\n".join(failures))
        return dg.AssetCheckResult(
            passed=not failures,
            severity=dg.AssetCheckSeverity.WARN if step.optional else dg.AssetCheckSeverity.ERROR,
            metadata={"findings": "\n".join(failures or said), "tests": len(findings)},
        )

    return evaluate


def _publication(names: Namespace) -> dg.AssetsDefinition:
    @dg.asset(
        key=names.key(PUBLICATION),
        group_name=names.name("publication"),
        deps=[names.key(name) for name in upstream(PUBLICATION)],
        partitions_def=names.quarters,
        metadata=code_reference(OpenBook.publish),
        required_resource_keys={names.name("open_book")},
    )
    def publication(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
        """Makes the run's results the quarter's figures, all at once. Exports read only these."""
        run, quarter = context.op_execution_context, Quarter.parse(context.partition_key)
        with working(names, run) as book:
            before = read_publication(book.close.store, quarter)
            published = book.publish(quarter, _planned(run, book))
            changed = dict(
                published.manifests.items() - (before.manifests.items() if before else ())
            )
            report_unlaunched(context.instance, names, book.close, quarter, changed, _launched(run))
        return dg.MaterializeResult(
            metadata={"tables": len(published.tables)},
            tags=provenance(context.instance, names, PUBLICATION),
        )

    return publication
