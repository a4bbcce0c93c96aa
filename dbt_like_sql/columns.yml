# Columns that keep their name and meaning from model to model. With those of the input tables,
# they need no second description: a model's .yml names one and leaves it empty.
row: {type: integer, required: true, description: "The row's key in its table. It is `file_row`, counted on from file to file."}
file: {type: text, required: true, description: "The file, query or SQL that the row comes from."}
file_row: {type: integer, required: true, description: "As numbered in that file: the first under a header is 2."}
version: {type: integer, required: true, description: "Where `repeats` is `latest`, the place of the row's file in its folder; else 1. An id's rows of a higher version replace those of a lower, once they are known."}
verdict: {type: text, required: true, description: "`kept`, `later` (not yet known at the valuation date), `applied` (a transaction), or the rule that it broke."}
vehicle_id: {type: id, description: The vehicle's identifier.}
kind: {type: text, description: "`warranty` or `service_plan`."}
powertrain: {type: boolean, required: true, description: "Whether its component is in `components.powertrain`."}
unreadable: {type: text, description: Why some of its cells could not be read.}
unreadable_columns: {type: text, description: The columns of those cells.}
other: {type: text, description: "Stands for the file's other columns, to tell copies from distinct rows."}
factors: {type: list, description: "The rating factors, then the columns that `reporting.by` and events name, as text."}
unread_words: {type: text, description: "In a file that dates no cancellation, the unread columns that hold a few words."}
tracks_cancellation: {type: boolean, required: true, description: "Whether the file has a `cancel_date` column."}
tracks_payment: {type: boolean, required: true, description: "Whether the file has a `paid_date` column."}
outstanding: {type: money, description: "What was unpaid at the valuation date; blank with no `paid_date` column."}
expected_claims: {type: number, required: true, description: The expected number of future claims.}
expected_cost: {type: money, required: true, description: "Their cost with inflation, undiscounted."}
present_value: {type: money, required: true, description: "Their cost, discounted."}
in_service_source: {type: text, description: "`stated`, or what the in-service date is inferred from: `vehicle` (another contract on it), `end_date`, `model_year` (with any odometer), `odometer`, `like_contracts` or `sale_date`."}
