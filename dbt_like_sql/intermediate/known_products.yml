description: One product with a contract sold by the valuation date, in order of name.
unique: [product]
columns:
  product: {type: id, required: true, description: The product's name.}
  kind: {type: text, required: true, description: "`warranty` or `service_plan`."}
  contracts: {type: integer, required: true, description: Contracts sold by the valuation date.}
  term_months:
  term_usage:
  term_from: {type: text, required: true, description: "`in_service` or `sale`."}
  base_months:
  base_usage:
  deductible:
  claim_limit:
  service_months:
  service_usage:
