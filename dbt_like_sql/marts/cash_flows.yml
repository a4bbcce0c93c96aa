description: One product's future claims in one quarter of loss. The quarters add up to `reserves`.
unique: [product, loss_quarter]
columns:
  product: {type: id, required: true, description: "A product, or `ALL`."}
  loss_quarter: {type: text, required: true, description: The quarter in which the losses fall.}
  expected_claims:
  expected_cost:
  present_value:
