"""`onrisk signoff`."""

from typing import Annotated

import typer

from onrisk.errors import UsageError
from onrisk.quarters import Quarter
from pipelines.commands.options import BookArgument, StoreOption
from pipelines.terminal import say


def signoff(
    book: BookArgument,
    quarter: Annotated[str, typer.Option(metavar="Q", help="The closed quarter, such as 2023Q4.")],
    by: Annotated[str, typer.Option(metavar="NAME", help="Who signs.")],
    comment: Annotated[str, typer.Option(help="Kept with the release.")] = "",
    store: StoreOption = None,
) -> None:
    """Freeze a quarter as a release, and print its id."""
    from pipelines.opening import working_on
    from pipelines.signing import show_releases, sign_off

    if not by.strip():
        raise UsageError("--by needs the name of whoever signs.")
    signed = Quarter.parse(quarter)
    with working_on(book, store) as opened:
        release = sign_off(opened, signed, by.strip(), comment)
        try:
            show_releases(book, opened.close.store)
        except Exception as error:
            # The release stands, so its id and seal must be printed whatever becomes of Dagster.
            say(f"warning: The UI will show this release only after the next run. {error}")
    say(*(f"warning: {warning}" for warning in release.warnings))
    say(
        f"Signed by {release.signed_by} at {release.signed_at}.",
        f"Keep its seal somewhere outside the store: {release.seal}",
    )
    print(release.id)
