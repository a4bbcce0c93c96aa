"""The `onrisk` command. Exit status: 0 done, 1 the data or a check stopped it, 2 wrong usage.

After Ctrl-C it is 130.
"""

import os
import sys
import threading
from typing import Annotated

import typer

from onrisk import __version__
from onrisk.errors import OnriskError, UsageError
from pipelines.commands.check import check
from pipelines.commands.clean import clean
from pipelines.commands.demo import demo
from pipelines.commands.diff import diff
from pipelines.commands.export import export
from pipelines.commands.init import init
from pipelines.commands.lineage import lineage
from pipelines.commands.price import price
from pipelines.commands.report import report
from pipelines.commands.run import run
from pipelines.commands.signoff import signoff
from pipelines.commands.ui import ui
from pipelines.commands.verify import verify
from pipelines.terminal import progress, say
from resources.engine.faults import faults_explained
from resources.engine.workers import spare_the_garbage_collector

INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo,
    init,
    check,
    run,
    export,
    price,
    report,
    signoff,
    diff,
    lineage,
    verify,
    clean,
    ui,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def onrisk(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Reserving for motor extended warranties and service plans."""
    if version:
        print(f"onrisk {__version__}")
        raise typer.Exit
    if context.invoked_subcommand != ui.__name__:
        doing = f"onrisk {context.invoked_subcommand} is still working"
        context.with_resource(progress(doing, spinner=False))


def main(arguments: list[str] | None = None) -> None:
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
    spare_the_garbage_collector()
    try:
        with faults_explained():
            app(arguments, prog_name="onrisk")
    except OnriskError as error:
        say(*(f"error: {problem}" for problem in error.problems))
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            _leave_at_once()
        raise


def _leave_at_once() -> None:
    say("Interrupted. Nothing stored is lost, and the next run goes on from here.")
    if any(
        not each.daemon and each is not threading.main_thread() for each in threading.enumerate()
    ):
        # A step is still running in a thread, which Python would wait for.
        sys.stdout.flush()
        os._exit(INTERRUPTED)


if __name__ == "__main__":
    main()
