"""Dagster's definitions for one book or several."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import dagster as dg

from assets.catalogue import all_steps
from assets.graph.nodes import close_assets, release_asset
from pipelines.automation import close_schedule, files_sensor
from pipelines.jobs import close_job, quarters_job
from pipelines.notices import failure_sensor, notices_are_wanted
from resources.dagster.book import BookLocation, Namespace, open_book_resource


@contextmanager
def unstable_features_allowed() -> Iterator[None]:
    """Code links and partitioned checks are not stable yet, so Dagster's version is pinned."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.BetaWarning)
        warnings.simplefilter("ignore", dg.PreviewWarning)
        yield


def definitions_of(books: Mapping[Namespace, BookLocation]) -> dg.Definitions:
    with unstable_features_allowed():
        sensors = [failure_sensor(books)] if notices_are_wanted() else []
        return dg.Definitions.merge(
            dg.Definitions(sensors=sensors, executor=dg.in_process_executor),
            *(_book_definitions(*book) for book in books.items()),
        )


def _book_definitions(names: Namespace, location: BookLocation) -> dg.Definitions:
    resources = {
        names.name("location"): location,
        names.name("open_book"): open_book_resource(names, all_steps),
    }
    close = close_assets(names)
    jobs = [close_job(names, close), quarters_job(names, resources)]
    return dg.Definitions(
        assets=[close, release_asset(names)],
        jobs=jobs,
        schedules=[close_schedule(names, jobs[0], location)],
        sensors=[files_sensor(names, jobs)],
        resources=resources,
    )
