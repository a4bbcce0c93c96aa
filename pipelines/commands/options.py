"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

BookArgument = Annotated[
    Path, typer.Argument(metavar="BOOK", help="The book's folder.", exists=True, file_okay=False)
]
StoreOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where outputs go. Default: BOOK/store.", file_okay=False),
]
QuarterOption = Annotated[
    str | None, typer.Option(metavar="Q", help="Such as 2023Q4. Default: the latest complete one.")
]
ReleaseOption = Annotated[
    str | None, typer.Option(metavar="R", help="A signed release, such as 2023Q4.1.")
]
