description: >
  One product's reserve for future claims: those with a loss date after the valuation date, on
  contracts sold by it.
unique: [product]
columns:
  product: {type: id, required: true, description: "A product, or `ALL`."}
  method: {type: text, required: true, description: The selected method.}
  contracts: {type: integer, required: true, description: Contracts sold by the valuation date.}
  expected_claims:
  expected_cost:
  present_value:
  sd: {type: money, required: true, description: The standard deviation of the simulated present value.}
  p05: {type: money, required: true, description: Its 5th percentile.}
  p50: {type: money, required: true, description: Its median.}
  p95: {type: money, required: true, description: Its 95th percentile.}
  var_995: {type: money, required: true, description: Its 99.5th percentile.}
  tvar_995: {type: money, required: true, description: Its mean from that percentile up.}
  contracts_in_term: {type: integer, required: true, description: "Contracts neither cancelled nor out of time; some have left on usage."}
  booked: {type: money, required: true, description: "`present_value`, or the override booked in its place."}
  override_owner: {type: text, description: Who answers for the override.}
  override_reason: {type: text, description: Why it was made.}
tests:
  the cash flows add up to it: >
    from this
    left join (
        select product, sum(expected_cost) as paid from {{ ref('cash_flows') }} group by product
    ) using (product)
    where abs(expected_cost - coalesce(paid, 0)) > 0.01 + 1e-12 * expected_cost
