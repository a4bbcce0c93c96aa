description: One row of the claims file, typed.
unique: [row]
columns:
  row:
  claim_id:
  contract_id:
  loss_date:
  amount:
  report_date:
  paid_date:
  odometer:
  component:
  invoiced:
  vehicle_id:
  status:
  claim_type:
  entry_date:
  as_at_date:
  tracks_payment:
  unreadable:
  unreadable_columns:
  other:
