description: One row of the odometer file, typed.
unique: [row]
columns:
  row:
  vehicle_id:
  date:
  odometer:
  unreadable:
  unreadable_columns:
  other:
