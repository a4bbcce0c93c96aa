description: One row of the contracts file, typed.
unique: [row]
columns:
  row:
  contract_id:
  product:
  in_service_date:
  sale_date:
  vehicle_id:
  sale_odometer:
  premium:
  cancel_date:
  term_months:
  term_usage:
  term_from:
  base_months:
  base_usage:
  deductible:
  claim_limit:
  service_months:
  service_usage:
  factors:
  unreadable:
  unreadable_columns:
  other:
