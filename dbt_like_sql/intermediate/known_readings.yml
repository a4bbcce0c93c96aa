description: >
  One vehicle's credible odometer on one day after it was new, from any source, in order of vehicle
  and date. A vehicle's readings never fall.
unique: [vehicle, date]
columns:
  vehicle: {type: integer, required: true, description: The `vehicle` of `known_contracts`.}
  date: {type: date, required: true, description: When it was read.}
  age: {type: number, required: true, description: Years since the vehicle's earliest `in_service_date`.}
  odometer: {type: usage, required: true, description: The reading.}
  source: {type: text, required: true, description: "`sale`, `odometer`, `service` or `claim` (on a warranty): the first of these that day."}
