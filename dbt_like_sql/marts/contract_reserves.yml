description: One contract sold by the valuation date, with its share of the reserve.
unique: [contract_id]
columns:
  contract_id: {type: id, required: true, description: The contract.}
  product: {type: id, required: true, description: Its product.}
  expected_claims:
  expected_cost:
  present_value:
tests:
  nothing is reserved once cover has ended: >
    from this inner join {{ ref('known_contracts') }} using (contract_id)
    where expected_cost > 0.01 and least(term_age, cancel_age) < valuation_age
