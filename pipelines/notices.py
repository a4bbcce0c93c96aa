"""Telling someone that an unattended close has failed, by a command or a webhook.

Both are named in the environment, and not in the book: its settings are kept in the store and
shown in the report, and may be the very thing that is broken.
"""

import json
import os
import shlex
import subprocess
import urllib.request
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from http.client import HTTPException, InvalidURL
from urllib.error import HTTPError, URLError

import dagster as dg

from pipelines.jobs import CLOSE_QUARTER
from resources.dagster.book import BookLocation, Namespace

COMMAND, WEBHOOK = "ONRISK_ON_FAILURE_COMMAND", "ONRISK_ON_FAILURE_WEBHOOK"
TIMEOUT_SECONDS = 20
UNATTENDED_TAGS = ("dagster/schedule_name", "dagster/sensor_name")


@dataclass(frozen=True)
class Notice:
    book: str
    quarter: str
    reason: str
    run_id: str | None = None

    @property
    def text(self) -> str:
        return f"onrisk could not close {self.quarter} of {self.book}. {self.reason}"


def notices_are_wanted() -> bool:
    return bool(os.environ.get(COMMAND) or os.environ.get(WEBHOOK))


def send_notice(notice: Notice) -> None:
    """By each way that is named. One that fails does not stop the other."""
    faults = []
    for variable, send in ((COMMAND, _run_command), (WEBHOOK, _post)):
        if target := os.environ.get(variable):
            try:
                send(target, notice)
            except (OSError, ValueError) as error:
                # A command's arguments may be secret.
                faults.append(f"{variable} failed: {str(error).replace(target, '…')}")
    if faults:
        raise dg.Failure("\n".join([*faults, notice.text]))


def failure_sensor(books: Mapping[Namespace, BookLocation]) -> dg.SensorDefinition:
    by_job = {
        names.name(CLOSE_QUARTER): names.book or location.folder.name
        for names, location in books.items()
    }

    @dg.run_failure_sensor(default_status=dg.DefaultSensorStatus.RUNNING)
    def failed_closes(context: dg.RunFailureSensorContext) -> None:
        """Sends a notice when a close fails that a schedule or a sensor launched."""
        run = context.dagster_run
        if run.job_name in by_job and any(tag in run.tags for tag in UNATTENDED_TAGS):
            quarter = run.tags["dagster/partition"]
            send_notice(Notice(by_job[run.job_name], quarter, _reason(context), run.run_id))

    return failed_closes


def _reason(context: dg.RunFailureSensorContext) -> str:
    kinds = dg.DagsterEventType
    wanted = {kinds.ASSET_CHECK_EVALUATION, kinds.STEP_FAILURE, kinds.RESOURCE_INIT_FAILURE}
    for entry in context.instance.all_logs(context.dagster_run.run_id, wanted):
        data = entry.get_dagster_event().event_specific_data
        if isinstance(data, dg.AssetCheckEvaluation):
            if data.blocking and not data.passed:
                return str(data.metadata["findings"].value)
        elif error := getattr(data, "error", None):
            while error.cause:
                error = error.cause
            return error.message.removeprefix(f"{dg.Failure.__module__}.Failure: ").strip()
    return context.failure_event.message or "See the run's log."


def _run_command(command: str, notice: Notice) -> None:
    """With no shell, and the text on its standard input."""
    words = command if os.name == "nt" else shlex.split(command)
    try:
        subprocess.run(
            words, input=f"{notice.text}\n".encode(), timeout=TIMEOUT_SECONDS, check=True
        )
    except subprocess.CalledProcessError as error:
        raise OSError(f"it exited with {error.returncode}") from None
    except subprocess.TimeoutExpired:
        raise OSError(f"it took over {TIMEOUT_SECONDS} seconds") from None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow a redirect with a GET, and report success for a notice that was lost."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def _post(url: str, notice: Notice) -> None:
    if not url.startswith(("http://", "https://")):
        raise ValueError("it must start with https:// or http://")
    body = json.dumps({"text": notice.text, **asdict(notice)}).encode()
    try:
        request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
        urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT_SECONDS).close()
        return
    except (OSError, ValueError, HTTPException) as error:
        fault = _without_the_address(error)
    # Raised outside the handler, so that the library's error is not chained to it.
    raise OSError(fault)


def _without_the_address(error: Exception) -> str:
    """The address is a secret. A library's or a server's words may quote it, so none are used."""
    if isinstance(error, HTTPError):
        error.close()
        if 300 <= error.code < 400:
            return (
                f"it was redirected (HTTP {error.code}), so give the address that it has moved to"
            )
        return f"the server answered HTTP {error.code}"
    cause = error.reason if isinstance(error, URLError) else error
    if isinstance(cause, TimeoutError):
        return f"it took over {TIMEOUT_SECONDS} seconds"
    if isinstance(cause, OSError | HTTPException) and not isinstance(cause, InvalidURL):
        return f"the connection failed ({type(cause).__name__})"
    return "it is not a valid address"
