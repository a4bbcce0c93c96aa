"""What launches closes unasked: a quarterly schedule, and a sensor on the book's files.

Dagster gives each 60 seconds, so neither reads a table. They go by hashes and publications.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Self

import dagster as dg

from assets.catalogue import all_steps
from assets.graph.edges import PUBLICATION
from onrisk.book.settings_file import load_settings
from onrisk.errors import BookError, OnriskError
from onrisk.quarters import DECEMBER, Quarter
from pipelines.jobs import CLOSE_QUARTER, FIND_QUARTERS
from pipelines.notices import Notice, send_notice
from resources.book_files import file_stamps
from resources.dagster.book import BookLocation, Namespace
from resources.engine.graph import Graph
from resources.staleness import changed_sources
from resources.store.manifest import fingerprint
from resources.store.objects import Store
from resources.store.publications import Publication, all_publications
from resources.store.releases import signed_quarters


def close_schedule(
    names: Namespace, job: dg.JobDefinition, served: BookLocation
) -> dg.ScheduleDefinition:
    months = range(_year_end_month(served) % 3 + 1, 13, 3)

    @dg.schedule(
        name=names.name("quarterly_close"),
        job=job,
        cron_schedule=f"0 6 15 {','.join(map(str, months))} *",
        execution_timezone="UTC",
        required_resource_keys={names.name("location")},
    )
    def quarterly_close(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """On the 15th, closes the quarter just ended, unless it is signed off."""
        location: BookLocation = getattr(context.resources, names.name("location"))
        today = context.scheduled_execution_time.date()
        quarter = Quarter.containing(today, _year_end_month(location)).shift(-1)
        store = location.open_store()
        if quarter in signed_quarters(store):
            return dg.SkipReason(f"{quarter} is signed off.")
        # Files that no close has seen are left for the run to judge.
        with suppress(OnriskError):
            if (latest := _latest(store)) and _ends_before(location, store, latest, quarter):
                reason = f"The files have not changed, and run only to {latest.latest_complete}."
                send_notice(Notice(names.book or location.folder.name, str(quarter), reason))
                return dg.SkipReason(reason)
        names.add_quarters(context.instance, [quarter])
        return _close_request(names, location, quarter, str(quarter))

    return quarterly_close


def files_sensor(names: Namespace, jobs: list[dg.JobDefinition]) -> dg.SensorDefinition:
    @dg.sensor(
        name=names.name("changed_files"),
        jobs=jobs,
        default_status=dg.DefaultSensorStatus.RUNNING,
        required_resource_keys={names.name("location")},
    )
    def changed_files(context: dg.SensorEvaluationContext) -> dg.SensorResult | dg.SkipReason:
        """Closes again each published quarter that is not signed off, if its files have changed."""
        location: BookLocation = getattr(context.resources, names.name("location"))
        seen = _Seen.decode(context.cursor)
        try:
            if _is_busy(store := location.open_store()):
                return dg.SkipReason("A run is under way. The files will be compared when it ends.")
            requests = list(_requests(names, location, store, context.instance, seen))
        except OnriskError as error:
            raise dg.Failure(str(error)) from None
        return dg.SensorResult(requests, None if requests else seen.verdict(), seen.encode())

    return changed_files


@dataclass
class _Seen:
    """The sensor's cursor, which spares it hashing the files and asking for a failed run again.

    `states` has, by quarter, the files' stamps and the publication when they were last compared,
    and `behind` the files that then differed. `requests` counts runs, since Dagster skips a run key
    that it has seen, and a file may well go back to an earlier version.
    """

    requests: int = 0
    states: dict[str, str] = field(default_factory=dict)
    behind: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def decode(cls, cursor: str | None) -> Self:
        try:
            return cls(**json.loads(cursor or "{}"))
        except (ValueError, TypeError):
            return cls()

    def encode(self) -> str:
        return json.dumps(asdict(self))

    def is_new(self, subject: str, state: object) -> bool:
        before, self.states[subject] = self.states.get(subject), fingerprint(state)
        return before != self.states[subject]

    def run_key(self, subject: str) -> str:
        self.requests += 1
        return f"{subject} {self.requests} {self.states[subject][:12]}"

    def verdict(self) -> str:
        unmet = [
            f"{quarter} does not yet rest on the present {', '.join(files)}: see its last run."
            for quarter, files in self.behind.items()
            if files
        ]
        return " ".join(unmet) or "No file has changed under a quarter that is open."


def _requests(
    names: Namespace,
    location: BookLocation,
    store: Store,
    instance: dg.DagsterInstance,
    seen: _Seen,
) -> Iterator[dg.RunRequest]:
    stamps, signed = file_stamps(location.folder), signed_quarters(store)
    publications = all_publications(store)
    if not publications and seen.is_new(FIND_QUARTERS, stamps):
        yield dg.RunRequest(seen.run_key(FIND_QUARTERS), job_name=names.name(FIND_QUARTERS))
    for publication in publications:
        label, quarter = publication.quarter, publication.valued
        if not seen.is_new(label, [stamps, publication.manifests, quarter in signed]):
            continue
        if quarter in signed and publication is not publications[-1]:
            changed = []
        else:
            changed = changed_sources(location.folder, store, publication)
        seen.behind[label] = [] if quarter in signed else changed
        covered = quarter.through(Quarter.parse(publication.latest_complete))
        # New files after a sign-off most likely bring the next quarter.
        if changed and quarter in signed and quarter.shift(1).last_day < date.today():
            covered.append(quarter.shift(1))
        names.add_quarters(instance, covered)
        if seen.behind[label]:
            yield _close_request(names, location, quarter, seen.run_key(label))


def _close_request(
    names: Namespace, location: BookLocation, quarter: Quarter, run_key: str
) -> dg.RunRequest:
    steps = all_steps()
    try:
        planned = Graph(steps, load_settings(location.folder)).plan()
    except BookError:
        planned = []  # The run will fail, and say why where people look for it.
    assets = [*(name for name in planned if not steps[name].checks), PUBLICATION]
    return dg.RunRequest(
        run_key,
        job_name=names.name(CLOSE_QUARTER),
        partition_key=str(quarter),
        asset_selection=[names.key(name) for name in assets],
    )


def _year_end_month(location: BookLocation) -> int:
    """If the settings cannot be read, go by the last close. The run will fail, and say why."""
    with suppress(BookError):
        return load_settings(location.folder).calendar.year_end_month
    with suppress(OnriskError):
        if latest := _latest(location.open_store()):
            return latest.year_end_month
    return DECEMBER


def _latest(store: Store) -> Publication | None:
    return max(all_publications(store), key=lambda each: each.published_at, default=None)


def _ends_before(location: BookLocation, store: Store, last: Publication, quarter: Quarter) -> bool:
    is_short = Quarter.parse(last.latest_complete) < quarter
    return is_short and not changed_sources(location.folder, store, last)


def _is_busy(store: Store) -> bool:
    if not store.marker.exists():
        return False
    with store.lock("gate"):
        return bool(store.work_under_way())
