description: One odometer reading from a contract, a claim or the odometer file, with its verdict.
unique: [table, row]
columns:
  table: {type: text, required: true, description: The input table that it came from.}
  row:
  verdict:
  vehicle_id:
  date:
  days: {type: integer, description: Days since the vehicle was new.}
  odometer:
