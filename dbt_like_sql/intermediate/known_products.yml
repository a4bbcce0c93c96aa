description: One product with a contract sold by the valuation date, in order of name.
unique: [product]
columns:
  product: {type: id, required: true, description: The product's name.}
  kind: {type: text, required: true, description: "`warranty` or `service_plan`."}
  contracts: {type: integer, required: true, description: Contracts sold by the valuation date.}
  term_months: {type: number, description: Months of cover.}
  term_usage: {type: usage, description: Usage at which cover ends.}
  term_from: {type: text, required: true, description: "`in_service` or `sale`."}
  base_months: {type: number, description: Months of the manufacturer's warranty.}
  base_usage: {type: usage, description: Usage limit of the manufacturer's warranty.}
  deductible: {type: money, description: What the customer pays of each claim.}
  claim_limit: {type: money, description: The most paid on one claim.}
  service_months: {type: number, description: Months between services.}
  service_usage: {type: usage, description: Usage between services.}
