"""Notices of a failed close, to a command and to a server of the test's own on loopback."""

import json
import os
import shlex
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import dagster as dg
import pytest
from support import edit

from assets.graph.edges import PUBLICATION
from assets.graph.nodes import SELECT_TAG
from pipelines.definitions import defs
from pipelines.notices import COMMAND, WEBHOOK, Notice, failure_sensor, send_notice
from resources.dagster.book import BookLocation, Namespace


@pytest.fixture
def posted(monkeypatch):
    """What the server is sent. It answers with the status that ends the path, if one does."""
    bodies = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            status = self.path.rpartition("/")[2]
            if status == "garbled":
                self.wfile.write(f"No route to {self.path}\r\n".encode())
                return
            self.send_response(int(status) if status.isdigit() else 204, f"For {self.path}")
            self.send_header("Location", "/hook/s3cret/moved")
            self.end_headers()

        def do_GET(self):
            bodies.append("A redirect was followed.")
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv(WEBHOOK, f"http://127.0.0.1:{server.server_port}/hook")
        yield bodies
        server.shutdown()


@pytest.mark.slow
def test_a_scheduled_close_that_fails_says_why(reserved_book, posted, tmp_path, monkeypatch):
    mail = "import sys; open(sys.argv[1], 'w').write(sys.stdin.read())"
    monkeypatch.setenv(COMMAND, shlex.join([sys.executable, "-c", mail, str(tmp_path / "mail")]))
    edit(reserved_book / "claims.csv", lambda rows: rows.drop(columns="amount"))
    location, instance = BookLocation(book=str(reserved_book)), dg.DagsterInstance.ephemeral()
    instance.add_dynamic_partitions("valuation_quarter", ["2023Q4"])
    chosen = {dg.AssetKey(name) for name in ("raw_claims", PUBLICATION)}
    job = defs.resolve_job_def("close_quarter").get_subset(asset_selection=chosen)
    sensor = failure_sensor({Namespace(): location})
    for tags in ({}, {"dagster/schedule_name": "quarterly_close"}):
        assert not posted
        failed = job.execute_in_process(
            instance=instance,
            partition_key="2023Q4",
            resources={"location": location},
            tags={SELECT_TAG: "reserves", **tags},
            raise_on_error=False,
        )
        event = failed.get_run_failure_event()
        context = dg.build_run_status_sensor_context(
            sensor.name, event, instance, failed.dagster_run
        )
        sensor(context.for_run_failure())
    [body] = posted
    assert body["text"].startswith("onrisk could not close 2023Q4 of book. claims.csv")
    assert "amount" in body["reason"]
    assert body["run_id"] == failed.run_id
    assert (tmp_path / "mail").read_text() == f"{body['text']}\n"


def test_a_command_that_fails_is_reported_and_the_webhook_is_still_called(posted, monkeypatch):
    monkeypatch.setenv(COMMAND, shlex.join([sys.executable, "-c", "raise SystemExit(3)"]))
    with pytest.raises(dg.Failure, match=f"{COMMAND} failed: it exited with 3"):
        send_notice(Notice("uk", "2023Q4", "The disk is full."))
    assert [body["book"] for body in posted] == ["uk"]


def failure_at(path, monkeypatch):
    """The failure of a notice to a path on the test's server, checked to show none of that."""
    address = f"{os.environ[WEBHOOK]}/s3cret/{path}"
    monkeypatch.setenv(WEBHOOK, address)
    with pytest.raises(dg.Failure) as failure:
        send_notice(Notice("uk", "2023Q4", "The disk is full."))
    assert failure.value.__context__ is failure.value.__cause__ is None
    assert not any(part in str(failure.value) for part in ("s3cret", "127.0.0.1", "/hook"))
    return str(failure.value)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_not_followed_and_counts_as_not_sent(posted, monkeypatch, status):
    assert f"redirected (HTTP {status})" in failure_at(status, monkeypatch)
    assert len(posted) == 1


@pytest.mark.parametrize(
    ("path", "said"),
    [
        ("404", "the server answered HTTP 404"),
        ("garbled", "the connection failed (BadStatusLine)"),
        ("a b", "not a valid address"),
        ("é", "not a valid address"),
    ],
)
def test_no_error_shows_any_part_of_the_address(posted, monkeypatch, path, said):
    assert said in failure_at(path, monkeypatch)
