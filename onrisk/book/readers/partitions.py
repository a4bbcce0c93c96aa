"""Hive partitioning, which keeps a column in the names of folders, such as `status=Rejected/`."""

from pathlib import PurePosixPath
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onrisk.book.readers.cells import as_flags
from onrisk.book.readers.grid import TextGrid
from onrisk.book.readers.headers import key

_NULL = "__HIVE_DEFAULT_PARTITION__"


def add_partitions(grid: TextGrid) -> None:
    """Add a column for each folder named `header=value`, unless the file has that column."""
    folders = PurePosixPath(grid.name).parent.parts
    # The result of the user's SQL on one file is named after it, and has only what was selected.
    if any(".sql on " in folder.lower() for folder in folders):
        return
    for folder in folders:
        header, equals, value = map(unquote, folder.partition("="))
        if equals and key(header) and key(header) not in map(key, grid.header):
            filled = np.any([as_flags(pc.not_equal(c, "")) for c in grid.columns], axis=0)
            grid.header.append(header)
            grid.columns.append(pc.if_else(pa.array(filled), "" if value == _NULL else value, ""))
