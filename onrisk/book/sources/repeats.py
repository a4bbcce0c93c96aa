"""What it means when a later file of a table holds an id again."""

from collections.abc import Sequence

import pyarrow as pa

from onrisk.book.readers.cells import count
from onrisk.book.sql import connect
from onrisk.errors import BookError
from onrisk.settings.root import Settings

_PLACES = ("row", "file", "file_row", "version")
# What makes two rows the same thing. A row that has no id is known only by all its cells.
_IDS = {
    "products": "product",
    # A cancellation in a later file is plainly one more row of its contract.
    "contracts": "concat_ws(' ', contract_id, transaction, transaction_date)",
    "claims": "claim_id || ' on ' || coalesce(contract_id, vehicle_id, '')",
    "odometer": "null::varchar",
}
_RECURRING = """
with held as (
    select coalesce({id}, content) as identity, any_value({id}) as id, version,
        any_value(file) as file, min(file_row) as file_row, min("row") as "row",
        list(content order by content) as contents
    from (select *, md5(row({cells})::varchar) as content from rows)
    group by identity, version
)

select id, lag(file) over files as earlier_file, lag(file_row) over files as earlier_row,
    file, file_row, contents = lag(contents) over files as is_copy
from held
window files as (partition by identity order by version)
qualify earlier_file is not null
order by is_copy, "row"
"""


def settle_repeats(
    rows: pa.Table, table: str, repeats: str | None, settings: Settings
) -> tuple[pa.Table, Sequence[str]]:
    """Rows arrive with their file's place as `version`, and keep it if later files replace.

    Unset, exact copies are read once, since either meaning gives that. Any other recurrence stops.
    """
    added = rows.set_column(
        rows.column_names.index("version"), "version", pa.repeat(1, len(rows)).cast(pa.int64())
    )
    if repeats == "latest":
        return rows, ()
    # Rows that are versions within a file are versions across files, in order of their dates.
    if repeats == "add" or (table == "claims" and settings.cleaning.claim_rows == "versions"):
        return added, ()
    if table == "claims" and not rows["as_at_date"].null_count:
        return added, ()
    recurring = _recurring(rows, table)
    if not len(recurring):
        return added, ()
    first = recurring.slice(0, 1).to_pylist()[0]
    where = (
        f"{first['file']}, row {first['file_row']}: {first['id'] or 'the same line'} is also in "
        f"{first['earlier_file']}, row {first['earlier_row']}"
    )
    counts_copies = table == "claims" and settings.cleaning.identical_claim_lines == "keep"
    if first["is_copy"] and not counts_copies:
        note = f"{where}. Each of {count(len(recurring), 'exact repeat')} counts once."
        return rows if _ids_are_whole(rows, table) else added, (note,)
    raise BookError(
        f"{where}, and later files hold {count(len(recurring), 'such repeat')} in all. Set repeats "
        f'under [reading.{table}]: "add" if they are further lines, or "latest" if they replace '
        "the earlier ones."
    )


def _ids_are_whole(rows: pa.Table, table: str) -> bool:
    """Whether a copy may replace its id's earlier rows. If not, cleaning finds it a duplicate."""
    if table == "contracts":
        return rows["transaction"].null_count == len(rows)
    return table == "products" or (table == "claims" and not rows["claim_id"].null_count)


def _recurring(rows: pa.Table, table: str) -> pa.Table:
    """Each id in each later file that holds it, those that differ first."""
    cells = ", ".join(f'"{name}"' for name in rows.column_names if name not in _PLACES)
    query = _RECURRING.format(id=_IDS[table], cells=cells)
    with connect() as connection:
        connection.register("rows", rows)
        return connection.sql(query).to_arrow_table()
