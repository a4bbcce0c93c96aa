"""Closing a quarter from the command line, by the same job that the UI launches."""

from typing import TYPE_CHECKING

from onrisk.errors import OnriskError
from onrisk.quarters import Quarter
from resources.dagster_home import (
    LOCK_TAG,
    abandoned_runs,
    launched_marker,
    open_instance,
    warm_sqlite,
)
from resources.open_book import OpenBook

if TYPE_CHECKING:
    from dagster import ExecuteInProcessResult


class StepCrashedError(RuntimeError):
    """A step failed for a reason that is not the user's doing."""


def close_quarter(book: OpenBook, quarter: Quarter, select: str | None = None) -> None:
    """Launch the steps that are out of date. With none, Dagster is not even imported."""
    close = book.close
    planned = close.graph.plan(select)
    if due := book.unpublished(quarter, planned):
        # Helpers can begin while Dagster loads.
        close.expect(close.work_of(planned, quarter))
        with close.progress.during(f"closing {quarter}"):
            _launch(book, quarter, due, select)
        return
    if abandoned_runs(close.store):
        open_instance(close.store).dispose()
    book.publish(quarter, planned)


def _launch(book: OpenBook, quarter: Quarter, due: list[str], select: str | None) -> None:
    import dagster as dg

    from assets.graph.edges import PUBLICATION
    from assets.graph.nodes import SELECT_TAG
    from pipelines.deployment import definitions_of
    from pipelines.jobs import CLOSE_QUARTER
    from resources.dagster_book import BookLocation, namespace_of

    names, steps = namespace_of(book.folder), [book.close.steps[name] for name in due]
    location = BookLocation(book=str(book.folder), store=str(book.close.store.root))
    job = definitions_of({names: location}).resolve_job_def(names.name(CLOSE_QUARTER))
    job = job.get_subset(
        asset_selection={names.key(step.checks or step.name) for step in steps}
        | {names.key(PUBLICATION)},
        asset_check_selection={
            dg.AssetCheckKey(names.key(step.checks), step.name) for step in steps if step.checks
        },
    )
    marker = launched_marker(book.close.store, book.lock)
    with open_instance(book.close.store) as instance, warm_sqlite():
        names.add_quarters(instance, book.span().quarters)
        marker.touch()
        result = job.execute_in_process(
            run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            instance=instance,
            partition_key=str(quarter),
            resources={names.name("open_book"): dg.ResourceDefinition.hardcoded_resource(book)},
            tags={LOCK_TAG: book.lock, **({SELECT_TAG: select} if select else {})},
            raise_on_error=False,
        )
        marker.unlink()
    if not result.success:
        _explain(book, quarter, result)


def _explain(book: OpenBook, quarter: Quarter, result: "ExecuteInProcessResult") -> None:
    if any(not each.passed and each.blocking for each in result.get_asset_check_evaluations()):
        book.require("book", quarter)
        book.require_checks(quarter, book.close.steps)
    failures = [event.step_failure_data for event in result.get_step_failure_events()]
    if plain := [each.user_failure_data.description for each in failures if each.user_failure_data]:
        raise OnriskError(*dict.fromkeys(map(str, plain)))
    if not failures:
        raise OnriskError("The run was stopped. The last good output stands.")
    raise StepCrashedError(failures[0].error.to_string() if failures[0].error else "")
