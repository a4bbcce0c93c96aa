"""Closing a quarter from the command line, by the same job that the UI launches."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from assets.graph.edges import PUBLICATION, constant_parents
from onrisk.quarters import Quarter
from resources.dagster.home import (
    LOCK_TAG,
    abandoned_runs,
    behind_marker,
    launched_marker,
    log_held_open,
    open_instance,
)
from resources.open_book import OpenBook

if TYPE_CHECKING:
    from dagster import ExecuteInProcessResult, JobDefinition

    from resources.dagster.book import Namespace


def close_quarter(book: OpenBook, quarter: Quarter, select: str | None = None) -> None:
    """Launch the steps that are out of date. With none, Dagster is not even imported."""
    close = book.close
    planned = close.graph.at(quarter).plan(select)
    is_behind = behind_marker(close.store, quarter).exists()
    if due := planned if is_behind else book.unpublished(quarter, planned):
        with close.progress.during(f"closing {quarter}"):
            _launch(book, quarter, planned, due, select)
        return
    if abandoned_runs(close.store):
        open_instance(close.store).dispose()
    book.publish(quarter, planned)


def _launch(
    book: OpenBook, quarter: Quarter, planned: list[str], due: list[str], select: str | None
) -> None:
    store = book.close.store
    # Other processes can begin while Dagster loads. A thread must not, since two threads that
    # import the same libraries at once can deadlock.
    if not book.close.workers.in_this_process:
        book.start(quarter, planned)

    import dagster as dg

    from assets.graph.nodes import SELECT_TAG
    from resources.dagster.book import namespace_of

    names = namespace_of(book.folder)
    job = _job(book, names, _with_children(due, planned))
    with open_instance(store) as instance, log_held_open(instance) as run_id:
        names.add_quarters(instance, book.span().quarters)
        (marker := launched_marker(store, book.lock)).touch()
        result = job.execute_in_process(
            run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            instance=instance,
            run_id=run_id,
            partition_key=str(quarter),
            resources={names.name("open_book"): dg.ResourceDefinition.hardcoded_resource(book)},
            tags={LOCK_TAG: book.lock, **({SELECT_TAG: select} if select else {})},
            raise_on_error=False,
        )
        marker.unlink()
    if not result.success:
        raise _reason(book, result)


def _with_children(due: Collection[str], planned: list[str]) -> set[str]:
    """A result that stands unchanged below a new one is reported again, or it would look stale."""
    selected = set(due)
    for name in planned:
        if not selected.isdisjoint(constant_parents(name)):
            selected.add(name)
    return selected


def _job(book: OpenBook, names: "Namespace", selected: Collection[str]) -> "JobDefinition":
    import dagster as dg

    from pipelines.deployment import definitions_of, unstable_features_allowed
    from pipelines.jobs import CLOSE_QUARTER
    from resources.dagster.book import BookLocation

    steps = [book.close.steps[name] for name in selected]
    assets = [PUBLICATION, *(step.name for step in steps if not step.checks)]
    location = BookLocation(book=str(book.folder), store=str(book.close.store.root))
    with unstable_features_allowed():
        job = definitions_of({names: location}).resolve_job_def(names.name(CLOSE_QUARTER))
        return job.get_subset(
            asset_selection={names.key(name) for name in assets},
            asset_check_selection={
                dg.AssetCheckKey(names.key(step.checks), step.name) for step in steps if step.checks
            },
        )


def _reason(book: OpenBook, result: "ExecuteInProcessResult") -> BaseException:
    if book.errors:
        return book.errors.pop()
    errors = [event.step_failure_data.error for event in result.get_step_failure_events()]
    if not errors or any(each and "Interrupt" in str(each.cls_name) for each in errors):
        return KeyboardInterrupt()
    return RuntimeError(errors[0].to_string() if errors[0] else "Dagster gave no reason.")
