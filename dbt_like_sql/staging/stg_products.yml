description: One row of the products file, typed.
unique: [row]
columns:
  row:
  product:
  kind:
  term_months:
  term_usage:
  term_from:
  base_months:
  base_usage:
  deductible:
  claim_limit:
  service_months:
  service_usage:
  unreadable:
  unreadable_columns:
  other:
