"""`onrisk ui`."""

import os
import signal
import subprocess
import sys
from typing import Annotated

import typer

from pipelines.commands.options import BookArgument, StoreOption
from pipelines.terminal import say


def ui(
    book: BookArgument,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
    store: StoreOption = None,
) -> None:
    """Serve Dagster's web UI and daemon on loopback, with the runs made from the command line."""
    from pipelines.signing import show_releases
    from resources.book_files import require_tables
    from resources.dagster.book import namespace_of
    from resources.dagster.home import dagster_home
    from resources.store.objects import store_of

    require_tables(book)
    stored = store_of(book, store)
    stored.create()
    with stored.working():
        show_releases(book, stored)
    environment = os.environ | {"DAGSTER_HOME": str(dagster_home(stored))}
    if not namespace_of(book).book:
        environment.pop("ONRISK_BOOKS", None)
        environment |= {"ONRISK_BOOK": str(book.absolute()), "ONRISK_STORE": str(stored.root)}
    command = [sys.executable, "-P", "-m", "dagster", "dev", "-m", "pipelines.definitions"]
    command += ["--host", "127.0.0.1", "--port", str(port), "--log-level", "warning"]
    say(f"Starting the UI at http://127.0.0.1:{port}. Stop it with Ctrl-C.")
    # From the store, so that nothing in the user's folder is taken for a module or a setting.
    os.chdir(stored.root)
    if os.name == "posix":
        # A background job ignores interrupts, and Dagster would then ignore being stopped too.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.execve(sys.executable, command, environment)
    raise typer.Exit(subprocess.call(command, env=environment))
